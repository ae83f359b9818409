"""How a group's ranks share the fused solver's work, chosen by a model of its cost.

A halo as deep as a polynomial needs one exchange, but each rank repeats its neighbours' sweeps in it. There are two
remedies. A shallower halo takes the polynomial in several legs, with an exchange before each. Teams make the boxes
larger: each takes a few planes, at the price of a transposition there and back. Neither changes any bit.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.diffusion.polynomials import Polynomial
from oceanvar.grid.grid import Grid
from oceanvar.grid.partition import Box, most_boxes
from oceanvar.grid.teams import Team, by_depth, form_teams

LEG_SWEEPS = 5
"""What it costs to put two iterates down and take them up again, in sweeps."""
_WORTHWHILE = 0.9  # of the plain scheme's time: the model is rough, and the others need more memory
_NEIGHBOURS = 6  # of a box with a shallow halo
_MOST_LEGS = 16


class Rates(NamedTuple):
    """What one rank can do: the seconds of a message, its bandwidth, and the seconds of a sweep of one wet point."""

    message_seconds: float = 2e-6
    bytes_per_second: float = 2e9
    sweep_seconds: float = 0.5e-9
    disk_bytes_per_second: float = 1e10
    """Of the file system, for a whole job."""

    def traffic_seconds(self, messages: Array | float, size: Array | float) -> Array:
        """The time of so many `messages`, which hold `size` bytes in all."""
        return np.asarray(messages * self.message_seconds + size / self.bytes_per_second)


class Workload(NamedTuple):
    """Planes that lie on `levels`, each with a polynomial of so many `sweeps` that is applied `passes` times."""

    levels: Array
    sweeps: Array
    passes: int
    itemsize: int

    @classmethod
    def of(
        cls, levels: Array, polynomials: Sequence[Polynomial], passes: int, dtype: Precision
    ) -> "Workload":
        sweeps = np.array([len(polynomial.sweeps) for polynomial in polynomials], int)
        return cls(levels, sweeps, passes, np.dtype(dtype).itemsize)


class Scheme(NamedTuple):
    """The halo's depth, and the teams. With no teams, every rank keeps its own subdomain of all planes."""

    width: int
    teams: tuple[Team, ...] = ()


class _Loads(NamedTuple):
    """For each of some boxes: its wet points times their sweeps, its wet columns and planes, and its team's size."""

    work: Array
    columns: Array
    planes: Array
    ranks: Array


def choose_scheme(grid: Grid, boxes: Sequence[Box], workload: Workload) -> Scheme:
    """The scheme that should be fastest on the subdomains `boxes`. Every rank finds the same, with no message."""
    deepest = int(workload.sweeps.max(initial=1))
    if len(boxes) == 1 or not (workload.levels < grid.bottom_level.max()).any():
        return Scheme(deepest)
    widths = sorted({math.ceil(deepest / legs) for legs in range(1, _MOST_LEGS + 1)}, reverse=True)
    seconds = {
        Scheme(width, teams): moving + workload.passes * _solving_seconds(loads, workload, width)
        for teams, loads, moving in _dealings(grid, boxes, workload)
        for width in widths
    }
    seconds[Scheme(deepest)] *= _WORTHWHILE
    return min(seconds, key=seconds.__getitem__)


def _dealings(
    grid: Grid, boxes: Sequence[Box], workload: Workload
) -> Iterator[tuple[tuple[Team, ...], _Loads, float]]:
    """Each choice of teams, the loads of its boxes, and the seconds of its two transpositions."""
    levels, ranks = workload.levels, len(boxes)
    # How many columns of each subdomain have each count of wet levels.
    depths = np.array(
        [np.bincount(grid.bottom_level[box.slices].reshape(-1), minlength=grid.shape[0] + 1) for box in boxes]
    )
    own_work = depths @ by_depth(grid, levels, workload.sweeps)
    yield (), _Loads(own_work, depths[:, 1:].sum(axis=1), np.array(len(levels)), np.array(ranks)), 0.0
    if ranks > most_boxes(grid):
        return
    most_sent = (depths @ by_depth(grid, levels)).max()
    wet = np.cumsum(depths.sum(axis=0)[::-1])[::-1][levels + 1]
    wet = np.trim_zeros(wet, "b")  # the planes below the sea floor need no team
    work = wet * workload.sweeps[: len(wet)]
    for count in _team_counts(min(ranks, 2 * len(wet))):
        teams = tuple(form_teams(work, ranks, count))
        firsts = [team.planes.start for team in teams]
        sizes = np.array([len(team.ranks) for team in teams])
        planes = np.array([len(team.planes) for team in teams])
        # A box meets more boxes of another cut than their areas alone would say.
        senders = np.minimum(np.square(np.sqrt(ranks / sizes) + 1).max(), ranks - 1)
        receivers = np.minimum(np.square(np.sqrt(sizes / ranks) + 1).sum(), ranks - 1)
        points = max(most_sent, (np.add.reduceat(wet, firsts) / sizes).max())
        moving = 2 * float(Rates().traffic_seconds(max(senders, receivers), points * workload.itemsize))
        columns = np.maximum.reduceat(wet, firsts) / sizes
        yield teams, _Loads(np.add.reduceat(work, firsts) / sizes, columns, planes, sizes), moving


def _team_counts(most: int) -> list[int]:
    """From 1 to `most`, in steps of about an eighth."""
    counts = [1]
    while counts[-1] < most:
        counts.append(min(most, counts[-1] + 1 + counts[-1] // 8))
    return counts


def _solving_seconds(loads: _Loads, workload: Workload, width: int) -> float:
    """One pass on the slowest box, if each is a square of open sea."""
    rates, deepest = Rates(), int(workload.sweeps.max())
    legs = math.ceil(deepest / width)
    side = np.sqrt(np.maximum(loads.columns, 1))
    growth = 1 + (width - 1) / side
    sweeps = loads.work * (growth * growth + (legs - 1) * LEG_SWEEPS / deepest)
    halo = np.minimum(loads.columns, 4 * side) / side * width * (side + width) * (loads.ranks > 1)
    neighbours = np.minimum(loads.ranks - 1, _NEIGHBOURS + halo / (side * side))
    size = halo * loads.planes * workload.itemsize * (2 * legs - 1)  # later legs carry two iterates
    return float((sweeps * rates.sweep_seconds + rates.traffic_seconds(neighbours * legs, size)).max())
