"""The report of `fms doctor --benchmark`."""

import numpy as np
import pytest

from fms._cli import benchmark

CPU = benchmark.Contender("numpy", "CPU", lambda x: x, lambda: None)


def report(monkeypatch, capsys, place):
    monkeypatch.setattr(benchmark, "COPIES", (1,))
    monkeypatch.setattr(benchmark, "ROUNDS", 1)
    monkeypatch.setattr(benchmark, "_contenders", lambda: [CPU, CPU._replace(place=place)])
    passed = benchmark.report()
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    assert [row.replace("\\|", "").count("|") for row in rows] == [8] * 4
    return passed, rows[-1]


def test_a_backend_that_agrees_passes(monkeypatch, capsys):
    passed, row = report(monkeypatch, capsys, np.asfortranarray)
    assert passed
    assert row.endswith("x | same clusters |")


def out_of_memory(x):
    raise MemoryError("no | room\nleft")


@pytest.mark.parametrize(
    ("place", "verdict"),
    [
        (lambda x: x[::-1], "of the labels differ"),
        (np.ones_like, "of the labels differ"),
        (out_of_memory, r"MemoryError: no \| room left"),
    ],
)
def test_a_backend_that_is_wrong_or_breaks_fails(monkeypatch, capsys, place, verdict):
    passed, row = report(monkeypatch, capsys, place)
    assert not passed
    assert "FAILED" in row
    assert verdict in row
