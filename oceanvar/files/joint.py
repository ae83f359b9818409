"""One file written by all the ranks of a communicator, which succeed or fail as one."""

import contextlib
import errno
import os
import resource
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import OceanvarError
from oceanvar.files.anchor import make_folder
from oceanvar.files.atomic import discard, partial_name, publish, sync, write_failure
from oceanvar.grid.partition import Box
from oceanvar.parallel.mpi import MPI, Comm

SERIAL_SWITCH = "OCEANVAR_SERIAL_IO"
"""With this environment variable at 1, files are written through one rank even where MPI-IO is at hand."""

_BLOCK_VALUES = 2**21  # a rank holds about this many at a time, and at least a level
_SPARE_BYTES = 2**16  # for the library's own records
_PATIENCE_SECONDS = 5.0
_abandoned: list[Any] = []  # freeing a parallel file would close it, and wait for the other ranks


class JointFile:
    """The life of such a file, as a context manager. It appears under its name only if the block succeeds.

    The ranks that are `writing` put their open NetCDF or HDF5 file in `handle`: all of them if it is `parallel`,
    and otherwise the first. Every method is collective.
    """

    def __init__(self, path: Path, comm: Comm, has_parallel_library: bool) -> None:
        self.path, self.temporary = path, partial_name(path).absolute()
        self.comm = Comm(comm.Dup())
        # MPI-IO takes what comes before a colon for the name of a file system.
        usable = has_parallel_library and ":" not in str(self.temporary)
        self.parallel: bool = comm.size > 1 and comm.bcast(usable and os.environ.get(SERIAL_SWITCH) != "1")
        self.writing = self.parallel or comm.rank == 0
        self.handle: Any = None
        self._failed = False

    def __enter__(self) -> "JointFile":
        with self.step():
            if self.comm.rank == 0:
                make_folder(self.path.parent)
                # Python gives the true cause of a failure here, and the libraries do not.
                self.temporary.write_bytes(bytes(4096))
                self.temporary.unlink()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is not None:
            if not self._failed:
                self._agree(error if isinstance(error, OceanvarError) else write_failure(self.path, error))
            return
        with self.step():
            pass  # a rank that failed in the block must be heard before the others start to close
        with self.step():
            if self.writing:
                handle, self.handle = self.handle, None
                _abandoned.append(handle)
                handle.close()
                _abandoned.pop()
                if self.parallel:
                    sync(self.temporary)  # the first rank can flush only its own node's part
        with self.step():
            if self.comm.rank == 0:
                publish(self.temporary, self.path)
        self.comm.Free()

    @contextlib.contextmanager
    def step(self) -> Iterator[None]:
        """Raise on every rank if the file system or the library fails on any in the block."""
        failure = None
        try:
            yield
        except OceanvarError as error:
            failure = error
        except (OSError, RuntimeError) as error:
            failure = write_failure(self.path, error)
        if failure := self._agree(failure):
            raise failure

    def require_room(self, size: int) -> None:
        """Fail now unless `size` more bytes fit, since the libraries recover badly from a full disk."""
        with self.step():
            if self.comm.rank == 0:
                disk = shutil.disk_usage(self.path.parent)
                if disk.total and disk.free < size + _SPARE_BYTES:  # some file systems report nothing
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
                written = self.temporary.stat().st_size if self.temporary.exists() else 0
                if limit != resource.RLIM_INFINITY and limit < written + size + _SPARE_BYTES:
                    raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))

    def batches(self, levels: int, points: int) -> list[slice]:
        """How to take `levels` of `points` each, so that no rank holds much at once."""
        count = max(1, _BLOCK_VALUES * (self.comm.size if self.parallel else 1) // points)
        return [slice(k, min(k + count, levels)) for k in range(0, levels, count)]

    def put(self, variable: Any, leading: tuple[int | slice, ...], block: Array, boxes: list[Box]) -> None:
        """Write each rank's `block` at `variable[*leading, rows, columns]` of its box."""
        box = boxes[self.comm.rank]
        if not self.parallel and self.comm.size > 1:
            box = Box(0, max(part.j1 for part in boxes), 0, max(part.i1 for part in boxes))
            block = self._gather(block, boxes, box)
        with self.step():
            if self.writing:
                variable[(*leading, *box.slices)] = block

    def _gather(self, block: Array, boxes: list[Box], whole: Box) -> Array:
        if self.comm.rank > 0:
            self.comm.Send([np.ascontiguousarray(block), MPI.BYTE], 0)
            return block
        joined = np.empty((*block.shape[:-2], *whole.shape), block.dtype)
        joined[..., *boxes[0].slices] = block
        for rank, box in enumerate(boxes[1:], 1):
            part = np.empty((*block.shape[:-2], *box.shape), block.dtype)
            self.comm.Recv([part, MPI.BYTE], rank)
            joined[..., *box.slices] = part
        return joined

    def _agree(self, failure: OceanvarError | None) -> OceanvarError | None:
        """The first failure of any rank, after clearing up.

        The others may be stuck inside the library, so a rank that failed waits only a while, and then goes on
        alone to end the job.
        """
        mine, first = np.array([self.comm.rank if failure else self.comm.size]), np.zeros(1, int)
        request = self.comm.Iallreduce(mine, first, MPI.MIN)
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while failure and not request.Test():
            if time.monotonic() > deadline:
                self._failed = True
                _abandoned.append((self.handle, request, mine, first))
                discard(self.temporary)
                return failure
            time.sleep(0.002)
        request.Wait()
        if first[0] == self.comm.size:
            return None
        failure = self.comm.bcast(failure, int(first[0]))
        self._failed = True
        self._clear_up()
        return failure

    def _clear_up(self) -> None:
        if self.handle is not None:
            try:
                self.handle.close()
            except (OSError, RuntimeError):
                _abandoned.append(self.handle)
        if self.comm.rank == 0:
            discard(self.temporary)
        self.comm.Barrier()
        self.comm.Free()
