"""Values, text and times from variables that follow the CF conventions, opened by `open_netcdf`."""

import datetime
import re
import warnings
from typing import Any

import cftime
import netCDF4
import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.dates import TIME_UNITS
from oceanvar.errors import InputError

STEP_SECONDS = {
    **dict.fromkeys(("millisecond", "milliseconds", "msec", "ms"), 1e-3),
    **dict.fromkeys(("microsecond", "microseconds", "us"), 1e-6),
    **dict.fromkeys(("nanosecond", "nanoseconds", "ns"), 1e-9),
    **dict.fromkeys(("second", "seconds", "sec", "secs", "s"), 1.0),
    **dict.fromkeys(("minute", "minutes", "min", "mins"), 60.0),
    **dict.fromkeys(("hour", "hours", "hr", "hrs", "h"), 3600.0),
    **dict.fromkeys(("day", "days", "d"), DAY),
}
SINCE = re.compile(
    rf"(?P<step>{'|'.join(STEP_SECONDS)}|months?) +since +"
    r"(?P<year>-?\d{1,4})-(?P<month>\d\d?)-(?P<day>\d\d?)"
    r"(?:[t ]+(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r" *(?:z|utc|gmt)? *(?:(?P<sign>[-+ ])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
)
_NUMBERED_DATES = re.compile(r"(day as )?(%y%m%d|yyyymmdd)(\.%f| utc)?")
_JULIAN_DAY_ZERO = -4712  # the year, counted with a year 0
_REAL_CALENDARS = {"standard", "proleptic_gregorian"}


def describe(variable: netCDF4.Variable) -> str:
    """The file and the variable, to start a message."""
    group = variable.group()
    return f"{group.filepath()}: {f'{group.path}/{variable.name}'.lstrip('/')}"


def required(dataset: netCDF4.Dataset, name: str) -> netCDF4.Variable:
    """A variable that the file's format must have."""
    if name not in dataset.variables:
        raise InputError(f"{dataset.filepath()}: the variable {name} is missing")
    return dataset.variables[name]


def attribute(holder: netCDF4.Dataset | netCDF4.Variable, name: str, default: str = "") -> str:
    """An attribute as text, without padding."""
    return str(holder.getncattr(name)).strip(" \0\n") if name in holder.ncattrs() else default


def units_of(variable: netCDF4.Variable) -> str:
    """The units in lower case, without spaces or underscores, so that spellings can be compared."""
    return re.sub(r"[ _]", "", attribute(variable, "units").lower())


def read_values(variable: netCDF4.Variable, index: Any = ...) -> Array:
    """Unpacked float64 values, with NaN at fill and missing values.

    `valid_min` and `valid_max` are not applied: real files have good values beyond them.
    """
    stored = np.asarray(variable[index])
    if stored.dtype.kind not in "iuf":
        raise InputError(f"{describe(variable)} does not hold numbers")
    missing = np.isin(stored, _fill_values(variable, stored.dtype))
    if stored.dtype.kind == "i" and attribute(variable, "_Unsigned").lower() == "true":
        stored = stored.astype(f"u{stored.dtype.itemsize}")
    with np.errstate(invalid="ignore"):  # signalling NaNs
        values = stored.astype(np.float64)
    values[missing] = np.nan
    if "scale_factor" in variable.ncattrs():
        values *= _packing_number(variable, "scale_factor")
    if "add_offset" in variable.ncattrs():
        values += _packing_number(variable, "add_offset")
    return values


def read_text(variable: netCDF4.Variable, index: Any = ...) -> Array:
    """Byte strings without padding, from strings or from characters along the last dimension."""
    stored = np.asarray(variable[index])
    if stored.dtype.kind in "OU":
        stored = np.char.encode(stored.astype(str), "utf-8")
    elif stored.dtype.kind != "S":
        raise InputError(f"{describe(variable)} does not hold text")
    elif stored.ndim and stored.shape[-1]:
        stored = np.ascontiguousarray(stored).view(f"S{stored.shape[-1]}")[..., 0]
    return np.asarray(np.char.strip(stored, b"\0 "))


def read_times(variable: netCDF4.Variable, calendar: str) -> Array:
    """Times in `dates.TIME_UNITS` of `calendar`, with NaN at fill values. See `convert_times`."""
    own_calendar = attribute(variable, "calendar")
    return convert_times(
        read_values(variable), time_units(variable), own_calendar, calendar, describe(variable)
    )


def time_units(variable: netCDF4.Variable) -> str:
    """ERA5's monthly `date` does not say that it is written as 20250403."""
    units = attribute(variable, "units")
    return "yyyymmdd" if variable.name == "date" and units in ("", "1") else units


def has_numbered_dates(variable: netCDF4.Variable) -> bool:
    """Whether times are written as 20250403 or 20250403.5, as by CDO."""
    return bool(_NUMBERED_DATES.fullmatch(time_units(variable).lower()))


def convert_times(values: Array, units: str, own_calendar: str, calendar: str, where: str) -> Array:
    """Times in `units` of `own_calendar`, in `dates.TIME_UNITS` of `calendar`, to the millisecond.

    Between calendars a time keeps its date and hour. A date that `calendar` lacks, such as 29 February
    in `noleap`, gives NaN. `where` starts the message if the units cannot be understood.
    """
    try:
        own_calendar = cftime.datetime(2000, 1, 1, calendar=own_calendar.lower() or "standard").calendar
    except ValueError:
        raise InputError(f"{where} has the unknown calendar '{own_calendar}'") from None
    if _NUMBERED_DATES.fullmatch(units.lower()):
        return _numbered_dates(values, own_calendar, calendar, where)
    if own_calendar == "julian" and re.search(r"since +-471[23]-", units.lower()):
        own_calendar = "standard"  # a Julian day names an instant, and its Julian date is 13 days off
    try:
        step, origin = _parse_time_units(units, own_calendar)
    except (ValueError, KeyError):
        raise InputError(
            f"{where} has the time units '{units}', which are not like 'days since 1950-01-01 00:00:00'"
        ) from None
    # Rounding keeps a time that is on a window's edge from falling either side by chance.
    seconds = np.asarray(np.round(np.asarray(values, np.float64) * step + origin, 3))
    if own_calendar == calendar or {own_calendar, calendar} <= _REAL_CALENDARS:
        return seconds
    days, which = np.unique(np.floor(seconds / DAY), return_inverse=True)
    shifts = np.array([_same_date(day, own_calendar, calendar) - day * DAY for day in days])
    return np.asarray(seconds + shifts[which].reshape(seconds.shape))


def _parse_time_units(units: str, calendar: str) -> tuple[float, float]:
    """The step in seconds, and the origin in TIME_UNITS. cftime would ignore text that it cannot parse."""
    match = SINCE.fullmatch(units.strip().lower())
    if not match:
        raise ValueError(units)
    year, month, day, hour, minute, zone_hour, zone_minute = (
        int(match[part] or 0)
        for part in ("year", "month", "day", "hour", "minute", "zone_hour", "zone_minute")
    )
    # These calendars have no year 0, but Julian days are said to start in -4712 as often as in -4713.
    if year < 0 and year != _JULIAN_DAY_ZERO and calendar in ("standard", "julian"):
        year += 1
    with warnings.catch_warnings(action="ignore", category=cftime.CFWarning):  # climatologies use year 0
        origin, epoch = (
            cftime.datetime(*date, calendar=calendar, has_year_zero=True)
            for date in ((year, month, day, hour, minute), (1950, 1, 1))
        )
        elapsed: datetime.timedelta = origin - epoch
    zone = (3600 * zone_hour + 60 * zone_minute) * (-1 if match["sign"] == "-" else 1)
    steps = STEP_SECONDS | ({"month": 30 * DAY, "months": 30 * DAY} if calendar == "360_day" else {})
    return steps[match["step"]], elapsed.total_seconds() + float(match["second"] or 0) - zone


def _numbered_dates(numbers: Array, own_calendar: str, calendar: str, where: str) -> Array:
    times = np.full(numbers.shape, np.nan)
    for number in np.unique(np.floor(numbers[np.isfinite(numbers)])).astype(int).tolist():
        origin = f"days since {number // 10000}-{number // 100 % 100}-{number % 100}"
        same_day = np.floor(numbers) == number
        try:
            times[same_day] = convert_times(numbers[same_day] - number, origin, own_calendar, calendar, where)
        except InputError:
            raise InputError(f"{where} has {number}, which is not a date like 20250403") from None
    return times


def _same_date(day: float, own_calendar: str, calendar: str) -> float:
    """The start, in `calendar`, of the date that is `day` days after the epoch in `own_calendar`."""
    if not np.isfinite(day):
        return np.nan
    try:
        with warnings.catch_warnings(action="ignore", category=cftime.CFWarning):
            date = cftime.num2date(day * DAY, TIME_UNITS, own_calendar, has_year_zero=True)
            twin = cftime.datetime(date.year, date.month, date.day, calendar=calendar, has_year_zero=True)
            return float(cftime.date2num(twin, TIME_UNITS, calendar, has_year_zero=True))
    except (ValueError, OverflowError):
        return np.nan


def _fill_values(variable: netCDF4.Variable, dtype: np.dtype) -> Array:
    # NEMO's feedback files spell it _Fillvalue.
    names = [name for name in variable.ncattrs() if name.lower() in ("_fillvalue", "missing_value")]
    fills = [fill for name in names for fill in _numbers(variable, name)]
    if "_FillValue" not in names and dtype.itemsize > 1:
        fills.append(netCDF4.default_fillvals[dtype.str[1:]])
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return np.array(fills, dtype)
    # A fill value that the type cannot hold must not wrap round onto a good value.
    unsigned = attribute(variable, "_Unsigned").lower() == "true"
    low, high = np.iinfo(dtype).min, np.iinfo(f"u{dtype.itemsize}" if unsigned else dtype).max
    return np.array([np.array(fill).astype(dtype) for fill in fills if low <= fill <= high], dtype)


def _packing_number(variable: netCDF4.Variable, name: str) -> float:
    """By way of its shortest decimal form, so that a float32 0.01 does not unpack 100 as 0.99999998."""
    numbers = _numbers(variable, name)
    if len(numbers) != 1 or not np.isfinite(numbers[0]) or (name == "scale_factor" and numbers[0] == 0):
        raise InputError(f"{describe(variable)} cannot be unpacked: {name} is {attribute(variable, name)}")
    return float(str(numbers[0]))


def _numbers(variable: netCDF4.Variable, name: str) -> list[Any]:
    numbers = np.ravel(variable.getncattr(name))
    try:
        return list(numbers if numbers.dtype.kind in "iuf" else np.char.rstrip(numbers, "f").astype(float))
    except (ValueError, TypeError):
        raise InputError(f"{describe(variable)}: its attribute {name} is not a number") from None
