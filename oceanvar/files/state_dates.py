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


def wrong_date(path: Path, window: Window) -> str | None:
    """In words, a state's own date, if it has one that cannot start `window`. A climatology has none.

    NEMO's background file names only its day, and may be of any step up to the window's middle.
    """
    try:
        found = dates_of(path, window.calendar)
    except ValueError:
        return f"on a day that the {window.calendar} calendar lacks"
    middle = window.start + (window.end - window.start) / 2
    if not found or any(
        window.start - doubt <= date <= (middle if doubt else window.start) for date, doubt in found
    ):
        return None
    words = [str(date)[:10] if doubt else str(date) for date, doubt in found]
    return words[0] if len(words) == 1 else f"from {words[0]} to {words[-1]}"


def dates_of(path: Path, calendar: str) -> list[StateDate]:
    """The date of each record of a state, or none. A day that `calendar` lacks raises ValueError."""
    with open_netcdf(first_file(path)) as file:
        time = file.variables.get("time")
        if {"ndastp", "ntime"} <= file.variables.keys():
            return [StateDate(_restart_date(file, calendar))]
        if "rdastp" in file.variables:
            return [StateDate(_day(file["rdastp"], calendar), doubt=_DAY)]
        if (
            "grid_fingerprint" in file.ncattrs()
            and time is not None
            and "since" in getattr(time, "units", "")
        ):
            dates = cftime.num2date(time[:], time.units, getattr(time, "calendar", "standard"))
            return [StateDate(cftime.datetime(*date.timetuple()[:6], calendar=calendar)) for date in dates]
    return []


def _restart_date(file: netCDF4.Dataset, calendar: str) -> Date:
    """`ntime` is the time of day at which NEMO's run began, and `adatrj` the days that it has run."""
    hour, minute = divmod(int(_number(file["ntime"])), 100)
    elapsed = _number(file["adatrj"]) if "adatrj" in file.variables else 0.0
    minutes = (60 * hour + minute + round(1440 * elapsed)) % 1440
    # At midnight a restart names the day that has just ended.
    return _day(file["ndastp"], calendar) + datetime.timedelta(minutes=minutes or 1440)


def _number(variable: netCDF4.Variable) -> float:
    return float(np.ravel(variable[...])[0])


def _day(variable: netCDF4.Variable, calendar: str) -> Date:
    """From NEMO's YYYYMMDD."""
    number = int(_number(variable))
    return cftime.datetime(number // 10000, number // 100 % 100, number % 100, calendar=calendar)
