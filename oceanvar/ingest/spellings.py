"""Columns of numbers and times as people type them. What could mean two things is refused."""

import datetime
import functools
import re
from collections.abc import Callable, Iterable, Sequence

import cftime
import dateutil.parser
import numpy as np

from oceanvar.arrays import Array
from oceanvar.dates import to_seconds

BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—"}
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(\D|$))")
_CLOCK = re.compile(
    r"(?:t|,? +(?:at +)?|_)(?P<hour>\d\d?)(?:(?::|h)(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" *(?:(?P<half>[ap])\.?m\.?)? *(?:z|utc|gmt)? *(?:(?P<sign>[-+])(?P<zone>\d\d?):?(?P<zone_minute>\d\d)?)?$"
)
_COMPACT = re.compile(r"(\d{8}|\d{4}-\d\d-\d\d(?=t))[t _]?(\d\d)(\d\d)?(\d\d)?(z|[-+]\d{4})?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})")
_ADVICE = "write it like 2025-04-03T12:00"


class SpellingError(ValueError):
    """A cell cannot be read. `row` is its index in the column."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def decimal_marks(used: Iterable[str], large: Iterable[str]) -> set[str]:
    """The marks that are `used` in numbers below 1000, and those that must be decimal in `large` ones."""
    telling = (cell for cell in large if not any(grouped.fullmatch(cell) for grouped in _GROUPED.values()))
    return {*used, *(mark for cell in telling for mark in re.findall("[.,]", cell)[-1:])}


def parse_numbers(cells: Sequence[str], marks: set[str] | None = None) -> Array:
    """Numbers, and NaN for blanks. Give the file's decimal `marks` if the column may have thousands."""
    return _each(lambda cell: _number(cell, marks), cells)


def parse_times(cells: Sequence[str], calendar: str, gaps: bool = False) -> Array:
    """Times in `dates.TIME_UNITS`, in UTC unless a cell has an offset.

    A real date that `calendar` lacks gives NaN, and so does an empty cell if there may be `gaps`.
    """
    parts = {cell: _split_time(cell) for cell in set(cells)}
    orders = {_order_shown(date) for date, _ in parts.values()} - {None}
    day_first = orders.pop() if len(orders) == 1 else None

    def time(cell: str) -> float:
        date, clock = parts[cell]
        if len(orders) > 1 and _YEAR_LAST.fullmatch(date):
            raise ValueError(f"is in a column that has both day/month and month/day dates; {_ADVICE}")
        return np.nan if gaps and not cell else _midnight(date, day_first, calendar) + _seconds(clock)

    return np.round(_each(time, cells), 3)


def parse_clocks(cells: Sequence[str]) -> Array:
    """Times of day in seconds. One without colons is HHMM, or HHMMSS if any has over four digits."""
    width = 6 if any(cell.isdecimal() and len(cell) > 4 for cell in cells) else 4

    def seconds(cell: str) -> float:
        if cell.isdecimal():  # spreadsheets drop its leading zeros
            cell = ":".join(re.findall("..", cell.zfill(width)))
        return _seconds(_CLOCK.fullmatch(f" {cell.lower()}"))

    return _each(seconds, cells)


def _each(parse: Callable[[str], float], cells: Sequence[str]) -> Array:
    parsed = {}
    for cell in dict.fromkeys(cells):
        try:
            parsed[cell] = parse(cell)
        except ValueError as error:
            raise SpellingError(cells.index(cell), f"{cell!r} {error}") from None
    return np.array([parsed[cell] for cell in cells], float)


def _number(cell: str, marks: set[str] | None) -> float:
    text = cell.lower().replace("−", "-")
    if text in BLANKS:
        return np.nan
    if marks is not None:
        text = _without_thousands(_SPACED.sub("", text), marks)
    text = text.replace(",", ".")
    if not NUMBER.fullmatch(text) or not np.isfinite(number := float(text)):
        raise ValueError("is not a number")
    return number


def _without_thousands(text: str, marks: set[str]) -> str:
    for mark, other in (".,", ",."):
        whole, decimal, _ = text.partition(other)
        if _GROUPED[mark].fullmatch(whole):
            if decimal or marks == {other}:
                return whole.replace(mark, "") + text[len(whole) :]
            if marks != {mark}:
                raise ValueError(
                    f"could have decimals or thousands; write it as {text.replace(mark, '')} or with fewer decimals"
                )
    return text


def _split_time(cell: str) -> tuple[str, re.Match[str] | None]:
    text = " ".join(cell.lower().split())
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact[1]}t{compact[2]}:{compact[3] or '00'}:{compact[4] or '00'}{compact[5] or ''}"
    clock = _CLOCK.search(text)
    return text[: clock.start()] if clock else text, clock


def _seconds(clock: re.Match[str] | None) -> float:
    if clock is None:
        return 0.0
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    zone = 60 * int(clock["zone"] or 0) + int(clock["zone_minute"] or 0)
    if (
        (hour, minute, second) > (24, 0, 0)
        or minute > 59
        or second >= 61
        or zone > 840
        or (clock["half"] and hour > 12)
    ):
        raise ValueError("has no such time of day")
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    return 3600 * hour + 60 * (minute + (zone if clock["sign"] == "-" else -zone)) + second


def _order_shown(date: str) -> bool | None:
    """True if a date can only have its day first, and False if only its month."""
    match = _YEAR_LAST.fullmatch(date)
    if not match or (int(match[1]) > 12) == (int(match[3]) > 12):
        return None
    return int(match[1]) > 12


@functools.lru_cache(maxsize=4096)
def _midnight(date: str, day_first: bool | None, calendar: str) -> float:
    year, month, day = _year_month_day(date, day_first)
    for known in (calendar, "standard"):
        try:
            seconds = to_seconds(
                cftime.datetime(year, month, day, calendar=known, has_year_zero=None if year else False)
            )
        except ValueError:
            continue
        return seconds if known == calendar else np.nan
    raise ValueError("has no such date")


def _year_month_day(date: str, day_first: bool | None) -> tuple[int, int, int]:
    if match := _YEAR_FIRST.fullmatch(date):
        year, month, day = (int(part) for part in match.groups() if part)
        return year, month, day
    if match := _YEAR_LAST.fullmatch(date):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        # Nobody writes month.day.year, unless the column shows it.
        if day_first is None and match[2] != "." and first != second and max(first, second) <= 12:
            raise ValueError(f"is ambiguous: it could be day/month or month/day; {_ADVICE}")
        return (year, first, second) if day_first is False else (year, second, first)
    if re.fullmatch(r"\d\d?[-/.]\w+[-/.]\d\d", date):
        raise ValueError(f"is ambiguous: its year has two digits; {_ADVICE}")
    if re.search(r"[a-z]{3}", date) and re.search(r"(?<!\d)\d{4}(?!\d)", date) and ":" not in date:
        try:
            # Two defaults show whether the text left anything out.
            one, other = (
                dateutil.parser.parse(date, default=datetime.datetime(2000 + n, n, n)) for n in (1, 3)
            )
        except (ValueError, OverflowError):
            pass
        else:
            if one == other and one.time() == datetime.time():
                return one.year, one.month, one.day
    raise ValueError(f"is not a date and time; {_ADVICE}")
