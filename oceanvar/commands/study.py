"""What the two kinds of study share: runs that each change one configuration, in folders inside its output."""

import json
import logging
import time
from collections.abc import Sequence
from typing import Any

from oceanvar.commands.run import run
from oceanvar.config.loading import read_settings
from oceanvar.config.settings import RunSettings
from oceanvar.errors import InputError, Stopped
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.paths import expand
from oceanvar.report.report import report

log = logging.getLogger(__name__)

Changes = dict[str, Any]
"""Settings, by their names as --set takes them."""

SHIPPED = ("basin", "global", "finer")
BASELINE = "parameterised"
# With a parameterised B the control does not feel the members.
ALONE: Changes = {"ensemble.members": 0}
FREE = ALONE | {"assimilate": False}
LEARNING: dict[str, Changes] = {"learnt": ALONE | {"preset": "adaptive"}, "adaptive": {"preset": "adaptive"}}


class Study:
    """`name` is one of the SHIPPED studies, or a configuration. Building one, and every method, is collective."""

    def __init__(self, name: str, overrides: Sequence[str], comm: Comm = MPI.COMM_WORLD) -> None:
        self.config = f"study-{name}" if name in SHIPPED else name
        self.comm = comm
        self._overrides = overrides
        self._began = time.monotonic()
        self.settings = self.settings_with({})
        self.folder = expand(self.settings.output, self.settings.first_window.start)

    def settings_with(self, changes: Changes) -> RunSettings:
        own = [f"{key}={json.dumps(value, default=str)}" for key, value in changes.items()]
        return on_root(self.comm, lambda: read_settings(self.config, [*self._overrides, *own]).settings)

    def run(self, name: str, changes: Changes) -> RunSettings:
        """Do what the run in the folder `name` lacks, and return its settings. All runs share `wall_time_hours`."""
        log.info("== %s", name)
        changes = changes | {"output": self.folder / name}
        if hours := self.settings.wall_time_hours:
            changes["wall_time_hours"] = hours - self.comm.bcast(time.monotonic() - self._began) / 3600
            if changes["wall_time_hours"] <= 0:
                raise Stopped(
                    f"stopped before {name}, as wall_time_hours is spent. The same command goes on."
                )
        settings = self.settings_with(changes)
        run(settings, comm=self.comm)
        return settings

    def report(self, output: str, names: Sequence[str], skip: int) -> None:
        report([self.folder / name for name in names], self.folder / output, skip, comm=self.comm)


def chosen_runs(possible: Sequence[str], only: Sequence[str]) -> list[str]:
    """The baseline and the runs in `only`, in the order of the `possible` ones."""
    if unknown := [name for name in only if name not in possible]:
        raise InputError(f"--only {unknown[0]}: a study's runs are {', '.join(possible)}")
    return [name for name in possible if name in (BASELINE, *only)]


def require_scored_cycles(cycles: int, skip: int) -> None:
    if skip >= cycles:
        raise InputError(f"--skip {skip} leaves none of the {cycles} cycle(s)")
