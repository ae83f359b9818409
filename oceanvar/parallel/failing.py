"""Fail on every rank at once, so that no rank is left waiting."""

import contextlib
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import NoReturn, TextIO, TypeVar

from oceanvar.errors import OceanvarError, Stopped
from oceanvar.parallel.collective import CHECKING, require_in_step
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.parallel.waiting import sleeping_barrier

Result = TypeVar("Result")

_PATIENCE_SECONDS = 1.0
_STOPPING_SECONDS = 10.0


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
    if CHECKING:
        require_in_step(comm, _caller())
    first = comm.allreduce(comm.rank if failure else comm.size, MPI.MIN)
    if first < comm.size:
        shared = comm.bcast(failure, root=first)
        raise failure if failure and comm.rank == first else shared


def on_root(comm: Comm, job: Callable[[], Result]) -> Result:
    """Run `job` on the first rank, and give all ranks its result or its error. Collective."""
    with together(comm):
        result = job() if comm.rank == 0 else None
    return comm.bcast(result)


def on_root_alone(comm: Comm, job: Callable[[], Result]) -> Result:
    """As `on_root`, for a long `job`, during which the other ranks sleep. Collective."""
    with together(comm):
        try:
            result = job() if comm.rank == 0 else None
        finally:
            sleeping_barrier(comm)
    return comm.bcast(result)


@contextlib.contextmanager
def ending_together(world: Comm) -> Iterator[None]:
    """Turn an exception on any rank into one message and one exit status for the whole job. Collective."""
    private = Comm(world.Dup())
    try:
        yield
    except BaseException as error:  # a lone rank's `sys.exit` would leave the others waiting too
        status, message = _describe(error)
        # Waits are staggered so that few ranks compete to speak. All ranks stop together, however slowly.
        patience = _PATIENCE_SECONDS * (1 + 2 * world.rank / world.size)
        if not sleeping_barrier(private, _STOPPING_SECONDS if isinstance(error, Stopped) else patience):
            if not _chosen_to_speak(private):
                time.sleep(_STOPPING_SECONDS)  # the speaker ends this rank first
            abort(f"{message} (rank {world.rank})", status)
        if world.rank == 0:
            say(message, sys.stderr)
        raise SystemExit(private.bcast(status)) from None


def abort(message: str, status: int) -> NoReturn:
    """End every rank, from this one alone."""
    say(message, sys.stderr)
    time.sleep(0.1)  # or the launcher can lose the message
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
    MPI.COMM_WORLD.Abort(status)
    os._exit(status)


def say(message: str, stream: TextIO) -> None:
    """Write a line at once. A log that is full or closed must not stop a job, nor stop it from ending."""
    with contextlib.suppress(OSError, ValueError):
        stream.write(message + "\n")
        stream.flush()


def _caller() -> str:
    """The function that asked to fail together."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    return next(
        f.f_code.co_qualname for f in frames if f.f_globals["__name__"] not in (__name__, "contextlib")
    )


def _describe(error: BaseException) -> tuple[int, str]:
    if isinstance(error, OceanvarError):
        return error.status, f"oceanvar: {error}"
    if isinstance(error, OSError):
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        return 1, f"oceanvar: {cause}"
    if isinstance(error, MemoryError):
        return 1, f"oceanvar: out of memory. {error}".strip()
    if isinstance(error, KeyboardInterrupt):
        return 1, "oceanvar: interrupted"
    return 1, "".join(traceback.format_exception(error)).rstrip()


def _chosen_to_speak(comm: Comm) -> bool:
    """Whether this is the first rank to claim the word, or the lowest of those that claim it at once."""
    if comm.Iprobe():
        return False
    claims = [comm.Isend(b"", rank) for rank in range(comm.size) if rank != comm.rank]
    for _ in range(60):
        MPI.Request.Testall(claims)
        time.sleep(0.005)
    return not any(comm.Iprobe(rank) for rank in range(comm.rank))
