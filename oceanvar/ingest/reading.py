"""What a reader is asked for."""

import math
from dataclasses import dataclass, field

from oceanvar.arrays import Array
from oceanvar.ingest.notes import Notes
from oceanvar.ingest.options import ReadingSettings
from oceanvar.observations.kinds import Observed


@dataclass(frozen=True)
class Request:
    """The calendar to give times in, and the times (start, end] and variables wanted. A reader may give more."""

    calendar: str = "standard"
    start: float = -math.inf
    end: float = math.inf
    variables: frozenset[Observed] = frozenset(Observed)
    reading: ReadingSettings = field(default_factory=ReadingSettings)
    notes: Notes = field(default_factory=Notes)
    """The reader adds to them."""
    has_list: bool = False
    """Whether the source lists its variables, even if it lists them all."""
    part: int = 0
    parts: int = 1
    """Which of so many ranks that share the file this is. They take turns at bands, and the first takes the rest."""

    def name_of(self, role: str) -> str | None:
        """What the source's `names` gives for a variable or a coordinate."""
        return next((name for key, name in self.reading.names.items() if key == role), None)

    def units_of(self, role: str) -> str | None:
        return next((units for key, units in self.reading.units.items() if key == role), None)

    def asks_for(self, observed: Observed) -> bool:
        """Whether the source names or lists the variable, and does not just take what there is."""
        listed = observed in self.variables and self.variables != frozenset(Observed)
        return listed or self.name_of(observed.name) is not None

    def takes_beside(self, observed: Observed, what: str) -> bool:
        """Whether to read `what` the first release passed over, in a file from which it took something else.

        A source that names no variables keeps its meaning. `inspect` shows all that there is.
        """
        if observed not in self.variables:
            return False
        if self.has_list or self.asks_for(observed):
            return True
        words = (
            f"{what} is taken beside other variables only if the source's `variables` lists {observed.name}"
        )
        if self.notes.thorough:
            self.notes.remark(observed.name, words)
        else:
            self.notes.warn(f"{words}.")
        return self.notes.thorough

    def wants(self, times: Array) -> Array:
        return (times > self.start) & (times <= self.end)

    def overlaps(self, first: float, last: float) -> bool:
        return last > self.start and first <= self.end
