"""A table whose rows are divided among ranks: moving them to other ranks, and questions about them all."""

from dataclasses import fields

import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.blocks import Route, sort_into
from oceanvar.observations.table import Observations
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.parallel.sums import exact_sum


class Deal:
    """Sends each of this rank's rows to its entry in `ranks`. All of it is collective.

    Rows arrive in the order of their `ids`, whichever ranks held them. On one rank nothing moves.
    """

    def __init__(self, comm: Comm, ids: Array, ranks: Array) -> None:
        self._is_alone = comm.size == 1
        if not self._is_alone:
            self._leaving, starts = sort_into(ranks.astype(np.int64), comm.size)
            self._route = Route(comm, np.diff(starts))
            self._arriving = np.argsort(self._route.forward(ids[self._leaving]), kind="stable")

    @classmethod
    def to_first(cls, comm: Comm, ids: Array) -> "Deal":
        """Collects all the rows on the first rank, and leaves the others with none."""
        return cls(comm, ids, np.zeros(ids.size, np.int64))

    def forward(self, column: Array) -> Array:
        """A value for each row that comes here, from one for each that was here."""
        return column if self._is_alone else self._route.forward(column[self._leaving])[self._arriving]

    def backward(self, column: Array) -> Array:
        """The inverse of `forward`. The column must have the same type on every rank."""
        if self._is_alone:
            return column
        return _restored(self._route.backward(_restored(column, self._arriving)), self._leaving)

    def table(self, table: Observations) -> Observations:
        """`forward` of every column."""
        return Observations(*(self.forward(getattr(table, column.name)) for column in fields(table)))


def collected(comm: Comm, table: Observations) -> Observations:
    """All ranks' rows on the first, sorted by id, and none on the others. Collective."""
    return Deal.to_first(comm, table.id).table(table)


def count(comm: Comm, rows: Array) -> int:
    """At how many rows of all ranks the mask is true. Collective."""
    return int(comm.allreduce(int(np.count_nonzero(rows)), MPI.SUM))


def distinct(comm: Comm, values: Array) -> Array:
    """The values that any rank has, in order. Collective."""
    return np.unique(np.concatenate(comm.allgather(np.unique(values))))


def mean(comm: Comm, values: Array) -> float:
    """The mean of all ranks' values, of which there must be some. Collective."""
    return exact_sum(comm, values) / int(comm.allreduce(values.size))


def rms(comm: Comm, values: Array) -> float:
    """The root mean square of all ranks' values. Collective."""
    return float(np.sqrt(mean(comm, values * values)))


def _restored(values: Array, order: Array) -> Array:
    """What `values` were before they were taken in this `order`."""
    restored = np.empty_like(values)
    restored[order] = values
    return restored
