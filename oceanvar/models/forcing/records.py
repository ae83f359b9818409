"""Which records of which forcing files span a window. Nothing here communicates."""

import datetime
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cftime
import numpy as np

from oceanvar import paths
from oceanvar.dates import Date, Window, from_seconds, to_seconds
from oceanvar.errors import InputError
from oceanvar.files.cf import describe, read_times
from oceanvar.files.lonlat import LonLatVariable
from oceanvar.files.netcdf import open_netcdf
from oceanvar.models.forcing.quantities import conversion, find_quantities
from oceanvar.models.forcing.settings import ForcingFile

_GAP = 1.6  # times the usual spacing: months differ by less, and a lost record makes it 2
_PAIRS = (("wind_east", "wind_north"), ("stress_east", "stress_north"))


class Record(NamedTuple):
    time: float
    """In dates.TIME_UNITS."""
    path: Path
    variable: str
    number: int


def find_records(entries: list[ForcingFile], window: Window) -> dict[str, list[Record]]:
    """For each quantity in the files, its records in order, from just before `window` to just after it."""
    found: dict[str, list[Record]] = {}
    for entry in entries:
        files = files_for(entry.path, window)
        for quantity, records in _scan(entry, files, window).items():
            if quantity in found:
                raise InputError(
                    f"{quantity} is in both {found[quantity][0].path} and {records[0].path}. Choose with "
                    "forcing.files.variables, or match files of different dates with one pattern"
                )
            found[quantity] = _spanning(sorted(records), window, f"{entry.path}: {records[0].variable}")
    for pair in _PAIRS:
        for given, absent in (pair, pair[::-1]):
            if given in found and absent not in found:
                raise InputError(f"{found[given][0].path}: gives {given}, but no forcing file gives {absent}")
    return found


def files_for(template: str, window: Window) -> list[Path]:
    """The files of the window's own dates, and any that hold the records just outside it."""
    if not paths.has_field(template, "date"):
        if files := paths.find(template):
            return files
        raise InputError(f"{paths.expand(template)}: no such forcing file")
    hourly = "%H" in template
    step = datetime.timedelta(hours=1 if hourly else 24)
    first = window.start.replace(hour=window.start.hour * hourly, minute=0, second=0, microsecond=0)
    dates = [first + n * step for n in range(-((first - window.end) // step))]
    files = []
    for name, date in {paths.expand(template, date): date for date in dates}.items():
        matches = paths.find(template, date)
        # Which hours have a file is unknown, so there a lost file shows as a gap between records.
        if not matches and not hourly:
            raise InputError(f"{name}: no such forcing file, and the run needs it")
        files += matches
    for edge, direction in ((dates[0], -step), (dates[-1], step)):
        beyond = (paths.find(template, date) for date in _next_names(template, edge, direction, hourly))
        files += next(filter(None, beyond), [])
    if not files:
        raise InputError(f"{paths.expand(template, first)}: no such forcing file, and the run needs it")
    return sorted(set(files))


def _next_names(template: str, edge: Date, step: datetime.timedelta, hourly: bool) -> Iterator[Date]:
    """Dates beyond `edge` that may have the neighbouring file: a day's hours, or the first with a new name."""
    for n in range(1, 25 if hourly else 367):
        if paths.expand(template, edge + n * step) != paths.expand(template, edge):
            yield edge + n * step
            if not hourly:
                return


def _scan(entry: ForcingFile, files: list[Path], window: Window) -> dict[str, list[Record]]:
    """Every record in the files. A quantity's only record is a long-term mean, whose time is NaN."""
    found: dict[str, list[Record]] = {}
    dated = entry.climatology is False or paths.has_field(entry.path, "date")
    for path in files:
        with open_netcdf(path) as dataset:
            for quantity, variable in find_quantities(dataset, entry).items():
                conversion(quantity, variable)
                source = LonLatVariable(variable)
                if source.levels > 1:
                    raise InputError(f"{describe(variable)} has several levels, but forcing has one")
                timeless = source.records == len(files) == 1 and not dated
                times = [(np.nan, 0)] if timeless else _times(source, entry.climatology, window)
                if not times:
                    raise InputError(f"{describe(variable)} has no valid times")
                found.setdefault(quantity, []).extend(Record(t, path, variable.name, n) for t, n in times)
    for records in found.values():
        if len(records) == 1 and not dated:
            records[0] = records[0]._replace(time=np.nan)
    return found


def _times(source: LonLatVariable, climatology: bool | None, window: Window) -> list[tuple[float, int]]:
    """The time and number of each record. A climatology's repeat in each year around the window."""
    if source.time is None:
        return [(np.nan, 0)]
    if not (source.is_climatology() if climatology is None else climatology):
        try:
            times = read_times(source.time, window.calendar)
        except InputError as error:
            raise InputError(f"{error}. If it is a climatology, set climatology: true for it") from None
        return [(time, n) for n, time in enumerate(times.tolist()) if np.isfinite(time)]
    seasons = source.seasons()
    years = range(max(window.start.year - 1, 1), window.end.year + 3)
    starts = [to_seconds(cftime.datetime(year, 1, 1, calendar=window.calendar)) for year in years]
    return [
        (float(round(start + season * (end - start))), n)
        for start, end in itertools.pairwise(starts)
        for n, season in enumerate(seasons)
    ]


def _spanning(records: list[Record], window: Window, where: str) -> list[Record]:
    """The records that a window needs. The first and last of all may stand for half a spacing more."""
    times = np.array([record.time for record in records])
    if np.isnan(times).any():
        if len(records) > 1:
            raise InputError(f"{where} is in several files, but has no time axis to order them")
        return [records[0]._replace(time=0.0)]
    start, end, spacings = to_seconds(window.start), to_seconds(window.end), np.diff(times)

    def date(time: float) -> Date:
        return from_seconds(time, window.calendar)

    if (spacings == 0).any():
        twice = int(spacings.argmin())
        raise InputError(
            f"{where} has {date(times[twice])} twice, in {records[twice].path} and {records[twice + 1].path}"
        )
    usual = np.quantile(spacings, 0.5, method="lower") if spacings.size else 86400.0
    slack = 0.55 * usual
    if times[0] - slack > start or times[-1] + slack < end:
        raise InputError(
            f"{where} has records from {date(times[0])} to {date(times[-1])}, but the run needs {window.start} "
            f"to {window.end}. If it is a climatology, set climatology: true for it"
        )
    first = max(int(np.searchsorted(times, start, "right")) - 1, 0)
    last = min(int(np.searchsorted(times, end)), times.size - 1)
    for n in first + np.flatnonzero(spacings[first:last] > _GAP * usual)[:1]:
        raise InputError(f"{where} has no records between {date(times[n])} and {date(times[n + 1])}")
    return records[first : last + 1]
