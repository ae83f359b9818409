"""One rank's subdomain of a grid."""

from functools import cached_property

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.grid.fold import Point
from oceanvar.grid.grid import Grid, point_of
from oceanvar.grid.halo import Halo
from oceanvar.grid.partition import LAND_COST, Box, balanced_boxes, owners, regular_boxes
from oceanvar.parallel.collective import collective
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.parallel.sums import exact_sum

# The T cells that touch each point, as steps north and east.
_CELLS = {"T": [(0, 0)], "U": [(0, 0), (0, 1)], "V": [(0, 0), (1, 0)], "F": [(0, 0), (0, 1), (1, 0), (1, 1)]}


class Domain:
    """A grid split among the ranks of `comm`, as one of them sees it.

    A field is a contiguous array of shape (ny, nx) or (nk, ny, nx), with no halo, and zero on land. Sums and
    exchanges read only its unique points. Subdomains have equal work, where a dry point costs `land_cost` of a wet
    one, unless `split` asks for rows × columns of equal size. Methods that take `width` add a halo, and need no
    communication.
    """

    def __init__(
        self,
        grid: Grid,
        comm: Comm = MPI.COMM_WORLD,
        split: tuple[int, int] | None = None,
        land_cost: float = LAND_COST,
    ) -> None:
        boxes = regular_boxes(grid, *split) if split else balanced_boxes(grid, comm.size, land_cost)
        if len(boxes) != comm.size:
            raise InputError(f"a split into {split} subdomains needs {len(boxes)} ranks, not {comm.size}")
        self._settle(grid, comm, boxes, owners(grid, boxes))

    def _settle(self, grid: Grid, comm: Comm, boxes: list[Box], owner: Array, top_level: int = 0) -> None:
        """Take up this rank's box, for fields that have nothing above `top_level`."""
        self.grid, self.comm = grid, comm
        self.boxes = boxes
        self.box = boxes[comm.rank]
        self.shape = (grid.shape[0], *self.box.shape)
        self.owner = owner
        self._top_level = top_level
        self._halos: dict[tuple[int, Point, bool], Halo] = {}
        self._bottoms: dict[tuple[int, int, int], tuple[Array, Array]] = {}

    def local(self, whole: Array, width: int = 0, point: Point = "T", vector: bool = False) -> Array:
        """This rank's part of a whole-grid array."""
        return self.grid.topology.take(whole, *self.box.indices(width), point, vector)

    def metric(self, name: str, width: int = 0) -> Array:
        """This rank's part of a metric such as `e1u` or `gphit`. Beyond a closed edge it is 1."""
        return self.grid.topology.take(
            getattr(self.grid, name), *self.box.indices(width), point_of(name), fill=1
        )

    def bottom_level(self, point: Point = "T", width: int = 0) -> Array:
        """How many levels are wet at each point: those at which every cell that it touches is."""
        return np.minimum.reduce([self._bottom(width, *step)[0] for step in _CELLS[point]])

    def mask(self, point: Point = "T", width: int = 0) -> Array:
        """True at the wet points of all levels."""
        return np.arange(self.shape[0])[:, None, None] < self.bottom_level(point, width)

    def thickness(self, k: int, point: Point = "T", width: int = 0) -> Array:
        """e3 of level `k` in m: that of the thinnest cell that touches each point, so 0 on land."""
        bottoms = (self._bottom(width, *step) for step in _CELLS[point])
        full = self.grid.e3t_1d[k]
        return np.minimum.reduce(
            [np.where(k < count - 1, full, (k == count - 1) * last) for count, last in bottoms]
        )

    def gdept(self, k: int, width: int = 0) -> Array:
        """The depth in m of the T points of level `k`."""
        count, last = self._bottom(width, 0, 0)
        top, middle = self.grid.gdepw_1d[k], self.grid.gdept_1d[k]
        return np.where(k == count - 1, top + (middle - top) * last / self.grid.e3t_1d[k], middle)

    @cached_property
    def area(self) -> Array:
        """The area of the T cells, in m²."""
        return self.area_at("T")

    def area_at(self, point: Point) -> Array:
        """The area of the cells around a kind of point, in m²."""
        return self.metric(f"e1{point.lower()}") * self.metric(f"e2{point.lower()}")

    @cached_property
    def index(self) -> Array:
        """The flat index in the whole grid of the unique point behind each T point. It keys random fields."""
        return self.grid.topology.locate(*self.box.indices())[0]

    def unique(self, point: Point = "T") -> Array:
        """True but at the fold's copies."""
        return self.grid.topology.locate(*self.box.indices(), point)[1] > 0

    def halo(self, width: int, point: Point = "T", wet_only: bool = False) -> Halo:
        """The exchange for fields padded by `width`. `wet_only` skips land T points. Collective at first."""
        key = (width, point, wet_only)
        if key not in self._halos:
            wanted = self.grid.bottom_level > self._top_level if wet_only else None
            self._halos[key] = Halo(self.comm, self.grid.topology, self.box, self.owner, width, point, wanted)
        return self._halos[key]

    def pad(self, field: Array, width: int, point: Point = "T", vector: bool = False) -> Array:
        """A copy of `field` with its halo and the fold's copies filled. Collective."""
        ny, nx = self.box.shape
        padded = np.zeros((*field.shape[:-2], ny + 2 * width, nx + 2 * width), field.dtype)
        padded[..., width : width + ny, width : width + nx] = field
        self.halo(width, point).exchange(padded, vector)
        return padded

    def sum(self, field: Array, point: Point = "T") -> float:
        """The exact sum of `field` over the whole grid, with the fold's copies left out. Collective."""
        return exact_sum(self.comm, field[..., self.unique(point)])

    @collective("comm")
    def gather(self, field: Array) -> Array:
        """The whole of `field`, on every rank. Collective, and only for 2D fields or small grids."""
        whole = np.empty((*field.shape[:-2], *self.grid.shape[1:]), field.dtype)
        for box, part in zip(self.boxes, self.comm.allgather(field), strict=True):
            whole[..., box.j0 : box.j1, box.i0 : box.i1] = part
        return whole

    def _bottom(self, width: int, north: int, east: int) -> tuple[Array, Array]:
        key = (width, north, east)
        if key not in self._bottoms:
            j, i = self.box.indices(width)
            grid, take = self.grid, self.grid.topology.take
            self._bottoms[key] = (
                take(grid.bottom_level, j + north, i + east),
                take(grid.bottom_e3t, j + north, i + east),
            )
        return self._bottoms[key]
