"""Arrange the table's rows as a feedback file has them: in records, each with levels."""

from dataclasses import dataclass

import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.table import Observations

_SPARE_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Records:
    """The record and level of each of `rows`. A temperature and a salinity at one depth share a level."""

    rows: Array
    record: Array
    level: Array

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.record[-1]) + 1, int(self.level.max()) + 1

    @property
    def heads(self) -> Array:
        """One row of each record."""
        return self.rows[_changes(self.record)]


def surface_records(table: Observations, rows: Array) -> Records:
    """A record for each row, by time and then roughly by place, which compresses far better than by id."""
    place = np.floor(table.latitude[rows] * 100) * 360 + table.longitude[rows]
    order = np.argsort(place, kind="stable")
    order = order[np.argsort(table.time[rows][order], kind="stable")]
    return Records(rows[order], np.arange(len(rows)), np.zeros(len(rows), int))


def profile_records(table: Observations, rows: Array) -> Records:
    """A record for each cast, by time. A cast far longer than most goes on in further records."""
    keys = (table.time, table.cast, table.source, table.longitude, table.latitude)
    rows = rows[np.lexsort([column[rows] for column in (table.variable, table.depth, *keys[::-1])])]
    new_cast = _changes(*(column[rows] for column in (*keys, table.platform)))
    new_depth = new_cast | _changes(table.depth[rows])
    # Values of one variable at one depth, as from a float's second sensor, need a level each.
    copy = _count_since(new_depth | _changes(table.variable[rows]))
    levels_at_depth = np.maximum.reduceat(copy, np.flatnonzero(new_depth)) + 1
    level = (np.cumsum(levels_at_depth) - levels_at_depth)[np.cumsum(new_depth) - 1] + copy
    cast = np.cumsum(new_cast) - 1
    level -= level[new_cast][cast]
    # Every record is padded to the longest, so one deep cast among many moorings would fill the memory.
    lengths = np.maximum.reduceat(level, np.flatnonzero(new_cast)) + 1
    width = max(3 * int(np.ceil(lengths.mean())), _SPARE_CELLS // len(lengths))
    pieces = -(-lengths // width)
    record = (np.cumsum(pieces) - pieces)[cast] + level // width
    order = np.argsort(record, kind="stable")
    return Records(rows[order], record[order], (level % width)[order])


def _changes(*columns: Array) -> Array:
    """True at the first element, and wherever any column differs from the element before."""
    return np.concatenate([[True], np.any([column[1:] != column[:-1] for column in columns], axis=0)])


def _count_since(starts: Array) -> Array:
    index = np.arange(len(starts))
    return index - np.maximum.accumulate(np.where(starts, index, 0))
