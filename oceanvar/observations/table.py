"""Observations as columns of equal length, one row for each measured value."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from enum import IntEnum

import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.kinds import CURRENTS, PROFILED, Observed, of_kind

__all__ = ["PROFILED", "Observations", "Observed", "Reason"]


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
    """S16: the float, ship or mission."""
    source: Array
    """int16: which entry of the `observations` setting it came from."""
    reason: Array
    """int8, a `Reason`."""
    absolute: Array = field(default_factory=lambda: np.empty(0, bool))
    """True for a sea level above the geoid, which is no anomaly. By default no row is one."""

    def __post_init__(self) -> None:
        if not self.absolute.size:
            object.__setattr__(self, "absolute", np.zeros(np.shape(self.id), bool))

    def __len__(self) -> int:
        return len(self.id)

    def __getitem__(self, rows: Array | slice) -> "Observations":
        return Observations(*(getattr(self, column.name)[rows] for column in fields(self)))

    @classmethod
    def empty(cls) -> "Observations":
        kinds = {
            "id": "u8",
            "cast": "u8",
            "variable": "i1",
            "platform": "S16",
            "source": "i2",
            "reason": "i1",
            "absolute": "?",
        }
        return cls(*(np.empty(0, kinds.get(column.name, "f8")) for column in fields(cls)))

    @classmethod
    def concatenate(cls, tables: Sequence["Observations"]) -> "Observations":
        tables = [cls.empty(), *tables]
        return cls(
            *(np.concatenate([getattr(table, column.name) for table in tables]) for column in fields(cls))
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
