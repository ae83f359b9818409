"""Compile hot loops with numba, and cache them safely.

numba's own cache can be corrupted by ranks that save at once, goes stale when a callee in another
file changes, and raises where it cannot write or a file is damaged. `kernel` closes these holes.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, NullCache

Function = TypeVar("Function", bound=Callable[..., Any])

_PATIENCE_SECONDS = 120.0


def kernel(function: Function) -> Function:
    """Compile `function` on first use, in strict IEEE arithmetic, so its bits never depend on loop lengths."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """A `kernel` that allocates nothing. Without reference counts it is cheap to call once a row."""
    return _compile(function, _nrt=False)


@functools.cache
def cache_folder() -> Path | None:
    """The first folder in which files can be made and locked, or None."""
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    for parent in (*filter(None, [os.environ.get("NUMBA_CACHE_DIR")]), home, None):
        with contextlib.suppress(OSError, RuntimeError):  # the second, for a user with no home
            folder = Path(parent or tempfile.gettempdir()).expanduser().absolute() / f"oceanvar-{os.getuid()}"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached kernels are code, so another user's folder will not do.
            if folder.stat().st_uid == os.getuid():
                with tempfile.TemporaryFile(dir=folder) as probe:
                    fcntl.flock(probe, fcntl.LOCK_EX)
                return folder
    return None


def _compile(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(error_model="numpy", **options)(function)
    dispatcher.source_key = _source_key(function)
    if hasattr(dispatcher, "compile") and (root := cache_folder()):
        _cache_under_lock(dispatcher, root / "kernels" / dispatcher.source_key)
    return cast(Function, dispatcher)


def _source_key(function: Callable[..., Any]) -> str:
    """A digest of all that numba freezes into a kernel: its file, and the kernels and numbers in scope."""
    digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
    for name, value in function.__globals__.items():
        if isinstance(value, int | float):
            digest.update(f"{name}={value!r}".encode())
        elif isinstance(value, numba.core.dispatcher.Dispatcher):
            digest.update(getattr(value, "source_key", "").encode())
        elif isinstance(value, numba.extending._Intrinsic):
            digest.update(Path(value.__wrapped__.__code__.co_filename).read_bytes())
    return digest.hexdigest()[:16]


def _cache_under_lock(dispatcher: Any, folder: Path) -> None:
    """One rank compiles and saves while the others wait, and they then load its work."""
    compile_signature = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        with contextlib.ExitStack() as stack:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context((folder / f"{dispatcher.__name__}.lock").open("w"))
                _wait_for(lock)
                dispatcher._cache = _Cache(dispatcher.py_func, folder)
            except (OSError, RuntimeError):  # the second is numba's word for a folder that it cannot write to
                dispatcher._cache = NullCache()
            return compile_signature(signature)

    dispatcher.compile = compile_once


def _wait_for(lock: IO[str]) -> None:
    """Take the `lock`, or raise TimeoutError. A suspended job could hold it for ever."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(0.02)
    raise TimeoutError(lock.name)


class _Cache(FunctionCache):
    """One kernel's files in `folder`. A full disk or a damaged file costs a compilation, and nothing more."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = previous
        # numba writes the index first, so after half a save it can point at another signature's code.
        self._unfinished = folder / f"{function.__name__}.saving"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):  # unpickling can raise anything
            if not self._unfinished.exists():
                return super().load_overload(signature, context)
        try:
            self.flush()
        except OSError:
            self.disable()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            if self._enabled:
                self._unfinished.touch()
                super().save_overload(signature, compiled)
                self._unfinished.unlink()
