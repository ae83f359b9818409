"""Scratch space on disk, for what is too large to keep in memory."""

import contextlib
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from oceanvar.arrays import Array
from oceanvar.errors import OceanvarError

_IN_MEMORY = 2**24  # bytes


class Spool:
    """Arrays laid end to end. Beyond 16 MiB they move to a file in `folder`, which by default is `TMPDIR`.

    The file has no name, so it goes with this object, or with the process however that ends.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=str(folder) if folder else None)  # noqa: SIM115
        self._end = 0
        weakref.finalize(self, self._file.close)

    def append(self, array: Array) -> int:
        """Store a contiguous `array`, and return its place in bytes."""
        place = self._end
        self.write(place, array)
        self._end += array.nbytes
        return place

    def write(self, place: int, array: Array) -> None:
        with self._at(place):
            self._file.write(array.view(np.uint8).data)
            self._file.flush()

    def read(self, place: int, count: int, dtype: DTypeLike) -> Array:
        """The `count` items that start at `place`. They cannot be changed."""
        with self._at(place):
            return np.frombuffer(self._file.read(count * np.dtype(dtype).itemsize), dtype, count)

    @contextlib.contextmanager
    def _at(self, place: int) -> Iterator[None]:
        # An OSError would be blamed on the input that is being read, which `missing: warn` might then skip.
        try:
            self._file.seek(place)
            yield
        except OSError as error:
            folder = self._folder or f"{tempfile.gettempdir()} (TMPDIR)"
            raise OceanvarError(f"{folder}: a scratch file cannot be kept there: {error.strerror}") from None
