"""Swap the parts of a buffer with a few other ranks, and count what that costs."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.timing import tally


class Parcels(NamedTuple):
    """The parts of a buffer: the rank that each is for or from, and where each starts and the last ends."""

    ranks: list[int]
    starts: Array

    @classmethod
    def of(cls, ranks: Sequence[int], sizes: Sequence[int]) -> "Parcels":
        return cls(list(ranks), np.cumsum([0, *sizes]))

    def cut(self, buffer: Array, repeats: int) -> dict[int, Array]:
        """Each rank's part of a `buffer` in which every part is `repeats` times as long."""
        edges = pairwise((repeats * self.starts).tolist())
        return {rank: buffer[start:end] for rank, (start, end) in zip(self.ranks, edges, strict=True)}


def swap(comm: Comm, outgoing: Array, sends: Parcels, receives: Parcels, repeats: int = 1) -> Array:
    """Send the parts of `outgoing`, and return those that arrive. Every rank that they name must call it too."""
    if comm.size == 1:
        return outgoing
    incoming = np.empty(repeats * int(receives.starts[-1]), outgoing.dtype)
    inboxes, messages = receives.cut(incoming, repeats), sends.cut(outgoing, repeats)
    if comm.rank in messages:
        inboxes.pop(comm.rank)[:] = messages.pop(comm.rank)
    requests = [comm.Irecv(inbox, rank) for rank, inbox in inboxes.items()]
    requests += [comm.Isend(message, rank) for rank, message in messages.items()]
    tally(messages=len(inboxes), bytes=sum(inbox.nbytes for inbox in inboxes.values()))
    MPI.Request.Waitall(requests)
    return incoming
