"""NEMO as a `Model`: each forecast is a run of the user's executable, in a folder of its own."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oceanvar import paths
from oceanvar.arrays import Array
from oceanvar.dates import Window
from oceanvar.errors import InputError, ModelError
from oceanvar.files.increments import write_increments
from oceanvar.files.layouts import NemoLayout, layout_of
from oceanvar.grid.domain import Domain
from oceanvar.models.nemo import folders, process
from oceanvar.models.nemo.exchange import FEEDBACK, given_files, read_equivalents
from oceanvar.models.nemo.folders import FORECAST, INCREMENTS, INPUTS, UPDATE
from oceanvar.models.nemo.forcing import warn_of_lost_anomalies
from oceanvar.models.nemo.inputs import InputWriter
from oceanvar.models.nemo.namelists import FORCING, RESTARTS, Namelists
from oceanvar.models.nemo.restarts import Restart
from oceanvar.models.nemo.settings import NemoSettings
from oceanvar.models.protocol import Forecast, Task
from oceanvar.observations.table import Observations, Observed
from oceanvar.ocean.state import Fields
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.waiting import sleeping_barrier

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Surroundings:
    """What NEMO needs to know of the experiment around it. Each function may be collective on the group."""

    first_window: Window
    anomalies: tuple[str, ...]
    """Those that the perturbed members' forcing should carry."""
    folder: Callable[[int, Window], Path]
    """A member's, for a window."""
    first_restart: Callable[[int], tuple[Path, Path | None]]
    """A member's ocean restart, and its ice restart if that is named."""
    assimilates_ice: Callable[[Window], bool]


class NemoModel:
    """`forecast` is `set_up`, NEMO and the reading of its output. `prepare` and `analyse` call those apart."""

    def __init__(
        self, domain: Domain, settings: NemoSettings, inputs: InputWriter, around: Surroundings
    ) -> None:
        self._domain, self._settings, self._inputs, self._around = domain, settings, inputs, around
        self._own = paths.expand(settings.folder).absolute()
        with together(domain.comm):
            self._namelists = Namelists(self._own)

    def check(self, run: Window) -> None:
        on_root(self._domain.comm, lambda: process.check_command(self._settings.command, self._own))
        self.check_inputs(run)

    def check_inputs(self, run: Window) -> None:
        """All of `check` but the command, which a workflow manager has no use for."""
        first = self._around.first_window
        log.info("NEMO %s takes %d steps a window.", self._namelists.version, self._namelists.steps(first))
        window = Window(run.start, run.start + (first.end - first.start))
        if not self._namelists.applies_ice and self._around.assimilates_ice(window):
            raise self._ice_refusal()
        if self._around.anomalies:
            targets = self._inputs.targets(run)
            warn_of_lost_anomalies(targets, self._around.anomalies)
            on_root(self._domain.comm, lambda: self._require_read(list(targets)))

    def start(
        self, member: int, first: Fields, perturbation: Fields, parent: Restart | None = None
    ) -> Restart:
        return (parent or self._restart(*self._around.first_restart(member))).changed(perturbation)

    def ocean(self, state: Restart) -> Fields:
        return state.read(self._domain)

    def forecast(self, state: Restart, task: Task) -> Forecast:
        run, comm, settings = self.set_up(state, task), self._domain.comm, self._settings
        with together(comm):
            try:
                if comm.rank == 0:
                    process.launch(settings.command, run, settings.time_limit_minutes)
            finally:
                sleeping_barrier(comm)
        end = self.end_of(run, task.window)
        table = task.operator.observations if task.operator else None
        return Forecast(end, np.empty(0) if table is None else self.equivalents(run, table, task.window))

    def save(self, state: Restart, stem: Path) -> None:
        state.place(self._domain, stem.with_name(f"{stem.name}-restart.nc"), lasting=True)

    def load(self, stem: Path) -> Restart:
        state = self._restart(stem.with_name(f"{stem.name}-restart.nc"))
        self.ocean(state)  # to find damage now, while an older checkpoint can stand in
        return state

    def layout(self, state: Restart) -> NemoLayout:
        return on_root(self._domain.comm, lambda: layout_of(state.ocean, self._domain.grid))

    def set_up(self, state: Restart, task: Task) -> Path:
        """The folder in which NEMO will do `task`. A member's task with observations must come first."""
        domain, window, folder = self._domain, task.window, self._around.folder(task.member, task.window)
        run, inputs = folder / (FORECAST if task.operator else UPDATE), folder / INPUTS
        layout = self.layout(state)
        increment = self._applicable(task.increment or {}, state)
        if task.operator:
            table = task.operator.observations
            # NEMO stops if it is asked for the ice that it does not have.
            table = table if state.ice else table[table.variable != Observed.sic]
            self._inputs.write(inputs, window, table, task.anomaly, layout)
        originals = list(self._inputs.targets(window)) if task.anomaly else []

        def furnish() -> None:
            for earlier in (-2, -1):
                folders.tidy(self._around.folder(task.member, window.shifted(earlier)), state.ocean)
            folders.furnish(
                run, self._own, self._namelists.experiment, inputs.glob("*.nc") if task.operator else ()
            )
            if originals:
                copies = {path.resolve(): inputs / FORCING / path.name for path in originals}
                folders.substitute_forcing(run, self._require_read(originals), copies)
            observed = [path.name for path in given_files(inputs)] if task.operator else []
            self._namelists.write(run, window, observed, list(increment), bool(originals))

        on_root(domain.comm, furnish)
        state.place(domain, run / "restart.nc")
        if increment:
            write_increments(run / INCREMENTS, domain, increment, window, layout)
        return run

    def end_of(self, run: Path, window: Window) -> Restart:
        """The state that NEMO left in the folder `run`, once it is known to have succeeded."""

        def find() -> Path:
            process.require_no_complaint(run)
            pattern = f"*_{self._namelists.steps(window):08}_restart"
            for rank in ("", "_[0-9]*"):
                if found := min((run / RESTARTS).glob(f"{pattern}{rank}.nc"), default=None):
                    return found
            raise ModelError(f"NEMO left no restart {run / RESTARTS / pattern}.nc. {process.logs(run)}")

        path = on_root(self._domain.comm, find)
        try:
            return self._restart(path)
        except InputError as error:
            raise ModelError(f"{error}. {process.logs(run)}") from None

    def equivalents(self, run: Path, table: Observations, window: Window) -> Array:
        """NEMO's value for each row of `table`, from the folder `run`."""

        def read() -> Array:
            inputs = run.with_name(INPUTS)
            for given in given_files(inputs):
                if not any(run.glob(f"{given.stem}_fdbk_*.nc")):
                    raise ModelError(f"NEMO wrote no feedback for {given}. {process.logs(run)}")
            return read_equivalents(inputs, sorted(run.glob(FEEDBACK)), table, window.calendar)

        return on_root(self._domain.comm, read)

    def _restart(self, ocean: Path, ice: Path | None = None) -> Restart:
        state = on_root(self._domain.comm, lambda: Restart.at(ocean, ice))
        if self._namelists.needs_ice and not state.ice:
            raise InputError(f"{ocean}: has no ice restart beside it, and NEMO needs one with nn_ice = 2")
        return state

    def _applicable(self, increment: Fields, state: Restart) -> Fields:
        """Without an increment of ice that is zero, or that has no ice model to go to."""
        icy = "sic" in increment and self._domain.comm.allreduce(bool(increment["sic"].any()), MPI.LOR)
        if icy and not self._namelists.applies_ice:
            raise self._ice_refusal()
        return {name: field for name, field in increment.items() if name != "sic" or (icy and state.ice)}

    def _ice_refusal(self) -> InputError:
        return InputError(
            f"observations: they include ice, but NEMO {self._namelists.version} loses an increment of ice. "
            "Leave sic out of the source's `variables`, make it passive, or use NEMO 5.0."
        )

    def _require_read(self, originals: list[Path]) -> Path:
        """NEMO's folder of forcing. A copy of a file that is not in it would have no effect."""
        folder = self._namelists.forcing_folder or self._own
        there = {path.resolve() for path in folder.glob("*")} if self._namelists.forcing_folder else set()
        if strangers := [path for path in originals if path.resolve() not in there]:
            why = f"its cn_dir is {folder}" if self._namelists.forcing_folder else "ln_blk and ln_flx are off"
            raise InputError(f"forcing.files: NEMO does not read {strangers[0]}: {why}")
        return folder
