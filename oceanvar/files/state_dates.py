"""The date that a state file gives itself."""

import datetime
from pathlib import Path

import cftime
import netCDF4
import numpy as np

from oceanvar.dates import Window
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.pieces import first_file

_DAY = datetime.timedelta(days=1)
_Stamp = tuple[int, int, int, int, int]


def dated_outside(path: Path, window: Window) -> str | None:
    """A state's own date, if it has one and that is outside `window`. A climatology has none."""
    with open_netcdf(first_file(path)) as file:
        if {"ndastp", "ntime"} <= file.variables.keys():
            day, time = _day(file["ndastp"]), divmod(_number(file["ntime"]), 100)
            # At midnight a restart names the day that has just ended.
            lag = _DAY if time == (0, 0) else datetime.timedelta(0)
            stamp, span = (*day, *time), (window.start - lag, window.end - lag)
        elif "rdastp" in file.variables:
            # A background file names only a day, which near midnight may be either neighbour.
            stamp, span = (*_day(file["rdastp"]), 0, 0), (window.start - _DAY, window.end)
        elif "grid_fingerprint" in file.ncattrs() and "since" in getattr(
            file.variables.get("time"), "units", ""
        ):
            time_axis = file["time"]
            date = cftime.num2date(time_axis[0], time_axis.units, getattr(time_axis, "calendar", "standard"))
            stamp, span = _stamp(date), (window.start, window.end)
        else:
            return None
    # Compared part by part, since the file's calendar may not be the run's.
    if _stamp(span[0]) <= stamp <= _stamp(span[1]):
        return None
    return "{:04}-{:02}-{:02}".format(*stamp)


def _number(variable: netCDF4.Variable) -> int:
    return int(np.ravel(variable[...])[0])


def _day(variable: netCDF4.Variable) -> tuple[int, int, int]:
    """From NEMO's YYYYMMDD."""
    number = _number(variable)
    return number // 10000, number // 100 % 100, number % 100


def _stamp(date: cftime.datetime) -> _Stamp:
    return date.year, date.month, date.day, date.hour, date.minute
