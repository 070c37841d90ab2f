"""Rerun the paper's experiments, and write the tables and pictures of docs/paper.md."""

import argparse
import importlib
import time
from pathlib import Path

from bench.paper.report import Report

ROOT = Path(__file__).resolve().parents[2]
PARTS = ("seeding", "scaling", "overlap", "ablations", "accuracy", "pipeline")


def parse(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench.paper", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    add("--quick", action="store_true", help="use tiny sizes, to see that it all runs")
    add("--ctc", type=Path, help="pipeline: a Cell Tracking Challenge data set or one sequence")
    add("--model", default="cosine", help="pipeline: a model's name or file (default: cosine)")
    add(
        "--patience",
        type=float,
        default=30,
        metavar="SECONDS",
        help="scaling: a method stops after a size that takes it longer (default: 30)",
    )
    add(
        "--output",
        type=Path,
        help="default: docs/paper-results, or build/paper with --quick, --ctc or --model",
    )
    arguments = parser.parse_args(argv)
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"unknown part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    if arguments.ctc and not arguments.ctc.is_dir():
        parser.error(f"--ctc: there is no folder {arguments.ctc}")
    for_manual = not (arguments.quick or arguments.ctc) and arguments.model == "cosine"
    arguments.output = arguments.output or ROOT / (
        "docs/paper-results" if for_manual else "build/paper"
    )
    return arguments


def main(argv: list[str] | None = None) -> None:
    arguments = parse(argv)
    for part in arguments.parts or PARTS:
        print(f"\n## {part}\n", flush=True)
        began, report = time.perf_counter(), Report(arguments.output, part)
        importlib.import_module(f"bench.paper.{part}").run(report, arguments)
        report.save()
        print(f"({time.perf_counter() - began:.0f} s)")
    print(f"\nThe results are in {arguments.output}")


if __name__ == "__main__":
    main()
