"""Collective messages of any size. MPI counts in 32 bits, so a large array goes in several."""

import itertools

import numpy as np

from oceanvar.arrays import Array
from oceanvar.parallel.mpi import Comm

MOST_BYTES = 2**30


def parts_of(array: Array) -> list[Array]:
    """Views that cover a contiguous `array`, each small enough for one message."""
    if array.nbytes <= MOST_BYTES:
        return [array]
    flat = np.frombuffer(array.data, array.dtype)
    length = MOST_BYTES // array.itemsize
    return [flat[start : start + length] for start in range(0, flat.size, length)]


def broadcast(comm: Comm, array: Array, root: int = 0) -> Array:
    """Overwrite `array` with that of the rank `root`. Collective."""
    for part in parts_of(array):
        comm.Bcast(part, root)
    return array


def join_blocks(comm: Comm, block: Array) -> Array:
    """All ranks' blocks, end to end, on every rank. Collective."""
    counts = comm.allgather(len(block))
    whole = np.empty(sum(counts), block.dtype)
    own = np.ascontiguousarray(block).view(np.uint8)
    sizes = [count * block.itemsize for count in counts]
    if whole.nbytes <= MOST_BYTES:
        comm.Allgatherv(own, (whole.view(np.uint8), sizes))
        return whole
    for rank, part in enumerate(np.split(whole.view(np.uint8), [*itertools.accumulate(sizes[:-1])])):
        if rank == comm.rank:
            part[:] = own
        broadcast(comm, part, rank)
    return whole
