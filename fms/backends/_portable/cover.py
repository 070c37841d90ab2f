"""Keep track of the rows that no window has reached yet."""

from collections.abc import Iterator

from fms.backends._chunks import spans
from fms.backends._portable.neighborhoods import neighborhoods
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
        if self.open.shape[0] and positions.shape[0]:
            self._mark(widen(positions), widen(limits_sq))
        slots = xp.nonzero(xp.reshape(self.unmarked, (-1,)))[0]  # synchronize
        return xp.take(xp.reshape(gather(self.tiles.rows, self.open), (-1,)), slots)

    def _mark(self, positions: Array, limits_sq: Array) -> None:
        xp, numbers, masks = self.xp, [self.open[:0]], [self.unmarked[:0, :]]
        balls = gather(self.tiles.centers, self.open), gather(self.tiles.radii, self.open)
        for run, near in neighborhoods(self.ruler, *balls, positions, xp.sqrt(limits_sq)):
            tiles, unmarked = self.open[run], self.unmarked[run, :]
            if not near.shape[0]:
                numbers.append(tiles)
                masks.append(unmarked)
                continue
            given = gather(positions, near), gather(limits_sq, near)
            for some in spans(tiles.shape[0], near.shape[0], positions):
                for number, mask in self._remaining(tiles[some], unmarked[some, :], *given):
                    numbers.append(number)
                    masks.append(mask)
        number, unmarked = xp.concat(numbers), xp.concat(masks)
        left = xp.nonzero(any_along(unmarked, axis=1))[0]  # synchronize
        left = gather(left, xp.argsort(gather(number, left)))  # keep alike tiles together
        self.open, self.unmarked = gather(number, left), gather(unmarked, left)

    def _remaining(
        self, tiles: Array, unmarked: Array, positions: Array, limits_sq: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the tiles that no position covers whole, in pieces, with their unmarked slots."""
        xp, ruler, (_, size, d) = self.xp, self.ruler, self.tiles.points.shape
        radii = ruler.widen(gather(self.tiles.radii, tiles)) + ruler.error
        gaps = ruler.distances(gather(self.tiles.centers, tiles), positions) - xp.sqrt(limits_sq)
        left = xp.nonzero(xp.min(gaps, axis=1) > -radii)[0]  # synchronize
        tiles, unmarked, radii, gaps = (gather(a, left) for a in (tiles, unmarked, radii, gaps))
        for rows, near, _ in padded_lists(gaps <= radii[:, None], size + d):
            for part in spans(rows.shape[0], size * d if near.shape[1] else 1, rows):
                number, mask = gather(tiles, rows[part]), gather(unmarked, rows[part])
                if near.shape[1]:
                    points, listed = gather(self.tiles.points, number), near[part, :]
                    excess = ruler.distances_sq(gather(positions, listed), points)
                    excess -= gather(limits_sq, listed)[..., None]
                    mask = mask & (xp.min(excess, axis=1) > 0)
                yield number, mask
