"""Wait for other ranks without burning a core, as MPI's own barrier would."""

import math
import time

from oceanvar.parallel.mpi import Comm


def sleeping_barrier(comm: Comm, seconds: float = math.inf) -> bool:
    """Whether every rank arrived within `seconds`. Collective."""
    request, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True
