"""Refuse a job that cannot fit, before it makes its large arrays."""

import contextlib
import os
from pathlib import Path

from oceanvar.errors import InputError
from oceanvar.parallel.mpi import MPI, Comm

SKIP_SWITCH = "OCEANVAR_SKIP_MEMORY_CHECK"
"""With this environment variable at 1, a job is tried whatever the estimate says."""

_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # in cgroups 2 and 1


def node_memory(root: Path = Path("/")) -> int:
    """The bytes that this node's ranks may use: all of its memory, or less under a scheduler's limit."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in _LIMIT_FILES:
                for folder in (Path(group), *Path(group).parents):
                    path = root / f"sys/fs/cgroup/{controllers}{folder}" / _LIMIT_FILES[controllers]
                    with contextlib.suppress(OSError, ValueError):
                        limits.append(int(path.read_text()))
    return min(limits)


def node_size(world: Comm) -> int:
    """How many ranks share this one's memory. Collective."""
    node = world.Split_type(MPI.COMM_TYPE_SHARED)
    size = node.size
    node.Free()
    return size


def shortage(world: Comm, needed: float) -> str:
    """Words for a node whose ranks need more bytes than it has, or nothing if all fit. Collective."""
    node = world.Split_type(MPI.COMM_TYPE_SHARED)
    total, limit, words = node.allreduce(needed), node_memory(), ""
    node.Free()
    if total > limit and os.environ.get(SKIP_SWITCH) != "1":
        words = f"would need about {total / 2**30:,.1f} GiB on a node that has {limit / 2**30:,.1f}"
    return max(world.allgather(words))


def require_memory(world: Comm, needed: float, what: str, advice: str) -> None:
    """Raise InputError if there is a `shortage`. Collective."""
    if words := shortage(world, needed):
        raise InputError(f"{what} {words}. {advice} To try it anyway, set {SKIP_SWITCH}=1.")
