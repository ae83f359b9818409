"""Refuse a job that cannot fit, before it makes its large arrays."""

import contextlib
import os
from pathlib import Path

from oceanvar.errors import InputError
from oceanvar.parallel.failing import together
from oceanvar.parallel.mpi import MPI, Comm


def node_memory() -> int:
    """The bytes that this node's ranks may use: all of its memory, or less under a scheduler's limit."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with contextlib.suppress(OSError):
        group = Path("/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().strip().rpartition("::")[2])
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((folder / "memory.max").read_text()))
    return min(limits)


def require_memory(world: Comm, needed: float, what: str, advice: str) -> None:
    """Raise InputError if the bytes `needed` by the ranks of any node add up to more than it has. Collective."""
    node = world.Split_type(MPI.COMM_TYPE_SHARED)
    total = node.allreduce(needed)
    node.Free()
    with together(world):
        if total > (limit := node_memory()):
            raise InputError(
                f"{what} would need about {total / 2**30:.0f} GiB on a node that has {limit / 2**30:.0f}. {advice}"
            )
