"""What has been read from a file, kept under a hash of the file's content for all ranks, cycles and runs."""

import contextlib
import functools
import hashlib
import os
import pickle
import time
import uuid
import zlib
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import gsw
import numpy as np

from oceanvar.errors import InputError
from oceanvar.kernels import cache_folder

_BLOCK = 4096  # bytes that even the smallest file takes
SETTLING_SECONDS = 2.0  # within which a file could change again and keep its time stamps
_LARGEST_HASHED = 2**32  # bytes. To hash a larger file would take longer than to read a window of it.
_READERS = ("dates.py", "ingest/*.py", "files/*.py", "ocean/*.py", "observations/*.py", "*/feedback/*.py")

_remembered: dict[str, Any] = {}
"""The small entries that this process has met, which outlast a cache that is full or switched off."""


class Entries:
    """The entries of one file that is read in one `way`. They are kept on disk only if they `last`.

    An entry appears whole or not at all, and any failure of the cache only means that the file is read again.
    """

    def __init__(self, path: Path, way: str, last: bool) -> None:
        self._path, self._stamp = path, _stamp(path)
        self.capacity = _capacity() if last else 0
        self._prefix = str(self._stamp)
        size, changed = self._stamp[-2:]
        is_settled = time.time() - changed / 1e9 > SETTLING_SECONDS
        content = self.get("content", small=True) if is_settled else None
        if content is None and (size <= _LARGEST_HASHED or not is_settled):
            with path.open("rb") as file:
                content = hashlib.file_digest(file, "sha256").hexdigest()
            if is_settled:
                self.put("content", content, small=True)
        self._prefix = f"{content or self._stamp} {way} {_version()}"

    def get(self, name: str, small: bool = False) -> Any:
        """The entry, or None."""
        key = self._key(name)
        if key in _remembered or not self.capacity or (folder := _folder()) is None:
            return _remembered.get(key)
        with contextlib.suppress(OSError):
            stored = memoryview((folder / key).read_bytes())
            if stored[:4] == _checksum([stored[4:]]) and len(stored) > 4:
                os.utime(folder / key)
                entry = pickle.loads(stored[4:])
                return _remembered.setdefault(key, entry) if small else entry
        return None

    def put(self, name: str, entry: Any, small: bool = False) -> None:
        key = self._key(name)
        with contextlib.suppress(OSError):
            if _stamp(self._path) != self._stamp:  # the file changed while it was read
                return
            if small:
                _remembered[key] = entry
            if self.capacity and (folder := _folder()) is not None:
                self._store(folder, key, entry)

    def _key(self, name: str) -> str:
        return hashlib.sha256(f"{self._prefix} {name}".encode(errors="replace")).hexdigest()

    def _store(self, folder: Path, key: str, entry: Any) -> None:
        pieces: list[Any] = []  # which refer to the entry's arrays, and do not copy them
        pickle.dump(entry, SimpleNamespace(write=pieces.append), protocol=5)
        pieces = [pickle.PickleBuffer(piece).raw() for piece in pieces]
        size = max(sum(map(len, pieces)), _BLOCK)
        if size > self.capacity / 2:
            return
        folder.mkdir(parents=True, exist_ok=True)
        # The key decides who tidies, so the folder is listed about once in each 64th of its capacity, by any writer.
        if int(key[:8], 16) / 2**32 < 64 * size / self.capacity:
            _shrink(folder, 0.75 * self.capacity - size)
        partial = folder / f"{key}.{uuid.uuid4().hex}"
        try:
            with partial.open("wb") as file:
                file.writelines([_checksum(pieces), *pieces])
            partial.replace(folder / key)
        finally:
            partial.unlink(missing_ok=True)


def _shrink(folder: Path, size: float) -> None:
    """Keep within `size`, by removing the files that were used longest ago, with any that killed writers left."""
    entries = []
    for path in folder.iterdir():
        with contextlib.suppress(OSError):  # another process has just removed it
            status = path.stat()
            entries.append((status.st_mtime_ns, max(status.st_size, _BLOCK), path))
    for _, taken, path in sorted(entries, reverse=True):
        if (size := size - taken) < 0:
            path.unlink(missing_ok=True)


def _capacity() -> float:
    text = os.environ.get("OCEANVAR_CACHE_GIB") or "1"
    if not text.replace(".", "", 1).isdecimal():
        raise InputError(f"OCEANVAR_CACHE_GIB is {text!r}, and should be a number of GiB, or 0 for no cache")
    return float(text) * 2**30


def _folder() -> Path | None:
    return (root := cache_folder()) and root / "observations"


def _stamp(path: Path) -> tuple[str, int, int, int, int]:
    status = path.stat()
    return str(path.resolve()), status.st_ino, status.st_mtime_ns, status.st_size, status.st_ctime_ns


def _checksum(pieces: list[memoryview]) -> bytes:
    return functools.reduce(lambda total, piece: zlib.crc32(piece, total), pieces, 0).to_bytes(4)


@functools.cache
def _version() -> str:
    """It changes with any code that bears on what is read."""
    sources = sorted(path for pattern in _READERS for path in Path(__file__).parents[1].glob(pattern))
    return f"{hashlib.sha256(b''.join(map(Path.read_bytes, sources))).hexdigest()} {np.__version__} {gsw.__version__}"
