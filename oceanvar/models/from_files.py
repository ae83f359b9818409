"""The model that stands in when the user's own scripts run NEMO. It only writes and reads files."""

from pathlib import Path

import numpy as np

from oceanvar import paths
from oceanvar.dates import Window
from oceanvar.errors import InputError
from oceanvar.files.layouts import NemoLayout
from oceanvar.models.nemo.exchange import (
    FEEDBACK,
    given_files,
    read_equivalents,
    require_prepared,
    values_from_root,
)
from oceanvar.models.nemo.folders import FORECAST, INPUTS
from oceanvar.models.nemo.forcing import warn_of_lost_anomalies
from oceanvar.models.nemo.inputs import InputWriter
from oceanvar.models.protocol import Forecast, Task
from oceanvar.models.surroundings import Surroundings
from oceanvar.observations.dealing import collected
from oceanvar.ocean.state import Fields
from oceanvar.parallel.failing import on_root


class FileModel:
    """A state is the background that `state.file` names, and nothing is carried to the next window."""

    carries_states = False

    def __init__(self, around: Surroundings) -> None:
        self._around = around
        self._inputs = InputWriter(around.domain, around.forcing.files, around.topography, around.temperature)
        self.takes_anomalies = bool(around.forcing.files)

    def check_inputs(self, run: Window) -> None:
        if self._around.anomalies:
            warn_of_lost_anomalies(self._inputs.targets(run), self._around.anomalies)

    check = check_inputs

    def start(self, member: int, first: Fields, perturbation: Fields, parent: object = None) -> Fields:
        return first

    def ocean(self, state: Fields) -> Fields:
        return state

    def layout(self, state: Fields | None) -> NemoLayout:
        return self._around.states.nemo_layout(self._around.first_window.start)

    def set_up(self, state: Fields | None, task: Task) -> None:
        """Write a forecast's inputs. An update needs only the increments, which are among the cycle's output."""
        if task.operator:
            table = collected(task.operator.holders, task.operator.observations)
            self._inputs.write(self.folder(task), task.window, table, task.anomaly, self.layout(state))

    def run(self, state: Fields, task: Task) -> None:
        """The user's scripts do this."""

    def collect(self, state: Fields, task: Task) -> Forecast:
        """NEMO's values from its feedback files, or else H of the background."""
        operator = task.operator
        if not operator:
            return Forecast(None, np.empty(0))
        if not (feedback := self._feedback_files(task.member, task.window)):
            return Forecast(None, operator.gather(operator.apply(state)))
        equivalents = values_from_root(
            operator, lambda table: read_equivalents(self.folder(task), feedback, table, task.window.calendar)
        )
        return Forecast(None, equivalents)

    def compares(self, member: int, window: Window) -> bool:
        return bool(self._feedback_files(member, window))

    def folder(self, task: Task) -> Path:
        return self._around.folder(task.member, task.window) / INPUTS

    def save(self, state: Fields | None, stem: Path) -> None:
        """The user keeps the states."""

    def saved(self, state: Fields | None, stem: Path) -> None:
        return None

    def load(self, stem: Path) -> None:
        return None

    def _feedback_files(self, member: int, window: Window) -> list[Path]:
        """NEMO's output for the observations that `prepare` gave it."""
        template = self._around.states.settings.feedback
        folder = self._around.folder(member, window)

        def find() -> list[Path]:
            if not template:
                return sorted((folder / FORECAST).glob(FEEDBACK))
            require_prepared(folder / INPUTS)
            found = paths.find(template, window.start, member)
            if not found and given_files(folder / INPUTS):
                raise InputError(
                    f"state.feedback: no file matches {paths.expand(template, window.start, member)}"
                )
            return found

        return on_root(self._around.domain.comm, find)
