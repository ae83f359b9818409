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
_SAME_PLACE = 75e3  # m
_LEAST_MEETINGS = 3
_FURTHEST_IN_AN_HOUR = 100e3  # m, which is twice what a fast ship makes
_LAYER_EDGES = np.array([20, 50, 100, 150, 200, 300, 400, 550, 700, 900, 1200, 1500, 2000, 3000, 4000.0])  # m
_BAND_DEGREES = 30.0
_NEIGHBOURS = 8
_ONE_SIDE = 3  # neighbours that are enough to show one side of a front
_SEARCHED = 20  # sites, among which to find that many platforms


class Consensus(NamedTuple):
    """For each row: how many neighbours it has, their median innovation, and their standard deviation about it."""

    votes: Array
    median: Array
    scatter: Array
    low: Array
    high: Array
    """The third lowest and highest innovations, or the median of a few. At a front they are those of its sides."""
    dispute: Array
    """For a satellite, how far it is from other platforms at the nearest places that both see, or else 0."""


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
    named = table.platform != b""
    platform = deal.forward(np.where(named, digest(table.platform), digest(table.source))[rows])
    position, named = unit_vectors(longitude, latitude), deal.forward(named[rows])
    dealt = _Reports(position, time, platform, named, values, deal.forward(asks), votes)
    found = np.zeros((len(Consensus._fields), time.size))
    pieces = Groups(deal.forward(keys))
    for piece in np.flatnonzero(pieces.sum(dealt.asks)):
        own = pieces.order[pieces.starts[piece] : pieces.starts[piece + 1]]
        found[:, own] = _poll(_Reports(*(column[own] for column in dealt)), satellites)

    answers = np.zeros((len(found), len(table)))
    for answer, column in zip(answers, found, strict=True):
        answer[rows[asks]] = deal.backward(column)[asks]
    return Consensus(*answers)


class _Reports(NamedTuple):
    """Rows of one variable, layer and band. Their source stands for the `platform` of those not `named`."""

    position: Array
    time: Array
    platform: Array
    named: Array
    innovation: Array
    asks: Array
    votes: Array


def _poll(reports: _Reports, satellites: bool) -> Array:
    """The columns of each report's `Consensus`."""
    place = digest(reports.platform, *cubes(reports.position, _SITE))
    remote = _is_remote(reports)
    by_site = remote | ~reports.named
    voter = np.where(by_site, place, reports.platform)
    sites = Groups(place, reports.votes)
    middle = sites.median(reports.innovation)
    heard = satellites | ~remote[middle]
    voters = middle[reports.votes[middle] & heard]
    asked = np.flatnonzero((sites.sum(reports.asks) > 0) & heard)
    found = np.zeros((len(Consensus._fields), len(sites)))
    if voters.size and asked.size:
        askers = middle[asked]
        nearest, counted = _nearest(reports.position, voters, askers, _SEARCHED, _REACH)
        names = voter[nearest]
        counted &= names != voter[askers, None]
        for rank in range(1, _SEARCHED):
            counted[:, rank] &= (names[:, :rank] != names[:, rank, None]).all(axis=1)
        counted &= counted.cumsum(axis=1) <= _NEIGHBOURS
        found[:-1, asked] = _summary(reports.innovation[nearest], counted)
        for platform in np.unique(reports.platform[askers[by_site[askers] & satellites]]):
            own = reports.platform[askers] == platform
            found[-1, asked[own]] = _dispute(reports, voters, askers[own])
    return found[:, sites.label]


def _dispute(reports: _Reports, voters: Array, askers: Array) -> Array:
    """How far the one platform of the `askers` is from others at their nearest sites, less the scatter of that.

    It is compared where they are, so a front that only it resolves is no dispute.
    """
    is_own = reports.platform[voters] == reports.platform[askers[0]]
    if is_own.all() or not is_own.any():
        return np.zeros(askers.size)
    theirs, counted = _nearest(reports.position, voters[~is_own], askers, _NEIGHBOURS, _REACH)
    places, which = np.unique(theirs.ravel(), return_inverse=True)
    ours, meets = _nearest(reports.position, voters[is_own], places, 1, _SAME_PLACE)
    difference = (reports.innovation[ours[:, 0]] - reports.innovation[places])[which].reshape(theirs.shape)
    meetings, median, scatter, *_ = _summary(difference, counted & meets[which, 0].reshape(theirs.shape))
    return np.where(meetings >= _LEAST_MEETINGS, np.maximum(np.abs(median) - scatter, 0.0), 0.0)


def _nearest(position: Array, among: Array, to: Array, most: int, reach: float) -> tuple[Array, Array]:
    """For each of the reports `to`, a line of the `most` nearest `among` others, and which are within `reach` m."""
    tree = KDTree(position[among], balanced_tree=False, compact_nodes=False)
    nearest = tree.query(position[to], range(1, most + 1), distance_upper_bound=reach / EARTH_RADIUS)[1]
    within = nearest < among.size
    return among[np.where(within, nearest, 0)], within


def _is_remote(reports: _Reports) -> Array:
    """Whether each report's platform sees places in one hour that are too far apart for anything afloat."""
    hours, platforms = Groups(reports.platform, np.floor(reports.time / 3600)), Groups(reports.platform)
    x, y, z = (reports.position - reports.position[hours.first[hours.label]]).T
    far = x * x + y * y + z * z > (_FURTHEST_IN_AN_HOUR / EARTH_RADIUS) ** 2
    return (platforms.sum(far) > 0)[platforms.label] & reports.named


def _summary(votes: Array, counted: Array) -> Array:
    """The count, median, scatter, low and high of the `counted` votes on each line. A tie goes to the background."""
    count = counted.sum(axis=1)
    lines, middles = np.arange(count.size), (np.maximum(count - 1, 0) // 2, count // 2)
    ordered = np.sort(np.where(counted, votes, np.inf), axis=1)
    median = np.clip(0.0, *(ordered[lines, middle] for middle in middles))
    deviations = np.sort(np.where(counted, np.abs(votes - median[:, None]), np.inf), axis=1)
    scatter = SD_PER_MAD * deviations[lines, middles[0]]
    low, high = ordered[:, _ONE_SIDE - 1], ordered[lines, np.maximum(count - _ONE_SIDE, 0)]
    return np.where(
        count > 0, [count, median, scatter, np.minimum(low, median), np.maximum(high, median)], 0.0
    )
