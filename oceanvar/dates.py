"""Dates in any CF calendar, and assimilation windows."""

import datetime
import math
from calendar import monthrange
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import cftime

from oceanvar.arrays import Array
from oceanvar.errors import InputError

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


def in_calendar(time: datetime.datetime, calendar: str) -> float:
    """The same date and hour in TIME_UNITS of `calendar`, or NaN if that lacks the date."""
    try:
        return to_seconds(cftime.datetime(*time.timetuple()[:6], calendar=calendar))
    except ValueError:
        return math.nan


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


@dataclass(frozen=True)
class Span:
    """The times (start, end], in TIME_UNITS of `calendar`. By default it is all time."""

    calendar: str = "standard"
    start: float = -math.inf
    end: float = math.inf

    @classmethod
    def of(cls, window: Window) -> "Span":
        return cls(window.calendar, to_seconds(window.start), to_seconds(window.end))

    def contains(self, times: Array) -> Array:
        return (times > self.start) & (times <= self.end)

    def overlaps(self, first: float, last: float) -> bool:
        return last > self.start and first <= self.end

    def between(self, start: datetime.datetime | None, end: datetime.datetime | None, setting: str) -> "Span":
        """Its part in (`start`, `end`], which a `setting` gives. None is no limit."""
        for time in filter(None, (start, end)):
            if math.isnan(in_calendar(time, self.calendar)):
                raise InputError(f"{setting}: the {self.calendar} calendar has no {time.date()}")
        return replace(
            self,
            start=max(self.start, in_calendar(start, self.calendar)) if start else self.start,
            end=min(self.end, in_calendar(end, self.calendar)) if end else self.end,
        )
