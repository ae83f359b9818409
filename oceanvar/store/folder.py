"""An output folder belongs to one job at a time, and to one set of settings."""

import contextlib
import dataclasses
import errno
import fcntl
import logging
import os
import socket
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from oceanvar import paths
from oceanvar.commands.experiment import Experiment
from oceanvar.errors import InputError
from oceanvar.files.atomic import remove
from oceanvar.files.grids import load_grid, read_grid, write_grid
from oceanvar.files.topography import MEAN_SSH_FILE
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.grid.settings import GridSettings
from oceanvar.parallel.failing import on_root, together
from oceanvar.store.record import FREE_TO_CHANGE, as_used, command_of, require_same, write_record

log = logging.getLogger(__name__)

# In the order of their removal: no checkpoint may outlive the cycles that it stands for.
_RESULTS = ("checkpoint", "cycles", "summary.json", "statistics.nc", MEAN_SSH_FILE, "timings.json")
_COPY = ".config.yaml"  # users edit config.yaml and run it, so settings are compared with this
# A launcher returns before its killed ranks are gone, and each keeps its locks until its memory is freed.
_ENDING_SECONDS = 10.0
_HELD = (errno.EAGAIN, errno.EACCES)


@contextlib.contextmanager
def locked(experiment: Experiment) -> Iterator[None]:
    """Hold the output folder. The system frees the lock when its process ends, however it ends. Collective."""
    folder = experiment.folder
    with contextlib.ExitStack() as stack:

        def lock() -> None:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                file = stack.enter_context((folder / ".lock").open("a+b", buffering=0))
            except OSError as error:
                raise InputError(f"output: {folder} cannot be written to: {error.strerror}") from None
            try:
                _take_lock(file)
            except OSError as error:
                if error.errno in _HELD:
                    file.seek(0)
                    holder = file.read(200).decode(errors="replace").strip()
                    raise InputError(f"output: another job is writing to {folder} {holder}".strip()) from None
                log.warning(
                    "%s cannot be locked (%s), so nothing stops a second job from writing to it.",
                    folder,
                    error,
                )
            with contextlib.suppress(OSError):
                file.truncate(0)
                file.write(f"(process {os.getpid()} on {socket.gethostname()})\n".encode())

        on_root(experiment.world, lock)
        yield


def claim(
    experiment: Experiment, command: str, overwrite: bool, free: tuple[str, ...] = FREE_TO_CHANGE
) -> None:
    """`require_ours`, and with `overwrite` remove the earlier results at once. Collective."""
    require_ours(experiment, command, overwrite, free)
    if overwrite:
        clear(experiment)


def require_ours(
    experiment: Experiment, command: str, overwrite: bool, free: tuple[str, ...] = FREE_TO_CHANGE
) -> None:
    """Refuse a folder whose results came from other settings, unless they can be and may be removed. Collective."""
    folder = experiment.folder

    def check() -> bool:
        """Whether the results were made on a grid that the generator no longer gives."""
        record = folder / (_COPY if (folder / _COPY).exists() else "config.yaml")
        results = [folder / name for name in _RESULTS if (folder / name).exists()]
        earlier = command_of(record)
        if earlier is None:
            if foreign := results + [path for path in (record, folder / "grid.nc") if path.exists()]:
                raise InputError(f"output: {foreign[0]} was not written by oceanvar. Choose another folder.")
        elif overwrite:
            _spare_inputs(experiment, results)
        elif results and earlier != command:
            raise InputError(
                f"output: {folder} holds the results of `{earlier}`. Choose another folder, or --overwrite."
            )
        elif results:
            require_same(record, experiment.settings, free)
            return _grid_has_moved_on(experiment)
        return False

    if on_root(experiment.world, check):
        log.info("The generator now gives another grid, so the run keeps its own, from grid.nc.")
        stored = load_grid(GridSettings(file=str(folder / "grid.nc")), experiment.world)
        experiment.domain = Domain(stored, experiment.layout.space)


def clear(experiment: Experiment) -> None:
    """Remove the folder's results. Collective."""
    for name in _RESULTS:
        on_root(experiment.world, partial(remove, experiment.folder / name))


def describe(experiment: Experiment, command: str) -> None:
    """Write `config.yaml`, and `grid.nc` unless there are results that it already describes. Collective."""
    folder = experiment.folder

    def record() -> bool:
        for name in (_COPY, "config.yaml"):
            write_record(folder / name, experiment.settings, command)
        return (folder / "grid.nc").exists() and any((folder / name).exists() for name in _RESULTS)

    if not on_root(experiment.world, record):
        with together(experiment.layout.across):
            if experiment.layout.group == 0:
                write_grid(folder / "grid.nc", experiment.domain)


def _take_lock(file: IO[bytes]) -> None:
    """Lock `file`, giving a holder that is ending the time to do so."""
    deadline = time.monotonic() + _ENDING_SECONDS
    while True:
        try:
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _HELD or time.monotonic() > deadline:
                raise
        time.sleep(0.05)


def _spare_inputs(experiment: Experiment, results: list[Path]) -> None:
    """Refuse to remove what the settings name."""
    doomed = [path.resolve() for path in results]
    for key, text in _texts(as_used(experiment.settings)):
        if (key.endswith("from_run") or "/" in text) and key != "output":
            try:
                path = paths.expand(text, experiment.settings.first_window.start, 0).resolve()
            except InputError:
                continue  # it is reported where it is read
            needed = path / "checkpoint" if key.endswith("from_run") else path
            if any(needed.is_relative_to(result) for result in doomed):
                raise InputError(f"{key}: --overwrite would remove {text}. Choose another output folder.")


def _grid_has_moved_on(experiment: Experiment) -> bool:
    """Whether a generated grid is not the one in `grid.nc`. A grid file that has changed is refused."""
    path, grid = experiment.folder / "grid.nc", experiment.domain.grid
    if not path.exists():
        return False
    stored = read_grid(path)
    changed = [
        part.name
        for part in dataclasses.fields(Grid)
        if not np.array_equal(getattr(stored, part.name), getattr(grid, part.name))
    ]
    if changed and (file := experiment.settings.grid.file):
        raise InputError(
            f"grid.file: {file} has another {changed[0]} than {path}, on which the results were made. "
            "Put the old file back, or start again with --overwrite."
        )
    return bool(changed)


def _texts(tree: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(tree, dict | list):
        for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from _texts(branch, f"{prefix}{key}.")
    elif isinstance(tree, str):
        yield prefix[:-1], tree
