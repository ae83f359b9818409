"""The span of time that each record of a forcing file stands for, above all in ECMWF's files."""

import netCDF4
import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.dates import from_seconds
from oceanvar.errors import InputError
from oceanvar.files.cf import (
    attribute,
    convert_times,
    describe,
    has_numbered_dates,
    read_times,
    read_values,
    units_of,
)

_HOUR = 3600.0
_ACCUMULATIONS = ("ssrd", "ssr", "strd", "str", "tp", "ewss", "nsss")
_MEAN_RATES = ("msdwswrf", "msdwlwrf", "msnswrf", "msnlwrf", "mtpr", "metss", "mntss")
_MONTHLY_STEP_TYPES = ("avgad", "avgua", "avgid", "avgfc", "avgd")


def accumulation_seconds(variable: netCDF4.Variable, hours: float | None) -> float:
    """The time over which each record has built up: `hours`, or that of its bounds, or ERA5's.

    ERA5's is an hour however few of its hours were downloaded, so the records' spacing does not tell it.
    """
    if hours:
        return hours * _HOUR
    time = _time_axis(variable)
    if (lengths := _lengths(time)) is not None and np.ptp(lengths) == 0 and lengths[0] > 0:
        return float(lengths[0])
    if variable.name.lower() in _ACCUMULATIONS:
        if _is_monthly_mean(variable, time):
            return DAY
        if not _is_daily(time):  # a day's sum, mean and first hour all look alike
            return _HOUR
    raise InputError(
        f"{describe(variable)} is an accumulation, and does not say over how long. "
        "Give its entry of forcing.files `accumulation_hours`."
    )


def middle_times(variable: netCDF4.Variable, times: Array, calendar: str, hours: float | None) -> Array:
    """`times`, moved to the middle of their periods. ECMWF stamps an hour at its end, and a month at its start."""
    time, name = _time_axis(variable), variable.name.lower()
    if _is_monthly_mean(variable, time):
        dates = [from_seconds(each, calendar) for each in times]
        return times - times % DAY + np.array([date.daysinmonth for date in dates]) * DAY / 2
    # A file that was turned into rates under the accumulations' names may have been moved already.
    is_rate = units_of(variable).startswith("w") or units_of(variable).endswith(("-1", "/s"))
    ends_period = name in _MEAN_RATES or name.startswith("avg_") or (name in _ACCUMULATIONS and not is_rate)
    return times - (hours or 1) * _HOUR / 2 if ends_period and not _is_daily(time) else times


def _time_axis(variable: netCDF4.Variable) -> netCDF4.Variable | None:
    axis = variable.group().variables.get(variable.dimensions[0])
    return axis if axis is not None and ("since" in units_of(axis) or has_numbered_dates(axis)) else None


def _real_times(time: netCDF4.Variable | None) -> Array:
    """Empty for an axis that has none, such as a climatology's months."""
    try:
        times = np.empty(0) if time is None else read_times(time, "standard")
    except InputError:
        return np.empty(0)
    return times[np.isfinite(times)]


def _lengths(time: netCDF4.Variable | None) -> Array | None:
    """Of each record's bounds, in seconds."""
    if time is None or (bounds := time.group().variables.get(attribute(time, "bounds"))) is None:
        return None
    calendar = attribute(time, "calendar", "standard")
    edges = convert_times(read_values(bounds), attribute(time, "units"), calendar, calendar, describe(time))
    return np.ptp(edges, axis=-1)


def _is_daily(time: netCDF4.Variable | None) -> bool:
    times = _real_times(time)
    return times.size > 1 and bool((times % DAY == 0).all() and (np.diff(times) == DAY).all())


def _is_monthly_mean(variable: netCDF4.Variable, time: netCDF4.Variable | None) -> bool:
    """Whether it is ECMWF's, and holds the mean of each month's days."""
    dataset, times = variable.group(), _real_times(time)
    if time is None or not times.size or (np.diff(times) < 28 * DAY).any():
        return False
    # The new CDS stamps accumulations at 06:00.
    if any(from_seconds(each, "standard").day != 1 or each % DAY > 6 * _HOUR for each in times):
        return False
    if time.name == "date" or attribute(variable, "GRIB_stepType") in _MONTHLY_STEP_TYPES:
        return True
    origin = f"{attribute(dataset, 'history')} {attribute(dataset, 'GRIB_centre')}"
    names = {name.lower() for name in dataset.variables}
    is_ecmwfs = "grib_to_netcdf" in origin or "ecmf" in origin or not names.isdisjoint(_ACCUMULATIONS)
    return is_ecmwfs and times.size > 1
