"""Find the size of an image's cells, and the sign of their stain, from shrunken copies."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ._credibility import Ratings
from ._inference import Runner
from ._labels import typical_diameter, weighted_median
from ._levels import Levels, Plane, skewness
from ._network import Network
from ._normalizations import GLOBAL, STAIN, TRANSMITTED
from ._readout import FEWEST_PIXELS, Readout
from ._scale import SMALLEST_DIAMETER, USUAL_DIAMETER, working_scale

_NARROWEST_TRUSTED, _WIDEST_TRUSTED = 7.0, 34.0  # pixels, in the shrunken copy
_NEAR_ENOUGH = 0.7  # to tell a sign, or the size of whole cells, at half the cost of full scale
_SMALLEST_COPY = 32
_SMALLEST_FIELD = 128  # a smaller image may be a crop of one cell
_WIDEST_SHARE = 0.4  # of a field's side
_FEWEST_SURE = 3  # cells
_GIANT = 2.2  # times the middling diameter; such cells have a pass of their own


class Calibration(NamedTuple):
    """What all the frames of a video, or all the tiles of an image, must be read with."""

    diameter: float = USUAL_DIAMETER
    sign: int = 1  # -1 for cells that are darker than their ground
    found: bool = True  # whether any cell showed; if not, the rest is a guess
    levels: Levels | None = None  # None lets each frame have its own
    context: int = 0  # the pixels that a tile needs around its core


class _Glance(NamedTuple):
    """The cells that show at one scale and sign."""

    scale: float
    sign: int
    areas: np.ndarray  # in the image's own pixels
    qualities: np.ndarray
    foreground: float  # the area that may be cells, whole or not

    @property
    def weights(self) -> np.ndarray:
        """Near 1 for a cell that the network is sure of, and near 0 for a doubtful one."""
        return self.qualities**5

    @property
    def evidence(self) -> float:
        """Grows with the good cells, and falls with what they leave unexplained."""
        if not len(self.areas):
            return 0.0
        explained = self.areas @ self.qualities**2 / max(self.foreground, self.areas.sum())
        # From afar a clump of cells looks like one, so near views and small cells get a start.
        return float(self.areas**0.75 @ self.weights * explained * self.scale**0.5)

    @property
    def convincing(self) -> bool:
        sure = self.weights.sum() >= _FEWEST_SURE
        return bool(sure and 2 * self.areas @ self.qualities**2 > self.foreground)

    @property
    def diameter(self) -> float:
        middling = weighted_median(self.areas, self.areas**0.25 * self.weights)
        usual = self.areas <= _GIANT**2 * middling
        area = weighted_median(self.areas[usual], (self.areas * self.qualities**2)[usual])
        return float(2 * np.sqrt(area / np.pi))


def calibrate(network: Network, planes: Sequence[Plane], diameter: float | None) -> Calibration:
    """Look at samples of one image. A given diameter is kept."""
    normalization = network.architecture.normalization
    if diameter is not None and normalization != STAIN:
        return Calibration(diameter)
    if normalization == GLOBAL:
        estimates = [d for plane in planes if (d := _first_trusted_diameter(network, plane))]
        return Calibration(float(np.median(estimates))) if estimates else Calibration(found=False)
    signs = [1]
    if normalization == STAIN:  # cells are mostly the rarer extreme, so that sign is tried first
        signs = [1, -1] if sum(skewness(plane) for plane in planes) >= 0 else [-1, 1]
    side = min(min(plane.grey.shape) for plane in planes)
    scales = (
        list(_halvings(side))
        if diameter is None
        else [working_scale(diameter, normalization) * _NEAR_ENOUGH]
    )
    glances: list[_Glance] = []
    for sign in signs:
        glances += [_glance(network, planes, scale, sign) for scale in scales]
        if (best := _choose(glances)) and best.convincing:
            break
    narrow = best and best.diameter * best.scale < _NARROWEST_TRUSTED
    if best is None or (diameter is None and (narrow or not best.convincing)):
        closer = 1.0 if diameter is None else working_scale(diameter, normalization)
        if normalization == TRANSMITTED and best and not narrow:
            closer = _NEAR_ENOUGH
        again = [best.sign] if best and best.convincing else signs
        best = _choose([*(_glance(network, planes, closer, sign) for sign in again), *glances])
    if best is None:
        return Calibration(diameter or USUAL_DIAMETER, found=False)
    return Calibration(diameter or best.diameter, best.sign)


def _choose(glances: list[_Glance]) -> _Glance | None:
    best = max(glances, key=lambda glance: glance.evidence * (1 + 2 * glance.convincing))
    if best.sign < 0:  # a dark stain shows the cytoplasm too, which from afar looks like a nucleus
        best = max((g for g in glances if g.sign < 0), key=lambda g: g.weights.sum() * g.scale)
    return best if best.evidence else None


def _halvings(side: int) -> Iterator[float]:
    scale = 0.5
    yield scale
    while (scale := scale / 2) * side >= _SMALLEST_COPY:
        yield scale


def _glance(network: Network, planes: Sequence[Plane], scale: float, sign: int) -> _Glance:
    readout = Readout(network.architecture, SMALLEST_DIAMETER, min_size=FEWEST_PIXELS)
    areas, qualities, foreground = [], [], 0.0
    for plane in planes:
        output = Runner(network, scale, sign)(plane)
        shape = tuple(output.shape[1:])
        runs = readout.instances(output, shape).runs
        plausible = _plausible(2 * np.sqrt(runs.sizes() / np.pi), shape, plane)
        areas.append(runs.sizes()[plausible] / scale**2)
        qualities.append(Ratings(runs, output.numpy()).quality()[plausible])
        foreground += readout.points(output, shape).mask.sum() / scale**2
    return _Glance(scale, sign, np.concatenate(areas), np.concatenate(qualities), foreground)


def _plausible(diameters: np.ndarray, shape: tuple[int, ...], plane: Plane) -> np.ndarray:
    """Shrunk far enough, the bright middle of an unevenly lit field looks like a cell too."""
    return (diameters < _WIDEST_SHARE * min(shape)) | (min(plane.grey.shape) < _SMALLEST_FIELD)


def _first_trusted_diameter(network: Network, plane: Plane) -> float | None:
    """Halve the image until its cells are seen whole: the rule for models of format version 1."""
    readout, estimate = Readout(network.architecture, SMALLEST_DIAMETER), None
    for scale in _halvings(min(plane.grey.shape)):
        output = Runner(network, scale)(plane)
        shape = tuple(output.shape[1:])
        areas = readout.instances(output, shape).runs.sizes()
        diameter = typical_diameter(areas) if len(areas) else 0
        if diameter and _plausible(np.array(diameter), shape, plane):
            estimate = diameter / scale
            mostly_whole = 2 * areas.sum() > readout.points(output, shape).mask.sum()
            if diameter <= _WIDEST_TRUSTED and mostly_whole:
                break
    return estimate
