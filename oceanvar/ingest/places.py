"""When and where a NetCDF variable's values are, and on which platform."""

from typing import Any

import cftime
import numpy as np
from netCDF4 import Variable

from oceanvar.arrays import Array
from oceanvar.dates import to_seconds
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, convert_times, describe, read_text, read_times, read_values
from oceanvar.ingest.options import advice
from oceanvar.ingest.reading import Request
from oceanvar.ingest.sampling import align, fits
from oceanvar.ingest.spellings import SpellingError, parse_times
from oceanvar.ingest.variables import as_named, is_text, named, root, visible

_PLATFORMS = ("PLATFORM_NUMBER", "platform_code", "WMO_ID", "Platform")
_CRUISES = ("gtspp_platform_code", "cruise_id", "expocode", "SDN_CRUISE")


def times_of(when: Variable, request: Request, index: Any = ...) -> Array:
    """The times that a variable holds, as numbers or as text. An `index` takes a part of those that are numbers."""
    if is_text(when):
        texts = np.char.decode(read_text(when), errors="replace")
        times, given = np.full(texts.shape, np.nan), texts != ""
        try:
            times[given] = parse_times(texts[given].tolist(), request.calendar)
        except SpellingError as error:
            raise InputError(f"{describe(when)}[{error.row}]: {error}") from None
        return times
    if (units := request.units_of("time")) is not None:
        own_calendar = attribute(when, "calendar")
        return convert_times(read_values(when, index), units, own_calendar, request.calendar, describe(when))
    try:
        return read_times(when, request.calendar, index)
    except InputError as error:
        if "time units" not in str(error):
            raise
        raise InputError(f"{error}. To say them, {advice('units.time=days since ...')}.") from None


def default_time(request: Request) -> float | None:
    """The source's `defaults.time`, which is NaN on a date that the run's calendar lacks."""
    if (time := request.reading.defaults.time) is None:
        return None
    try:
        return to_seconds(cftime.datetime(*time.timetuple()[:6], calendar=request.calendar))
    except ValueError:
        return np.nan


def stand_in(variable: Variable, axis: str, request: Request) -> Array:
    """The source's default for the "time", "longitude" or "latitude" of a variable that has none."""
    value = default_time(request) if axis == "time" else getattr(request.reading.defaults, axis)
    if value is None:
        mend = advice(f"names.{axis}=NAME") + f" or `defaults.{axis}=VALUE`"
        raise InputError(f"{describe(variable)} has no {axis}. To say it, {mend}.")
    return np.array(value, float)


def platform_of(variable: Variable, request: Request) -> Array | str:
    """The float, ship or mooring of each value."""
    group = variable.group()
    if (given := as_named(group, "platform", request)) is not None:
        return align(_labels(given), given, variable)
    if code := attribute(root(group), "platform_code"):
        return code
    usual = [named(group, name) for name in _PLATFORMS]
    usual += [
        v for v in visible(group).values() if attribute(v, "cf_role") in ("trajectory_id", "timeseries_id")
    ]
    names = np.array(b"")
    for source in (v for v in usual if v is not None and v.size):
        names = np.where(names == b"", align(_labels(source), source, variable).astype("S32"), names)
    names = np.where(names == b"", attribute(root(group), "platform").encode()[:32], names)
    cruise = named(group, *_CRUISES)
    if cruise is not None and is_text(cruise) and fits(cruise, variable):
        names = np.where(names == b"", align(read_text(cruise), cruise, variable).astype("S32"), names)
    return names


def _labels(source: Variable) -> Array:
    if is_text(source):
        # The World Ocean Database follows a ship's name with its history.
        return np.char.partition(read_text(source), b" (")[..., 0]
    numbers = np.nan_to_num(read_values(source)).astype(np.int64)
    return np.where(numbers > 0, numbers.astype("S"), b"")
