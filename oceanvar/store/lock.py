"""An output folder belongs to one job at a time, and stays where it is while that job runs."""

import contextlib
import errno
import fcntl
import logging
import os
import socket
import time
from collections.abc import Iterator
from typing import IO

from oceanvar.errors import InputError
from oceanvar.files.anchor import anchored
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import Comm
from oceanvar.store.paths import RunFolder

log = logging.getLogger(__name__)

# A launcher returns before its killed ranks are gone, and each keeps its locks until its memory is freed.
_ENDING_SECONDS = 10.0
_HELD = (errno.EAGAIN, errno.EACCES)


@contextlib.contextmanager
def locked(folder: RunFolder, world: Comm) -> Iterator[None]:
    """Hold the output folder. The system frees the lock when its process ends, however it ends. Collective."""
    with contextlib.ExitStack() as stack:

        def lock() -> None:
            try:
                folder.path.mkdir(parents=True, exist_ok=True)
                file = stack.enter_context(folder.lock.open("a+b", buffering=0))
            except OSError as error:
                raise InputError(f"output: {folder} cannot be written to: {error.strerror}") from None
            _hold(folder, file)

        on_root(world, lock)
        with anchored(folder.path):
            yield


def holder_of(folder: RunFolder) -> str | None:
    """The words with which a running job has signed the lock, or None if no job is known to hold it."""
    with contextlib.suppress(OSError), folder.lock.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return _signature(file) if error.errno in _HELD else None
    return None


def _hold(folder: RunFolder, file: IO[bytes]) -> None:
    try:
        _take_lock(file)
    except OSError as error:
        if error.errno in _HELD:
            raise InputError(
                f"output: another job is writing to {folder} {_signature(file)}".strip()
            ) from None
        log.warning(
            "%s cannot be locked (%s), so nothing stops a second job from writing to it.", folder, error
        )
    with contextlib.suppress(OSError):
        file.truncate(0)
        file.write(f"(process {os.getpid()} on {socket.gethostname()})\n".encode())


def _signature(file: IO[bytes]) -> str:
    file.seek(0)
    return file.read(200).decode(errors="replace").strip()


def _take_lock(file: IO[bytes]) -> None:
    """Lock `file`, giving a holder that is ending the time to do so."""
    deadline = time.monotonic() + _ENDING_SECONDS
    while True:
        try:
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _HELD or time.monotonic() > deadline:
                raise
        time.sleep(0.05)
