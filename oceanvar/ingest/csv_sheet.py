"""The cells of a CSV file, as people and spreadsheets save it."""

import csv
import io
import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.netcdf import first_bytes
from oceanvar.files.text import decode
from oceanvar.ingest.csv_columns import ROLES, Column, columns_for
from oceanvar.ingest.options import advice
from oceanvar.ingest.reading import Request
from oceanvar.ingest.spellings import SpellingError

HEADER = "variable,time,longitude,latitude,depth,value,error"
_HEADER_LINES = 100  # not counting comments
_HEADER_BYTES = 1 << 20
_COMMENTS = ("#", "//")
_PLAIN_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*")


@dataclass
class Sheet:
    """The rows below the header, and the line that each is on."""

    path: Path
    preamble: list[str]
    """The lines above the header."""
    columns: list[Column]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str

    @classmethod
    def of(cls, path: Path, request: Request) -> "Sheet":
        # The start alone is enough to refuse a large file that is no table.
        _find_header(path, decode(first_bytes(path, _HEADER_BYTES), path).text, request)
        text = decode(path.read_bytes(), path).text
        preamble, delimiter, columns = _find_header(path, text, request)
        sheet = cls(path, preamble, columns, [], [], delimiter)
        sheet._read_rows(text, request)
        return sheet

    @property
    def where(self) -> str:
        """The file and its header's line, to start a message."""
        return f"{self.path}, line {len(self.preamble) + 1}"

    def cells(self, column: Column) -> list[str]:
        number = column.number
        return [row[number] if number < len(row) else "" for row in self.rows]

    def parse(self, column: Column, parser: Callable[[list[str]], Array]) -> Array:
        try:
            return parser(self.cells(column))
        except SpellingError as error:
            raise self.refusal(column, error.row, str(error)) from None

    def require(self, column: Column, holds: Array, otherwise: str, mend: str = "") -> None:
        if not holds.all():
            row = int(holds.argmin())
            raise self.refusal(column, row, f"{self.cells(column)[row]!r} {otherwise}", mend)

    def refusal(self, column: Column, row: int, cause: str, mend: str = "") -> InputError:
        cause = cause if self.cells(column)[row] else "is empty"
        return InputError(f"{self.path}, line {self.lines[row]}: the {column.name} {cause}{mend}")

    def _read_rows(self, text: str, request: Request) -> None:
        """Leave out blank rows, comments and repeated headers, and take the units from a row that gives them."""
        first, delimiter = len(self.preamble) + 1, self.delimiter
        below = itertools.islice(io.StringIO(text, newline=None), first, None)
        uncommented = ("\n" if line.startswith((*_COMMENTS, "END_DATA")) else line for line in below)
        reader = csv.reader(uncommented, delimiter=delimiter, skipinitialspace=True)
        width = max(column.number for column in self.columns if column.title) + 1
        known = {role: found[0][0] for role in ROLES if (found := columns_for(role, self.columns, request))}
        key, last = next(iter(known.values())), first
        units_row = None
        try:
            for cells in reader:
                line, last = last + 1, first + reader.line_num
                row = [cell.strip() for cell in cells]
                title = row[key.number].lstrip("\ufeff").lower() if key.number < len(row) else ""
                if not any(row) or title == key.title.lower() or row == units_row:
                    continue
                if not self.rows and units_row is None and _gives_units(row, known):
                    units_row = row
                    self._take_units(row)
                    continue
                # An unquoted decimal comma pushes an empty last cell out of the table.
                shifted = (
                    len(row) > len(self.columns) and delimiter == "," and not any("." in cell for cell in row)
                )
                if any(row[width:]) or shifted:
                    raise InputError(
                        f"{self.path}, line {line}: {len(row)} cells under {width} columns. "
                        f"A number or date that holds '{delimiter}' needs quotes."
                    )
                self.lines.append(line)
                self.rows.append(row)
        except csv.Error as error:
            raise InputError(f"{self.path}, line {last + 1}: {error}") from None
        if self.rows and text.count('"') % 2 and last > self.lines[-1]:
            raise InputError(f"{self.path}, line {self.lines[-1]}: a quote is never closed")
        cut_short = self.rows and len(self.rows[-1]) < min(map(len, self.rows[:-1]), default=0)
        if cut_short and not text.endswith(("\n", "\r")):
            raise InputError(f"{self.path}, line {self.lines[-1]}: the file ends in the middle of a row")

    def _take_units(self, row: list[str]) -> None:
        for number, units in enumerate(row[: len(self.columns)]):
            if (units := units.strip("()[]")) not in ("", "-"):
                self.columns[number] = self.columns[number]._replace(units=units)


def _find_header(path: Path, text: str, request: Request) -> tuple[list[str], str, list[Column]]:
    """The lines above the header, the delimiter, and the columns."""
    lines: list[str] = []
    best: tuple[int, int, str, list[Column]] = (1, 0, ",", [])
    tried = 0
    for line in io.StringIO(text, newline=None):
        # A comment may list the columns too, so a header that is not one wins.
        if not line.startswith(_COMMENTS):
            if (tried := tried + 1) > _HEADER_LINES:
                break
            for delimiter in (delimiter for delimiter in ",;\t|" if delimiter in line):
                columns = _columns(line, delimiter)
                worded = [column for column in columns if column.name[:1].isalpha()]
                if len(worded) > best[0]:
                    score = sum(bool(columns_for(role, worded, request)) for role in ROLES)
                    best = max(best, (score, len(lines), delimiter, columns), key=lambda each: each[0])
        lines.append(line)
    _, number, delimiter, columns = best
    if not columns:
        raise InputError(
            f"{path}: neither NetCDF nor a CSV file with a header like {HEADER}. "
            f"If its columns have other names, {advice('names.longitude=COLUMN')}, and so on."
        )
    return lines[:number], delimiter, columns


def _columns(line: str, delimiter: str) -> list[Column]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # the line is too long to be a header
        return []
    return [Column.of(number, cell) for number, cell in enumerate(cells)]


def _gives_units(row: list[str], known: dict[str, Column]) -> bool:
    """Whether a row has no variable, date or number in the known columns, as some exports' second row."""
    cells = {role: row[column.number] for role, column in known.items() if column.number < len(row)}
    numbers = [
        role for role, cell in cells.items() if _PLAIN_NUMBER.fullmatch(cell) and cell not in ("1", "0.001")
    ]
    dated = any(cells.get(role, "")[:1].isdecimal() for role in ("time", "date", "longitude", "latitude"))
    return not cells.get("variable") and not numbers and not dated
