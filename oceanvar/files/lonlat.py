"""Fields on longitude-latitude grids, from files that follow the CF conventions or come near to."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.dates import from_seconds, year_fraction
from oceanvar.errors import InputError
from oceanvar.files import cf
from oceanvar.files.cf import attribute, describe, has_numbered_dates, read_times, read_values, units_of
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.units import scaling
from oceanvar.grid.regrid import LonLatField

_AXES = {  # the units that mark each axis, and its usual names
    "longitude": (r"degrees?e(ast)?", ("lon", "longitude", "nav_lon")),
    "latitude": (r"degrees?n(orth)?", ("lat", "latitude", "nav_lat")),
    "time": (r".+since.+|dayas%.+", ("time", "time_counter", "month", "date", "valid_time")),
    "depth": (r"c?m|(centi)?met(er|re)s?", ("depth", "deptht", "nav_lev", "lev", "level", "z")),
}
_VERSIONS = "expver"  # the dimension of a download that joins ERA5 and its preliminary ERA5T
_POINT_WIDTH = 0.25  # degrees around a single longitude or latitude
_DAYS_A_YEAR = {"360_day": 360.0, "noleap": 365.0, "365_day": 365.0, "all_leap": 366.0, "366_day": 366.0}
_LONGEST_SEASON = 0.3  # of a year


class _Axis(NamedTuple):
    variable: netCDF4.Variable
    dimension: str

    def values(self) -> Array:
        """Along its own dimension, even if it is stored in two, as NEMO's `nav_lon` is."""
        values = read_values(self.variable)
        if values.ndim == 1:
            return values
        return values[:, 0] if self.variable.dimensions[0] == self.dimension else values[0]


class LonLatVariable:
    """A variable of an open file, with longitude and latitude axes, and perhaps time and depth."""

    def __init__(self, variable: netCDF4.Variable) -> None:
        self.variable = variable
        self._axes = _find_axes(variable)
        if not {"longitude", "latitude"} <= self._axes.keys():
            raise InputError(f"{describe(variable)} is not on a grid with longitude and latitude axes")
        known = [_VERSIONS, *(axis.dimension for axis in self._axes.values())]
        for name, size in zip(variable.dimensions, variable.shape, strict=True):
            if size == 0 or (size > 1 and name not in known):
                cause = "is empty" if size == 0 else "is not longitude, latitude, depth or time"
                raise InputError(f"{describe(variable)}: its dimension {name} {cause}")
        self.time = self._axes["time"].variable if "time" in self._axes else None
        self._since = None if self.time is None else cf.SINCE.match(attribute(self.time, "units").lower())
        self.records = 1 if self.time is None else self.time.size
        self.levels = self._axes["depth"].variable.size if "depth" in self._axes else 1
        self._longitude, self._columns = _ordered(self._axes["longitude"], turn=360)
        self._latitude, self._rows = _ordered(self._axes["latitude"])
        if np.abs(self._axes["latitude"].values()).max() > 90.001:
            raise InputError(f"{describe(self._axes['latitude'].variable)} has latitudes beyond the poles")

    def read(self, record: int = 0, level: int = 0) -> LonLatField:
        """One record of one level, unpacked. Of several versions, each point takes the first that has it."""
        chosen = {"longitude": slice(None), "latitude": slice(None), "time": record, "depth": level}
        index = {axis.dimension: chosen[kind] for kind, axis in self._axes.items()}
        dimensions = self.variable.dimensions
        values = np.array(np.nan)
        for version in range(dict(zip(dimensions, self.variable.shape, strict=True)).get(_VERSIONS, 1)):
            index[_VERSIONS] = version
            more = read_values(self.variable, tuple(index.get(name, 0) for name in dimensions))
            values = np.where(np.isnan(values), more, values)
        if dimensions.index(self._axes["longitude"].dimension) < dimensions.index(
            self._axes["latitude"].dimension
        ):
            values = values.T
        return LonLatField(self._longitude, self._latitude, values[np.ix_(self._rows, self._columns)])

    def shares_grid(self, other: "LonLatVariable") -> bool:
        """Whether both have the same longitudes, latitudes and depths."""
        pairs = (self._longitude, other._longitude), (self._latitude, other._latitude)
        return all(np.array_equal(*pair) for pair in (*pairs, (self.depths(), other.depths())))

    def depths(self) -> Array:
        """The depth in m of each level, in the file's order."""
        if "depth" not in self._axes:
            raise InputError(f"{describe(self.variable)} has no depth axis")
        axis = self._axes["depth"].variable
        depths, units = np.abs(read_values(axis)), attribute(axis, "units")
        # An axis with no units is in metres, unless it only numbers the levels.
        metres = scaling(units or ("" if (np.abs(np.diff(depths)) == 1).all() else "m"), "m")
        if metres is None:
            raise InputError(f"{describe(axis)} has the units '{units}', not metres")
        depths = metres.apply(depths)
        if not ((np.diff(depths) > 0).all() or (np.diff(depths) < 0).all()):
            raise InputError(f"{describe(axis)} is not in order of depth")
        return depths

    def is_climatology(self) -> bool:
        """Whether the time axis says that it repeats: by an attribute, by year 0 or 1, or by numbered months."""
        if self.time is None:
            return False
        if {"climatology", "modulo"} & set(self.time.ncattrs()):
            return True
        if not self._since:
            return "month" in (self.time.name.lower(), units_of(self.time).rstrip("s"))
        return int(self._since["year"]) in (0, 1) and self._years().max() < 2

    def has_dates(self) -> bool:
        """Whether its times are dates, in units of a fixed length."""
        if self._since:
            return self._since["step"] in cf.STEP_SECONDS
        return self.time is not None and has_numbered_dates(self.time)

    def spans_a_year(self) -> bool:
        """Whether its records go once round the year, with no season left out."""
        years = self._years()
        steps = np.diff(years, append=years[0] + 1)
        return bool(((steps > 0) & (steps < _LONGEST_SEASON)).all())

    def seasons(self) -> Array:
        """Each record's time as a fraction of the year. Twelve records are the means of the months."""
        years = self._years()
        if self.records == 12 and np.allclose(np.diff(years), 1 / 12, rtol=0.2):
            return (np.floor(12 * years[0] + 0.1) + 0.5 + np.arange(12)) / 12 % 1
        if self.records > 1 and not self.spans_a_year():
            raise InputError(
                f"{describe(self.variable)} is no climatology: its {self.records} records do not span one year"
            )
        return years % 1

    def _years(self) -> Array:
        """Times in years since the start of their origin's year. Climatologies' units are seldom well formed."""
        if self.time is None:
            return np.zeros(1)
        values, units = read_values(self.time), attribute(self.time, "units")
        since = self._since
        if has_numbered_dates(self.time) or (since and int(since["year"]) < 0):
            # Over thousands of years, a mean year's length would put the seasons days off.
            dates = [from_seconds(time, "standard") for time in read_times(self.time, "standard")]
            return np.array([date.year - dates[0].year + year_fraction(date) for date in dates])
        if since:
            year = _DAYS_A_YEAR.get(attribute(self.time, "calendar").lower(), 365.2425)
            origin = (int(since["month"]) - 1) / 12 + (int(since["day"]) - 1) / year
            days = cf.STEP_SECONDS[since["step"]] / DAY if self.has_dates() else year / 12
            return origin + values * days / year
        if np.array_equal(values, np.arange(1, 13)):
            return (values - 0.5) / 12
        raise InputError(f"{describe(self.time)} has the units '{units}', and is not the months 1 to 12")


def find_variable(
    dataset: netCDF4.Dataset, standard_names: Sequence[str], names: Sequence[str]
) -> netCDF4.Variable | None:
    """The one field with the first of `standard_names`, or else of `names` in any case, that the file has."""
    fields = [variable for variable in dataset.variables.values() if variable.ndim >= 2]
    for wanted in standard_names:
        matches = [field for field in fields if attribute(field, "standard_name") == wanted]
        if len(matches) > 1:
            matches = [field for field in matches if field.name.lower() in names][:1] or matches
        if len(matches) > 1:
            found = " and ".join(field.name for field in matches)
            raise InputError(
                f"{dataset.filepath()}: {found} are each {wanted}, so it is unclear which to use"
            )
        if matches:
            return matches[0]
    return next((field for name in names for field in fields if field.name.lower() == name), None)


def read_lonlat(path: Path, names: Sequence[str], units: Sequence[str] = ()) -> LonLatField:
    """The file's 2D field that has one of `names`, as its name or standard name, and one of `units` if given."""
    with open_netcdf(path) as dataset:
        variable = find_variable(dataset, names, [name.lower() for name in names])
        if variable is None:
            raise InputError(f"{path}: has no variable called {' or '.join(names)}")
        if units and units_of(variable) not in units:
            raise InputError(
                f"{describe(variable)} has the units '{attribute(variable, 'units')}', not {units[0]}"
            )
        source = LonLatVariable(variable)
        if source.records > 1 or source.levels > 1:
            raise InputError(f"{describe(variable)} has several times or levels, where one field is needed")
        field = source.read()
        if np.isnan(field.values).all():
            raise InputError(f"{describe(variable)} holds only fill values")
        return field


def is_lonlat(variable: netCDF4.Variable) -> bool:
    """Whether longitude varies along one of its dimensions alone, and latitude along another."""
    return {"longitude", "latitude"} <= _find_axes(variable).keys()


def _find_axes(variable: netCDF4.Variable) -> dict[str, _Axis]:
    """Coordinate variables come first, and then any other variable along the dimensions that are left."""
    axes: dict[str, _Axis] = {}
    variables = variable.group().variables
    for dimension in variable.dimensions:
        axis = variables.get(dimension)
        if axis is not None and axis.ndim == 1 and (kind := _kind(axis, by_length=True)):
            axes.setdefault(kind, _Axis(axis, dimension))
    for other in variables.values():
        left = set(variable.dimensions) - {axis.dimension for axis in axes.values()}
        kind = _kind(other, by_length=False)
        if kind is None or kind in axes or other is variable:
            continue
        if other.ndim == 1 and other.dimensions[0] in left:
            axes[kind] = _Axis(other, other.dimensions[0])
        elif kind in ("longitude", "latitude") and other.dimensions == variable.dimensions[-2:]:
            # Rows come before columns, unless the values show otherwise.
            along = 1 if kind == "longitude" else 0
            values = read_values(other)
            for number in (along, 1 - along):
                if (np.ptp(values, axis=1 - number) < 1e-4).all() and other.dimensions[number] in left:
                    axes.setdefault(kind, _Axis(other, other.dimensions[number]))
    return axes


def _kind(axis: netCDF4.Variable, by_length: bool) -> str | None:
    """Which axis it is. Units of length tell a depth only `by_length`, since many things have them."""
    labels = {axis.name.lower(), attribute(axis, "standard_name"), attribute(axis, "long_name").lower()}
    for kind, (units, names) in _AXES.items():
        if (re.fullmatch(units, units_of(axis)) and (by_length or kind != "depth")) or not labels.isdisjoint(
            names
        ):
            return kind
    return None


def _ordered(axis: _Axis, turn: float | None = None) -> tuple[Array, Array]:
    """An axis made to increase, without the longitudes that repeat a `turn` later; and the indices kept."""
    values = axis.values()
    if units_of(axis.variable).startswith("rad"):
        raise InputError(f"{describe(axis.variable)} is in radians, not degrees")
    if np.ptp(values) == 0:  # a single place, which NEMO's one-column runs repeat
        return values[0] + np.array([-0.5, 0.5]) * _POINT_WIDTH, np.array([values.size // 2] * 2)
    if turn:
        values = np.unwrap(values, period=turn)
    order = np.arange(values.size)[:: 1 if values[-1] > values[0] else -1]
    if not (np.diff(values[order]) > 0).all():
        raise InputError(f"{describe(axis.variable)} must have two or more values, in order")
    if turn:
        order = order[values[order] < values[order[0]] + turn - 1e-3]
    return values[order], order
