"""Open NetCDF files for reading, and refuse those that would be misread."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import netCDF4

from oceanvar.errors import InputError

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_HDF5 = b"\x89HDF"
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


@contextlib.contextmanager
def open_netcdf(path: Path | str) -> Iterator[netCDF4.Dataset]:
    """The file, giving its values as stored: not masked, unpacked or joined into strings.

    A file that is missing, empty, truncated or not NetCDF raises InputError, and so does a failed read.
    """
    path = Path(path)
    signature = first_bytes(path, 4)
    if signature in _CLASSIC:
        _check_classic_size(path)
    try:
        # An absolute path is never taken for a URL.
        dataset = netCDF4.Dataset(path.absolute())
    except (OSError, RuntimeError, UnicodeError) as error:
        if signature not in (*_CLASSIC, _HDF5):
            raise InputError(f"{path}: not a NetCDF file") from None
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: the file is truncated or damaged ({cause})") from None
    with dataset:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        try:
            yield dataset
        except (OSError, RuntimeError, AttributeError) as error:
            if "NetCDF:" not in str(error):
                raise
            raise InputError(f"{path}: the file cannot be read, and may be damaged ({error})") from None


def is_netcdf(path: Path) -> bool:
    """Whether the file starts as NetCDF does. A missing or empty file raises InputError."""
    return first_bytes(path, 4) in (*_CLASSIC, _HDF5)


def first_bytes(path: Path, count: int) -> bytes:
    """The start of a file. A missing or empty file raises InputError."""
    try:
        with path.open("rb") as file:
            start = file.read(count)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if not start:
        raise InputError(f"{path}: the file is empty")
    return start


def _check_classic_size(path: Path) -> None:
    """The library reads the lost end of a NetCDF-3 file as zeros, so compare its size with its header."""
    with path.open("rb") as file:
        header = _ClassicHeader(file)
        try:
            needed = header.end_of_data()
        except (EOFError, LookupError):
            raise InputError(f"{path}: the file is truncated or damaged in its header") from None
    if header.size < needed:
        raise InputError(f"{path}: the file is truncated: it has {header.size} of {needed} bytes")


class _ClassicHeader:
    """A walk through the header of a CDF-1, CDF-2 or CDF-5 file. scipy's reader lacks the last."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.size = file, os.fstat(file.fileno()).st_size
        version = file.read(4)[3]
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def end_of_data(self) -> int:
        records = self._count()
        lengths = [self._count() for _ in self._named_items()]
        self._skip_attributes()
        end, record_slabs = 0, []
        for _ in self._named_items():
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            size = _TYPE_BYTES[self._integer(4)] * math.prod(filter(None, shape))
            self._count()  # the stored size, which overflows at 4 GiB
            start = self._integer(self.offset_bytes)
            if shape[:1] == [0]:
                record_slabs.append((start, size))
            else:
                end = max(end, start + size)
        streaming = records == 256**self.count_bytes - 1
        if record_slabs and records and not streaming:
            sizes = [size for _, size in record_slabs]
            stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
            end = max(end, sum(max(record_slabs)) + (records - 1) * stride)
        return end

    def _named_items(self) -> Iterator[None]:
        self._integer(4)  # the list's tag
        for _ in range(self._count()):
            self._skip(self._count())
            yield

    def _skip_attributes(self) -> None:
        for _ in self._named_items():
            self._skip(_TYPE_BYTES[self._integer(4)] * self._count())

    def _skip(self, length: int) -> None:
        if length > self.size:
            raise EOFError
        self.file.seek(_padded(length), os.SEEK_CUR)

    def _count(self) -> int:
        return self._integer(self.count_bytes)

    def _integer(self, length: int) -> int:
        raw = self.file.read(length)
        if len(raw) < length:
            raise EOFError
        return int.from_bytes(raw, "big")


def _padded(length: int) -> int:
    return length + -length % 4
