"""The messages, bytes and sweeps of each rank in a horizontal diffusion, counted without running it.

The schemes, tiles, halos, legs and batches come from the functions that the solvers call.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.benchmarks.costs import Cost
from oceanvar.diffusion.fused import batches, count_legs
from oceanvar.diffusion.petsc_solver import level_batches
from oceanvar.diffusion.schemes import LEG_SWEEPS, Rates, Scheme, Workload, choose_scheme
from oceanvar.grid.grid import Grid
from oceanvar.grid.halo import halo_points
from oceanvar.grid.partition import Box, owners
from oceanvar.grid.teams import Team, by_depth, tiles_of
from oceanvar.grid.transposition import overlaps
from oceanvar.parallel.layout import share

_PETSC_SWEEP = 4.0  # in sweeps of the fused solver
_PETSC_ITEMSIZE = 8


class _Counts(NamedTuple):
    """One rank's part in one pass. `resumed` counts the wet points that are taken up again between legs."""

    messages: int
    size: int
    sweeps: int
    resumed: int


class Solves:
    """Counts the diffusions of a group whose ranks hold the subdomains `boxes`. It never communicates."""

    def __init__(self, grid: Grid, boxes: list[Box], rates: Rates) -> None:
        self.grid = grid
        self.boxes = boxes
        self.rates = rates
        self._owner = owners(grid, boxes)

    def fused(self, workload: Workload, scheme: Scheme | None = None) -> Cost:
        """One call to the fused solver under `scheme`, by default the one that it chooses."""
        grid, levels, sweeps = self.grid, workload.levels, workload.sweeps
        scheme = scheme or choose_scheme(grid, self.boxes, workload)
        teams = scheme.teams or (Team(range(len(levels)), range(len(self.boxes))),)
        tiles = [self.boxes]
        moves = Cost()
        if scheme.teams:
            tiles = [
                tiles_of(grid, levels[planes], sweeps[planes], len(ranks), scheme.width)
                for planes, ranks in teams
            ]
            moves = self._transpositions(workload, teams, tiles)
        largest = max(math.prod(box.shape) for boxes in tiles for box in boxes)
        counts = []
        for (planes, _), boxes in zip(teams, tiles, strict=True):
            part = workload._replace(levels=levels[planes], sweeps=sweeps[planes])
            top_level = int(part.levels.min()) if scheme.teams else 0
            counts += _pass_of_team(grid, boxes, part, scheme.width, top_level, largest)
        messages, size, swept, resumed = np.array(counts).T
        useful = self._useful_sweeps(workload)
        each_pass = Cost.of_step(self.rates, messages, size, swept, useful, LEG_SWEEPS * resumed)
        return moves + each_pass * workload.passes

    def petsc(self, workload: Workload) -> Cost:
        """One call to PETSc's solver, whose batches of levels exchange their ghosts before every sweep."""
        grid, ranks = self.grid, len(self.boxes)
        reader, source, depth = self._ghosts
        wet = grid.wet.reshape(-1)
        each_pass = Cost()
        for batch in level_batches(grid, workload.levels, workload.sweeps, ranks):
            within = by_depth(grid, workload.levels[batch])
            linked = np.unique((reader * ranks + source)[within[depth] > 0]) // ranks
            ghosts = np.bincount(reader, within[depth], ranks).astype(int)
            points = np.bincount(self._owner[wet], within[grid.bottom_level[grid.wet]], ranks).astype(int)
            sweep = Cost.of_step(
                self.rates,
                np.bincount(linked, minlength=ranks),
                ghosts * _PETSC_ITEMSIZE,
                points,
                other_sweeps=(_PETSC_SWEEP - 1) * points,
            )
            each_pass += sweep * int(workload.sweeps[batch].max())
        useful = self._useful_sweeps(workload)
        each_pass += Cost(
            useful_sweeps=useful, useful_seconds=_PETSC_SWEEP * useful * self.rates.sweep_seconds
        )
        return each_pass * workload.passes + self.fold(len(workload.levels), workload.itemsize)

    def fold(self, planes: int, itemsize: int) -> Cost:
        """The exchange that refreshes the fold's copies on so many `planes`."""
        topology, ranks = self.grid.topology, len(self.boxes)
        messages, size = np.zeros((2, ranks), int)
        for rank, box in enumerate(self.boxes):
            if box.j1 == topology.nj:
                sources = self._owner[halo_points(topology, box, 0, "T")[1]]
                remote = sources[sources != rank]
                messages[rank] = np.unique(remote).size
                size[rank] = remote.size * planes * itemsize
        return Cost.of_step(self.rates, messages, size)

    def _useful_sweeps(self, workload: Workload) -> int:
        work = by_depth(self.grid, workload.levels, workload.sweeps)
        return int(work[self.grid.bottom_level[self.grid.wet]].sum())

    def _transpositions(self, workload: Workload, teams: Sequence[Team], tiles: Sequence[list[Box]]) -> Cost:
        """To the tiles, and back to the subdomains."""
        subdomains, ranks = np.array(self.boxes), len(self.boxes)
        there, back = np.zeros((2, 2, ranks), int)
        for team, boxes in zip(teams, tiles, strict=True):
            points = by_depth(self.grid, workload.levels[team.planes])[self.grid.bottom_level]
            for rank, tile in zip(team.ranks, boxes, strict=True):
                for other, shared in overlaps(tile, subdomains):
                    size = int(points[shared.slices].sum()) * workload.itemsize
                    if size and other != rank:
                        there[:, rank] += 1, size
                        back[:, other] += 1, size
        # A rank sends on the way there what it receives on the way back, and either can hold it up.
        traffic = self.rates.traffic_seconds(*np.maximum(there, back))
        messages, size = there + back
        return Cost(messages, size, seconds=2 * float(traffic.max()))

    @cached_property
    def _ghosts(self) -> tuple[Array, Array, Array]:
        """For each column that a rank reads from another: the two ranks, and how many levels link them."""
        grid, size = self.grid, self._owner.size
        bottom = grid.bottom_level.reshape(-1)
        j, i = np.nonzero(grid.wet)
        here = j * grid.shape[2] + i
        keys, depths = [], []
        for north, east in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            there = grid.topology.locate(j + north, i + east)[0]
            remote = (there >= 0) & (self._owner[there] != self._owner[here])
            keys.append(self._owner[here[remote]].astype(np.int64) * size + there[remote])
            depths.append(np.minimum(bottom[here[remote]], bottom[there[remote]]))
        pairs, places = np.unique(np.concatenate(keys), return_inverse=True)
        deepest = np.zeros(pairs.size, int)
        np.maximum.at(deepest, places, np.concatenate(depths))
        return pairs // size, self._owner[pairs % size], deepest


def _pass_of_team(
    grid: Grid, boxes: list[Box], workload: Workload, width: int, top_level: int, largest: int
) -> list[_Counts]:
    """One pass on each of a team's `boxes`. Their halos leave out the columns that end above `top_level`."""
    owner, planes = owners(grid, boxes), len(workload.levels)
    legs = count_legs(workload.sweeps.tolist(), width)
    exchanges = legs * len(batches(planes, legs, largest))
    # How often each ring of the halo is swept on each level. Ring 0 is the box itself.
    visits = np.zeros((width + 1, grid.shape[0]), int)
    for (level, sweeps), copies in Counter(zip(*(x.tolist() for x in workload[:2]), strict=True)).items():
        for leg in range(legs):
            length = len(share(sweeps, leg, legs))
            visits[:length, level] += copies * np.arange(length, 0, -1)
    planes_on = np.bincount(workload.levels, minlength=grid.shape[0])
    counts = []
    for rank, box in enumerate(boxes):
        places, points, _ = halo_points(grid.topology, box, width, "T")
        depth = grid.bottom_level.reshape(-1)[points]
        remote = owner[points][(depth > top_level) & (owner[points] != rank)]
        wet = _wet_by_ring(grid, box, width, places, depth)
        counts.append(
            _Counts(
                messages=np.unique(remote).size * exchanges,
                # Later legs carry two iterates.
                size=remote.size * planes * workload.itemsize * (2 * legs - 1),
                sweeps=int((wet * visits)[:, wet[0] > 0].sum()),
                resumed=int(wet[0] @ planes_on) * (legs - 1),
            )
        )
    return counts


def _wet_by_ring(grid: Grid, box: Box, width: int, places: Array, depth: Array) -> Array:
    """The wet points of each ring and level, where the halo's `places` have so many wet levels in `depth`."""
    (ny, nx), bins = box.shape, grid.shape[0] + 1
    j, i = np.divmod(places, nx + 2 * width)
    ring = np.maximum.reduce([width - j, j - width - ny + 1, width - i, i - width - nx + 1])
    columns = np.bincount((ring * bins + depth)[ring > 0], minlength=(width + 1) * bins).reshape(-1, bins)
    columns[0] = np.bincount(grid.bottom_level[box.slices].reshape(-1), minlength=bins)
    return np.cumsum(columns[:, :0:-1], axis=1)[:, ::-1]
