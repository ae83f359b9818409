"""Count what a set of observation files holds, one block at a time."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from oceanvar.ingest.formats import format_of, read_file
from oceanvar.ingest.notes import Notes
from oceanvar.ingest.reading import Request
from oceanvar.ingest.settings import SourceSettings
from oceanvar.observations.kinds import Observed
from oceanvar.observations.measurements import Measurements, pick, platform_names


@dataclass
class Tally:
    """One variable's values as the files give them, before any conversion or correction."""

    count: int = 0
    """Those that pass their file's flags, which all the other figures are of."""
    flagged: int = 0
    implied: int = 0
    """Zeros of ice where a product leaves open water blank."""
    absolute: bool = False
    values: tuple[float, float] = (math.inf, -math.inf)
    times: tuple[float, float] = (math.inf, -math.inf)
    _sums: list[float] = field(default_factory=list)

    @property
    def mean(self) -> float:
        return math.fsum(self._sums) / self.count


@dataclass
class Census:
    formats: Counter[str] = field(default_factory=Counter)
    """How many files there are of each."""
    tallies: defaultdict[Observed, Tally] = field(default_factory=lambda: defaultdict(Tally))
    platforms: set[str] = field(default_factory=set)
    notes: Notes = field(default_factory=lambda: Notes(thorough=True))

    def add(self, block: Measurements, source: SourceSettings, request: Request) -> None:
        tally, name = self.tallies[block.variable], block.variable.name
        for reason, lacking in block.unplaced().items():
            self.notes.leave_out(name, reason, lacking)
        present, names = block.present(), platform_names(block.platform)
        if present.any():
            met = np.unique(pick(names, present) if names.size > 1 else names)
            self.platforms |= {each.decode(errors="replace") for each in met if each}
        for reason, unwanted in (
            ("a time outside the period", ~request.wants(np.asarray(block.time))),
            ("an excluded platform", source.excludes(block.variable, names, np.asarray(block.time), request)),
        ):
            if unwanted.any():
                self.notes.leave_out(name, reason, present & unwanted)
                present = present & ~unwanted
        measured = block.value if block.measured is None else block.measured
        given = present & np.isfinite(measured)
        good = given & block.good
        tally.flagged += int(np.count_nonzero(given & ~good))
        tally.implied += int(np.count_nonzero(present & ~given))
        tally.absolute |= bool(np.any(block.absolute))
        if good.any():
            values, times = pick(measured, good), pick(block.time, good)
            tally.count += len(values)
            tally._sums.append(float(values.sum()))
            tally.values = min(tally.values[0], values.min()), max(tally.values[1], values.max())
            tally.times = min(tally.times[0], times.min()), max(tally.times[1], times.max())


def take_census(paths: Iterable[Path], source: SourceSettings) -> Census:
    """What `source` takes from `paths`, and what it leaves."""
    census = Census()
    request = source.period.narrow(Request(variables=source.observed, reading=source, notes=census.notes))
    for path in dict.fromkeys(paths):
        empty = True
        for block in read_file(path, request, source.reader):
            if block.variable in request.variables:
                census.add(block, source, request)
                empty = False
        name = source.reader or format_of(path, request)
        census.formats[name + (", with none of the variables" if empty else "")] += 1
    return census
