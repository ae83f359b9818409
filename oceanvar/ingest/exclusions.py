"""The platforms that a source leaves out: those of its `exclude_platforms`, and those of Argo's greylist."""

import csv
import datetime
import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from oceanvar import paths
from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.dates import Span, in_calendar
from oceanvar.errors import InputError
from oceanvar.files.netcdf import first_bytes
from oceanvar.files.text import decode
from oceanvar.ingest.settings import SourceSettings
from oceanvar.observations.kinds import Observed
from oceanvar.observations.measurements import Measurements

_GREYLIST = ("PLATFORM_CODE", "PARAMETER_NAME", "START_DATE", "END_DATE")
# Salinity is computed from all three sensors.
_TRACERS = frozenset({Observed.temperature, Observed.salinity})
_SPOILT = {"PSAL": frozenset({Observed.salinity}), "TEMP": _TRACERS, "PRES": _TRACERS}
_SHORT_NAME = 16  # bytes that stand for any name which begins with them


class Exclusions:
    def __init__(self, source: SourceSettings, calendar: str) -> None:
        self._entries: defaultdict[tuple[bytes, Observed], list[Span]] = defaultdict(list)
        entries = [(each.name, each.observed, each.narrow(Span(calendar))) for each in source.exclusions]
        if source.greylist:
            entries += _read_greylist(paths.expand(source.greylist), calendar)
        for name, variables, span in entries:
            for variable in variables:
                self._entries[name.strip().encode().lower(), variable].append(span)

    def of(self, block: Measurements) -> Array:
        """Which of the block's values are left out."""
        excluded = np.array(False)
        for name in np.unique(block.platform).tolist() if self._entries else ():
            for spelling in {name.lower(), name[:_SHORT_NAME].strip().lower()}:
                for span in self._entries.get((spelling, block.variable), ()):
                    excluded = excluded | ((block.platform == name) & span.contains(np.asarray(block.time)))
        return excluded


def _read_greylist(path: Path, calendar: str) -> Iterator[tuple[str, frozenset[Observed], Span]]:
    """Each entry holds from the start of its first day to the end of its last, if it has one."""

    def midnight(text: str) -> float:
        date = datetime.datetime.strptime(text, "%Y%m%d")
        while math.isnan(seconds := in_calendar(date, calendar)):
            date -= datetime.timedelta(1)
        return seconds

    first_bytes(path, 1)
    rows = csv.reader(decode(path.read_bytes(), path).text.splitlines())
    if tuple(cell.strip().upper() for cell in next(rows, [])[:4]) != _GREYLIST:
        raise InputError(f"{path}: is no greylist, whose header begins with {','.join(_GREYLIST)}")
    for row in filter(any, rows):
        try:
            name, sensor, first, last = (cell.strip() for cell in row[:4])
            span = Span(calendar, midnight(first) - 1e-3, midnight(last) + DAY if last else math.inf)
        except ValueError:
            raise InputError(
                f"{path}, line {rows.line_num}: expected an entry like 5905254,TEMP,20201218,"
            ) from None
        yield name, _SPOILT.get(sensor.upper(), frozenset()), span
