"""The CUDA kernels, in Numba. Importing them imports no compiler."""

import functools
from collections.abc import Callable

from fms.backends._cupy.kernels import label, ordering, seeds, shift, thin, tiles
from fms.backends._cupy.kernels.common import Kernel

BUILDERS: dict[str, Callable[..., Kernel]] = {
    "load_rows": tiles.load_rows,
    "z_order": ordering.z_order,
    "find_pivots": ordering.find_pivots,
    "lay_out": ordering.lay_out,
    "fill_tiles": tiles.fill_tiles,
    "locate_seeds": ordering.locate_seeds,
    "shift_flat": functools.partial(shift.shift, gaussian=False),
    "shift_gaussian": functools.partial(shift.shift, gaussian=True),
    "label_points": label.label_points,
    "thin_wave": thin.thin_wave,
    "take_seeds": seeds.take_seeds,
    "sort_out": seeds.sort_out,
    "rank_modes": seeds.rank_modes,
    "rank_rows": seeds.rank_rows,
    "sum_shares": seeds.sum_shares,
}
