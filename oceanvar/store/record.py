"""The record of the settings that made some results, and which of them may change afterwards."""

import contextlib
import importlib.metadata
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import yaml

from oceanvar.config.idle import unused_keys
from oceanvar.config.loading import read_settings, settings_of
from oceanvar.config.migration import RECORD_VERSION
from oceanvar.config.settings import RunSettings
from oceanvar.config.yaml_text import parse_yaml
from oceanvar.diffusion.petsc import PRINTING
from oceanvar.errors import InputError
from oceanvar.files.atomic import atomic
from oceanvar.parallel.mpi import MPI

_LIBRARIES = ("oceanvar", "numpy", "numba", "scipy", "gsw", "mpi4py", "petsc4py", "netCDF4", "h5py")
FREE_TO_CHANGE = (
    "preset",  # the record has all that it sets
    "cycles",
    "output",
    "keep",
    "wall_time_hours",
    "report",
    "products.attributes",
    "products.approximate",
    "calibrate",
    "observations.*.missing",
    "ensemble.groups",
    "ensemble.least_members",
    "state.wrong_date",
    "state.extend_down",
    "grid.full_steps",
    "model.accept",
    "model.command",
    "model.time_limit_minutes",
    "model.stall_minutes",
    "model.least_gain",
    "model.most_gain",
    "model.ice_additions",
    "covariance.normalisation.cache",
    *(f"covariance.petsc_options.{start}*" for start in PRINTING),
)
"""The settings that do not change a cycle's results."""
FREE_BETWEEN_CYCLES = (*FREE_TO_CHANGE, "observations.*.exclude_platforms", "observations.*.greylist")
"""The settings that a run may go on with, once they have changed."""


def require_same(record: Path, settings: RunSettings, free: tuple[str, ...]) -> None:
    """Name the settings that differ from those in the file `record`, if there is one, but for the `free`."""
    if not record.exists():
        return
    # Both sides are read as text, so that a setting with no fixed type equals itself.
    reread = settings_of(parse_yaml(_dump(as_used(settings)), "the settings"), "the settings")
    recorded, _, corrected = read_settings(record)
    free = (*free, *corrected, *(key for key in unused_keys(recorded) if key in unused_keys(reread)))
    if not (recorded.mean_dynamic_topography or recorded.twin):
        free = (*free, "mean_dynamic_topography")  # the run has had no use for one so far
    before, now = as_used(recorded), as_used(reread)
    if changes := [
        f"{key} is {_shown(new)}, but was {_shown(old)}"
        for key, old, new in _differences(before, now)
        if not any(fnmatchcase(f"{key}.", f"{name}.*") for name in free)
    ]:
        raise InputError(
            f"{'; '.join(changes[:5])} when the results in {record.parent} were made. Set it back, "
            "branch a new output folder with state.from_run, or start again with --overwrite."
        )


def write_record(path: Path, settings: RunSettings, command: str) -> None:
    """Every setting as used, and the versions."""
    versions = {"mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).strip("\0")}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    record = {
        "command": command,
        "format_version": RECORD_VERSION,
        **as_used(settings),
        "versions": versions,
    }
    with atomic(path) as temporary:
        temporary.write_text(_dump(record), "utf-8")


def _dump(tree: Any) -> str:
    return str(yaml.safe_dump(tree, sort_keys=False, allow_unicode=True))


def _shown(value: Any) -> str:
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return f"a list of {len(value)}"
    return "not set" if value is None else "set" if isinstance(value, dict) else str(value)


def as_used(settings: RunSettings) -> dict[str, Any]:
    return settings.model_dump(mode="json") | {"start": settings.first_window.start.isoformat()}


def command_of(record: Path) -> str | None:
    """The command that wrote `record`, or None if it is not oceanvar's."""
    with contextlib.suppress(OSError, UnicodeError), record.open(encoding="utf-8") as file:
        key, _, command = file.readline().partition(": ")
        return command.strip() if key == "command" else None
    return None


def _differences(before: Any, now: Any, prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    """The name of each setting that differs, and its two values."""
    if isinstance(before, dict) and isinstance(now, dict):
        for key in before | now:
            yield from _differences(before.get(key), now.get(key), f"{prefix}{key}.")
    elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        yield from _differences(dict(enumerate(before)), dict(enumerate(now)), prefix)
    elif before != now:
        yield prefix[:-1], before, now
