"""Rows that wait on the disks of the ranks that read them, and the ways to bring them back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.files.spool import Spool
from oceanvar.observations.blocks import Route, sort_into
from oceanvar.observations.measurements import identify
from oceanvar.observations.table import RECORD, Observations
from oceanvar.parallel.failing import together
from oceanvar.parallel.messages import join_blocks
from oceanvar.parallel.mpi import MPI, Comm

ROWS_AT_ONCE = 2**17
"""About how many rows a rank works on at a time."""


class Piece(NamedTuple):
    """Some rows in a spool."""

    place: int
    rows: int

    @classmethod
    def of(cls, table: Observations, spool: Spool) -> "Piece":
        return cls(spool.append(table.records()), len(table))


@dataclass(frozen=True, eq=False)
class SpooledRows:
    """A table in no order, of which each rank of `comm` has some `pieces`. Every method is collective.

    What the ranks of one `across` make of their rows is put together. If that is all of `comm`, every rank ends
    with the whole table. If it is one rank of each group, each group ends with the table divided among its ranks.
    """

    comm: Comm
    across: Comm
    spool: Spool
    pieces: list[Piece]

    def count(self) -> int:
        return int(self.comm.allreduce(self._own_rows))

    def held(self) -> Observations:
        """This rank's rows, with unique ids and sorted by them."""
        return identify(self.joined(list(self.dealt(lambda table: table.id))))[0]

    def joined(self, tables: list[Observations]) -> Observations:
        """This rank's `tables` with those of the others of `across`."""
        table = Observations.concatenate(tables)
        return (
            table
            if self.across.size == 1
            else Observations.of_records(join_blocks(self.across, table.records()))
        )

    def dealt(self, key: Callable[[Observations], Array]) -> Iterator[Observations]:
        """This rank's share of the rows, a round at a time. Rows with one 64-bit `key` come together.

        Every rank has as many rounds, and must go through them all.
        """
        comm = self.comm
        rounds = max(1, -(-comm.allreduce(self._own_rows, MPI.MAX) // ROWS_AT_ONCE))
        with together(comm):
            indices = [self._sort(piece, key, rounds) for piece in self.pieces]
        for turn in range(rounds):
            with together(comm):
                records, ranks = self._of_round(turn, indices)
            order, starts = sort_into(ranks, comm.size)
            route = Route(comm, RECORD.itemsize * np.diff(starts))
            table = Observations.of_records(route.forward(records.take(order).view(np.uint8)).view(RECORD))
            del records
            yield table

    @property
    def _own_rows(self) -> int:
        return sum(piece.rows for piece in self.pieces)

    def _sort(self, piece: Piece, key: Callable[[Observations], Array], rounds: int) -> tuple[Array, int]:
        """Put a piece in the order of the rounds. Return where each starts, and the place of the rows' ranks."""
        records = self.spool.read(*piece, RECORD)
        slots = key(Observations.of_records(records)) % np.uint64(rounds * self.comm.size)
        turns, ranks = np.divmod(slots.astype(np.int64), self.comm.size)
        order, starts = sort_into(turns, rounds)
        self.spool.write(piece.place, records.take(order))
        return starts, self.spool.append(ranks[order].astype(np.int32))

    def _of_round(self, turn: int, indices: list[tuple[Array, int]]) -> tuple[Array, Array]:
        """The records that this rank sends in a round, and the rank that each goes to."""
        records, ranks = [], [np.empty(0, np.int64)]
        for piece, (starts, place) in zip(self.pieces, indices, strict=True):
            first, end = starts[turn : turn + 2].tolist()
            if count := end - first:
                records.append(self.spool.read(piece.place + first * RECORD.itemsize, count, RECORD))
                ranks.append(self.spool.read(place + first * 4, count, np.int32))
        return _end_to_end(records), np.concatenate(ranks)


def _end_to_end(records: list[Array]) -> Array:
    # As bytes, since numpy copies records a field at a time.
    return np.concatenate([np.empty(0, np.uint8), *(each.view(np.uint8) for each in records)]).view(RECORD)
