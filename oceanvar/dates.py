"""Dates in any CF calendar, and assimilation windows."""

import datetime
from calendar import monthrange
from dataclasses import dataclass
from typing import Literal, TypeAlias

import cftime

from oceanvar.arrays import Array

Date: TypeAlias = cftime.datetime
Calendar = Literal["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]

TIME_UNITS = "seconds since 1950-01-01 00:00:00"
"""Arrays of times are in these units, in the run's calendar."""


def to_seconds(date: Date) -> float:
    """`date` in TIME_UNITS."""
    return float(cftime.date2num(date, TIME_UNITS, date.calendar))


def from_seconds(seconds: float, calendar: str) -> Date:
    """The date of a time in TIME_UNITS."""
    return cftime.num2date(seconds, TIME_UNITS, calendar)


def is_real(date: Date) -> bool:
    """Whether the Gregorian calendar has this date too, as it has not 30 February."""
    return date.day <= monthrange(date.year, date.month)[1]


def year_fraction(date: Date) -> float:
    """0 at the start of the date's year, and 1 at its end."""
    first, last = (cftime.datetime(date.year + n, 1, 1, calendar=date.calendar) for n in (0, 1))
    return float((date - first) / (last - first))


@dataclass(frozen=True)
class Window:
    """The interval (start, end], as in NEMO."""

    start: Date
    end: Date

    @classmethod
    def of_days(cls, start: Date, days: float) -> "Window":
        """The window of `days` from `start`, to the nearest second."""
        return cls(start, start + datetime.timedelta(seconds=round(days * 86400)))

    @property
    def seconds(self) -> float:
        return float((self.end - self.start).total_seconds())

    @property
    def calendar(self) -> str:
        return str(self.start.calendar)

    def shifted(self, count: int) -> "Window":
        """The window `count` cycles later."""
        shift = (self.end - self.start) * count
        return Window(self.start + shift, self.end + shift)

    def contains(self, times: Array) -> Array:
        """Which of `times`, in TIME_UNITS, fall in the window."""
        return (times > to_seconds(self.start)) & (times <= to_seconds(self.end))
