"""An output folder belongs to one set of settings."""

import dataclasses
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from oceanvar import paths
from oceanvar.config.loading import load_settings
from oceanvar.config.migration import with_kept_defaults
from oceanvar.config.settings import RunSettings
from oceanvar.eda.ensemble import Ensemble
from oceanvar.errors import InputError
from oceanvar.files.atomic import remove
from oceanvar.files.grids import read_grid, write_grid
from oceanvar.grid.grid import Grid
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.mpi import Comm
from oceanvar.store.paths import RunFolder
from oceanvar.store.record import as_used, command_of, require_same, write_record
from oceanvar.store.reports import report_files


def record_of(folder: RunFolder) -> Path:
    """The file with the settings that made the folder's results."""
    return folder.config_copy if folder.config_copy.exists() else folder.config


def going_on_with(folder: RunFolder, settings: RunSettings) -> RunSettings:
    """The `settings`, with any earlier defaults that the folder's results keep."""
    record = record_of(folder)
    if command_of(record) is None or not any(path.exists() for path in folder.results):
        return settings
    return with_kept_defaults(settings, load_settings(record))


def require_ours(
    folder: RunFolder, settings: RunSettings, command: str, overwrite: bool, free: tuple[str, ...]
) -> bool:
    """Whether there are results to go on from. Those of other settings are refused, unless `overwrite` may remove them.

    The `free` settings may differ from those that made the results.
    """
    record = record_of(folder)
    results = [path for path in folder.results if path.exists()]
    earlier = command_of(record)
    if earlier is None:
        if foreign := results + [path for path in (record, folder.grid) if path.exists()]:
            raise InputError(f"output: {foreign[0]} was not written by oceanvar. Choose another folder.")
    elif overwrite:
        _spare_inputs(settings, results)
    elif results and earlier != command:
        raise InputError(
            f"output: {folder} holds the results of `{earlier}`. Choose another folder, or --overwrite."
        )
    elif results:
        require_same(record, settings, free)
    return bool(results) and not overwrite


def grid_has_moved_on(folder: RunFolder, grid: Grid, grid_file: str | None) -> bool:
    """Whether a generated `grid` is not the one in `grid.nc`. A grid file that has changed is refused."""
    if not folder.grid.exists():
        return False
    stored = read_grid(folder.grid)
    changed = [
        part.name
        for part in dataclasses.fields(Grid)
        if not np.array_equal(getattr(stored, part.name), getattr(grid, part.name))
    ]
    if changed and grid_file:
        raise InputError(
            f"grid.file: {grid_file} has another {changed[0]} than {folder.grid}, on which the results were made. "
            "Put the old file back, or start again with --overwrite."
        )
    return bool(changed)


def clear(folder: RunFolder, world: Comm) -> None:
    """Remove the folder's results, and its report of them. Collective."""
    for path in [*on_root(world, lambda: report_files(folder.report)), *folder.results]:
        on_root(world, partial(remove, path))


def describe(folder: RunFolder, ensemble: Ensemble, settings: RunSettings, command: str) -> None:
    """Write `config.yaml`, and `grid.nc` unless there are results that it already describes. Collective."""

    def record() -> bool:
        for path in (folder.config_copy, folder.config):
            write_record(path, settings, command)
        return folder.grid.exists() and any(path.exists() for path in folder.results)

    if not on_root(ensemble.layout.world, record):
        with together(ensemble.layout.across):
            if ensemble.layout.group == 0:
                write_grid(folder.grid, ensemble.domain)


def _spare_inputs(settings: RunSettings, results: list[Path]) -> None:
    """Refuse to remove what the settings name."""
    doomed = [path.resolve() for path in results]
    for key, text in _texts(as_used(settings)):
        if (key.endswith("from_run") or "/" in text) and key != "output":
            try:
                path = paths.expand(text, settings.first_window.start, 0).resolve()
            except InputError:
                continue  # it is reported where it is read
            needed = RunFolder(path).checkpoints if key.endswith("from_run") else path
            if any(needed.is_relative_to(result) for result in doomed):
                raise InputError(f"{key}: --overwrite would remove {text}. Choose another output folder.")


def _texts(tree: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(tree, dict | list):
        for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from _texts(branch, f"{prefix}{key}.")
    elif isinstance(tree, str):
        yield prefix[:-1], tree
