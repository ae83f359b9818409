"""The cells of a CSV file, as people and spreadsheets save it. Arrow parses them."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.netcdf import first_bytes
from oceanvar.files.text import encoding_of
from oceanvar.ingest.csv_cells import Column
from oceanvar.ingest.csv_columns import ROLES, Heading, headings_for
from oceanvar.ingest.reading import Reading, advice

HEADER = "variable,time,longitude,latitude,depth,value,error"
_HEADER_LINES = 100  # not counting comments
_HEADER_BYTES = 1 << 20
_COMMENTS = ("#", "//", "END_DATA")
_PLAIN_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*")


class Sheet:
    """The columns below the header, without blank rows, comments, repeated headers or the row that gives units."""

    def __init__(self, path: Path, reading: Reading) -> None:
        start = first_bytes(path, _HEADER_BYTES)
        encoding_of(start, path)  # the start alone is enough to refuse a large file that is no text
        data = path.read_bytes()
        self.path, self._encoding = path, encoding_of(data, path)
        has_odd_quotes = b'"' in data and data.count(b'"') % 2
        is_cut = not data.rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
        del data
        self.preamble, self.delimiter, headings = _find_header(
            path, start.decode(self._encoding, "replace"), reading
        )
        self.where = f"{path}, line {len(self.preamble) + 1}"
        self._width = max(heading.number for heading in headings if heading.title) + 1
        if has_odd_quotes and (spans := list(self._line_spans())) and spans[-1][1] > spans[-1][0]:
            raise InputError(f"{path}, line {spans[-1][0]}: a quote is never closed")
        cells = self._parse(headings, is_cut)
        kept = self._sift(cells, headings, reading)
        self._records = np.flatnonzero(kept)
        if not kept.all():
            cells = [column.filter(kept) for column in cells]
        self.columns = list(map(self.column, headings, cells))

    def column(self, heading: Heading, cells: pa.ChunkedArray) -> Column:
        return Column(heading, cells, str(self.path), lambda row: self._at_record(int(self._records[row])))

    def __len__(self) -> int:
        return len(self._records)

    def _at_record(self, record: int) -> str:
        *_, (line, _) = itertools.islice(self._line_spans(), record + 1)
        return f"{self.path}, line {line}"

    def _line_spans(self) -> Iterator[tuple[int, int]]:
        """The first and last line of each record. Arrow does not count lines, so this serves its messages."""
        above = last = len(self.preamble) + 1
        with self.path.open(encoding=self._encoding, errors="replace") as file:
            reader = csv.reader(itertools.islice(file, above, None), delimiter=self.delimiter)
            try:
                for _ in reader:
                    yield last + 1, (last := above + reader.line_num)
            except csv.Error:  # a cell has no end
                yield last + 1, last + 2

    def _parse(self, headings: list[Heading], is_cut: bool) -> list[pa.ChunkedArray]:
        """Each column, with a cell for every record. Arrow leaves the records of another length to be fitted here."""
        names, above = [str(heading.number) for heading in headings], len(self.preamble) + 1
        ragged: dict[int, str] = {}

        def set_aside(row: Any) -> str:
            ragged[row.number - above - 1] = row.text
            return "skip"

        table = pa.table({name: pa.array([], pa.string()) for name in names})
        if next(self._line_spans(), None):
            try:
                table = pyarrow.csv.read_csv(
                    pa.OSFile(str(self.path)),
                    pyarrow.csv.ReadOptions(
                        use_threads=False,
                        skip_rows=above,
                        column_names=names,
                        encoding=self._encoding.removesuffix("-sig"),
                    ),
                    pyarrow.csv.ParseOptions(
                        delimiter=self.delimiter,
                        newlines_in_values=True,
                        ignore_empty_lines=False,
                        invalid_row_handler=set_aside,
                    ),
                    pyarrow.csv.ConvertOptions(column_types=table.schema),
                )
            except (pa.ArrowInvalid, UnicodeError) as error:
                raise InputError(f"{self.path}: cannot be read as CSV ({error})") from None
        count = len(table) + len(ragged)
        rows: dict[int, list[str]] = {}
        for record, text in ragged.items():
            row = [] if text.startswith(_COMMENTS) else _cells(text, self.delimiter)
            # An unquoted decimal comma pushes an empty last cell out of the table.
            is_shifted = len(row) > len(names) and self.delimiter == "," and "." not in text
            if any(row[len(names) :]) or (is_shifted and any(row)):
                raise self._too_wide(record, len(row))
            if (
                is_cut
                and record == count - 1 > 0
                and any(row)
                and len(row) < min(map(len, (names, *rows.values())))
            ):
                raise InputError(f"{self._at_record(record)}: the file ends in the middle of a row")
            rows[record] = row if any(row) else [""] * len(names)
        if rows:
            fitted = pa.table(
                {
                    name: [row[n] if n < len(row) else "" for row in rows.values()]
                    for n, name in enumerate(names)
                }
            )
            records = np.concatenate([np.delete(np.arange(count), list(rows)), list(rows)])
            table = pa.concat_tables([table, fitted]).take(np.argsort(records))
        cells = table.columns
        del table
        for number, column in enumerate(cells):
            cells[number] = column = pc.ascii_trim(column, " \t\x1a")
            if pc.any(pc.starts_with(column, '"')).as_py():  # Arrow keeps a quote that follows a space
                cells[number] = pc.replace_substring_regex(column, '^"(.*)"$', r"\1")
        return cells

    def _sift(self, cells: list[pa.ChunkedArray], headings: list[Heading], reading: Reading) -> Array:
        """Which records are rows of data. The `headings` take their units from a row that gives them."""
        known = {role: found[0][0] for role in ROLES if (found := headings_for(role, headings, reading))}
        key = next(iter(known.values()))
        filled = [np.asarray(pc.not_equal(column, "")) for column in cells]
        kept = functools.reduce(np.logical_or, filled)
        for mark in _COMMENTS:
            kept = kept & ~np.asarray(pc.starts_with(cells[0], mark))
        titles = pa.array([mark + key.title.lower() for mark in ("", "\ufeff")])
        headers = np.asarray(pc.is_in(pc.ascii_lower(cells[key.number]), titles))
        rows = np.flatnonzero(kept := kept & ~headers)
        # The units may follow each header.
        for record in (
            rows[np.unique(np.cumsum(headers)[rows], return_index=True)[1]] if headers.any() else rows[:1]
        ):
            if _gives_units(row := [column[record].as_py() for column in cells], known):
                kept[record] = False
                for number, units in enumerate(cell.strip("()[]") for cell in row):
                    if units not in ("", "-"):
                        headings[number] = headings[number]._replace(units=units)
        for beyond in (kept & column for column in filled[self._width :]):
            if beyond.any():
                raise self._too_wide(int(beyond.argmax()), len(cells))
        return np.asarray(kept)

    def _too_wide(self, record: int, count: int) -> InputError:
        return InputError(
            f"{self._at_record(record)}: {count} cells under {self._width} columns. "
            f"A number or date that holds '{self.delimiter}' needs quotes."
        )


def _find_header(path: Path, text: str, reading: Reading) -> tuple[list[str], str, list[Heading]]:
    """The lines above the header, the delimiter, and the headings. The header is the line that names most roles."""
    lines = list(io.StringIO(text, newline=None))
    best: tuple[int, int, str, list[Heading]] = (1, 0, ",", [])
    uncommented = (number for number, line in enumerate(lines) if not line.startswith(_COMMENTS))
    for number, delimiter in itertools.product(itertools.islice(uncommented, _HEADER_LINES), ",;\t|"):
        headings = [Heading.of(*cell) for cell in enumerate(_cells(lines[number], delimiter))]
        worded = [heading for heading in headings if heading.name[:1].isalpha()]
        if (
            len(worded) > best[0]
            and (score := sum(bool(headings_for(role, worded, reading)) for role in ROLES)) > best[0]
        ):
            best = score, number, delimiter, headings
    _, number, delimiter, headings = best
    if not headings:
        raise InputError(
            f"{path}: neither NetCDF nor a CSV file with a header like {HEADER}. "
            f"If its columns have other names, {advice('names.longitude=COLUMN')}, and so on."
        )
    return lines[:number], delimiter, headings


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [
            cell.strip().strip("\x1a")
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:  # a cell is too long to be of use
        return [line]


def _gives_units(row: list[str], known: dict[str, Heading]) -> bool:
    """Whether a row has no variable, date or number in the known columns, as some exports' second row."""
    cells = {role: row[heading.number] for role, heading in known.items()}
    numbers = [
        cell for cell in cells.values() if _PLAIN_NUMBER.fullmatch(cell) and cell not in ("1", "0.001")
    ]
    dated = any(cells.get(role, "")[:1].isdecimal() for role in ("time", "date", "longitude", "latitude"))
    return not cells.get("variable") and not numbers and not dated
