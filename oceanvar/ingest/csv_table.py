"""Tables of observations: with a row for each value, or with a column for each variable."""

import copy
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import convert_times
from oceanvar.ingest.csv_cells import Column
from oceanvar.ingest.csv_columns import ROLES, Heading, headings_for, plain, variable_called
from oceanvar.ingest.csv_sheet import HEADER, Sheet
from oceanvar.ingest.measuring import measure_together
from oceanvar.ingest.quantities import TABLE_UNITS, Label
from oceanvar.ingest.reading import Reading, advice
from oceanvar.ingest.scenes import Scene
from oceanvar.ingest.spellings import NUMBER, decimal_marks, parse_clocks, parse_times
from oceanvar.ingest.variables import COUNTING_ADVICE, Contents, Variable
from oceanvar.observations.kinds import PROFILED, Observed
from oceanvar.observations.measurements import SURFACE_SLACK, Measurements

_FILLS = (-999, -9999, -99999, 99999)
_IN_SITU = ("ctdtmp", "ctd_temperature", "sea_water_temperature")
_ODV_FLAGS = {"qf|qv:odv": "odv", "qv:seadatanet": "seadatanet_qc", "qv:woce": "flag_w", "qv:": "qc"}
_ODV_STATION = re.compile(r"cruise|station|type|yyyy.*|mon/day/yr|hh:mm|lon.*|lat.*")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m|z|utc)?|\d{1,6}|-999|", re.IGNORECASE)
# The seconds in each part of a time of day, and its limit.
_CLOCK_PARTS = {"hour": (3600, 24), "minute": (60, 59), "second": (1, 60.999)}
_NEEDS_UNITS = ("time", "longitude", "latitude", "value", "depth", "error")


def read_csv(path: Path, reading: Reading) -> Iterator[Measurements]:
    """Each variable's values. Any cell that cannot be read stops it, with the line's number."""
    sheet = Sheet(path, reading)
    names = [column.name for column in sheet.columns]
    if "ctdprs" in names:
        _from_whp_exchange(sheet)
    elif names[:2] == ["cruise", "station"] and "type" in names[:3]:
        _from_odv(sheet)
    reading = reading.of_file([*names, *(column.name for column in sheet.columns)], "csv", str(path))
    return measure_together(_Table(sheet, reading).scenes())


def _from_whp_exchange(sheet: Sheet) -> None:
    """Its DEPTH is the sea floor's, and a CTD file gives the station in lines above the header."""
    for column in sheet.columns:
        column.name = "bottom_depth" if column.name == "depth" else column.name
        column.attributes["conventions"] = "WOCESAMPLE" if column.name == "salnty_flag_w" else ""
    for line in sheet.preamble:
        if match := re.fullmatch(r"(EXPOCODE|DATE|TIME|LATITUDE|LONGITUDE) *= *(\S+?)[\s,]*", line):
            cells = pa.chunked_array([pa.repeat(match[2], len(sheet))])
            sheet.columns.append(sheet.column(Heading.of(len(sheet.columns), match[1]), cells))


def _from_odv(sheet: Sheet) -> None:
    """In Ocean Data View's spreadsheet a flag follows its column, and only a station's first row describes it."""
    described = [column for column in sheet.columns if _ODV_STATION.fullmatch(column.title.lower())]
    begins = np.any([np.asarray(pc.not_equal(column.cells, "")) for column in described], axis=0)
    first_rows = np.maximum.accumulate(np.where(begins, np.arange(len(sheet)), 0))
    for column in described:
        sheet.columns[column.heading.number] = sheet.column(column.heading, column.cells.take(first_rows))
    for before, column in itertools.pairwise(sheet.columns):
        kind = next((kind for start, kind in _ODV_FLAGS.items() if re.match(start, column.name)), None)
        if kind and column.name != "qv:odv:sample":
            column.attributes["conventions"] = ":".join(column.name.split(":")[:2])
            column.name = column.title = f"{before.name}_{kind}"
    sheet.columns[0].name = "platform"


class _Table:
    def __init__(self, sheet: Sheet, reading: Reading) -> None:
        self._sheet, self._reading = sheet, reading
        self._headings = [column.heading._replace(name=column.name) for column in sheet.columns]
        self._by_rows = any(headings_for(role, self._headings, reading) for role in ("variable", "value"))
        roles = (role for role in ROLES if not (self._by_rows and role in TABLE_UNITS))
        self._columns = {role: column for role in roles if (column := self._find(role)) is not None}
        # Data centres' exports have gaps and other variables, but in oceanvar's own layout these are slips.
        self._is_export = not self._by_rows or self._called("value_qc") is not None
        for column in sheet.columns if self._is_export else ():
            column.fills = _FILLS
        self._find_decimal_marks()

    def _find_decimal_marks(self) -> None:
        """Only depths and pressures reach a thousand, so the other numbers show which mark is the decimal one."""
        small = [
            self._columns.get(role) for role in ("longitude", "latitude", "value", "error", *TABLE_UNITS)
        ]
        used = {mark for mark in ".," if any(column.holds(mark) for column in filter(None, small))}
        for vertical in filter(None, map(self._columns.get, ("depth", "pressure"))):
            for column in filter(None, (vertical, self._called(f"{vertical.name}_adjusted"))):
                is_plain = used == {"."} and not column.holds(",")
                marks = used if is_plain else decimal_marks(used, column.distinct[0])
                column.marks = marks or ({"."} if self._sheet.delimiter == "," else set())

    def scenes(self) -> Iterator[Scene]:
        sheet, reading = self._sheet, self._reading
        series = list(self._series_by_rows() if self._by_rows else self._series_by_columns())
        time = self._times()
        roles: dict[str, Variable | None] = {
            role: self._columns.get(role)
            for role in ("longitude", "latitude", "depth", "pressure", "error", "platform")
        }
        roles["time"] = self._columns.get("time") or self._columns.get("date")
        for role, limit in (("longitude", 360), ("latitude", 90)):
            if role in self._columns or getattr(reading.settings.defaults, role) is None:
                degrees = (column := self._required(role, "DEGREES")).numbers()
                column.require(
                    (np.abs(degrees) <= limit) | (np.isnan(degrees) & self._is_export),
                    f"is not between -{limit} and {limit}",
                )
        contents = Contents(str(sheet.path), defaultdict(str), sheet.columns)
        rivals = [column.name for _, column, _ in series]
        for observed, column, rows in series:
            if observed in reading.variables or (observed == Observed.salinity and not self._by_rows):
                scene = Scene(
                    observed, column, contents, sheet.columns, reading, rivals, dict(roles),
                    steps={} if rows is None else {"row": rows},
                    time=time if time is None or rows is None else time[rows],
                    floats=None if self._is_export else False,
                    is_table=True,
                )  # fmt: skip
                self._check(scene, column)
                yield scene

    def _check(self, scene: Scene, values: Column) -> None:
        """Name the line of a cell that is a number, and cannot be right."""
        rows, settings = scene.index(values), self._reading.settings
        if errors := self._columns.get("error"):
            errors.require(
                ~(errors.numbers(rows) <= 0), "is not above 0; leave it empty for the default", index=rows
            )
        if self._is_export:
            return
        values.require(np.isfinite(values.numbers(rows)), "is not a number", index=rows)
        depth, pressure = self._columns.get("depth"), self._columns.get("pressure")
        if scene.observed not in PROFILED or not (either := depth or pressure):
            return
        placed = np.array(settings.defaults.depth is not None)
        if depth and ("depth" in settings.names or "pressure" not in settings.names):
            metres = depth.numbers(rows) * Label.of(scene, depth, "depth").scaling().scale
            in_the_air = (-metres if settings.positive == "up" else metres) < -SURFACE_SLACK
            mend = f". If depths count upwards, {advice('positive=up')}."
            depth.require(~in_the_air, "is not a depth counted downwards", mend, rows)
            placed = placed | np.isfinite(metres)
        if pressure and not placed.all():
            placed = placed | np.isfinite(pressure.numbers(rows))
        either.require(
            placed, "is not a depth", f". For a drifter or a ship, {advice('defaults.depth=0')}.", rows
        )

    def _find(self, role: str) -> Column | None:
        """The one column that has `role`."""
        sheet, reading = self._sheet, self._reading
        found = headings_for(role, self._headings, reading)
        if found and len(found[0]) > 1:
            if role in ("date", "pressure"):  # they are seldom needed
                return None
            mend = advice(f"names.{role}=COLUMN")
            raise InputError(f"{sheet.where}: the header has more than one column {role}. To choose, {mend}.")
        if found:
            best, *others = itertools.chain(*found)
            for other in others if role in TABLE_UNITS else ():
                if other.number != best.number and other.name != f"{best.name}_adjusted":
                    reading.notes.pass_over(role, other.title)
            column = sheet.columns[best.number]
            column.name, column.attributes["units"] = best.name, best.units
            return column
        if (given := reading.name_of(role)) is not None:
            raise InputError(f"{sheet.where}: the header has no column {given}, which names.{role} gives")
        for other in self._headings if role in _NEEDS_UNITS else ():
            has_units = self._by_rows and re.fullmatch(rf"{role}_(?!.*(qc|flag)).*", other.name)
            if (other.name == role or has_units) and other.title not in reading.settings.names.values():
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

    def _called(self, *names: str) -> Column | None:
        return next((column for column in self._sheet.columns if column.name in names), None)

    def _series_by_columns(self) -> Iterator[tuple[Observed, Column, Array | None]]:
        if self._columns.keys().isdisjoint(TABLE_UNITS):
            titles = ", ".join(column.title for column in self._sheet.columns)
            raise InputError(
                f"{self._sheet.where}: the header has no column value, and none of a known variable. It has "
                f"{titles}. To take one, {advice('names.sst=COLUMN')}, or the same for another variable."
            )
        for observed in Observed:
            if column := self._columns.get(observed.name):
                self._reading.notes.remark(observed.name, f"from the column {column.title}")
                yield observed, column, None

    def _series_by_rows(self) -> Iterator[tuple[Observed, Column, Array | None]]:
        """The rows of each variable that have one name and one unit."""
        reading, values = self._reading, self._required("value")
        values.numbers(slice(0))  # plain numbers are converted here, once for all its copies
        default = reading.settings.defaults.variable
        names = self._columns.get("variable") if default else self._required("variable", "sst")
        chooses = self._is_export or reading.variables != frozenset(Observed) or reading.settings.names
        for name, named in self._rows_by_cell(names):
            role = variable_called(name, reading) if name else default
            if names and role is None and not (chooses and name):
                mend = (
                    f". To take it, {advice(f'names.sst={name}')} or the like; to skip it, list `variables`."
                )
                cause = f"is not one of {', '.join(Observed.__members__)}"
                names.require(~named, cause, mend if name else "")
            if role is None:
                reading.notes.leave_out(name, "no place among oceanvar's variables", named)
                continue
            for units, rows in self._rows_by_cell(self._called("units", "unit"), named):
                column = copy.copy(values)
                column.name, column.title = plain(name or role), values.name
                column.where = f"{self._sheet.path}: {role}"
                column.attributes = defaultdict(str, units=units or values.attributes["units"])
                if role == "temperature" and not self._is_in_situ(name):
                    column.attributes["standard_name"] = "sea_water_potential_temperature"
                yield Observed[role], column, rows

    def _is_in_situ(self, name: str) -> bool:
        """Whether a row's name says so, or is the code for temperature in the Copernicus Marine toolbox's export."""
        code = name.upper() if self._called("platform_id") else name
        return plain(name) in _IN_SITU or (self._is_export and code == "TEMP")

    def _rows_by_cell(self, column: Column | None, among: Array | bool = True) -> Iterator[tuple[str, Array]]:
        cells, which = column.distinct if column else ([""], np.zeros(len(self._sheet), int))
        for number, cell in enumerate(cells):
            if (rows := among & (which == number)).any():
                yield cell, rows

    def _times(self) -> Array | None:
        """From one column, from a date and a time of day, or from a column for each part. None means the default."""
        time, date, calendar = self._columns.get("time"), self._columns.get("date"), self._reading.calendar
        year, month, day = map(self._called, ("year", "month", "day"))
        column = time or date
        if column and "since" in (units := self._reading.units_of("time") or column.attributes["units"]):
            return convert_times(column.numbers(), units, "standard", calendar, column.where)
        if time and date and all(map(_TIME_OF_DAY.fullmatch, time.distinct[0])):
            return self._dates(date) + time.parsed(parse_clocks)
        if time:
            return self._dates(time)
        if not date and year and month and day:
            cells = pc.binary_join_element_wise(year.cells, month.cells, day.cells, "-")
            date = self._sheet.column(day.heading, cells)
        if not date:
            if self._reading.settings.defaults.time is None:
                self._required("time", "DATE")
            return None
        times = self._dates(date)
        for name, (seconds, limit) in _CLOCK_PARTS.items() if self._called("hour") else ():
            if part := self._called(name):
                counts = np.nan_to_num(part.numbers())
                part.require((counts >= 0) & (counts <= limit), "is no time of day")
                times = times + seconds * counts
        return times

    def _dates(self, column: Column) -> Array:
        calendar = self._reading.calendar
        if (counts := column.milliseconds()) is not None:
            column.require(np.isfinite(counts) | self._is_export, "is no time")
            return convert_times(counts, "ms since 1970-01-01", "standard", calendar, column.where)
        mend = COUNTING_ADVICE if all(map(NUMBER.fullmatch, filter(None, column.distinct[0]))) else ""
        return column.parsed(lambda cells: parse_times(cells, calendar, gaps=self._is_export), mend=mend)
