"""Finished runs, as a report reads them: a cycle at a time."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import cftime
import yaml

from oceanvar.constants import DAY
from oceanvar.dates import Date
from oceanvar.errors import InputError
from oceanvar.files.grids import read_grid
from oceanvar.grid.grid import Grid
from oceanvar.observations.feedback.names import FILES
from oceanvar.store.paths import RunFolder
from oceanvar.store.summary import read_summary

log = logging.getLogger(__name__)

CONTROL_FOLDER = "member-00"

Item = TypeVar("Item")


class Run:
    """An output folder of `run` or `analyse`. `cycles` holds the summary's entries, by their start."""

    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self.name = folder, name
        self.cycles = _read_summary(folder)
        self.settings = _read_record(RunFolder(folder).config)
        self._sources: dict[Path, list[dict[str, Any]]] = {}

    @cached_property
    def grid(self) -> Grid:
        return read_grid(RunFolder(self.folder).grid)

    def date(self, start: str) -> Date:
        return cftime.datetime.strptime(start, "%Y-%m-%dT%H:%M:%S", calendar=self.settings["calendar"])

    def path(self, start: str, *names: str) -> Path:
        """A file of the cycle that begins at `start`, which may not have been kept."""
        return RunFolder(self.folder).cycle(self.date(start)).joinpath(*names)

    def feedback(self, start: str) -> list[Path] | None:
        """The control's feedback files that hold scored observations, or None if one was not kept."""
        entry = self.cycles[start]
        fits = [*entry["observations"].items(), *entry["passive"].items()]
        scored = {name for name, fit in fits if scored_count(fit)}
        paths = [
            self.path(start, CONTROL_FOLDER, name)
            for name, variables in FILES.items()
            if any(variable.name in scored for variable in variables)
        ]
        return paths if all(path.exists() for path in paths) else None

    def awaits_true_errors(self, start: str) -> bool:
        """Whether a workflow has analysed a twin's cycle, and has yet to score its end."""
        truth = self.cycles[start].get("truth")
        return truth is not None and "end_rms" not in truth["temperature"]

    def sources(self, start: str) -> list[dict[str, Any]]:
        """Their settings. Each cycle of `analyse` has its own list of sources."""
        own = self.path(start, "config.yaml")
        if own not in self._sources:
            self._sources[own] = (_read_record(own) if own.exists() else self.settings)["observations"]
        return self._sources[own]

    def passive_sources(self, start: str) -> dict[int, str]:
        """Their names, by number."""
        return {
            number: printable(source["name"] or f"source {number}")
            for number, source in enumerate(self.sources(start))
            if source["passive"]
        }


@dataclass
class Comparison:
    """Runs, of which the first is the baseline, the cycles that are scored, and what a reader should be told."""

    runs: list[Run]
    starts: list[str]
    skipped: int = 0
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, folders: Sequence[Path], skip: int = 0) -> "Comparison":
        """The cycles that all the runs have, less the first `skip` of them."""
        runs = [Run(folder, name) for folder, name in zip(folders, _names(folders), strict=True)]
        baseline, shared = runs[0], set(runs[0].cycles)
        for run in runs[1:]:
            for key in ("window_days", "calendar"):
                if run.settings[key] != baseline.settings[key]:
                    raise InputError(
                        f"{run.folder}: shares no cycle with {baseline.folder}: its {key} is "
                        f"{run.settings[key]}, and the baseline's is {baseline.settings[key]}"
                    )
            if not shared & set(run.cycles):
                raise InputError(
                    f"{run.folder}: shares no cycle with the runs before it: its cycles start from "
                    f"{min(run.cycles)} to {max(run.cycles)}, and theirs from {min(shared)} to {max(shared)}"
                )
            shared &= set(run.cycles)
        unfinished = {start for start in shared if any(run.awaits_true_errors(start) for run in runs)}
        shared -= unfinished
        if skip >= len(shared):
            raise InputError(f"--skip {skip} leaves none of the {len(shared)} cycle(s)")
        comparison = cls(runs, sorted(shared)[skip:], skip)
        for run in runs:
            if extra := len(run.cycles) - len(shared) - len(unfinished):
                comparison.note(f"{extra} cycle(s) of {run.name} are left out, as another run lacks them.")
        if unfinished:
            comparison.note(
                f"The cycle of {min(unfinished)} is left out until `oceanvar finish` has scored it."
            )
        return comparison

    @property
    def days(self) -> dict[str, float]:
        """The days from the first cycle's start to each one's."""
        date = self.runs[0].date
        return {start: (date(start) - date(self.starts[0])).total_seconds() / DAY for start in self.starts}

    @property
    def twins(self) -> list[int]:
        """The numbers of the runs that were scored against a truth."""
        runs = enumerate(self.runs)
        return [number for number, run in runs if all("truth" in run.cycles[start] for start in self.starts)]

    @property
    def shares_a_truth(self) -> bool:
        seeds = [(self.runs[number].settings.get("twin") or {}).get("seed") for number in self.twins]
        return len(set(seeds)) < len(seeds)

    def note(self, text: str) -> None:
        """Say something once, in the log and in the report."""
        if text not in self.notes:
            self.notes.append(text)
            log.warning("%s", text)


def scored_count(fit: dict[str, Any]) -> int:
    """How many rows are in the departures of one variable's `fit`. Older summaries scored only those in use."""
    return int(fit.get("scored", fit.get("used", 0)))


def evenly(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many of the `items`, evenly spaced and ending with the last."""
    count = min(len(items), most)
    return [items[(n + 1) * len(items) // count - 1] for n in range(count)]


def printable(text: str) -> str:
    """A user's text, with a mark in place of control characters and undecodable bytes."""
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in text)


def _names(folders: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    paths, names = [folder.resolve().parts[1:] for folder in folders], list[str]()
    for number, path in enumerate(paths):
        length = 1
        while any(other != path and other[-length:] == path[-length:] for other in paths):
            length += 1
        name = printable("/".join(path[-length:]))
        names.append(f"{name} ({number + 1})" if name in names else name)
    return names


def _read_summary(folder: Path) -> dict[str, dict[str, Any]]:
    path = RunFolder(folder).summary
    if not path.is_file():
        cause = "it has no summary.json, so no cycle has ended there" if folder.is_dir() else "no such folder"
        raise InputError(f"{folder}: is not the output of a run: {cause}")
    cycles: dict[str, dict[str, Any]] = {
        entry["start"]: {"passive": {}} | entry for entry in read_summary(RunFolder(folder))
    }
    if not cycles:
        raise InputError(f"{path}: holds no cycle")
    return cycles


def _read_record(path: Path) -> dict[str, Any]:
    """Plain values, so that a run is still read after a setting has been renamed."""
    try:
        record = yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    except yaml.YAMLError:
        record = None
    for key in ("window_days", "calendar", "observations", "assimilate", "ensemble", "covariance"):
        if not isinstance(record, dict) or key not in record:
            raise InputError(f"{path}: is damaged, or is not a run's record of its settings: it has no {key}")
    return record
