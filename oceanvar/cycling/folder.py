"""An output folder belongs to one job at a time, and to one set of settings."""

import contextlib
import errno
import fcntl
import importlib.metadata
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from oceanvar.cycling.config import load_settings
from oceanvar.cycling.experiment import Experiment
from oceanvar.cycling.settings import RunSettings
from oceanvar.cycling.topography import MEAN_SSH_FILE
from oceanvar.errors import InputError
from oceanvar.files.atomic import atomic
from oceanvar.files.grids import write_grid
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.mpi import MPI

log = logging.getLogger(__name__)

_RESULTS = ("cycles", "checkpoint", "summary.json", "statistics.nc", MEAN_SSH_FILE, "timings.json")
_LIBRARIES = ("oceanvar", "numpy", "numba", "scipy", "gsw", "mpi4py", "petsc4py", "netCDF4", "h5py")
FREE_TO_CHANGE = (
    "cycles",
    "output",
    "keep",
    "wall_time_hours",
    "calibrate",
    "ensemble.groups",
    "covariance.normalisation.cache",
)
"""The settings that do not change a cycle's results."""


@contextlib.contextmanager
def locked(experiment: Experiment) -> Iterator[None]:
    """Hold the output folder. The system frees the lock when its process ends, however it ends. Collective."""
    folder = experiment.folder
    with contextlib.ExitStack() as stack:

        def lock() -> None:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                file = stack.enter_context((folder / ".lock").open("a"))
            except OSError as error:
                raise InputError(f"output: {folder} cannot be written to: {error.strerror}") from None
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise InputError(f"output: another job is writing to {folder}") from None
                log.warning(
                    "%s cannot be locked (%s), so nothing stops a second job from writing to it.",
                    folder,
                    error,
                )

        on_root(experiment.world, lock)
        yield


def claim(
    experiment: Experiment, command: str, overwrite: bool, free: tuple[str, ...] = FREE_TO_CHANGE
) -> None:
    """Refuse a folder whose results came from other settings, or with `overwrite` remove them. Collective."""
    folder, record = experiment.folder, experiment.folder / "config.yaml"

    def check() -> None:
        results = [folder / name for name in _RESULTS if (folder / name).exists()]
        earlier = _command_of(record)
        if earlier is None:
            if foreign := results + [path for path in (record, folder / "grid.nc") if path.exists()]:
                raise InputError(f"output: {foreign[0]} was not written by oceanvar. Choose another folder.")
        elif overwrite:
            for path in results:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        elif results and earlier != command:
            raise InputError(
                f"output: {folder} holds the results of `{earlier}`. Choose another folder, or --overwrite."
            )
        elif results:
            require_same(record, experiment.settings, free)

    on_root(experiment.world, check)


def require_same(record: Path, settings: RunSettings, free: tuple[str, ...]) -> None:
    """Name the first setting that differs from those in the file `record`, if there is one, but for the `free`."""
    if not record.exists():
        return
    before, now = (dict(_flatten(_as_used(each))) for each in (load_settings(record), settings))
    for key in {**before, **now}:
        if before.get(key) != now.get(key) and not any(
            key == name or key.startswith(name + ".") for name in free
        ):
            raise InputError(
                f"{key} is {now.get(key)}, but the results in {record.parent} were made with {before.get(key)}. "
                "Set it back, branch a new output folder with state.from_run, or start again with --overwrite."
            )


def write_record(path: Path, settings: RunSettings, command: str) -> None:
    """Every setting as used, and the versions."""
    versions = {"mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).strip("\0")}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    with atomic(path) as temporary:
        record = {"command": command, **_as_used(settings), "versions": versions}
        temporary.write_text(yaml.safe_dump(record, sort_keys=False, allow_unicode=True), "utf-8")


def describe(experiment: Experiment, command: str) -> None:
    """Write `config.yaml`, and `grid.nc` unless there are results that it already describes. Collective."""
    folder = experiment.folder
    on_root(experiment.world, lambda: write_record(folder / "config.yaml", experiment.settings, command))
    if not on_root(experiment.world, lambda: (folder / "grid.nc").exists() and (folder / "cycles").exists()):
        with together(experiment.layout.across):
            if experiment.layout.group == 0:
                write_grid(folder / "grid.nc", experiment.domain)


def _as_used(settings: RunSettings) -> dict[str, Any]:
    return settings.model_dump(mode="json") | {"start": settings.first_window.start.isoformat()}


def _command_of(record: Path) -> str | None:
    with contextlib.suppress(OSError, UnicodeError), record.open(encoding="utf-8") as file:
        key, _, command = file.readline().partition(": ")
        return command.strip() if key == "command" else None
    return None


def _flatten(tree: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(tree, dict) or (isinstance(tree, list) and any(isinstance(item, dict) for item in tree)):
        for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from _flatten(branch, f"{prefix}{key}.")
    else:
        yield prefix[:-1], tree
