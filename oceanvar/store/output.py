"""The files of each cycle, and those of the whole run."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oceanvar.calibration.calibrator import Calibration
from oceanvar.config.settings import KeepSettings, Product
from oceanvar.dates import Window
from oceanvar.eda.assimilation import MemberAnalysis
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.learners import Learner
from oceanvar.eda.state import MEAN, TRUTH, CycleState
from oceanvar.files.atomic import atomic
from oceanvar.files.increments import INCREMENTS_FILE, write_increments
from oceanvar.files.layouts import NemoLayout
from oceanvar.files.states import write_state
from oceanvar.observations.feedback.writing import write_divided
from oceanvar.ocean.state import Analysed, Fields, TemperatureKind
from oceanvar.parallel.collective import collective
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.mpi import Comm
from oceanvar.store.paths import RunFolder
from oceanvar.store.summary import SUMMARY_FORMAT
from oceanvar.timing import phase


@dataclass
class CycleFiles:
    """Writes what `keep` asks for of one cycle. Every method is collective on the group."""

    folder: RunFolder
    ensemble: Ensemble
    keep: KeepSettings
    temperature: TemperatureKind
    nemo_layout: Callable[[], NemoLayout]
    """Finds that of the increments. It is collective on the group."""
    window: Window
    number: int
    """How many cycles came before."""
    all_increments: bool = False
    """Whether every member's increments are written whatever `keep` says, for a workflow's model to add."""

    def wants(self, product: Product, member: int = 0) -> bool:
        keep = self.keep
        kept = keep.members == "all" or max(member, 0) in keep.members or product == "covariance"
        due = product == "feedback" or self.number % keep.fields_every == 0
        return kept and due and product in keep.files

    @phase("output")
    def covariance(self, calibration: Calibration, spread: Fields) -> None:
        if self.wants("covariance") and self.ensemble.layout.group == 0:
            start = self.window.start
            calibration.write(self.folder.cycle(start) / "covariance.nc", start, spread)

    @phase("output")
    @collective("ensemble.domain.comm")
    def analysis(self, member: int, background: Fields, result: MemberAnalysis) -> None:
        """Write a member's feedback files, increments and analysis."""
        domain, window = self.ensemble.domain, self.window
        folder = self.folder.member(member, window)
        if self.wants("feedback", member):
            write_divided(folder, domain, result.table, window.calendar, result.entries, self.temperature)
        if not result.analysis:
            return
        if self.all_increments or self.wants("increments", member):
            path = folder / INCREMENTS_FILE
            write_increments(path, domain, result.increment, window, self.nemo_layout())
        if self.wants("analysis", member):
            analysed = Analysed(background, result.increment)
            write_state(folder / "analysis.nc", domain, analysed, window.start, self.temperature)

    @phase("output")
    def mean_analysis(self, fields: Fields) -> None:
        if self.ensemble.layout.group == 0:
            path = self.folder.member(MEAN, self.window) / "analysis.nc"
            write_state(path, self.ensemble.domain, fields, self.window.start, self.temperature)

    @phase("output")
    @collective("ensemble.domain.comm")
    def state(self, member: int, fields: Fields) -> None:
        if self.wants("state", member) and (member not in (TRUTH, MEAN) or self.ensemble.layout.group == 0):
            path = self.folder.member(member, self.window) / "state.nc"
            write_state(path, self.ensemble.domain, fields, self.window.end, self.temperature)


def write_json(path: Path, content: Any) -> None:
    with atomic(path) as temporary:
        temporary.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n")


def write_summary(folder: RunFolder, world: Comm, state: CycleState) -> dict[str, Any]:
    """Write `summary.json`, and return what it holds. Collective."""
    summary = {"format": SUMMARY_FORMAT, "cycles": state.cycles}
    on_root(world, lambda: write_json(folder.summary, summary))
    return summary


@phase("output")
def write_learnt(folder: RunFolder, layout: Layout, learners: Learner) -> None:
    """Let each learner write its files of the whole run. Collective."""
    with together(layout.across):
        learners.write(folder.path)
