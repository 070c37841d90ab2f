"""Cells too large to be seen whole at the scale that suits the rest: a pass from further away."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from ._credibility import Ratings
from ._inference import Runner
from ._levels import Plane
from ._network import LENGTH_UNIT
from ._readout import Readout
from ._scale import SMALLEST_DIAMETER, resize, resize_array

_SHRINK = 4
_SMALLEST_AREA = 150  # pixels, from afar; about 55 wide at the network's scale
_LEAST_QUALITY = 0.8
_BAND = 15  # pixels, across an outline
_SURE = 6.0  # a logit


def add_giants(output: Tensor, runner: Runner, plane: Plane) -> None:
    """Write the giants into the centre head's output for a plane."""
    if runner.sign < 0:  # in a dark stain they would be cytoplasm, far more often than not
        return
    readout = Readout(runner.network.architecture, SMALLEST_DIAMETER)
    far = Runner(runner.network, runner.scale / _SHRINK, runner.sign, runner.levels)(plane)
    if np.count_nonzero(far[0].numpy() > 0) < _SMALLEST_AREA:
        return
    runs = readout.instances(far, tuple(far.shape[1:])).runs
    large = (runs.sizes() >= _SMALLEST_AREA) & (
        Ratings(runs, far.numpy()).quality() >= _LEAST_QUALITY
    )
    if not large.any():
        return
    shape = tuple(output.shape[1:])
    near = readout.instances(output, shape).runs
    good = np.append(False, Ratings(near, output.numpy()).quality() >= _LEAST_QUALITY)[near.paint()]
    grey = runner.sign * resize_array(plane.grey, shape)
    labels, values = runs.paint(), output.numpy()
    for label in np.flatnonzero(large) + 1:
        own = torch.from_numpy(labels == label)
        logits = torch.where(own, far[0], -far[0].abs()).clamp(-_SURE, _SURE)
        inside = resize(logits[None], shape)[0].numpy() > 0
        # What holds good cells is a clump of them, or their cytoplasm.
        if np.count_nonzero(good & inside) < _SMALLEST_AREA and _has_an_edge(grey, inside):
            y, x = np.nonzero(inside)
            values[0, y, x] = _SURE
            values[1:3, y, x] = np.stack([y.mean() - y, x.mean() - x]) / LENGTH_UNIT
            values[3, y, x] = np.log(np.sqrt(len(y) / np.pi) / LENGTH_UNIT)


def _has_an_edge(grey: np.ndarray, inside: np.ndarray) -> bool:
    """Tell a cell, which gains most of its brightness at its outline, from a glow."""
    core = ndimage.minimum_filter(inside, _BAND)
    rim, around = inside & ~core, ndimage.maximum_filter(inside, _BAND) & ~inside
    if not (core.any() and around.any()):
        return False
    ground = np.median(grey[around])
    return bool(2 * abs(np.median(grey[rim]) - ground) > abs(np.median(grey[core]) - ground))
