"""The span of time that each record of a forcing file stands for, above all in ECMWF's files."""

import re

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
from oceanvar.models.forcing.settings import ForcingFile

_HOUR = 3600.0
_ENSEMBLE_HOURS, _ENSEMBLE_DEGREES = 3, 0.5
_ACCUMULATIONS = ("ssrd", "ssr", "strd", "str", "tp", "ewss", "nsss")
_MEAN_RATES = ("msdwswrf", "msdwlwrf", "msnswrf", "msnlwrf", "mtpr", "metss", "mntss")
_MONTHLY_STEP_TYPES = ("avgad", "avgua", "avgid", "avgfc", "avgd")


def accumulation_seconds(variable: netCDF4.Variable, entry: ForcingFile | None) -> float:
    """The time over which each record has built up: as the `entry` says, or as its bounds or ERA5's marks show."""
    if entry and entry.accumulation_hours:
        return entry.accumulation_hours * _HOUR
    time = _time_axis(variable)
    bounds = _bounds(time)
    seconds = _era5_seconds(variable, time, entry) if bounds is None else _bounded_seconds(variable, bounds)
    if seconds is None:
        raise InputError(
            f"{describe(variable)} is an accumulation, and does not say over how long. "
            "Give its entry of forcing.files `accumulation_hours`."
        )
    return seconds


def middle_times(
    variable: netCDF4.Variable, times: Array, numbers: Array, calendar: str, entry: ForcingFile
) -> Array:
    """The `times` of the records with these `numbers`, moved to the middle of their periods.

    ECMWF stamps an hour at its end, and a day or a month at its start.
    """
    time, name = _time_axis(variable), variable.name.lower()
    if _is_monthly_mean(variable, time):
        dates = [from_seconds(each, calendar) for each in times]
        return times - times % DAY + np.array([date.daysinmonth for date in dates]) * DAY / 2
    # A file that was turned into rates under the accumulations' names may have been moved already.
    is_rate = units_of(variable).startswith("w") or units_of(variable).endswith(("-1", "/s"))
    is_accumulation = name in _ACCUMULATIONS and not is_rate
    if not (is_accumulation or name in _MEAN_RATES or name.startswith("avg_")):
        return times
    if (bounds := _bounds(time)) is not None:
        return times + bounds.mean(axis=-1)[numbers]
    if entry.accumulation_hours == 24:
        return times - times % DAY + DAY / 2
    if entry.accumulation_hours:
        return times - entry.accumulation_hours * _HOUR / 2
    return times - (_era5_seconds(variable, time, entry) or 0) / 2


def _bounded_seconds(variable: netCDF4.Variable, bounds: Array) -> float | None:
    """The period of an accumulation whose records have these `bounds`, if they tell it.

    CDO's bounds run from the first record that it took to the last. So a day of hourly records has 23 hours.
    """
    lengths = np.ptp(bounds, axis=-1).ravel()
    by_cdo = "CDO" in variable.group().ncattrs()
    of_hours = by_cdo and np.median(lengths) % DAY == DAY - _HOUR
    if re.search(r"time: *mean", attribute(variable, "cell_methods")):
        # A mean of accumulations keeps their period, whatever its own.
        return _HOUR if of_hours else None
    if np.ptp(lengths) > 0 or lengths[0] == 0:
        return None
    if of_hours:
        return float(lengths[0]) + _HOUR
    is_cdos_sum = by_cdo and re.search(r"time: *sum", attribute(variable, "cell_methods"))
    return None if is_cdos_sum and lengths[0] % DAY else float(lengths[0])


def _era5_seconds(
    variable: netCDF4.Variable, time: netCDF4.Variable | None, entry: ForcingFile | None
) -> float | None:
    """The period of one of ERA5's accumulations or mean rates, if the file tells it.

    It is an hour however few of the hours were downloaded, and three hours in the ensemble.
    """
    name, times = variable.name.lower(), _real_times(time)
    if name not in (*_ACCUMULATIONS, *_MEAN_RATES) and not name.startswith("avg_"):
        return None
    if _is_monthly_mean(variable, time):
        return DAY
    marks = {key: str(variable.getncattr(key)) for key in variable.ncattrs()}
    is_subdaily = (np.diff(times) < DAY).any() or (entry is not None and "%H" in entry.path)
    is_download = "GRIB_stepType" in marks or "grib_to_netcdf" in attribute(variable.group(), "history")
    # A day's sum, its mean and one of its hours all look alike, but ECMWF stamps the first two at midnight.
    if not (is_subdaily or (is_download and (times % DAY).any())):
        return None
    if marks.get("GRIB_dataType") in ("em", "es") or marks.get("GRIB_totalNumber", "0") != "0":
        return _ENSEMBLE_HOURS * _HOUR
    # The old Climate Data Store left no such marks, and gave the ensemble on a grid of its own.
    latitude = variable.group().variables.get("latitude")
    on_its_grid = latitude is not None and np.allclose(np.abs(np.diff(latitude[:])), _ENSEMBLE_DEGREES)
    may_be_ensemble = on_its_grid and not (times % (_ENSEMBLE_HOURS * _HOUR)).any()
    return None if may_be_ensemble and "GRIB_dataType" not in marks else _HOUR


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


def _bounds(time: netCDF4.Variable | None) -> Array | None:
    """The two ends of each record, in seconds after its time."""
    if time is None or (bounds := time.group().variables.get(attribute(time, "bounds"))) is None:
        return None
    units, calendar = attribute(time, "units"), attribute(time, "calendar", "standard")
    ends, stamps = (
        convert_times(read_values(each), units, calendar, calendar, describe(time)) for each in (bounds, time)
    )
    return ends - stamps[..., None]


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
