"""Which records of which forcing files span a window. Nothing here communicates."""

import datetime
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cftime
import numpy as np

from oceanvar import paths
from oceanvar.constants import DAY
from oceanvar.dates import Date, Window, from_seconds, is_real, to_seconds
from oceanvar.errors import InputError
from oceanvar.files.cf import describe, read_times
from oceanvar.files.lonlat import LonLatVariable
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.units import Scaling
from oceanvar.models.forcing.periods import middle_times
from oceanvar.models.forcing.quantities import conversion, find_quantities, is_spare
from oceanvar.models.forcing.settings import ForcingFile

_GAP = 1.6  # times the usual spacing: months differ by less, and a lost record makes it 2
_LAST_HOUR = 3600.0  # s: a download of whole days ends at 23:00
_PAIRS = (("wind_east", "wind_north"), ("stress_east", "stress_north"))
_BETTER = {"dew_point": "humidity", "net_shortwave": "shortwave", "net_longwave": "longwave"}


class Record(NamedTuple):
    time: float
    """In dates.TIME_UNITS."""
    path: Path
    variable: str
    number: int
    scaling: Scaling
    """To the model's units."""


class _Offer(NamedTuple):
    """The variables that one entry of the settings has for one quantity."""

    entry: ForcingFile
    files: list[Path]
    """All of the entry's."""
    quantity: str
    variables: dict[Path, str]

    @property
    def is_spare(self) -> bool:
        return not self.entry.variables and all(
            is_spare(self.quantity, name) for name in self.variables.values()
        )


def find_records(entries: list[ForcingFile], window: Window) -> dict[str, list[Record]]:
    """For each quantity in the files, its records in order, from just before `window` to just after it."""
    found: dict[str, list[Record]] = {}
    for offer in _needed([offer for entry in entries for offer in _offers(entry, window)]):
        quantity, records = offer.quantity, _scan(offer, window)
        if quantity in found:
            raise InputError(
                f"{quantity} is in both {found[quantity][0].path} and {records[0].path}. Choose with "
                "forcing.files.variables, or match files of different dates with one pattern"
            )
        found[quantity] = _spanning(sorted(records), window, f"{offer.entry.path}: {records[0].variable}")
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
    needed = {paths.expand(template, date) for date in dates if is_real(date)}
    for name, date in {paths.expand(template, date): date for date in dates}.items():
        matches = paths.find(template, date)
        # Which hours have a file is unknown, so there a lost file shows as a gap between records.
        if not matches and not hourly and name in needed:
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
    tried = 0
    for date in (edge + n * step for n in range(1, 367)):
        if paths.expand(template, date) != paths.expand(template, edge):
            yield date
            tried += is_real(date)
            if tried == (24 if hourly else 1):
                return


def _offers(entry: ForcingFile, window: Window) -> list[_Offer]:
    files = files_for(entry.path, window)
    offers: dict[str, _Offer] = {}
    for path in files:
        with open_netcdf(path) as dataset:
            for quantity, variable in find_quantities(dataset, entry).items():
                offer = offers.setdefault(quantity, _Offer(entry, files, quantity, {}))
                offer.variables[path] = variable.name
    return list(offers.values())


def _needed(offers: list[_Offer]) -> list[_Offer]:
    """Leave out the spare offers that another makes needless, before their faults can stop the run."""
    given = {offer.quantity for offer in offers}
    firm = {offer.quantity for offer in offers if not offer.is_spare}

    def is_needless(offer: _Offer) -> bool:
        if offer.quantity == "surface_temperature":
            first = next(each for each in offers if each.quantity == offer.quantity)
            return "net_longwave" not in given or "longwave" in given or offer is not first
        if offer.quantity.startswith("stress") and not {"stress_east", "stress_north"} <= given:
            return True
        return offer.quantity in firm or _BETTER.get(offer.quantity) in given

    needed = [offer for offer in offers if not (offer.is_spare and is_needless(offer))]
    if offers and not needed:
        raise InputError(
            f"{offers[0].files[0]}: none of its variables is recognised as forcing that can be used alone. "
            "Name them under forcing.files.variables."
        )
    return needed


def _scan(offer: _Offer, window: Window) -> list[Record]:
    """Every record in the files. A quantity's only record is a long-term mean, whose time is NaN."""
    entry, records = offer.entry, []
    dated = entry.climatology is False or paths.has_field(entry.path, "date")
    for path, name in offer.variables.items():
        with open_netcdf(path) as dataset:
            variable = dataset[name]
            scaling = conversion(offer.quantity, variable, entry)
            source = LonLatVariable(variable)
            if source.levels > 1:
                raise InputError(f"{describe(variable)} has several levels, but forcing has one")
            timeless = source.records == len(offer.files) == 1 and not dated
            times = [(np.nan, 0)] if timeless else _times(source, entry, window)
            # A 360-day run has no use for the file of a 31st.
            if not times and len(offer.variables) == 1:
                raise InputError(f"{describe(variable)} has no valid times")
            records += [Record(time, path, name, number, scaling) for time, number in times]
    if not records:
        raise InputError(f"{entry.path}: {offer.quantity} has no valid times")
    return [records[0]._replace(time=np.nan)] if len(records) == 1 and not dated else records


def _times(source: LonLatVariable, entry: ForcingFile, window: Window) -> list[tuple[float, int]]:
    """The time and number of each record. A climatology's repeat in each year around the window."""
    if source.time is None:
        return [(np.nan, 0)]
    if not (source.is_climatology() if entry.climatology is None else entry.climatology):
        try:
            times = read_times(source.time, window.calendar)
        except InputError as error:
            raise InputError(f"{error}. If it is a climatology, set climatology: true for it") from None
        numbers = np.flatnonzero(np.isfinite(times))
        times = middle_times(source.variable, times[numbers], numbers, window.calendar, entry)
        return list(zip(times.tolist(), numbers.tolist(), strict=True))
    seasons = source.seasons()
    years = range(max(window.start.year - 1, 1), window.end.year + 3)
    starts = [to_seconds(cftime.datetime(year, 1, 1, calendar=window.calendar)) for year in years]
    return [
        (float(round(start + season * (end - start))), n)
        for start, end in itertools.pairwise(starts)
        for n, season in enumerate(seasons)
    ]


def _spanning(records: list[Record], window: Window, where: str) -> list[Record]:
    """The records that a window needs. The first and last of all may stand for half a spacing and an hour more."""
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
    slack = 0.55 * usual + _LAST_HOUR
    early, late = times[0] - start, end - times[-1]
    early -= _unreal_seconds(start, min(times[0], start + 3 * DAY), window.calendar)
    late -= _unreal_seconds(max(times[-1], end - 3 * DAY), end, window.calendar)
    if max(early, late) > slack:
        raise InputError(
            f"{where} has records from {date(times[0])} to {date(times[-1])}, but the run needs {window.start} "
            f"to {window.end}. If it is a climatology, set climatology: true for it"
        )
    first = max(int(np.searchsorted(times, start, "right")) - 1, 0)
    last = min(int(np.searchsorted(times, end)), times.size - 1)
    for n in first + np.flatnonzero(spacings[first:last] > _GAP * usual):
        if spacings[n] - _unreal_seconds(times[n], times[n + 1], window.calendar) > _GAP * usual:
            raise InputError(f"{where} has no records between {date(times[n])} and {date(times[n + 1])}")
    return records[first : last + 1]


def _unreal_seconds(start: float, end: float, calendar: str) -> float:
    """How much of a span falls on dates such as 30 February, for which real weather has no records."""
    days = range(int(start // DAY), int(end // DAY) + 1)
    unreal = [day * DAY for day in days if not is_real(from_seconds(day * DAY, calendar))]
    return sum(max(min(end, day + DAY) - max(start, day), 0) for day in unreal)
