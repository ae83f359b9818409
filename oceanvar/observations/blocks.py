"""Vectors in observation space, split over ranks, and fixed exchanges of their parts."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.kernels import kernel
from oceanvar.parallel.layout import share
from oceanvar.parallel.mpi import Comm


def own_block(comm: Comm, count: int) -> slice:
    """This rank's part of `count` rows."""
    rows = share(count, comm.rank, comm.size)
    return slice(rows.start, rows.stop)


class Route:
    """A fixed exchange in which this rank sends `counts[r]` items to rank r. All of it is collective."""

    def __init__(self, comm: Comm, counts: Array) -> None:
        self._comm, self._sent = comm, np.asarray(counts, np.int64)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def forward(self, items: Array) -> Array:
        """What the ranks send here, in their order. On one rank it is `items` itself."""
        return self._exchange(items, self._sent, self._received)

    def backward(self, items: Array) -> Array:
        """The inverse of `forward`."""
        return self._exchange(items, self._received, self._sent)

    def _exchange(self, items: Array, sent: Array, received: Array) -> Array:
        if self._comm.size == 1:
            return items
        if items.dtype.kind == "S":  # MPI has no type for text
            width = items.itemsize
            return self._exchange(items.view(np.uint8), width * sent, width * received).view(items.dtype)
        incoming = np.empty(received.sum(), items.dtype)
        self._comm.Alltoallv((items, sent), (incoming, received))
        return incoming


@kernel
def sort_into(buckets: Array, count: int) -> tuple[Array, Array]:
    """The stable order of items by their bucket, one of `count`, and where each bucket starts in it."""
    starts, order = np.zeros(count + 2, np.int64), np.empty(buckets.size, np.int64)
    for n in range(buckets.size):
        starts[buckets[n] + 2] += 1
    for bucket in range(1, count + 2):
        starts[bucket] += starts[bucket - 1]
    for n in range(buckets.size):
        order[starts[buckets[n] + 1]] = n
        starts[buckets[n] + 1] += 1
    return order, starts[:-1]
