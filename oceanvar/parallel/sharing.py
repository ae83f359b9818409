"""Large values that every rank reads, made once and held once on each node.

The memory is a mapped file with no name. Unlike an MPI window, it is freed with the last array that uses it, and
needs no collective call for that.
"""

import contextlib
import itertools
import mmap
import pickle
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from oceanvar.arrays import Array
from oceanvar.parallel.failing import together
from oceanvar.parallel.messages import broadcast
from oceanvar.parallel.mpi import MPI, Comm

Value = TypeVar("Value")

SHARED_FOLDER = Path("/dev/shm")
_ALIGNMENT = 64  # bytes


def shared(comm: Comm, job: Callable[[], Value]) -> Value:
    """Run `job` on the first rank, and give all ranks its result or its error. Collective.

    The ranks of a node share the result's arrays. A rank that writes to one changes only its own copy.
    """
    if comm.size == 1:
        return job()
    skeleton = b""
    buffers: list[pickle.PickleBuffer] = []
    with together(comm):
        if comm.rank == 0:
            skeleton = pickle.dumps(job(), protocol=5, buffer_callback=buffers.append)
    skeleton, sizes = comm.bcast((skeleton, [buffer.raw().nbytes for buffer in buffers]))
    starts = [0, *itertools.accumulate(size + -size % _ALIGNMENT for size in sizes)]
    # Pages that are never written cost nothing, so only one rank of a node pays for this.
    memory = np.zeros(starts[-1] + _ALIGNMENT, np.uint8)
    while buffers:
        number = len(buffers) - 1
        memory[starts[number] :][: sizes[number]] = buffers.pop().raw()
    memory = _spread(comm, memory)
    views = [memory[start : start + size].data for start, size in zip(starts, sizes, strict=False)]
    return cast(Value, pickle.loads(skeleton, buffers=views))


def _spread(comm: Comm, memory: Array) -> Array:
    """The first rank's `memory`, which goes to one rank of each node and is mapped by the others."""
    node = Comm(comm.Split_type(MPI.COMM_TYPE_SHARED, comm.rank))
    leaders = Comm(comm.Split(MPI.UNDEFINED if node.rank else 0, comm.rank))
    if node.rank == 0:
        broadcast(leaders, memory)
        leaders.Free()
    mapped = _mapped(node, memory)
    if mapped is None:
        mapped = broadcast(node, memory)
    node.Free()
    return mapped


def _mapped(node: Comm, memory: Array) -> Array | None:
    """The first rank's `memory`, or None on all ranks if any cannot map it, as in a container with little room."""
    name = None
    mapped = None
    with contextlib.ExitStack() as stack:
        if node.rank == 0:
            with contextlib.suppress(OSError), contextlib.ExitStack() as attempt:
                file = attempt.enter_context(
                    tempfile.NamedTemporaryFile(prefix="oceanvar-", dir=SHARED_FOLDER)
                )
                file.write(memory.data)
                file.flush()
                stack.push(attempt.pop_all())
                name = file.name
        if name := node.bcast(name):
            with contextlib.suppress(OSError), Path(name).open("rb") as reader:
                mapped = np.frombuffer(mmap.mmap(reader.fileno(), 0, access=mmap.ACCESS_COPY), np.uint8)
        return mapped if node.allreduce(mapped is not None, MPI.LAND) else None
