"""Move the wet points of a field between subdomains, which hold every plane, and tiles, which hold a few."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.grid.messages import Parcels, swap
from oceanvar.grid.partition import Box
from oceanvar.grid.teams import Tile
from oceanvar.kernels import inner_kernel


class _Side(NamedTuple):
    """One end of the messages. Each row of `runs` is the flat start and the length of a stretch of sea."""

    parcels: Parcels
    runs: Array


def overlaps(box: Box, others: Sequence[Box] | Array) -> Iterator[tuple[int, Box]]:
    """The number of each of the `others` that shares points with `box`, and the box of those points."""
    j0, j1, i0, i1 = np.asarray(others).T
    shared = np.stack(
        [j0.clip(box.j0), j1.clip(None, box.j1), i0.clip(box.i0), i1.clip(None, box.i1)], axis=1
    )
    for number in np.flatnonzero((shared[:, 0] < shared[:, 1]) & (shared[:, 2] < shared[:, 3])).tolist():
        yield number, Box(*shared[number].tolist())


class Transposition:
    """For contiguous fields whose planes lie on `levels`. Moving one is collective."""

    def __init__(self, domain: Domain, tile: Tile, levels: Array) -> None:
        self._comm = domain.comm
        self._field_shape = (len(levels), *domain.box.shape)
        self._tile_shape = (len(tile.team.planes), *tile.box.shape)
        planes_of = [team.planes for team in tile.teams for _ in team.ranks]
        grid, mine = domain.grid, levels[tile.team.planes]
        self._subdomain = _side(
            (rank, _runs(grid, shared, domain.box, levels[planes_of[rank]], planes_of[rank].start))
            for rank, shared in overlaps(domain.box, tile.boxes)
        )
        self._tile = _side(
            (rank, _runs(grid, shared, tile.box, mine, 0))
            for rank, shared in overlaps(tile.box, domain.boxes)
        )

    def to_tiles(self, field: Array) -> Array:
        """This rank's tiles of `field`, which are zero on land."""
        self._require_shape(field)
        tiles = np.zeros(self._tile_shape, field.dtype)
        self._move(field, self._subdomain, tiles, self._tile)
        return tiles

    def to_subdomains(self, tiles: Array, field: Array) -> None:
        """Overwrite `field` with the wet points of all ranks' `tiles`, and with zero on land."""
        self._require_shape(field)
        field.fill(0)
        self._move(tiles, self._tile, field, self._subdomain)

    def _require_shape(self, field: Array) -> None:
        if field.shape != self._field_shape or not field.flags.c_contiguous:
            raise ValueError(f"expected a contiguous array of shape {self._field_shape}, not {field.shape}")

    def _move(self, source: Array, sending: _Side, target: Array, receiving: _Side) -> None:
        outgoing = np.empty(sending.parcels.starts[-1], source.dtype)
        _pack(source.reshape(-1), sending.runs, outgoing)
        _unpack(
            swap(self._comm, outgoing, sending.parcels, receiving.parcels), receiving.runs, target.reshape(-1)
        )


def _side(runs_by_rank: Iterable[tuple[int, Array]]) -> _Side:
    wet = {rank: runs for rank, runs in runs_by_rank if len(runs)}
    parcels = Parcels.of(list(wet), [int(runs[:, 1].sum()) for runs in wet.values()])
    return _Side(parcels, np.concatenate([np.empty((0, 2), np.int64), *wet.values()]).astype(np.uint64))


def _runs(grid: Grid, part: Box, box: Box, levels: Array, first_plane: int) -> Array:
    """The stretches of sea in a `part` of `box`, on planes that lie on `levels` and start at `first_plane`."""
    wet = levels[:, None, None] < grid.bottom_level[part.slices]
    plane, j, i = np.nonzero(np.diff(wet, axis=2, prepend=False, append=False))
    ny, nx = box.shape
    edges = ((first_plane + plane) * ny + j + part.j0 - box.j0) * nx + i + part.i0 - box.i0
    return np.stack([edges[::2], edges[1::2] - edges[::2]], axis=1)


@inner_kernel
def _pack(field: Array, runs: Array, packed: Array) -> None:
    at = np.uint64(0)
    for run in range(len(runs)):
        start, length = runs[run, 0], runs[run, 1]
        for n in range(length):
            packed[at + n] = field[start + n]
        at += length


@inner_kernel
def _unpack(packed: Array, runs: Array, field: Array) -> None:
    at = np.uint64(0)
    for run in range(len(runs)):
        start, length = runs[run, 0], runs[run, 1]
        for n in range(length):
            field[start + n] = packed[at + n]
        at += length
