"""The marks on the files that oceanvar writes: a format version, and the grid that they are on."""

from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

from oceanvar.errors import IncompatibleError, InputError
from oceanvar.grid.grid import Grid

FORMAT_VERSION = 1


def stamp(grid: Grid) -> dict[str, Any]:
    """The attributes that mark a file."""
    return {"format_version": FORMAT_VERSION, "grid_fingerprint": grid.fingerprint}


def check_version(path: Path, version: object, newest: int = FORMAT_VERSION) -> None:
    """Refuse a file from a later release."""
    if not isinstance(version, Integral) or int(version) < 1:
        raise InputError(f"{path}: its format_version is {version}, which is not a version")
    if int(version) > newest:
        raise IncompatibleError(
            f"{path}: its format_version is {version}, and this oceanvar reads up to {newest}. Upgrade oceanvar."
        )


def check_stamp(path: Path, attributes: Mapping[str, Any], grid: Grid | None = None) -> None:
    """Refuse a marked file from a later release, or from another grid than `grid`. Other files pass."""
    if "grid_fingerprint" not in attributes:
        return
    check_version(path, attributes.get("format_version"))
    if grid is not None and attributes["grid_fingerprint"] != grid.fingerprint:
        raise IncompatibleError(
            f"{path}: was written on another grid: its grid_fingerprint is {attributes['grid_fingerprint']}, "
            f"and this grid's is {grid.fingerprint}"
        )
