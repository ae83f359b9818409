"""Fail on every rank at once, so that no rank is left waiting."""

import contextlib
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import NoReturn, TypeVar

from oceanvar.errors import OceanvarError
from oceanvar.parallel.mpi import MPI, Comm

Result = TypeVar("Result")

_PATIENCE_SECONDS = 1.0


@contextlib.contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raise on all ranks the first OceanvarError or OSError that any rank meets in the block.

    Collective. The block itself must not communicate, because a failing rank leaves it early.
    """
    failure: Exception | None = None
    try:
        yield
    except (OceanvarError, OSError) as error:
        failure = error
    first = comm.allreduce(comm.rank if failure else comm.size, MPI.MIN)
    if first < comm.size:
        shared = comm.bcast(failure, root=first)
        raise failure if failure and comm.rank == first else shared


def on_root(comm: Comm, job: Callable[[], Result]) -> Result:
    """Run `job` on the first rank, and give all ranks its result or its error. Collective."""
    with together(comm):
        result = job() if comm.rank == 0 else None
    return comm.bcast(result)


@contextlib.contextmanager
def ending_together(world: Comm) -> Iterator[None]:
    """Turn an exception on any rank into one message and one exit status for the whole job. Collective."""
    private = world.Dup()
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        status, message = _describe(error)
        # Waits are staggered so that, of several ranks that fail, only the first speaks.
        if not _all_arrive(private, _PATIENCE_SECONDS * (1 + 3 * world.rank / world.size)):
            abort(f"{message} (rank {world.rank})", status)
        if world.rank == 0:
            print(message, file=sys.stderr, flush=True)
        raise SystemExit(private.bcast(status)) from None


def abort(message: str, status: int) -> NoReturn:
    """End every rank, from this one alone."""
    print(message, file=sys.stderr, flush=True)
    time.sleep(0.1)  # or the launcher can lose the message
    MPI.COMM_WORLD.Abort(status)
    os._exit(status)


def _describe(error: BaseException) -> tuple[int, str]:
    if isinstance(error, OceanvarError):
        return error.status, f"oceanvar: {error}"
    if isinstance(error, OSError | MemoryError | KeyboardInterrupt):
        return 1, f"oceanvar: {str(error) or type(error).__name__}"
    return 1, "".join(traceback.format_exception(error)).rstrip()


def _all_arrive(comm: Comm, seconds: float) -> bool:
    request, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True
