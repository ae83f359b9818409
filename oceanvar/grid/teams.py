"""Deal the planes of a field among teams of ranks, so that each rank has a few large tiles.

A plane is one level of one field. Planes are independent in the horizontal, so a team needs halos only from itself.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.grid.halo import halo_points
from oceanvar.grid.partition import Box, owners, weighted_boxes

_LAND_COST = 0.01  # of the work of a column that is wet on all the team's planes
_TRIES = 3


class Team(NamedTuple):
    """Some consecutive planes, and the ranks that share them."""

    planes: range
    ranks: range


def form_teams(work: Array, ranks: int, count: int) -> list[Team]:
    """At most `count` teams, with ranks in proportion to the `work` of their planes. Some plane must have work."""
    running, count = np.concatenate([[0], np.cumsum(work)]), min(count, ranks)
    targets = running[-1] * np.arange(1, count) / count
    cuts = np.unique(np.abs(running[:, None] - targets).argmin(axis=0))
    cuts = cuts[(running[cuts] > 0) & (running[cuts] < running[-1])]
    edges = [0, *cuts.tolist(), len(work)]
    shares = np.diff(running[edges])
    sizes = 1 + (shares * (ranks - len(shares)) // running[-1]).astype(int)
    for _ in range(ranks - sizes.sum()):
        sizes[np.argmax(shares / sizes)] += 1
    firsts = [0, *np.cumsum(sizes).tolist()]
    return [
        Team(range(*planes), range(*members))
        for planes, members in zip(pairwise(edges), pairwise(firsts), strict=True)
    ]


def by_depth(grid: Grid, levels: Array, weights: Array | None = None) -> Array:
    """For each count of wet levels, the sum of the `weights` of the planes on `levels` that such a column wets."""
    return np.concatenate([[0], np.cumsum(np.bincount(levels, weights, grid.shape[0]))]).astype(np.int64)


def tiles_of(grid: Grid, levels: Array, sweeps: Array, ranks: int, width: int) -> list[Box]:
    """A box for each of a team's `ranks`, with equal work on the planes that lie on `levels` and take `sweeps`.

    A tile in open sea also sweeps more of its halo of `width`, so the cuts are made again with that work shared out.
    """
    of_column = by_depth(grid, levels, sweeps)
    own = (of_column + _LAND_COST * of_column[-1])[grid.bottom_level]
    work, tries = own.copy(), []
    for _ in range(_TRIES):
        tiles = weighted_boxes(work, ranks)
        loads = []
        for tile in tiles:
            # The outer rings are swept less often than the inner ones.
            halo = halo_points(grid.topology, tile, width // 2, "T")[1]
            inside = own[tile.slices]
            loads.append(inside.sum() + of_column[grid.bottom_level.reshape(-1)[halo]].sum())
            work[tile.slices] = inside * (loads[-1] / inside.sum())
        tries.append((max(loads), tiles))
    return min(tries)[1]


class Tile(Domain):
    """This rank's part of its team's planes, as a domain for stencils and halos. Building one is collective.

    `boxes` holds every team's tiles, which overlap, so it cannot sum or gather. It shares the whole communicator,
    since MPI allows few. So all teams must ask for their halos in the same order.
    """

    def __init__(
        self, domain: Domain, teams: Sequence[Team], levels: Array, sweeps: Array, width: int
    ) -> None:
        grid, comm = domain.grid, domain.comm
        self.teams = teams
        self.team = next(team for team in teams if comm.rank in team.ranks)
        planes, ranks = self.team
        tiles = tiles_of(grid, levels[planes], sweeps[planes], len(ranks), width)
        boxes = comm.allgather(tiles[comm.rank - ranks.start])
        self._settle(grid, comm, boxes, owners(grid, tiles) + ranks.start, int(levels[planes].min()))
