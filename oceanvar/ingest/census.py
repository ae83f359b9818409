"""Count what a set of observation files holds, one block at a time."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from oceanvar.dates import Span
from oceanvar.errors import InputError
from oceanvar.ingest.exclusions import Exclusions
from oceanvar.ingest.files import read_file
from oceanvar.ingest.reading import Notes, Reading
from oceanvar.ingest.settings import SourceSettings
from oceanvar.observations.kinds import Observed
from oceanvar.observations.measurements import Measurements, pick


@dataclass
class Figures:
    """Of one variable's values as the files give them, before any conversion or correction."""

    count: int = 0
    """Those that pass their file's flags, which all the other figures are of."""
    flagged: int = 0
    implied: int = 0
    """Zeros of ice where a product leaves open water blank."""
    absolute: bool = False
    values: tuple[float, float] = (math.inf, -math.inf)
    times: tuple[float, float] = (math.inf, -math.inf)
    sums: list[float] = field(default_factory=list)

    @property
    def mean(self) -> float:
        return math.fsum(self.sums) / self.count


class Census:
    """What `source` takes from `paths`, and what it leaves. The names of platforms are gathered only if asked for."""

    def __init__(self, paths: Iterable[Path], source: SourceSettings, name_platforms: bool = True) -> None:
        self.formats: Counter[str] = Counter()
        self.figures: defaultdict[Observed, Figures] = defaultdict(Figures)
        self.platforms: set[str] = set()
        self.notes = Notes()
        self._period, self._exclusions = source.period.narrow(Span()), Exclusions(source, "standard")
        for path in dict.fromkeys(paths):
            remark = ", with none of the variables"
            for block in read_file(
                path, Reading(source, variables=source.observed, notes=self.notes), self._period
            ):
                remark = ""
                self._add(block)
                if name_platforms:
                    names = (
                        pick(block.platform, block.present()) if np.ndim(block.platform) else block.platform
                    )
                    self.platforms |= {
                        name.decode(errors="replace") for name in set(np.ravel(names).tolist()) if name
                    }
            self.formats[self.notes.format + remark] += 1
        if idle := self.notes.idle_rules():
            raise InputError(idle[0])

    def _add(self, block: Measurements) -> None:
        figures, name, present = self.figures[block.variable], block.variable.name, block.present()
        reasons = block.unplaced()
        in_period = self._period.contains(np.asarray(block.time))
        reasons["a time outside the period"] = present & ~in_period
        reasons["an excluded platform"] = present & in_period & self._exclusions.of(block)
        for reason, unwanted in reasons.items():
            self.notes.leave_out(name, reason, unwanted)
            present = present & ~unwanted
        given = present & np.isfinite(block.original)
        good = given & block.good
        figures.flagged += int(np.count_nonzero(given & ~good))
        figures.implied += int(np.count_nonzero(present & ~given))
        figures.absolute |= bool(np.any(block.absolute))
        if good.any():
            values, times = pick(block.original, good), pick(block.time, good)
            figures.count += len(values)
            figures.sums.append(float(values.sum()))
            figures.values = min(figures.values[0], values.min()), max(figures.values[1], values.max())
            figures.times = min(figures.times[0], times.min()), max(figures.times[1], times.max())
