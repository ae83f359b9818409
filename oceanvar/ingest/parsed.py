"""What was parsed from a text file, kept for the later windows that the file reaches into."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oceanvar.files.spool import Spool
from oceanvar.ingest.notes import Notes
from oceanvar.observations.measurements import Measurements


@dataclass(frozen=True)
class Parsed:
    """A file's measurements and notes, in a spool. `last` is its latest time."""

    spool: Spool
    place: int
    size: int
    last: float

    @classmethod
    def of(cls, blocks: list[Measurements], notes: Notes, last: float, spool: Spool) -> "Parsed":
        content = np.frombuffer(pickle.dumps((blocks, notes), protocol=5), np.uint8)
        return cls(spool, spool.append(content), content.size, last)

    def blocks(self, notes: Notes) -> Iterator[Measurements]:
        """Give the measurements again, and add to `notes` as the reader did."""
        blocks, earlier = pickle.loads(self.spool.read(self.place, self.size, np.uint8).data)
        notes.add(earlier)
        yield from blocks
