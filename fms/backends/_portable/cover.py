"""Keep track of the rows that no window has reached yet."""

from fms.backends._chunks import spans
from fms.backends._portable.ragged import padded_lists
from fms.backends._portable.ruler import Ruler
from fms.backends._protocol import Array
from fms.backends._shortcuts import any_along, gather
from fms.backends._tiles import Tiles


class Coverage:
    """The tiles that still hold an unmarked eligible row, and those rows' slots."""

    def __init__(self, tiles: Tiles, ruler: Ruler) -> None:
        self.tiles, self.ruler, self.xp = tiles, ruler, ruler.xp
        self.open = self.xp.nonzero(tiles.masses > 0)[0]  # synchronize
        self.unmarked = gather(tiles.weights > 0, self.open)

    def cover(self, positions: Array, limits_sq: Array) -> Array:
        """Do as `Cloud.cover` says."""
        xp, widen = self.xp, self.ruler.widen
        for some in spans(positions.shape[0], 64, positions):
            if self.open.shape[0]:
                self._mark(widen(positions[some, :]), widen(limits_sq[some]))
        slots = xp.nonzero(xp.reshape(self.unmarked, (-1,)))[0]  # synchronize
        return xp.take(xp.reshape(gather(self.tiles.rows, self.open), (-1,)), slots)

    def _mark(self, positions: Array, limits_sq: Array) -> None:
        xp, ruler, (_, size, d) = self.xp, self.ruler, self.tiles.points.shape
        limits = xp.sqrt(limits_sq)
        numbers, masks = [], []
        for some in spans(self.open.shape[0], positions.shape[0], positions):
            tiles, unmarked = self.open[some], self.unmarked[some, :]
            radii = ruler.widen(gather(self.tiles.radii, tiles)) + ruler.error
            gaps = ruler.distances(gather(self.tiles.centers, tiles), positions) - limits
            left = xp.nonzero(xp.min(gaps, axis=1) > -radii)[0]  # synchronize
            tiles, unmarked, radii, gaps = (gather(a, left) for a in (tiles, unmarked, radii, gaps))
            numbers.append(tiles[:0])
            masks.append(unmarked[:0, :])
            for rows, near, _ in padded_lists(gaps <= radii[:, None], size + d):
                for part in spans(rows.shape[0], size * d if near.shape[1] else 1, rows):
                    number, mask = gather(tiles, rows[part]), gather(unmarked, rows[part])
                    if near.shape[1]:
                        points, listed = gather(self.tiles.points, number), near[part, :]
                        excess = ruler.distances_sq(gather(positions, listed), points)
                        excess -= gather(limits_sq, listed)[..., None]
                        mask = mask & (xp.min(excess, axis=1) > 0)
                    numbers.append(number)
                    masks.append(mask)
        unmarked = xp.concat(masks)
        left = xp.nonzero(any_along(unmarked, axis=1))[0]  # synchronize
        self.open, self.unmarked = gather(xp.concat(numbers), left), gather(unmarked, left)
