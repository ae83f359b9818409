"""The model that stands in when the user's own scripts run NEMO. It only writes and reads files."""

from pathlib import Path

import numpy as np

from oceanvar import paths
from oceanvar.dates import Window
from oceanvar.errors import InputError
from oceanvar.files.increments import write_increments
from oceanvar.files.layouts import NemoLayout
from oceanvar.files.pieces import survey
from oceanvar.files.states import ice_beside, is_own_state, is_state_file, is_teos10_restart
from oceanvar.models.nemo import ice, vetting
from oceanvar.models.nemo.exchange import (
    FEEDBACK,
    given_files,
    kinds_of,
    read_equivalents,
    require_prepared,
    values_from_root,
)
from oceanvar.models.nemo.folders import FORECAST, INCREMENTS, INPUTS, UPDATE
from oceanvar.models.nemo.forcing import warn_of_lost_anomalies
from oceanvar.models.nemo.inputs import InputWriter
from oceanvar.models.nemo.namelist_file import Namelist
from oceanvar.models.protocol import Forecast, Task
from oceanvar.models.surroundings import Surroundings
from oceanvar.observations.dealing import collected
from oceanvar.observations.kinds import Observed
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.ocean.state import VARIABLES, Fields, TemperatureKind
from oceanvar.parallel.failing import on_root

_NO_FEEDBACK = "none"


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
        """Write a forecast's inputs. An update's increments are among the cycle's output, unless ice needs its own."""
        if task.operator:
            table = collected(task.operator.holders, task.operator.observations)
            self._inputs.write(self.folder(task), task.window, table, task.anomaly, self.layout(state))
        elif state and task.increment and "sic" in task.increment:
            self._write_for_repeated_ice(state, task.increment, task)

    def run(self, state: Fields, task: Task) -> None:
        """The user's scripts do this."""

    def collect(self, state: Fields, task: Task) -> Forecast:
        """NEMO's values from its feedback files, or else H of the background."""
        operator = task.operator
        if not operator:
            return Forecast(None, np.empty(0))
        feedback = self._feedback_files(task.member, task.window)
        self._vet_background(task, operator, bool(feedback))
        if not feedback:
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

    def _vet_background(self, task: Task, operator: ObservationOperator, has_feedback: bool) -> None:
        """Refuse a background that lacks what is observed, or whose NEMO would misread the analysis."""
        around, start = self._around, task.window.start
        path, comm = around.states.path(task.member, start), around.domain.comm
        assimilates_ice = around.assimilates and Observed.sic in kinds_of(operator, around.passive)
        # An increment of ice is limited by the background's, even where NEMO gives the innovations.
        needed = {"sic"} if assimilates_ice else set()
        if not has_feedback:
            needed.update(operator.observed)
        for name in around.states.absent(task.member, start):
            if name in needed:
                remedy = "Name NEMO's ice restart in state.ice" if name == "sic" else "Give a whole restart"
                raise InputError(
                    f"{path}: has no {VARIABLES[name].long_name}, which is observed. {remedy}, or leave that kind "
                    "out of the sources' `variables`."
                )
        on_root(comm, lambda: _require_temperature(path, around.temperature))
        if (
            assimilates_ice
            and not around.states.settings.ice_additions
            and on_root(comm, lambda: ice.is_of_rk3(path))
        ):
            raise InputError(
                f"{path}: is from a NEMO with RK3, which adds an increment of ice {ice.RK3_STAGES} times a step. Set "
                f"state.ice_additions: {ice.RK3_STAGES}, and give NEMO the increments in each member's `{UPDATE}` "
                "folder. If your scripts allow for it, set it to 1."
            )

    def _write_for_repeated_ice(self, state: Fields, increment: Fields, task: Task) -> None:
        """Write the increments from which a NEMO that adds ice several times a step gains the analysed ones."""
        states, domain = self._around.states, self._around.domain
        if (additions := states.settings.ice_additions or 1) == 1:
            return
        start = task.window.start
        ocean = states.path(task.member, start)
        restart = states.ice_path(task.member, start) or on_root(domain.comm, lambda: ice_beside(ocean))
        by_category = restart and on_root(domain.comm, lambda: "a_i" in survey(restart).fields)
        categories = ice.read_categories(restart, domain) if restart and by_category else state["sic"][None]
        given = increment | {"sic": ice.to_give(increment["sic"], categories, additions)}
        path = self._around.folder(task.member, task.window) / UPDATE / INCREMENTS
        write_increments(path, domain, given, task.window, self.layout(state))

    def _feedback_files(self, member: int, window: Window) -> list[Path]:
        """NEMO's output for the observations that `prepare` gave it."""
        template = self._around.states.settings.feedback
        folder = self._around.folder(member, window)
        if template == _NO_FEEDBACK:
            return []
        background = self._around.states.path(member, window.start)

        def find() -> list[Path]:
            if template:
                require_prepared(folder / INPUTS)
                wanted, found = (
                    paths.expand(template, window.start, member),
                    paths.find(template, window.start, member),
                )
            else:
                wanted, found = folder / FORECAST / FEEDBACK, sorted((folder / FORECAST).glob(FEEDBACK))
            # Where the background is oceanvar's own state, no NEMO has run, so none can have left feedback.
            is_due = template or not (is_state_file(background) and is_own_state(survey(background)))
            if not found and is_due and given_files(folder / INPUTS):
                raise InputError(
                    f"state.feedback: no file matches {wanted}, so NEMO has left no feedback for what `prepare` "
                    f"wrote. Run NEMO, or name its files. To use the background instead, set it to `{_NO_FEEDBACK}`."
                )
            return found

        return on_root(self._around.domain.comm, find)


def _require_temperature(background: Path, kind: TemperatureKind) -> None:
    """NEMO does not label its kind of temperature, but a namelist beside the `background`, or its density, shows it."""
    folder = background.parent
    if (folder / "namelist_cfg").exists() and (folder / "namelist_ref").exists():
        vetting.require_temperature(Namelist(folder, "namelist"), kind)
    if kind == "potential" and is_state_file(background) and is_teos10_restart(background):
        raise InputError(
            f"temperature: is potential, but the density in {background} shows that NEMO uses TEOS-10. "
            "Salinities would be compared 0.17 apart. Set `temperature: conservative`."
        )
