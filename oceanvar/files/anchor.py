"""Notice that a folder was moved while a job wrote to it, instead of making it again under its old name."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from oceanvar.errors import OceanvarError

_inodes: dict[Path, int] = {}


@contextlib.contextmanager
def anchored(folder: Path) -> Iterator[None]:
    """In this block `make_folder` never makes `folder` again, and a failure says so if the folder has gone."""
    anchor = folder.absolute()
    _inodes[anchor] = anchor.stat().st_ino
    try:
        yield
    except (OceanvarError, OSError):
        _require_in_place(anchor)
        raise
    finally:
        del _inodes[anchor]


def make_folder(path: Path) -> None:
    """Make a folder and its missing parents, unless one of those is an anchored folder that has gone."""
    path = path.absolute()
    anchor = next((folder for folder in _inodes if path.is_relative_to(folder)), None)
    if anchor is None:
        path.mkdir(parents=True, exist_ok=True)
        return
    _require_in_place(anchor)
    # One level at a time, so that a move at this very moment is a failure too.
    for part in path.relative_to(anchor).parts:
        anchor = anchor / part
        anchor.mkdir(exist_ok=True)


def _require_in_place(anchor: Path) -> None:
    if not anchor.exists() or anchor.stat().st_ino != _inodes[anchor]:
        raise OceanvarError(
            f"output: {anchor} was moved or removed while this job was writing to it. The cycles that had "
            "finished went with it. To go on, move it back, or set `output` to its new name."
        ) from None
