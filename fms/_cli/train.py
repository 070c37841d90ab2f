"""`fms train`: fit the embedding network to annotated images."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fms._cli import arguments
from fms._cli.progress import progress

if TYPE_CHECKING:
    from fms.rshn._training import Plan, Trainer

_DEFAULT_MINUTES = 30.0
_RATE_FROM_SCRATCH, _RATE_FOR_FINE_TUNING = 0.008, 0.002
_REPORTS = 4  # validation scores in a run
_PLAN_FLAGS = ("preset", "head", "init", "steps", "minutes", "learning_rate", "seed", "channel")


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "train",
        help="train the network on your own annotated images",
        description="Train the network that `fms segment --model` and `fms track --model` use. "
        "A tenth of the annotated images is held out for the validation score.",
        epilog="example: fms train my-data -o my-model.safetensors --init cells --minutes 10",
    )
    add = parser.add_argument
    add(
        "data",
        type=Path,
        metavar="DATA",
        help="a folder with images/ and masks/, or with Cell Tracking Challenge sequences",
    )
    add("-o", "--output", type=Path, required=True, metavar="MODEL", help="the file to write")
    add("--init", metavar="MODEL", help="fine-tune this model: nuclei, cells, cosine or a file")
    add("--channel", help="the channel that shows the cells: its index from 0, or its name")
    add("--preset", choices=["small", "paper"], help="the network (default: small)")
    add(
        "--head",
        choices=["centers", "cosine"],
        help="predict each pixel's cell centre, or a free embedding with the cosine loss "
        "(default: centers for small, cosine for paper)",
    )
    add(
        "--minutes",
        type=_positive(float),
        help=f"the time budget (default: {_DEFAULT_MINUTES:g}, unless --steps is given)",
    )
    add("--steps", type=_positive(int), help="the number of batches; makes a run repeatable")
    add(
        "--learning-rate",
        type=_positive(float),
        metavar="RATE",
        help=f"at its peak (default: {_RATE_FROM_SCRATCH}, or {_RATE_FOR_FINE_TUNING} with --init)",
    )
    add("--seed", type=int, help="for the first weights and the batches (default: 0)")
    add("--resume", action="store_true", help="go on from MODEL.checkpoint, with its settings")
    add("--force", action="store_true", help="replace MODEL, and any checkpoint of it")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from fms._io.atomic import check_file

    checkpoint = Path(f"{args.output}.checkpoint")
    _check_arguments(args, checkpoint)
    check_file(args.output, args.force or args.resume)

    from fms.rshn._training import Trainer

    with progress("Reading"):
        if args.resume:
            trainer = Trainer.resume(checkpoint, args.data)
            _check_unchanged(args, trainer.plan)
        else:
            trainer = Trainer.start(_plan(args), args.data)
    dataset = trainer.dataset
    print(
        f"Training on {len(dataset.training)} images, validating on {len(dataset.validation)}, "
        f"from step {trainer.tally.step} ({trainer.device})",
        flush=True,
    )
    try:
        _train(trainer, checkpoint)
    except KeyboardInterrupt:
        if checkpoint.exists():
            print(f"Add --resume to go on from {checkpoint}")
        raise
    trainer.save_model(args.output, _report(trainer))
    checkpoint.unlink()
    print(f"Wrote {args.output}")
    return 0


def _positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not 0 < (value := kind(text)) < math.inf:
            raise argparse.ArgumentTypeError(f"must be more than 0, not {text}")
        return value

    return number


def _check_arguments(args: argparse.Namespace, checkpoint: Path) -> None:
    if args.init and (args.preset or args.head):
        raise ValueError("--init keeps that model's network; leave out --preset and --head")
    if args.seed is not None and not 0 <= args.seed < 2**63:
        raise ValueError(f"--seed must be from 0 to 2**63 - 1, not {args.seed}")
    if args.resume and not checkpoint.is_file():
        cure = "that run is finished; to train on, use --init"
        if not args.output.exists():
            cure = "leave out --resume to start"
        raise FileNotFoundError(f"there is no checkpoint {checkpoint}; {cure}")
    if checkpoint.exists() and not (args.resume or args.force):
        raise FileExistsError(
            f"{checkpoint} holds an unfinished run; pass --resume to go on, or --force to start "
            "again"
        )


def _check_unchanged(args: argparse.Namespace, plan: "Plan") -> None:
    for name in _PLAN_FLAGS:
        given, saved = getattr(args, name), getattr(plan, name)
        if given is not None and given != saved:
            flag = arguments.flag(name)
            began = f"without {flag}" if saved is None else f"with {flag} {saved}"
            raise ValueError(f"the run began {began}, which --resume cannot change; leave it out")


def _plan(args: argparse.Namespace) -> "Plan":
    from fms.rshn._training import Plan

    default_rate = _RATE_FOR_FINE_TUNING if args.init else _RATE_FROM_SCRATCH
    return Plan(
        preset=args.preset or "small",
        head=args.head,
        init=args.init,
        steps=args.steps,
        minutes=args.minutes or (None if args.steps else _DEFAULT_MINUTES),
        learning_rate=args.learning_rate or default_rate,
        seed=args.seed or 0,
        channel=args.channel,
    )


def _train(trainer: "Trainer", checkpoint: Path) -> None:
    reported = int(trainer.done * _REPORTS)
    with progress("Training") as update:

        def after_step() -> None:
            nonlocal reported
            tally = trainer.tally
            update(trainer.done, 1, note=f"step {tally.step}, loss {tally.loss:.3f}")
            # In a very short run, scoring would take most of the budget.
            if reported < int(trainer.done * _REPORTS) < _REPORTS and tally.step >= 100:
                _report(trainer)
            reported = int(trainer.done * _REPORTS)

        trainer.run(checkpoint, after_step)


def _report(trainer: "Trainer") -> float | None:
    tally, score = trainer.tally, trainer.validate()
    verdict = "too few images to validate" if score is None else f"validation F1 {score:.3f}"
    minutes = tally.seconds / 60
    print(f"step {tally.step}, {minutes:.1f} min: loss {tally.loss:.3f}, {verdict}", flush=True)
    return score
