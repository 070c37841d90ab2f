"""The checked options of a segmentation."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from fms._core.checks import as_positive, check_choice, check_count
from fms._core.inputs import as_floats
from fms._core.options import Options
from fms._core.space import COSINE_BANDWIDTH
from fms.backends._arrays import to_numpy


@dataclass(frozen=True, eq=False)
class Settings:
    """The keywords of `fms.segment`, except the mask; those for mean shift are in `options`."""

    options: Options
    channel_axis: int | None = 0
    """None stands for 0, with a warning if the channels seem to be last."""
    background: Any = "largest"
    min_size: int = 15
    tile: Any = None
    split: bool = True
    coordinate_weight: float = 0.0
    small: str = "erase"
    connectivity: int = 1
    exclude_border: bool = False

    background_mode: np.ndarray | None = None
    """What "largest" turned out to be over the whole image, for its tiles to share."""

    @classmethod
    def create(cls, bandwidth: float | None = None, **keywords: Any) -> "Settings":
        """Check the keywords of `fms.segment`; any that is left out has its default."""
        _refuse_what_is_for_points(bandwidth, keywords.get("metric", "cosine"))
        own = {f.name: keywords.pop(f.name) for f in fields(cls) if f.name in keywords}
        if bandwidth is None and keywords.get("metric", "cosine") == "cosine":
            bandwidth = COSINE_BANDWIDTH
        return cls(Options(bandwidth, **keywords), **own)

    def __post_init__(self) -> None:
        if self.channel_axis is not None:
            check_count("channel_axis", self.channel_axis, least=-4)
        check_count("min_size", self.min_size, least=0)
        for name in ("split", "exclude_border"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}")
        check_choice("small", self.small, ("erase", "merge"))
        check_count("connectivity", self.connectivity)
        if self.coordinate_weight != 0:
            as_positive("coordinate_weight", self.coordinate_weight)
        if self.tile is not None:
            for side in self.tile if isinstance(self.tile, tuple | list) else [self.tile]:
                check_count("tile", side)
        if self.options.policy is None:
            raise ValueError('seeds must be "auto", "osop" or "all" when segmenting')
        object.__setattr__(self, "background", _as_background(self.background, self.cosine))

    @property
    def cosine(self) -> bool:
        return self.options.metric == "cosine"

    @property
    def removes_largest(self) -> bool:
        return isinstance(self.background, str)

    @property
    def radius(self) -> float:
        """The bandwidth as a length, among rows of unit length under cosine."""
        assert self.options.bandwidth is not None
        return math.sqrt(2 * self.options.bandwidth) if self.cosine else self.options.bandwidth

    def for_mask(self, mask: Any) -> "Settings":
        """Let a mask, if there is one, replace "largest"."""
        return replace(self, background=None) if mask is not None and self.removes_largest else self

    def with_options(self, **changes: Any) -> "Settings":
        return replace(self, options=replace(self.options, **changes))


def _refuse_what_is_for_points(bandwidth: Any, metric: Any) -> None:
    if isinstance(metric, str) and metric == "haversine":
        raise ValueError(
            'metric="haversine" is for places on a sphere, in fms.meanshift; '
            'an embedding takes "cosine" or "euclidean"'
        )
    check_choice("metric", metric, ("cosine", "euclidean"))
    if isinstance(bandwidth, str) and bandwidth == "auto":
        raise ValueError(
            'bandwidth="auto" is for fms.meanshift; give a number, or leave it out: it is then '
            f'{COSINE_BANDWIDTH} under cosine, and estimated from nearby pixels under "euclidean"'
        )
    if isinstance(bandwidth, list | tuple) or math.prod(getattr(bandwidth, "shape", ())) > 1:
        raise TypeError(
            "a bandwidth for each column is for fms.meanshift; divide each channel by its own, "
            'and pass bandwidth=1 with metric="euclidean"'
        )
    if bandwidth is not None:
        as_positive("bandwidth", bandwidth)


def _as_background(background: Any, cosine: bool) -> Any:
    if background is None or (isinstance(background, str) and background == "largest"):
        return background
    choices = 'background must be "largest", None, or a vector with one number for each channel'
    if isinstance(background, str):
        raise ValueError(f"{choices}, not {background!r}")
    vector = to_numpy(as_floats(background, "background")).astype(np.float64)
    if vector.ndim != 1:
        raise ValueError(f"{choices}, but has shape {vector.shape}; pass an image as mask instead")
    if not np.isfinite(vector).all():
        raise ValueError("background holds NaN or infinity; give a finite vector")
    if cosine and not vector.any():
        raise ValueError(
            "a background of zeros has no direction; use background=None, "
            "as zero vectors are always background under the cosine metric"
        )
    return vector
