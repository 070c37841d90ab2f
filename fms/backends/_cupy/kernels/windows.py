"""The sums of a warp of seeds' windows over one split of the tiles.

Points come in tiles, (tiles, d, WARP), and seeds as the columns of a (d, m) array, so that a warp
reads either coalesced. Sums are (d + 2, m): the coordinates, then the kernel's mass, then the
window count. The coordinates are left unwritten where the mass is zero.
"""

import math
from typing import Any

from numpy import int32, uint32

from fms.backends._cupy.kernels.common import WARP, DeviceFunction, build_distance, device_function

SLAB = 32
"""Dimensions of a tile that are in shared memory at a time."""

RUN = 4
"""Tiles are dealt to the splits in runs of this many."""


def build_sums(cuda: Any, real: Any, gaussian: bool) -> DeviceFunction:
    """Build the sum for seed i, of member `owner` or else -1, into `partials` from `out`.

    A thread holds its distances to a tile's points in registers while the dimensions go by in
    slabs, turns them into weights, and lets the slabs go by again for the weighted sum. So the
    registers do not depend on d.
    """
    distance_sq = build_distance(cuda, real)
    reach_in_radii = 2 if gaussian else 1

    def load(slab: Any, points: Any, first_line: Any, lines: Any) -> None:
        lane = uint32(cuda.threadIdx.x)
        for k in range(lines):
            slab[uint32(k), lane] = points[(first_line + k) * WARP + lane]

    def weigh(gap_sq: Any, radius_sq: Any, decay: Any) -> Any:
        if gaussian:
            height = math.exp(gap_sq * decay)
            return height if gap_sq <= real(4) * radius_sq else real(0)
        return real(1) if gap_sq <= radius_sq else real(0)

    stage, height_at = device_function(cuda, load), device_function(cuda, weigh)

    def sum_window(
        points: Any, weights: Any, centers: Any, radii: Any, sums: Any, masses: Any,
        first_tiles: Any, seeds: Any, partials: Any, out: Any, i: Any, m: Any, d: Any,
        owner: Any, first_member: Any, last_member: Any, split: Any, splits: Any,
        radius: Any, radius_sq: Any, rough_radius: Any, slack: Any, slab: Any, tile_weights: Any,
    ) -> None:  # fmt: skip
        held = cuda.local.array(WARP, real)
        lane = cuda.threadIdx.x
        mass = real(0)
        count = real(0)
        decay = real(-2) / radius_sq

        for member in range(first_member, last_member + 1):
            if not cuda.syncthreads_or(int32(owner == member)):
                continue
            place_in_member = split * RUN
            while first_tiles[member] + place_in_member < first_tiles[member + 1]:
                tile = first_tiles[member] + place_in_member
                place_in_member += 1
                if place_in_member % RUN == 0:
                    place_in_member += (splits - 1) * RUN
                cut = False  # by the edge of this seed's window
                if owner == member:
                    gap_sq = distance_sq(seeds, i, m, centers, tile * d, 1, d)
                    far = (real(reach_in_radii) * radius + radii[tile]) * slack
                    room = radius / slack - radii[tile] * slack
                    if gaussian:
                        whole = radii[tile] <= rough_radius
                    else:
                        whole = room > real(0) and gap_sq <= room * room
                    if whole:
                        height = height_at(gap_sq, radius_sq, decay)
                        if height * masses[tile] > real(0):
                            for k in range(d):
                                before = partials[out + k * m] if mass > real(0) else real(0)
                                partials[out + k * m] = before + height * sums[tile * d + k]
                            mass += height * masses[tile]
                            count += masses[tile] if gap_sq <= radius_sq else real(0)
                    else:
                        cut = not gap_sq > far * far
                if not cuda.syncthreads_or(int32(cut)):
                    continue

                for j in range(WARP):
                    held[j] = real(0)
                for low in range(0, d, SLAB):
                    cuda.syncthreads()  # the last slab has been read
                    stage(slab, points, tile * d + low, min(SLAB, d - low))
                    tile_weights[lane] = weights[tile * WARP + lane]
                    cuda.syncthreads()  # the slab to measure has been written
                    if cut:
                        for k in range(min(SLAB, d - low)):
                            at = seeds[(low + k) * m + i]
                            for j in range(WARP):
                                gap = slab[uint32(k), j] - at
                                held[j] += gap * gap

                added = real(0)
                if cut:
                    for j in range(WARP):
                        count += tile_weights[j] if held[j] <= radius_sq else real(0)
                        held[j] = tile_weights[j] * height_at(held[j], radius_sq, decay)
                        added += held[j]
                if not cuda.syncthreads_or(int32(added > real(0))):
                    continue

                for low in range(0, d, SLAB):
                    if d > SLAB:
                        cuda.syncthreads()  # the slab before has been summed
                        stage(slab, points, tile * d + low, min(SLAB, d - low))
                        cuda.syncthreads()  # the slab to sum has been written
                    if added > real(0):
                        for k in range(min(SLAB, d - low)):
                            place = out + (low + k) * m
                            before = partials[place] if mass > real(0) else real(0)
                            even = real(0)
                            odd = real(0)
                            for j in range(WARP // 2):
                                even += held[2 * j] * slab[uint32(k), 2 * j]
                                odd += held[2 * j + 1] * slab[uint32(k), 2 * j + 1]
                            partials[place] = before + (even + odd)
                mass += added

        if owner >= 0:
            partials[out + d * m] = mass
            partials[out + (d + 1) * m] = count

    return device_function(cuda, sum_window)
