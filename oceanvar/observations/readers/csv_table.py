"""CSV files of observations, as people and spreadsheets save them."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.netcdf import first_bytes
from oceanvar.files.text import decode
from oceanvar.observations.readers.measurements import SURFACE_SLACK, Measurements, Request
from oceanvar.observations.readers.spellings import SpellingError, decimal_marks, parse_numbers, parse_times
from oceanvar.observations.table import PROFILED, Observed

_REQUIRED = ("variable", "time", "longitude", "latitude", "value")
_OPTIONAL = ("depth", "error", "platform")
_ALIASES = {"lon": "longitude", "long": "longitude", "lat": "latitude", "datetime": "time"}
_UNITS = {
    "time": "utc|gmt",
    "longitude": "(°|deg|degrees?) ?(e|east)?",
    "latitude": "(°|deg|degrees?) ?(n|north)?",
    "depth": "m|metres|meters",
}
_HEADER_LINES = 100
_HEADER_BYTES = 1 << 16
_HEADER = "variable,time,longitude,latitude,depth,value,error"


def read_csv(path: Path, request: Request) -> Iterator[Measurements]:
    """Each variable's rows. Any cell that cannot be read stops it, with the line's number."""
    sheet = _Sheet.of(path)
    variable = sheet.parse("variable", _variables)
    time = sheet.parse("time", lambda cells: parse_times(cells, request.calendar))
    small = ("longitude", "latitude", "value", "error")
    longitude, latitude, value, error = (sheet.parse(name, parse_numbers) for name in small)
    marks = decimal_marks(
        itertools.chain(*(sheet.columns[name] for name in small)), set(sheet.columns["depth"])
    )
    depth = sheet.parse("depth", lambda cells: parse_numbers(cells, marks or sheet.usual_marks))
    sheet.require("longitude", np.abs(longitude) <= 360, "is not between -360 and 360")
    sheet.require("latitude", np.abs(latitude) <= 90, "is not between -90 and 90")
    sheet.require("value", np.isfinite(value), "is not a number")
    sheet.require("error", ~(error <= 0), "is not above 0; leave it empty for the default")
    profiled = np.isin(variable, PROFILED)
    sheet.require("depth", ~profiled | (depth >= -SURFACE_SLACK), "is not a depth in m, counted downwards")
    platform = np.array(sheet.columns["platform"], str)
    for observed in Observed:
        if (rows := variable == observed).any():
            place = (time[rows], longitude[rows], latitude[rows], np.nan_to_num(depth[rows]))
            yield Measurements(observed, value[rows], *place, error=error[rows], platform=platform[rows])


@dataclass(frozen=True)
class _Sheet:
    """The cells below the header, by column, and the line that each row is on."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    usual_marks: set[str]

    @classmethod
    def of(cls, path: Path) -> "_Sheet":
        # The start alone is enough to refuse a large file that is no table.
        first, delimiter, header = _find_header(path, decode(first_bytes(path, _HEADER_BYTES), path).text)
        text = decode(path.read_bytes(), path).text
        lines, rows = _rows(path, text, first, delimiter, header)
        if rows and len(rows[-1]) < min(map(len, rows[:-1]), default=0) and not text.endswith(("\n", "\r")):
            raise InputError(f"{path}, line {lines[-1]}: the file ends in the middle of a row")
        columns = {name: [""] * len(rows) for name in _OPTIONAL}
        for n, name in enumerate(header):
            if name in _REQUIRED + _OPTIONAL:
                columns[name] = [row[n] if n < len(row) else "" for row in rows]
        return cls(path, columns, lines, {"."} if delimiter == "," else set())

    def parse(self, name: str, parser: Callable[[list[str]], Array]) -> Array:
        try:
            return parser(self.columns[name])
        except SpellingError as error:
            raise self._refusal(name, error.row, str(error)) from None

    def require(self, name: str, holds: Array, otherwise: str) -> None:
        if not holds.all():
            row = int(holds.argmin())
            raise self._refusal(name, row, f"{self.columns[name][row]!r} {otherwise}")

    def _refusal(self, name: str, row: int, cause: str) -> InputError:
        cause = cause if self.columns[name][row] else "is empty"
        return InputError(f"{self.path}, line {self.lines[row]}: the {name} {cause}")


def _find_header(path: Path, text: str) -> tuple[int, str, list[str]]:
    """The header's line number, the delimiter, and the columns' names."""
    best: tuple[int, str, list[str]] = (0, ",", [])
    lines = itertools.islice(io.StringIO(text, newline=None), _HEADER_LINES)
    for (number, line), delimiter in itertools.product(enumerate(lines, 1), ",;\t|"):
        names = [
            _column_name(cell)
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
        # A comment may list the columns too, so a header that is not one wins.
        if _score(names) > _score(best[2]) and not line.startswith("#"):
            best = number, delimiter, names
    number, _, names = best
    if _score(names) < 2:
        raise InputError(f"{path}: neither NetCDF nor a CSV file with the header {_HEADER}")
    for name in _REQUIRED + _OPTIONAL:
        other = next(
            (other for other in names if other != name and re.match(rf"{name}\b", other.replace("_", " "))),
            None,
        )
        if name not in names and other:
            raise InputError(
                f"{path}, line {number}: the column '{other}' may not be in oceanvar's units; if it is, call it {name}"
            )
        if names.count(name) > 1 or (name in _REQUIRED and name not in names):
            count = "more than one" if name in names else "no"
            raise InputError(
                f"{path}, line {number}: the header has {count} column {name}; expected {_HEADER}"
            )
    return best


def _score(names: list[str]) -> int:
    return len(set(names) & set(_REQUIRED))


@functools.lru_cache(maxsize=256)
def _column_name(cell: str) -> str:
    """A column's name in lower case, without its unit if that is the expected one."""
    name = cell.strip().lstrip("\ufeff").lower()
    stem, unit = [*re.split(r"[\s_(\[]+", name.rstrip(")]"), maxsplit=1), ""][:2]
    stem = _ALIASES.get(stem, stem)
    return stem if not unit or re.fullmatch(_UNITS.get(stem, ""), unit.replace("_", " ")) else name


def _rows(
    path: Path, text: str, first: int, delimiter: str, header: list[str]
) -> tuple[list[int], list[list[str]]]:
    """The rows below line `first` and their line numbers, without blank rows, comments and repeated headers."""
    below = itertools.islice(io.StringIO(text, newline=None), first, None)
    uncommented = ("\n" if line.startswith("#") else line for line in below)
    reader = csv.reader(uncommented, delimiter=delimiter, skipinitialspace=True)
    width, key = max(n for n, name in enumerate(header, 1) if name), header.index("variable")
    rows: list[list[str]] = []
    lines, last = [], first
    try:
        for cells in reader:
            line, last = last + 1, first + reader.line_num
            row = [cell.strip() for cell in cells]
            if not any(row) or (key < len(row) and _column_name(row[key]) == "variable"):
                continue
            if not rows and _holds_units(row, header):
                continue
            # An unquoted decimal comma pushes an empty last cell out of the table.
            shifted = len(row) > len(header) and delimiter == "," and not any("." in cell for cell in row)
            if any(row[width:]) or shifted:
                raise InputError(
                    f"{path}, line {line}: {len(row)} cells under {width} columns. "
                    f"A number or date that holds '{delimiter}' needs quotes."
                )
            lines.append(line)
            rows.append(row)
        if last > first and text.count('"') % 2 and rows and last > lines[-1]:
            raise InputError(f"{path}, line {lines[-1]}: a quote is never closed")
    except csv.Error as error:
        raise InputError(f"{path}, line {last + 1}: {error}") from None
    return lines, rows


def _holds_units(row: list[str], header: list[str]) -> bool:
    """Whether a row only gives the expected units, as some exports do below the header."""
    cells = {name: cell.strip("()[]").lower() for name, cell in zip(header, row, strict=False) if cell}
    return cells.keys() <= _UNITS.keys() and all(
        _column_name(f"{name} {unit}") == name for name, unit in cells.items()
    )


def _variables(cells: list[str]) -> Array:
    for cell in dict.fromkeys(cells):
        if cell.lower() not in Observed.__members__:
            raise SpellingError(
                cells.index(cell), f"{cell!r} is not one of {', '.join(Observed.__members__)}"
            )
    return np.array([Observed[cell.lower()] for cell in cells], np.int8)
