"""The files of each cycle, and those of the whole run."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration.calibrator import Calibration
from oceanvar.commands.experiment import Experiment
from oceanvar.config.settings import Product
from oceanvar.dates import Window
from oceanvar.eda.assimilation import Outcome
from oceanvar.eda.state import TRUTH, Memory, name_of
from oceanvar.files.atomic import atomic
from oceanvar.files.increments import write_increments
from oceanvar.files.layouts import NemoLayout
from oceanvar.files.states import write_state
from oceanvar.files.topography import MEAN_SSH_FILE
from oceanvar.files.writing import FieldWriter
from oceanvar.observations.feedback import write_feedback
from oceanvar.ocean.state import Fields
from oceanvar.parallel.failing import on_root, together
from oceanvar.store.checkpoints import date_name
from oceanvar.timing import phase

SUMMARY_FORMAT = 1


class Analysed(Mapping[str, Array]):
    """A background plus an increment, added a field at a time to spare memory."""

    def __init__(self, background: Fields, increment: Fields) -> None:
        self._background, self._increment = background, increment

    def __getitem__(self, name: str) -> Array:
        return self._background[name] + self._increment.get(name, 0.0)

    def __iter__(self) -> Iterator[str]:
        return iter(self._background)

    def __len__(self) -> int:
        return len(self._background)


class CycleFiles:
    """Writes what `keep` asks for of one cycle, the `number`th from 0. Every method is collective on the group."""

    def __init__(self, experiment: Experiment, window: Window, number: int) -> None:
        self._experiment, self._window, self._number = experiment, window, number
        self._domain, self._settings = experiment.domain, experiment.settings
        self.folder = experiment.folder / "cycles" / date_name(window.start)

    def wants(self, product: Product, member: int = 0) -> bool:
        keep = self._settings.keep
        kept = keep.members == "all" or max(member, 0) in keep.members or product == "covariance"
        return (
            kept
            and product in keep.files
            and (product == "feedback" or self._number % keep.fields_every == 0)
        )

    @phase("output")
    def covariance(self, calibration: Calibration, spread: Fields) -> None:
        if self.wants("covariance") and self._experiment.layout.group == 0:
            calibration.write(self.folder / "covariance.nc", self._window.start, spread)

    @phase("output")
    def analysis(
        self, member: int, background: Fields, outcome: Outcome, layout: NemoLayout, for_nemo: bool = False
    ) -> None:
        """A member's feedback files, increments and analysis. Increments `for_nemo` are written in any case."""
        folder, window = self.folder / name_of(member), self._window
        if self.wants("feedback", member):
            on_root(
                self._domain.comm,
                lambda: write_feedback(folder, outcome.table, window.calendar, outcome.entries),
            )
        if outcome.analysis:
            increment = outcome.analysis.increment
            if for_nemo or self.wants("increments", member):
                write_increments(
                    folder / "assim_background_increments.nc", self._domain, increment, window, layout
                )
            if self.wants("analysis", member):
                write_state(
                    folder / "analysis.nc",
                    self._domain,
                    Analysed(background, increment),
                    window.start,
                    self._settings.temperature,
                )

    @phase("output")
    def state(self, member: int, fields: Fields) -> None:
        if self.wants("state", member) and (member != TRUTH or self._experiment.layout.group == 0):
            write_state(
                self.folder / name_of(member) / "state.nc",
                self._domain,
                fields,
                self._window.end,
                self._settings.temperature,
            )


def write_json(path: Path, content: Any) -> None:
    with atomic(path) as temporary:
        temporary.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n")


def write_summary(experiment: Experiment, memory: Memory) -> dict[str, Any]:
    """Collective."""
    summary = {"format": SUMMARY_FORMAT, "cycles": memory.cycles}
    on_root(experiment.world, lambda: write_json(experiment.folder / "summary.json", summary))
    return summary


@phase("output")
def write_means(experiment: Experiment, memory: Memory) -> None:
    """What the run has summed since its spin-up: B's statistics, and the control's sea level. Collective."""
    with together(experiment.layout.across):
        if memory.sums.cycles:
            memory.sums.write(experiment.folder / "statistics.nc", experiment.domain)
        if memory.ssh_sum is not None:
            with FieldWriter(
                experiment.folder / MEAN_SSH_FILE, experiment.domain, {"cycles": memory.ssh_count}
            ) as out:
                out.write(
                    "ssh",
                    memory.ssh_sum / memory.ssh_count,
                    dtype=np.float64,
                    units="m",
                    long_name="mean sea surface height",
                )
