"""H in time, for values that are means: a super-observation, or a product's daily mean.

The model is sampled at several instants, as if each were an observation, and its values are averaged.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.dates import Window, to_seconds
from oceanvar.observations.grouping import digest
from oceanvar.observations.kinds import Observed
from oceanvar.observations.table import Observations

_IN_A_MEAN = 4  # evenly spaced instants cancel the daily cycle and its next two harmonics
_LEAST_KNOWN = 0.9  # of a mean's weight: NEMO gives no value in a window's first minute


class Hours(NamedTuple):
    """When the data of super-observations were taken: an entry for each hour with data, in those that have several."""

    id: Array
    """The id of the row that carries the super-observation."""
    time: Array
    """The mean time of the hour's data."""
    share: Array
    """Their part of the super-observation's weight."""

    @classmethod
    def concatenate(cls, parts: Sequence["Hours"] = ()) -> "Hours":
        empty = cls(np.empty(0, np.uint64), np.empty(0), np.empty(0))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))


class Instants:
    """The instants in `window` that stand for the rows of a table, which is sorted by id. It does not communicate.

    A row that is no mean keeps its own id and time.
    """

    def __init__(self, table: Observations, hours: Hours, window: Window) -> None:
        row, time, share = _hours_of_all(table, hours)
        # Ice has no daily cycle to speak of, so the middle of its day stands for the whole.
        duration = np.where(table.variable == Observed.sic, 0.0, np.minimum(table.duration, DAY))[row]
        counts = np.where(duration > 0, _IN_A_MEAN, 1)
        number = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        row, time, share, duration, counts = (
            np.repeat(column, counts) for column in (row, time, share, duration, counts)
        )
        time = np.where(
            duration > 0, _inside(time + duration * ((number + 0.5) / counts - 0.5), window), time
        )

        is_part = np.bincount(row)[row] > 1
        ids, casts = (
            np.where(is_part, digest(column[row], time, number), column[row])
            for column in (table.id, table.cast)
        )
        order = np.argsort(ids)
        self.table = replace(
            table[row[order]],
            id=ids[order],
            cast=casts[order],
            time=time[order],
            duration=np.zeros(row.size, np.float32),
        )
        """A row for each instant, sorted by id."""
        self._row, self._share, self._row_count = row[order], (share / counts)[order], len(table)

    def mean(self, values: Array) -> Array:
        """The model's value for each row of the first table, from its `values` at the instants."""
        known = np.isfinite(values)
        row, share = self._row[known], self._share[known]
        total = np.bincount(row, share * values[known], self._row_count)
        weight = np.bincount(row, share, self._row_count)
        return total / np.where(weight >= _LEAST_KNOWN, weight, np.nan)


def has_means(table: Observations, hours: Hours) -> bool:
    """Whether any of this rank's rows needs the model at more than one time."""
    return bool(hours.id.size or table.duration.any())


def _hours_of_all(table: Observations, hours: Hours) -> tuple[Array, Array, Array]:
    """The row, time and share of each of the `hours`, and of each row that has none."""
    listed = np.isin(hours.id, table.id)
    merged = np.searchsorted(table.id, hours.id[listed])
    single = np.flatnonzero(np.bincount(merged, minlength=len(table)) == 0)
    return (
        np.concatenate([merged, single]),
        np.concatenate([hours.time[listed], table.time[single]]),
        np.concatenate([hours.share[listed], np.ones(single.size)]),
    )


def _inside(time: Array, window: Window) -> Array:
    """An instant outside the window moves by a day, to the same hour inside it, or else to the window's edge."""
    start, end = to_seconds(window.start), to_seconds(window.end)
    moved = np.where(time <= start, time + DAY, np.where(time > end, time - DAY, time))
    is_inside = (moved > start) & (moved <= end)
    return np.where(is_inside, moved, np.clip(time, start + 60.0, end))
