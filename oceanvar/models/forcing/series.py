"""The user's forcing files, as fields on a subdomain at any time."""

import logging
from dataclasses import replace

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.dates import Window, to_seconds
from oceanvar.errors import InputError
from oceanvar.files.cf import describe
from oceanvar.files.lonlat import LonLatVariable
from oceanvar.files.netcdf import open_netcdf
from oceanvar.grid.domain import Domain
from oceanvar.grid.regrid import LonLatField, regrid_with_distance
from oceanvar.models.forcing.quantities import KINDS
from oceanvar.models.forcing.records import Record, find_records
from oceanvar.models.forcing.settings import ForcingFile
from oceanvar.parallel.failing import on_root

log = logging.getLogger(__name__)

_FADE = 5e5  # m from the nearest data, at which their weight has fallen to 1/e
_DARKEST_SKY = 60.0  # W/m² of downward long-wave radiation


class ForcingFiles:
    """Reads on the first rank, and only the records that the open window needs. Each method is collective."""

    def __init__(self, domain: Domain, entries: list[ForcingFile]) -> None:
        self._domain, self._entries = domain, entries
        self._records: dict[str, list[Record]] = {}
        self._fields: dict[tuple[str, Record], Array] = {}

    @property
    def quantities(self) -> list[str]:
        """Those that the files give in the open window."""
        return list(self._records)

    def check(self, whole_run: Window) -> dict[str, float]:
        """Check the units and times of every file, and the values of each quantity's first record.

        It returns, for each quantity, the share of the sea's area that is beyond the reach of that record.
        """
        area, beyond = self._domain.area * self._domain.mask()[0], {}
        for quantity, records in self._find(whole_run).items():
            _, weight = self._load(quantity, records[0])
            beyond[quantity] = float(self._domain.sum(area * (weight < 0.5)) / self._domain.sum(area))
            steady = ", held steady" if len(records) == 1 else ""
            log.info("forcing: %s is %s in %s%s", quantity, records[0].variable, records[0].path, steady)
        return beyond

    def open(self, window: Window) -> Array:
        """Load the records for `window`, and return the times of those inside it."""
        self._records = self._find(window)
        keys = [(quantity, record) for quantity, records in self._records.items() for record in records]
        self._fields = {key: self._fields[key] if key in self._fields else self._load(*key) for key in keys}
        times = np.array([record.time for _, record in keys])
        return times[(times > to_seconds(window.start)) & (times < to_seconds(window.end))]

    def resolves_weather(self, quantity: str) -> bool:
        """Whether the files give `quantity` at least daily."""
        records = self._records.get(quantity, [])
        return len(records) > 1 and records[1].time - records[0].time <= DAY

    def blend(self, quantity: str, time: float, otherwise: Array) -> Array:
        """The files' `quantity` at a time in the open window, fading into `otherwise` away from their data."""
        if quantity not in self._records:
            return otherwise
        records = self._records[quantity]
        place = np.interp(time, [record.time for record in records], np.arange(len(records)))
        before, after = (self._fields[quantity, records[int(n)]] for n in (np.floor(place), np.ceil(place)))
        weighted, weight = before + place % 1 * (after - before)
        return weighted + (1 - weight) * otherwise

    def _find(self, window: Window) -> dict[str, list[Record]]:
        return on_root(self._domain.comm, lambda: find_records(self._entries, window))

    def _load(self, quantity: str, record: Record) -> Array:
        """A record's values times their weight, and that weight."""
        filled = on_root(self._domain.comm, lambda: _read(quantity, record).spread(1).filled())
        values, distance = regrid_with_distance(*filled, self._domain)
        weight = np.exp(-((distance / _FADE) ** 2))
        return np.stack([weight * values, weight])


def _read(quantity: str, record: Record) -> LonLatField:
    with open_netcdf(record.path) as dataset:
        variable = dataset[record.variable]
        field = LonLatVariable(variable).read(record.number)
        values, (low, high) = record.scaling.apply(field.values), KINDS[quantity].limits
        where = f"{describe(variable)}, record {record.number + 1},"
        if np.isnan(values).all():
            raise InputError(f"{where} holds only fill values")
        if (bad := field.values[(values < low) | (values > high)]).size:
            raise InputError(
                f"{where} has the value {bad[0]:.6g}, which {quantity} cannot take. Check its units "
                "and fill value, and for an accumulation its entry's `accumulation_hours`."
            )
        if quantity == "longwave" and record.scaling.scale < 0.01 and np.nanmean(values) < _DARKEST_SKY:
            raise InputError(
                f"{where} gives only {np.nanmean(values):.3g} W/m², so it built up over a shorter time than "
                "was taken. Give its entry of forcing.files `accumulation_hours`."
            )
    return replace(field, values=values)
