"""Tables of observations: with a row for each value, or with a column for each variable."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.units import scaling
from oceanvar.ingest.csv_columns import (
    ABSOLUTE,
    POTENTIAL,
    ROLES,
    Column,
    can_be_units,
    columns_for,
    plain,
    variable_called,
)
from oceanvar.ingest.csv_dialects import make_plain
from oceanvar.ingest.csv_sheet import HEADER, Sheet
from oceanvar.ingest.csv_times import read_times
from oceanvar.ingest.flags import GENERAL_FLAGS, Flag, Role, is_flag_of, passing
from oceanvar.ingest.options import advice
from oceanvar.ingest.profiles import as_potential, at_the_surface, depth_from_pressure, good_values
from oceanvar.ingest.quantities import TABLE_UNITS, Label, downward_depths, to_table_units
from oceanvar.ingest.reading import Request
from oceanvar.ingest.spellings import decimal_marks, parse_numbers
from oceanvar.observations.kinds import FIRST_KINDS, PROFILED, Observed
from oceanvar.observations.measurements import SURFACE_SLACK, Measurements

_FILLS = (-999, -9999, -99999, 99999)
_AT_THE_SURFACE = ("DB", "DC", "FB", "SD", "TS")  # Copernicus's types of drifter and ship
_COORDINATES = ("time", "date", "longitude", "latitude", "depth", "pressure")


class _Series(NamedTuple):
    """The values of one variable that are in one column, under one name and in one unit."""

    observed: Observed
    column: Column
    rows: Array
    name: str
    units: str

    @property
    def is_of_first_kinds(self) -> bool:
        return self.observed in FIRST_KINDS and self.name not in ABSOLUTE


def read_csv(path: Path, request: Request) -> Iterator[Measurements]:
    """Each variable's values. Any cell that cannot be read stops it, with the line's number."""
    sheet = Sheet.of(path, request)
    make_plain(sheet)
    yield from _Table(sheet, request).measurements()


class _Table:
    def __init__(self, sheet: Sheet, request: Request) -> None:
        self._sheet = sheet
        self._request = request
        self._columns: dict[str, Column] = {}
        self._by_rows = any(columns_for(role, sheet.columns, request) for role in ("variable", "value"))
        for role in ROLES:
            if (column := self._find(role)) is not None:
                self._columns[role] = column
        # Data centres' exports have gaps and other variables, but in oceanvar's own layout these are slips.
        self._is_export = not self._by_rows or self._column_called("value_qc") is not None
        self._series = self._taken(
            list(self._series_by_rows() if self._by_rows else self._series_by_columns())
        )
        self._time = read_times(sheet, self._columns, request, self._is_export)
        self._longitude = self._degrees("longitude", 360)
        self._latitude = self._degrees("latitude", 90)

    def measurements(self) -> Iterator[Measurements]:
        salinity = np.full(len(self._sheet.rows), np.nan)
        # Salinity comes first, for the conversion of the temperatures in its rows.
        for series in sorted(self._series, key=lambda series: series.observed != Observed.salinity):
            block = self._read(series)
            if series.observed == Observed.salinity:
                salinity[series.rows] = good_values(block)
            elif series.observed == Observed.temperature:
                potential = series.name in POTENTIAL or (self._by_rows and series.name == "temperature")
                kind = self._request.reading.temperature or ("potential" if potential else "in_situ")
                self._request.notes.remark("temperature", f"taken as {kind.replace('_', ' ')} temperature")
                block = as_potential(block, salinity[series.rows], kind)
            yield block

    def _taken(self, found: list[_Series]) -> list[_Series]:
        """In oceanvar's own layout every row counts. An export may hold more than its source means to take."""
        if not self._is_export or not any(series.is_of_first_kinds for series in found):
            return found
        takes = self._request.takes_beside
        return [series for series in found if series.is_of_first_kinds or takes(series.observed, series.name)]

    def _find(self, role: str) -> Column | None:
        """The one column that has `role`."""
        sheet, request = self._sheet, self._request
        if self._by_rows and role in TABLE_UNITS:
            return None
        found = columns_for(role, sheet.columns, request)
        mend = advice(f"names.{role}=COLUMN")
        if found and len(found[0]) > 1:
            if role in ("date", "pressure"):  # they are seldom needed
                return None
            raise InputError(f"{sheet.where}: the header has more than one column {role}. To choose, {mend}.")
        if found:
            for other in itertools.chain(*found[1:]) if role in TABLE_UNITS else ():
                request.notes.pass_over(role, other.title)
            return found[0][0]
        if (given := request.name_of(role)) is not None:
            raise InputError(f"{sheet.where}: the header has no column {given}, which names.{role} gives")
        for other in (
            sheet.columns if role in ("time", "longitude", "latitude", "value", "depth", "error") else ()
        ):
            is_it = other.name == role or (self._by_rows and other.name.startswith(f"{role}_"))
            if is_it and other.title not in request.reading.names.values():
                said = f", in '{other.units}'," if other.units and other.units not in other.title else ""
                raise InputError(
                    f"{sheet.where}: the column '{other.title}'{said} may not be in oceanvar's units. "
                    f"To say what it is, {advice(f'names.{role}={other.title}')}"
                    + (" and `units.depth=m`, or `names.pressure`." if role == "depth" else ".")
                )
        return None

    def _required(self, role: str, default: str = "") -> Column:
        if role not in self._columns:
            mend = advice(f"names.{role}=COLUMN") + (f" or `defaults.{role}={default}`" if default else "")
            raise InputError(
                f"{self._sheet.where}: the header has no column {role}; expected {HEADER}. To say it, {mend}."
            )
        return self._columns[role]

    def _column_called(self, *names: str) -> Column | None:
        return next((column for column in self._sheet.columns if column.name in names), None)

    def _texts(self, column: Column | None, otherwise: str = "") -> Array:
        return np.array(
            [otherwise] * len(self._sheet.rows) if column is None else self._sheet.cells(column), str
        )

    def _series_by_columns(self) -> Iterator[_Series]:
        found = [observed for observed in Observed if observed.name in self._columns]
        if not found:
            titles = ", ".join(column.title for column in self._sheet.columns)
            raise InputError(
                f"{self._sheet.where}: the header has no column value, and none of a known variable. It has "
                f"{titles}. To take one, {advice('names.sst=COLUMN')}, or the same for another variable."
            )
        for observed in found:
            column = self._columns[observed.name]
            self._request.notes.remark(observed.name, f"from the column {column.title}")
            if (adjusted := self._column_called(f"{column.name}_adjusted")) is not None:
                mend = advice(f"names.{observed.name}={adjusted.title}")
                self._request.notes.warn(f"the column {adjusted.title} is passed over. To take it, {mend}.")
            yield _Series(observed, column, np.ones(len(self._sheet.rows), bool), column.name, column.units)

    def _series_by_rows(self) -> Iterator[_Series]:
        request, value = self._request, self._required("value")
        default = request.reading.defaults.variable
        column = self._columns.get("variable") if default else self._required("variable", "sst")
        names = self._texts(column, default or "")
        units = self._texts(self._column_called("units", "unit"))
        chooses = self._is_export or request.variables != frozenset(Observed) or request.reading.names
        for name in dict.fromkeys(names.tolist()):
            role = variable_called(name, request) if name and column else default
            if role is None and not (chooses and name):
                mend = (
                    f". To take it, {advice(f'names.sst={name}')} or the like; to skip it, list `variables`."
                )
                cause = f"is not one of {', '.join(Observed.__members__)}"
                self._sheet.require(self._required("variable"), names != name, cause, mend if name else "")
            if role is None:
                request.notes.leave_out(name, "no place among oceanvar's variables", names == name)
                continue
            for own in dict.fromkeys(units[names == name].tolist()):
                usable = can_be_units(role, own)
                if not usable and request.units_of(role) is None:
                    request.notes.warn(f"the units '{own}' of {name} are unknown, and are not applied.")
                rows = (names == name) & (units == own)
                yield _Series(
                    Observed[role], value, rows, plain(name or role), own if own and usable else value.units
                )

    def _numbers(self, column: Column, rows: Array | None = None, thousands: bool = False) -> Array:
        """A column's numbers, which are NaN outside `rows`. Only depths and pressures have `thousands`."""
        marks = None
        if thousands:
            small = (
                each
                for role, each in self._columns.items()
                if role in ("longitude", "latitude", "value", "error", *TABLE_UNITS)
            )
            marks = decimal_marks(
                itertools.chain(*map(self._sheet.cells, small)), set(self._sheet.cells(column))
            )
            marks = marks or ({"."} if self._sheet.delimiter == "," else set())

        def parse(cells: list[str]) -> Array:
            return parse_numbers(cells if rows is None else np.where(rows, cells, "").tolist(), marks)

        numbers = self._sheet.parse(column, parse)
        return np.where(np.isin(numbers, _FILLS), np.nan, numbers) if self._is_export else numbers

    def _degrees(self, role: str, limit: float) -> Array:
        default = getattr(self._request.reading.defaults, role)
        if default is not None and role not in self._columns:
            return np.full(len(self._sheet.rows), default)
        column = self._required(role, "DEGREES")
        degrees = self._numbers(column)
        sound = (np.abs(degrees) <= limit) | (np.isnan(degrees) & self._is_export)
        self._sheet.require(column, sound, f"is not between -{limit} and {limit}")
        return degrees

    def _read(self, series: _Series) -> Measurements:
        observed, column, rows, sheet = series.observed, series.column, series.rows, self._sheet
        values = self._numbers(column, rows)
        sheet.require(column, ~rows | np.isfinite(values) | self._is_export, "is not a number")
        where = f"{sheet.path}: {observed.name if self._by_rows else column.title}"
        label = Label.of_text(where, observed.name, series.units, self._request, TABLE_UNITS[observed.name])
        present = np.isfinite(values)
        good = np.broadcast_to(
            passing(self._flags(series), present, observed, self._request, where), rows.shape
        )
        to_table = to_table_units(observed, values[good], label)
        block = Measurements(
            observed,
            to_table.apply(values)[rows],
            self._time[rows],
            self._longitude[rows],
            self._latitude[rows],
            good=good[rows],
            error=self._errors(series, to_table.scale)[rows],
            platform=self._texts(self._columns.get("platform"))[rows],
            absolute=observed == Observed.sla and series.name in ABSOLUTE,
        )
        return replace(block, depth=self._depths(block, rows, present)) if observed in PROFILED else block

    def _errors(self, series: _Series, scale: float) -> Array:
        """An error is in its value's units, unless its column has others."""
        if (column := self._columns.get("error")) is None:
            return np.full(len(series.rows), np.nan)
        errors = self._numbers(column, series.rows)
        self._sheet.require(column, ~(errors <= 0), "is not above 0; leave it empty for the default")
        if column.units and TABLE_UNITS[series.observed.name] != "psu":
            if (own := scaling(column.units, TABLE_UNITS[series.observed.name])) is None:
                raise InputError(
                    f"{self._sheet.where}: the column '{column.title}' is not in {series.name}'s units"
                )
            scale = own.scale
        return errors * scale

    def _depths(self, block: Measurements, rows: Array, present: Array) -> Array:
        """For each of `rows`: its depth, or that of its pressure, or the default, or a drifter's 0."""
        sheet, request = self._sheet, self._request
        column, pressure = self._columns.get("depth"), self._columns.get("pressure")
        if request.name_of("pressure") and not request.name_of("depth"):
            column = None
        depth = np.full(len(rows), np.nan)
        if column is not None:
            label = Label.of_text(f"{sheet.path}: {column.title}", "depth", column.units, request, "m")
            given = np.where(present, self._numbers(column, rows, thousands=True), np.nan)
            if self._is_export:
                depth = downward_depths(given, label, "down", request)
            else:
                depth = given * label.to("m").scale * (-1 if request.reading.positive == "up" else 1)
                mend = f". If depths count upwards, {advice('positive=up')}."
                sheet.require(column, ~(depth < -SURFACE_SLACK), "is not a depth counted downwards", mend)
        if pressure is not None and np.isnan(depth[present]).any():
            label = Label.of_text(
                f"{sheet.path}: {pressure.title}", "pressure", pressure.units, request, "dbar"
            )
            decibars = (
                self._numbers(pressure, present & np.isnan(depth), thousands=True) * label.to("dbar").scale
            )
            depth = np.where(np.isnan(depth), depth_from_pressure(decibars, self._latitude), depth)
        if (default := request.reading.defaults.depth) is not None:
            depth[np.isnan(depth)] = default
        if self._is_export and np.isnan(depth[present]).any():
            if (kinds := self._column_called("platform_type")) is not None:
                depth[np.isnan(depth) & np.isin(self._texts(kinds), _AT_THE_SURFACE)] = 0
            depth[np.flatnonzero(rows)[at_the_surface(replace(block, depth=depth[rows]), None)]] = 0
        if column is None and pressure is None and np.isnan(depth[present]).any():
            self._required("depth", "METRES")
        if not self._is_export and (either := column or pressure) is not None:
            mend = f". For a drifter or a ship, {advice('defaults.depth=0')}."
            sheet.require(either, ~present | np.isfinite(depth), "is not a depth", mend)
        return depth[rows]

    def _flags(self, series: _Series) -> Iterator[Flag]:
        """The flags of the value, of its coordinates and of the whole row, and those that the source asks for."""
        placing = [role for role in _COORDINATES if role in self._columns]
        if series.observed not in PROFILED or "depth" in placing:
            placing = [role for role in placing if role != "pressure"]
        stems = ["position", *placing, *(self._columns[role].name for role in placing)]
        rivals = tuple(f"{other.column.name}_" for other in self._series if other.column != series.column)
        asked = {plain(key): key for key in self._request.reading.flags}
        for column in self._sheet.columns:
            key = asked.get(column.name) or asked.get(plain(column.title))
            name = key or (column.title if plain(column.title) == column.name else column.name)
            own = is_flag_of(column.name, series.column.name) or is_flag_of(column.name, series.name)
            if own or GENERAL_FLAGS.fullmatch(column.name):
                yield Flag(name, self._texts(column), Role.column)
            elif any(is_flag_of(column.name, stem) for stem in stems) or (
                key and not column.name.startswith(rivals)
            ):
                yield Flag(name, self._texts(column), Role.veto)
            elif re.search(r"flag|qc|quality", column.name) and not self._is_of_another(column):
                self._request.notes.warn(
                    f"the column {column.title} may be a flag, and is not applied. "
                    f"To apply it, {advice(f'flags.{column.name}=[the codes that pass]')}."
                )

    def _is_of_another(self, flag: Column) -> bool:
        return any(is_flag_of(flag.name, column.name) for column in self._sheet.columns)
