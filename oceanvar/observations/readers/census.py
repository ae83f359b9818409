"""Count what a set of observation files holds, one block at a time."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from oceanvar.observations.readers.formats import format_of, read_file
from oceanvar.observations.readers.measurements import Measurements, Request, pick, platform_names
from oceanvar.observations.table import Observed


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
    platforms: set[str] = field(default_factory=set)
    _sums: list[float] = field(default_factory=list)

    @property
    def mean(self) -> float:
        return math.fsum(self._sums) / self.count

    def add(self, block: Measurements) -> None:
        present, measured = block.present(), block.value if block.measured is None else block.measured
        given = present & np.isfinite(measured)
        good = given & block.good
        self.flagged += int(np.count_nonzero(given & ~good))
        self.implied += int(np.count_nonzero(present & ~given))
        self.absolute |= block.absolute
        if good.any():
            values, times, names = (
                pick(measured, good),
                pick(block.time, good),
                platform_names(block.platform),
            )
            self.count += len(values)
            self._sums.append(float(values.sum()))
            self.values = min(self.values[0], values.min()), max(self.values[1], values.max())
            self.times = min(self.times[0], times.min()), max(self.times[1], times.max())
            names = np.unique(pick(names, good) if names.size > 1 else names)
            self.platforms |= {name.decode(errors="replace") for name in names if name}


def take_census(paths: Iterable[Path]) -> tuple[Counter[str], dict[Observed, Tally]]:
    """How many files there are of each format, and a tally of each variable that they have."""
    formats: Counter[str] = Counter()
    tallies: defaultdict[Observed, Tally] = defaultdict(Tally)
    for path in dict.fromkeys(paths):
        empty = True
        for block in read_file(path, Request()):
            tallies[block.variable].add(block)
            empty = False
        formats[format_of(path) + (", with none of the five variables" if empty else "")] += 1
    return formats, dict(sorted(tallies.items()))
