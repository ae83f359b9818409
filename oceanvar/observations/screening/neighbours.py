"""What the nearest other platforms say of the background, at each row's place and depth."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.grid.sphere import unit_vectors
from oceanvar.observations.dealing import Deal, distinct
from oceanvar.observations.grouping import Groups, digest
from oceanvar.observations.table import Observations
from oceanvar.parallel.mpi import Comm

SD_PER_MAD = 1.4826
"""A normal distribution's standard deviation over its median absolute deviation."""

_REACH = 1200e3  # m. Five days of the Argo array give enough neighbours within it, even at its edges.
_SITE = 50e3  # m. A platform has one vote in each cube of this side and each layer, however often it reports.
_FURTHEST_IN_AN_HOUR = 100e3  # m, which is twice what a fast ship makes
_LAYER_EDGES = np.array([20, 50, 100, 150, 200, 300, 400, 550, 700, 900, 1200, 1500, 2000, 3000, 4000.0])  # m
_BAND_DEGREES = 30.0
_NEIGHBOURS = 8
_SEARCHED = 20  # sites, among which to find that many platforms


class Consensus(NamedTuple):
    """For each row: how many neighbours it has, their median innovation, and their standard deviation about it."""

    votes: Array
    median: Array
    scatter: Array


def cubes(positions: Array, side: float) -> Array:
    """The three indices, along the first axis, of the cube of `side` m that holds each unit vector."""
    return np.floor(positions.T * (EARTH_RADIUS / side)).astype(np.int64)


def consensus(
    table: Observations, innovation: Array, asking: Array, voting: Array, comm: Comm, *, satellites: bool
) -> Consensus:
    """What the nearest `voting` rows of the same variable and layer say to each `asking` row. Collective.

    A platform in the water has one vote, and none on its own rows. A satellite sees each place independently, so
    each of its sites has a vote. Without `satellites`, they neither vote nor get an answer.
    """
    # Ranks take whole bands of latitude with a margin, so a search meets the same rows on any layout.
    rows = np.flatnonzero(asking | (voting & np.isin(table.variable, distinct(comm, table.variable[asking]))))
    margin = np.degrees(_REACH / EARTH_RADIUS)
    bands = np.floor((table.latitude[rows, None] + [0.0, -margin, margin]) / _BAND_DEGREES).astype(np.int64)
    copied = (bands != bands[:, :1]) & voting[rows, None]
    copied[:, 0] = True
    origin, copy = np.nonzero(copied)
    rows, asks = rows[origin], asking[rows[origin]] & (copy == 0)
    layer = np.searchsorted(_LAYER_EDGES, table.depth[rows])
    keys = digest(table.variable[rows], layer, bands[origin, copy])
    deal = Deal(comm, table.id[rows], keys % np.uint64(comm.size))

    columns = (table.longitude, table.latitude, table.time, innovation, voting)
    longitude, latitude, time, values, votes = (deal.forward(column[rows]) for column in columns)
    platform = deal.forward(np.where(table.platform == b"", np.uint64(0), digest(table.platform))[rows])
    dealt = _Reports(unit_vectors(longitude, latitude), time, platform, values, deal.forward(asks), votes)
    found = np.zeros((3, time.size))
    pieces = Groups(deal.forward(keys))
    for piece in np.flatnonzero(pieces.sum(dealt.asks)):
        own = pieces.order[pieces.starts[piece] : pieces.starts[piece + 1]]
        found[:, own] = _poll(_Reports(*(column[own] for column in dealt)), satellites)

    answers = np.zeros((3, len(table)))
    for answer, column in zip(answers, found, strict=True):
        answer[rows[asks]] = deal.backward(column)[asks]
    return Consensus(*answers)


class _Reports(NamedTuple):
    """Rows of one variable, layer and band. `platform` is 0 for those that name none."""

    position: Array
    time: Array
    platform: Array
    innovation: Array
    asks: Array
    votes: Array


def _poll(reports: _Reports, satellites: bool) -> Array:
    """The count, median and scatter of each report's neighbours."""
    place = digest(reports.platform, *cubes(reports.position, _SITE))
    remote = _is_remote(reports)
    voter = np.where(remote | (reports.platform == 0), place, reports.platform)
    sites = Groups(place, reports.votes)
    middle = sites.median(reports.innovation)
    heard = satellites | ~remote[middle]
    voters = middle[reports.votes[middle] & heard]
    asked = np.flatnonzero((sites.sum(reports.asks) > 0) & heard)
    found = np.zeros((3, len(sites)))
    if voters.size and asked.size:
        tree = KDTree(reports.position[voters], balanced_tree=False, compact_nodes=False)
        askers = middle[asked]
        _, nearest = tree.query(
            reports.position[askers], _SEARCHED, distance_upper_bound=_REACH / EARTH_RADIUS
        )
        counted = nearest < voters.size
        nearest = voters[np.where(counted, nearest, 0)]
        names = voter[nearest]
        counted &= names != voter[askers, None]
        for rank in range(1, _SEARCHED):
            counted[:, rank] &= (names[:, :rank] != names[:, rank, None]).all(axis=1)
        counted &= counted.cumsum(axis=1) <= _NEIGHBOURS
        found[:, asked] = _summary(reports.innovation[nearest], counted)
    return found[:, sites.label]


def _is_remote(reports: _Reports) -> Array:
    """Whether each report's platform sees places in one hour that are too far apart for anything afloat."""
    hours, platforms = Groups(reports.platform, np.floor(reports.time / 3600)), Groups(reports.platform)
    x, y, z = (reports.position - reports.position[hours.first[hours.label]]).T
    far = x * x + y * y + z * z > (_FURTHEST_IN_AN_HOUR / EARTH_RADIUS) ** 2
    return (platforms.sum(far) > 0)[platforms.label] & (reports.platform != 0)


def _summary(votes: Array, counted: Array) -> Array:
    """The count, median and scatter of the `counted` votes on each line. A tie goes to the background."""
    count = counted.sum(axis=1)
    lines, middles = np.arange(count.size), (np.maximum(count - 1, 0) // 2, count // 2)
    ordered = np.sort(np.where(counted, votes, np.inf), axis=1)
    median = np.clip(0.0, *(ordered[lines, middle] for middle in middles))
    deviations = np.sort(np.where(counted, np.abs(votes - median[:, None]), np.inf), axis=1)
    scatter = SD_PER_MAD * deviations[lines, middles[0]]
    return np.where(count > 0, [count, median, scatter], 0.0)
