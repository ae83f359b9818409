"""Files that appear under their names only when whole and on disk."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from oceanvar.errors import OceanvarError
from oceanvar.files.anchor import make_folder


def partial_name(path: Path) -> Path:
    """Where `path` is written first. The name is fixed, so a retry replaces what a killed job left."""
    return path.with_name(f".{path.name}.partial")


def publish(temporary: Path, path: Path) -> None:
    """Put a closed file on disk, and then give it its name."""
    sync(temporary)
    temporary.replace(path)
    with contextlib.suppress(OSError):  # some file systems cannot sync a folder
        sync(path.parent)


def discard(temporary: Path) -> None:
    """Remove what a failed write left, if anything."""
    with contextlib.suppress(OSError):
        temporary.unlink()


def remove(path: Path) -> None:
    """Delete a file or folder, if it is there. A folder loses its name first, so that no part passes for the whole."""
    doomed = path.with_name(".removed")
    shutil.rmtree(doomed, ignore_errors=True)
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path.replace(doomed), ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def write_failure(path: Path, error: BaseException) -> OceanvarError:
    """The error that tells the user why `path` was not written."""
    if isinstance(error, OSError) and (error.errno or 0) > 0:
        return OceanvarError(f"{path}: could not be written: {os.strerror(error.errno or 0)}")
    # NetCDF and MPI-IO hide the cause.
    hint = ". Is the disk or your quota full?" if isinstance(error, OSError | RuntimeError) else ""
    return OceanvarError(f"{path}: could not be written: {' '.join(str(error).split())}{hint}")


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Give a name to write to, which becomes `path` if the block succeeds. Missing folders are made."""
    temporary = partial_name(path)
    try:
        make_folder(path.parent)
        yield temporary
        publish(temporary, path)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        discard(temporary)


def sync(path: Path) -> None:
    """Wait until what this node wrote to `path` is on disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
