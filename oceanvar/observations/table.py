"""Observations as columns of equal length, one row for each measured value."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from enum import IntEnum

import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.kinds import CURRENTS, Observed, of_kind


class Reason(IntEnum):
    """Why a row was not used. Feedback files store these numbers, so they never change."""

    used = 0
    file_flag = 1
    outside_window = 2
    excluded = 3
    out_of_range = 4
    duplicate = 5
    outside_grid = 6
    land = 7
    below_sea_floor = 8
    thinned = 9
    merged = 10
    under_ice = 11
    shallow = 12
    no_mdt = 13
    no_model_value = 14
    background_check = 15
    buddy_check = 16
    warm_water = 17
    platform_check = 18


Tally = Counter[tuple[int, Observed, Reason]]
"""Counts of rows, by their source's number, their variable and their reason."""

RECORD = np.dtype(
    [
        *[(name, "u8") for name in ("id", "cast")],
        *[(name, "f8") for name in ("time", "longitude", "latitude", "depth", "value", "error")],
        ("duration", "f4"),
        ("platform", "S32"),
        ("source", "i2"),
        ("variable", "i1"),
        ("reason", "i1"),
        ("absolute", "?"),
        ("own_error", "?"),
    ]
)
"""One row, as it is spooled or sent."""


@dataclass(frozen=True, eq=False)
class Observations:
    """A table of observations. `dataclasses.replace` gives one with other columns."""

    id: Array
    """uint64, made from the row's content, so the same whatever the order of the files."""
    cast: Array
    """uint64, shared by the values of one profile. A surface value has its own."""
    variable: Array
    """int8, an `Observed`."""
    time: Array
    """In `dates.TIME_UNITS`."""
    longitude: Array
    """Degrees east, in [-180, 180)."""
    latitude: Array
    """Degrees north."""
    depth: Array
    """In m, and 0 for surface variables."""
    value: Array
    error: Array
    """A standard deviation, in the value's units. NaN until screening, where the file gives none."""
    platform: Array
    """S32: the float, ship or mission."""
    source: Array
    """int16: which entry of the `observations` setting it came from."""
    reason: Array
    """int8, a `Reason`."""
    absolute: Array = field(default_factory=lambda: np.empty(0, bool))
    """True for a sea level above the geoid, which is no anomaly. By default no row is one."""
    duration: Array = field(default_factory=lambda: np.empty(0, np.float32))
    """float32: the seconds around its time over which the value is a mean, such as a day's. By default 0."""
    own_error: Array = field(default_factory=lambda: np.empty(0, bool))
    """True where screening has kept the error that came with the row."""

    def __post_init__(self) -> None:
        for name in ("absolute", "duration", "own_error"):
            if not getattr(self, name).size:
                object.__setattr__(self, name, np.zeros(np.shape(self.id), RECORD[name]))

    def __len__(self) -> int:
        return len(self.id)

    def __getitem__(self, rows: Array | slice) -> "Observations":
        return Observations(*(getattr(self, column.name)[rows] for column in fields(self)))

    @classmethod
    def empty(cls) -> "Observations":
        return cls.of_records(np.empty(0, RECORD))

    @classmethod
    def of_records(cls, records: Array) -> "Observations":
        return cls(*(records[column.name].copy() for column in fields(cls)))

    def records(self) -> Array:
        """The rows as one array of `RECORD`s."""
        records = np.empty(len(self), RECORD)
        for column in fields(self):
            records[column.name] = getattr(self, column.name)
        return records

    @classmethod
    def concatenate(cls, tables: Sequence["Observations"]) -> "Observations":
        tables = [cls.empty(), *tables]
        return cls(
            *(np.concatenate([getattr(table, column.name) for table in tables]) for column in fields(cls))
        )

    def tally(self) -> Tally:
        """How many rows there are of each source, variable and reason."""
        shape = (int(self.source.max(initial=0)) + 1, len(Observed), max(Reason) + 1)
        counts = np.bincount(np.ravel_multi_index((self.source, self.variable, self.reason), shape))
        return Counter(
            {
                (int(source), Observed(int(variable)), Reason(int(reason))): int(counts[cell])
                for cell in np.flatnonzero(counts)
                for source, variable, reason in [np.unravel_index(cell, shape)]
            }
        )

    @property
    def used(self) -> Array:
        """True for the rows that nothing has rejected."""
        return self.reason == Reason.used

    @property
    def profiled(self) -> Array:
        """True for the rows that have a depth, and false for those of the surface."""
        return of_kind("profiled", self.variable)

    @property
    def averaged(self) -> Array:
        """True for the rows that are reduced in boxes, and false for those that are sampled from casts."""
        return of_kind("averaged", self.variable)

    @property
    def currents(self) -> Array:
        """True for the rows of u and v."""
        return np.isin(self.variable, CURRENTS)
