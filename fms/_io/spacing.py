"""The size of a pixel and the time between frames, in the units that a file gives."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class Unit(NamedTuple):
    size: float
    """In metres or seconds."""
    ome: str
    imagej: str
    other_spellings: tuple[str, ...] = ()


# The keys are OME-Zarr's names.
LENGTHS = {
    "angstrom": Unit(1e-10, "Å", "\\u00C5"),
    "nanometer": Unit(1e-9, "nm", "nm"),
    "micrometer": Unit(1e-6, "µm", "um", ("micron", "\\u00B5m")),
    "millimeter": Unit(1e-3, "mm", "mm"),
    "centimeter": Unit(1e-2, "cm", "cm"),
    "meter": Unit(1, "m", "meter"),
    "inch": Unit(0.0254, "in", "inch", ("inches",)),
}
TIMES = {
    "microsecond": Unit(1e-6, "µs", "us"),
    "millisecond": Unit(1e-3, "ms", "ms", ("msec",)),
    "second": Unit(1, "s", "sec"),
    "minute": Unit(60, "min", "min"),
    "hour": Unit(3600, "h", "hr"),
    "day": Unit(86400, "d", "day"),
}
UNITS = LENGTHS | TIMES


class Step(NamedTuple):
    """The distance or the time from one index of an axis to the next."""

    size: float
    unit: str | None

    def to(self, unit: str | None) -> "Step":
        """Convert, if both units are known."""
        if self.unit is None or unit is None or unit == self.unit:
            return self
        return Step(_rounded(self.size * UNITS[self.unit].size / UNITS[unit].size), unit)


Spacing = Mapping[str, Step]
"""By the letters T, Z, Y and X. An axis of which the file says nothing is absent."""


def spacing_of(**steps: tuple[Any, Any]) -> dict[str, Step]:
    """Keep the (size, unit) pairs that say something: writers fill in 0, or 1 with no unit."""
    spacing = {}
    for axis, (size, spelling) in steps.items():
        try:
            unit = _unit(str(spelling), TIMES if axis == "T" else LENGTHS)
            step = Step(_rounded(float(size)), unit)
        except (TypeError, ValueError):
            continue
        if 0 < step.size < math.inf and step != (1, None):
            spacing[axis] = step
    return spacing


def in_micrometers(spacing: Spacing) -> dict[str, Step]:
    return {axis: step if axis == "T" else step.to("micrometer") for axis, step in spacing.items()}


def usual_interval(times: Sequence[float]) -> float | None:
    return float(np.median(np.diff(times))) if len(times) > 1 else None


def _rounded(size: float) -> float:
    """Or 1 / (1 / 0.325) would be written as 0.32499999999999996."""
    return float(f"{size:.12g}")


def _unit(spelling: str, units: Mapping[str, Unit]) -> str | None:
    def fold(text: str) -> str:
        return unicodedata.normalize("NFKC", text).strip().casefold().replace("metre", "meter")

    for name, unit in units.items():
        words = [name, unit.imagej, *unit.other_spellings]
        if fold(spelling) in map(fold, [unit.ome, *words, *(word + "s" for word in words)]):
            return name
    return None
