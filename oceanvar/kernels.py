"""Compile hot loops with numba, and cache them safely.

numba's own cache can be corrupted by ranks that save at once, goes stale when a callee in another
file changes, and raises at import where it cannot write. `kernel` closes these three holes.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use, in strict IEEE arithmetic, so its bits never depend on loop lengths."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """A `kernel` that allocates nothing. Without reference counts it is cheap to call once a row."""
    return _compile(function, _nrt=False)


@functools.cache
def cache_folder() -> Path | None:
    """The first folder in which files can be made and locked, or None."""
    home = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    for parent in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home, tempfile.gettempdir())):
        folder = Path(parent) / f"oceanvar-{os.getuid()}"
        with contextlib.suppress(OSError):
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
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / f"{dispatcher.__name__}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                dispatcher.enable_caching()
            finally:
                numba.config.CACHE_DIR = previous
            return compile_signature(signature)

    dispatcher.compile = compile_once
