"""What the scheduler asks of a backend.

Arrays are of the backend's own kind and device unless said otherwise. Positions (seeds, modes,
centres) are (m, d) in `Space.dtype`, and of unit length under cosine. Every limit is a squared
Euclidean distance, tested with `<=`. No method changes its arguments.

A cloud may hold a batch: `starts` cuts its rows into members that never see each other. Positions
then come with `owners`, the ascending int64 member number of each; otherwise `owners` is None.
"""

import math
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol, TypeAlias

Array: TypeAlias = Any

TOLERANCE = 1e-3
"""A seed has converged when one step moves it at most this many radii."""

ROUGH_RADIUS = 1 / 8
"""A rough step may take a group of points at most this many radii in radius for its mean."""

MOST_SINKS = 32

MOVING, CONVERGED, EMPTY = 0, 1, 2


class Space(NamedTuple):
    """The geometry of one call."""

    radius_sq: float
    cosine: bool
    """Rows are scaled to unit length, and so is each mean; a seed whose sum is zero stays put."""
    gaussian: bool
    """Weigh by exp(-2 distance² / radius²), and by zero beyond two radii."""
    dtype: Any
    """The backend's float32 or float64: float32 only if no coordinate exceeds 256 radii."""
    reach: float = math.inf
    """No coordinate is larger than this."""

    @property
    def radius(self) -> float:
        return math.sqrt(self.radius_sq)


class Shifted(NamedTuple):
    """Seeds after some steps."""

    positions: Array
    counts: Array
    """The weight within one radius of where the last step began; float64 if the device has it."""
    steps: Array
    """int32: the steps that each seed took, the last one included."""
    states: Array
    """int8: MOVING, CONVERGED, or EMPTY when the window had no weight or a sink took the seed."""


class Sinks(NamedTuple):
    """Up to MOST_SINKS known modes, each with its own limit, in `Space.dtype`."""

    positions: Array
    limits_sq: Array


class Assigned(NamedTuple):
    """Each row's nearest centre."""

    labels: Array
    """int64, in the order of the rows; -1 for none."""
    sizes: Array
    """int64: rows for each centre."""
    masses: Array
    """Weight for each centre; `sizes` itself when there are no weights."""


class Cloud(Protocol):
    """Points prepared for window queries."""

    eligible: Array | None
    """Ascending int64 rows that may be seeds (not zero, nor of zero weight); None for all rows."""

    def rows(self, indices: Array) -> Array:
        """Return these eligible rows as positions."""

    def shift(
        self,
        seeds: Array,
        max_steps: int,
        owners: Array | None = None,
        rough: bool = False,
        sinks: Sinks | None = None,
    ) -> Shifted:
        """Step each seed over all the points until it converges, empties or takes `max_steps`.

        `rough` comes with the Gaussian kernel only, and allows the shortcut of ROUGH_RADIUS.
        A seed that a step leaves MOVING within a sink's limit is bound for a mode that is known
        already: it stops there as EMPTY. Sinks do not come with a batch.
        """

    def cover(self, positions: Array, limits_sq: Array) -> Array:
        """Mark the rows within each position's own limit; return the eligible rows never marked.

        Marks add up from call to call. The rows are int64, in any order. Not used on a batch.
        """

    def assign(self, centers: Array, limit_sq: float, owners: Array | None = None) -> Assigned:
        """Label each row with the index in `centers` of its nearest, the lowest of equals.

        A zero row under cosine gets -1, as does a row with no centre within the limit, which may
        be infinite. A label depends on that row and the centres alone, not on other rows.
        """

    def thin(self, positions: Array, limit_sq: float, owners: Array | None = None) -> Array:
        """Return a mask that drops each position within the limit of an earlier kept one."""


class Backend(Protocol):
    """One kind of array on one device."""

    def scope(self) -> AbstractContextManager[object]:
        """Return the context (device, stream) in which all work on its arrays is done."""

    def receive(self, array: Array) -> Array:
        """Return any supported array as this backend's kind, with no copy if it is there."""

    def prepare(self, x: Array, weights: Array | None, space: Space, starts: Array | None) -> Cloud:
        """Index the points, or raise NonFiniteError.

        `x` is (n, d) with n, d >= 1, float16, float32 or float64, with any strides. Under cosine
        its rows have any length and are unchecked; otherwise they are known to be finite.
        `weights` is (n,) in `space.dtype`, from 0 to 1. `starts` is None or a NumPy int64 array:
        the first row of each member, none empty, and then n.
        """


class NonFiniteError(ValueError):
    """The points hold NaN or infinity; `row` is the first such row."""

    def __init__(self, row: int, name: str = "x") -> None:
        super().__init__(row, name)
        self.row, self.name = row, name

    def __str__(self) -> str:
        return (
            f"{self.name} holds NaN or infinity, first in row {self.row}; "
            "drop those rows or fill in their values"
        )
