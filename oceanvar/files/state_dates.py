"""The date that a state file gives itself."""

import datetime
from pathlib import Path
from typing import NamedTuple

import cftime
import netCDF4
import numpy as np

from oceanvar.dates import Date, Window
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.pieces import first_file

_DAY = datetime.timedelta(days=1)


class StateDate(NamedTuple):
    """The state is from `date`, or from up to `doubt` later if its file names only a day."""

    date: Date
    doubt: datetime.timedelta = datetime.timedelta(0)


def dated_outside(path: Path, window: Window) -> str | None:
    """A state's own day, if it has a date and that is outside `window`. A climatology has none."""
    try:
        found = date_of(path, window.calendar)
    except ValueError:
        return f"on a day that the {window.calendar} calendar lacks"
    if found is None or window.start - found.doubt <= found.date <= window.end:
        return None
    return found.date.isoformat()[:10]


def date_of(path: Path, calendar: str) -> StateDate | None:
    """A state's own date, if it has one. A day that `calendar` lacks raises ValueError."""
    with open_netcdf(first_file(path)) as file:
        time = file.variables.get("time")
        if {"ndastp", "ntime"} <= file.variables.keys():
            hour, minute = divmod(_number(file["ntime"]), 100)
            date = cftime.datetime(*_day(file["ndastp"]), hour, minute, calendar=calendar)
            # At midnight a restart names the day that has just ended.
            return StateDate(date if hour or minute else date + _DAY)
        if "rdastp" in file.variables:
            return StateDate(cftime.datetime(*_day(file["rdastp"]), calendar=calendar), doubt=_DAY)
        if (
            "grid_fingerprint" in file.ncattrs()
            and time is not None
            and "since" in getattr(time, "units", "")
        ):
            date = cftime.num2date(time[0], time.units, getattr(time, "calendar", "standard"))
            return StateDate(cftime.datetime(*date.timetuple()[:6], calendar=calendar))
    return None


def _number(variable: netCDF4.Variable) -> int:
    return int(np.ravel(variable[...])[0])


def _day(variable: netCDF4.Variable) -> tuple[int, int, int]:
    """From NEMO's YYYYMMDD."""
    number = _number(variable)
    return number // 10000, number // 100 % 100, number % 100
