"""Halo exchange of any width, across subdomains, the east-west seam and the north fold."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.fold import Point, Topology
from oceanvar.grid.messages import Parcels, swap
from oceanvar.grid.partition import Box
from oceanvar.kernels import inner_kernel, kernel
from oceanvar.parallel.mpi import Comm


def halo_points(topology: Topology, box: Box, width: int, point: Point) -> tuple[Array, Array, Array]:
    """The cells of a padded box that stand for another point: their places, that point, and its sign."""
    ny, nx = box.shape
    beyond = np.ones((ny + 2 * width, nx + 2 * width), bool)
    # Inside the box, only the grid's last row can hold the fold's copies.
    beyond[width : width + ny - (box.j1 == topology.nj), width : width + nx] = False
    places = np.flatnonzero(beyond)
    j, i = np.divmod(places, nx + 2 * width)
    j, i = j - width, i - width
    index, sign = topology.locate(box.j0 + j, box.i0 + i, point)
    own = (j >= 0) & (j < ny) & (i >= 0) & (i < nx) & (sign > 0)
    kept = (index >= 0) & ~own
    return places[kept], index[kept], sign[kept]


class Halo:
    """Who sends which points to whom. Each point comes straight from its owner, however far away.

    The fold's copies inside the box are filled as the halo is. Cells beyond a closed edge are left alone.
    `wanted` is a whole-grid mask of the points worth sending. Building one is collective.
    """

    def __init__(
        self,
        comm: Comm,
        topology: Topology,
        box: Box,
        owner: Array,
        width: int,
        point: Point = "T",
        wanted: Array | None = None,
    ) -> None:
        self._comm = comm
        places, points, signs = halo_points(topology, box, width, point)
        order = np.argsort(owner[points], kind="stable")
        if wanted is not None:
            order = order[wanted.reshape(-1)[points[order]]]
        self.places, self.signs, points = places[order].astype(np.uint32), signs[order], points[order]
        sources, starts = np.unique(owner[points], return_index=True)
        self.starts = np.append(starts, points.size)
        self._receives = Parcels(sources.tolist(), self.starts)

        asking: list[Array | None] = [None] * comm.size
        for n, source in enumerate(sources):
            asking[source] = points[self.starts[n] : self.starts[n + 1]]
        asked = {rank: wish for rank, wish in enumerate(comm.alltoall(asking)) if wish is not None}
        self._sends = Parcels.of(list(asked), [wish.size for wish in asked.values()])
        j, i = np.divmod(np.concatenate([np.empty(0, int), *asked.values()]), topology.ni)
        j, i, nx = j - box.j0, i - box.i0, box.shape[1]
        self._from_bare = (j * nx + i).astype(np.uint32)
        self._from_padded = ((j + width) * (nx + 2 * width) + i + width).astype(np.uint32)
        self._padded_shape = (box.shape[0] + 2 * width, nx + 2 * width)

    def exchange(self, padded: Array, vector: bool = False) -> None:
        """Fill the halo of a contiguous (..., ny + 2 width, nx + 2 width) array, in place. Collective."""
        if padded.shape[-2:] != self._padded_shape or not padded.flags.c_contiguous:
            raise ValueError(
                f"expected a contiguous array ending in {self._padded_shape}, not {padded.shape}"
            )
        levels = padded.reshape(-1, padded.shape[-2] * padded.shape[-1])
        _unpack(self._send(levels, self._from_padded), self.starts, self.places, self.signs, vector, levels)

    def fetch(self, field: Array) -> Array:
        """The halo of every level of a (levels, ny, nx) field, in one message a neighbour. Collective.

        `unpack_level` places it.
        """
        return self._send(field.reshape(len(field), field.shape[1] * field.shape[2]), self._from_bare)

    def _send(self, levels: Array, sources: Array) -> Array:
        outgoing = _pack(levels, self._sends.starts, sources)
        return swap(self._comm, outgoing, self._sends, self._receives, len(levels))


@kernel
def _pack(levels: Array, starts: Array, sources: Array) -> Array:
    packed = np.empty(len(levels) * sources.size, levels.dtype)
    at = 0
    for peer in range(starts.size - 1):
        for k in range(len(levels)):
            for n in range(starts[peer], starts[peer + 1]):
                packed[at] = levels[k, sources[n]]
                at += 1
    return packed


@inner_kernel
def unpack_level(packed: Array, starts: Array, places: Array, k: int, count: int, level: Array) -> None:
    """Place the halo of level `k`, of the `count` that were fetched, in a flat padded `level`."""
    for peer in range(starts.size - 1):
        first, last = starts[peer], starts[peer + 1]
        offset = first * (count - 1) + k * (last - first)
        for n in range(first, last):
            level[places[np.uint64(n)]] = packed[np.uint64(offset + n)]


@kernel
def _unpack(packed: Array, starts: Array, places: Array, signs: Array, vector: bool, levels: Array) -> None:
    for k in range(len(levels)):
        unpack_level(packed, starts, places, k, len(levels), levels[k])
        if vector:
            for n in range(places.size):
                levels[k, places[n]] *= signs[n]
