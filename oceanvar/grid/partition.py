"""Cut a grid into rectangles of equal work."""

import math
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.grid.grid import Grid
from oceanvar.parallel.layout import share

LAND_COST = 0.1  # of a wet point's: land is skipped by the solvers but still stored and copied
_MOST_AREA = 3.0  # about the largest that a box may be, over the mean
_LEAST_POINTS = 16  # columns a subdomain, on average


class Box(NamedTuple):
    """Rows j0 to j1 and columns i0 to i1, the ends excluded."""

    j0: int
    j1: int
    i0: int
    i1: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.j1 - self.j0, self.i1 - self.i0

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.j0, self.j1), slice(self.i0, self.i1)

    def indices(self, width: int = 0) -> tuple[Array, Array]:
        """The rows, as a column vector, and the columns of the box with a halo of `width`."""
        return np.arange(self.j0 - width, self.j1 + width)[:, None], np.arange(
            self.i0 - width, self.i1 + width
        )


def balanced_boxes(grid: Grid, count: int, land_cost: float = LAND_COST) -> list[Box]:
    """`count` boxes of near-equal work, where a dry point costs `land_cost` of a wet one."""
    nk, nj, ni = grid.shape
    if count > (most := most_boxes(grid)):
        raise InputError(f"a grid of {nj} × {ni} points can be split among at most {most} ranks, not {count}")
    work = grid.bottom_level + land_cost * (nk - grid.bottom_level)
    boxes = weighted_boxes(work, count)
    # Memory goes by area, and a box that is all land would set it for the whole job.
    if max(math.prod(box.shape) for box in boxes) > _MOST_AREA * work.size / count:
        boxes = weighted_boxes(np.maximum(work, work.mean() / _MOST_AREA), count)
    return boxes


def weighted_boxes(work: Array, count: int) -> list[Box]:
    """`count` boxes with near-equal sums of a whole grid's `work`, by cutting the longer side again and again."""
    return _bisect(work, Box(0, work.shape[0], 0, work.shape[1]), count)


def most_boxes(grid: Grid) -> int:
    """How many boxes of equal work a grid can be cut into."""
    return max(1, grid.bottom_level.size // _LEAST_POINTS)


def regular_boxes(grid: Grid, rows: int, columns: int) -> list[Box]:
    """`rows` × `columns` boxes of near-equal size, wet or not."""
    _, nj, ni = grid.shape
    if rows > nj or columns > ni:
        raise InputError(f"a grid of {nj} × {ni} points cannot be split into {rows} × {columns} subdomains")
    along_j, along_i = (
        [share(size, n, parts) for n in range(parts)] for size, parts in ((nj, rows), (ni, columns))
    )
    return [Box(j.start, j.stop, i.start, i.stop) for j in along_j for i in along_i]


def owners(grid: Grid, boxes: list[Box]) -> Array:
    """Which box holds each point, by flat index."""
    owner = np.empty(grid.shape[1:], np.int32)
    for rank, box in enumerate(boxes):
        owner[box.slices] = rank
    return owner.reshape(-1)


def _bisect(work: Array, box: Box, count: int) -> list[Box]:
    if count == 1:
        return [box]
    axis = int(box.shape[1] > box.shape[0])
    length, breadth = box.shape[axis], box.shape[1 - axis]
    first = count // 2
    running = np.cumsum(work[box.slices].sum(axis=1 - axis))
    cut = 1 + int(np.argmin(np.abs(running - running[-1] * first / count)))
    # Each side keeps enough points for its own later cuts.
    least, most = (-(-4 * parts // breadth) for parts in (first, count - first))
    cut = min(max(cut, least), max(length - most, 1), length - 1)
    if axis:
        low, high = box._replace(i1=box.i0 + cut), box._replace(i0=box.i0 + cut)
    else:
        low, high = box._replace(j1=box.j0 + cut), box._replace(j0=box.j0 + cut)
    return _bisect(work, low, first) + _bisect(work, high, count - first)
