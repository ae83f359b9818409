"""The times of a table's rows: from one column, from a date and a time of day, or from a column for each part."""

import re
from collections.abc import Mapping

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import convert_times
from oceanvar.ingest.csv_columns import Column
from oceanvar.ingest.csv_sheet import HEADER, Sheet
from oceanvar.ingest.options import advice
from oceanvar.ingest.places import default_time
from oceanvar.ingest.reading import Request
from oceanvar.ingest.spellings import SpellingError, parse_numbers, parse_times

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m|z|utc)?|\d{1,6}|-999|", re.IGNORECASE)
_PARTS = ("year", "month", "day", "hour", "minute", "second")


def read_times(sheet: Sheet, columns: Mapping[str, Column], request: Request, may_be_blank: bool) -> Array:
    """Each row's time. `columns` are the sheet's, by role."""
    time, date = columns.get("time"), columns.get("date")
    if (column := time or date) is not None and "since" in (
        units := request.units_of("time") or column.units
    ):
        numbers = sheet.parse(column, parse_numbers)
        return convert_times(numbers, units, "standard", request.calendar, f"{sheet.where}: {column.title}")
    parts = {column.name: column for column in sheet.columns if column.name in _PARTS}
    if time and date and all(map(_TIME_OF_DAY.fullmatch, sheet.cells(time))):
        column, texts = date, _with_times_of_day(sheet.cells(date), sheet.cells(time))
    elif column is not None:
        texts = sheet.cells(column)
        if column is date and "hour" in parts:
            texts = _with_times_of_day(texts, [":".join(row) for row in _padded(sheet, parts, _PARTS[3:])])
    elif set(_PARTS[:3]) <= parts.keys():
        column, texts = (
            parts["day"],
            ["{}-{}-{}T{}:{}:{}".format(*row) for row in _padded(sheet, parts, _PARTS)],
        )
    elif (default := default_time(request)) is not None:
        return np.full(len(sheet.rows), default)
    else:
        mend = advice("names.time=COLUMN") + " or `defaults.time=DATE`"
        raise InputError(
            f"{sheet.where}: the header has no column time; expected {HEADER}. To say it, {mend}."
        )
    rows = [row for row, text in enumerate(texts) if text or not may_be_blank]
    times = np.full(len(texts), np.nan)
    try:
        times[rows] = parse_times([texts[row] for row in rows], request.calendar)
    except SpellingError as error:
        counted = re.fullmatch(r"[-+\d.e]+", texts[rows[error.row]])
        mend = f". If it counts from a date, {advice('units.time=days since ...')}." if counted else ""
        raise sheet.refusal(column, rows[error.row], str(error), mend) from None
    return times


def _with_times_of_day(dates: list[str], clocks: list[str]) -> list[str]:
    """A time of day without colons is HHMM, or HHMMSS if any has over four digits. Spreadsheets drop its zeros."""
    width = 6 if any(clock.isdecimal() and len(clock) > 4 for clock in clocks) else 4
    texts = []
    for date, clock in zip(dates, clocks, strict=True):
        if clock.isdecimal():
            clock = ":".join(re.findall("..", clock.zfill(width)))
        texts.append(f"{date} {clock}" if date and clock not in ("", "-999") else date)
    return texts


def _padded(sheet: Sheet, parts: Mapping[str, Column], names: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Each row's parts with two digits or more, and zeros for those that have no column."""
    cells = [sheet.cells(parts[name]) if name in parts else ["0"] * len(sheet.rows) for name in names]
    return [tuple(cell.zfill(2) for cell in row) for row in zip(*cells, strict=True)]
