"""NEMO as a `Model`: each forecast is a run of the user's executable, in a folder of its own."""

import logging
from functools import partial
from pathlib import Path

import numpy as np

from oceanvar import paths
from oceanvar.arrays import Array
from oceanvar.dates import Window
from oceanvar.errors import InputError, ModelError
from oceanvar.files.layouts import NemoLayout, layout_of
from oceanvar.ingest.sources import Spooling, read_window
from oceanvar.models.means import TimeMean, completed
from oceanvar.models.nemo import folders, logs, nesting, output, process, receipts, vetting, xios
from oceanvar.models.nemo.exchange import (
    FEEDBACK,
    given_files,
    kinds_of,
    read_equivalents,
    require_prepared,
    values_from_root,
)
from oceanvar.models.nemo.folders import FORCING, FORECAST, INPUTS, UPDATE
from oceanvar.models.nemo.forcing import warn_of_lost_anomalies
from oceanvar.models.nemo.inputs import InputWriter
from oceanvar.models.nemo.means import read_means
from oceanvar.models.nemo.namelists import RESTARTS, Namelists
from oceanvar.models.nemo.restarts import Restart, files_of
from oceanvar.models.nemo.settings import NemoSettings
from oceanvar.models.nemo.updating import Updater
from oceanvar.models.protocol import Forecast, Task
from oceanvar.models.surroundings import Surroundings
from oceanvar.observations.dealing import collected
from oceanvar.observations.kinds import Observed
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.table import Observations, Reason
from oceanvar.ocean.limits import implausibility
from oceanvar.ocean.state import VARIABLES, Fields
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.waiting import sleeping_barrier

log = logging.getLogger(__name__)


class NemoModel:
    """`run` starts NEMO. A workflow manager does that itself, between `set_up` and `collect`."""

    carries_states = True

    def __init__(self, settings: NemoSettings, around: Surroundings) -> None:
        if not (around.states.settings.file or around.states.settings.from_run):
            raise InputError("state.file must be given: it is the restart that NEMO starts from")
        for key in ("feedback", "ice_additions"):
            if getattr(around.states.settings, key):
                raise InputError(f"state.{key}: is for your own NEMO scripts, and has no effect with `model`")
        self._domain = around.domain
        self._settings = settings
        self._around = around
        self._inputs = InputWriter(around.domain, around.forcing.files, around.topography, around.temperature)
        self._updater = Updater(around.domain, settings)
        self.takes_anomalies = bool(around.forcing.files)
        with together(around.domain.comm):
            self._namelists = _read_namelists(settings, around)

    def check(self, run: Window) -> None:
        for namelists in dict.fromkeys(self._namelists):
            on_root(
                self._domain.comm, partial(process.check_command, self._settings.command, namelists.folder)
            )
        self.check_inputs(run)

    def check_inputs(self, run: Window) -> None:
        around, comm = self._around, self._domain.comm
        first = around.first_window
        window = Window(run.start, run.start + (first.end - first.start))
        targets = self._inputs.targets(run) if around.anomalies else {}
        if around.anomalies:
            warn_of_lost_anomalies(targets, around.anomalies)
            for namelists in dict.fromkeys(self._namelists[1:]):
                on_root(comm, partial(_require_read, namelists, list(targets)))
        for namelists in dict.fromkeys(self._namelists):
            vetting.leap_years(namelists.ocean, run, around.chose_calendar)
            log.info("NEMO %s takes %d steps a window.", namelists.version, namelists.steps(first))
            if (refusal := namelists.ice_refusal(window)) and self._assimilates(Observed.sic, window):
                raise refusal
            faults = vetting.cycling_faults(namelists, around.tapers_rim)
            if (of_sea_level := vetting.sea_level_faults(namelists.ocean)) and self._assimilates(
                Observed.sla, window
            ):
                faults += of_sea_level
            faults += output.unwritten_faults(namelists, window)
            vetting.refuse(namelists.ocean, faults, self._settings.accept)
            xios.require_inside(namelists.xios.files)

    def start(
        self, member: int, first: Fields, perturbation: Fields, parent: Restart | None = None
    ) -> Restart:
        if parent:
            return parent.changed(perturbation)
        states, date = self._around.states, self._around.first_window.start
        state = self._restart(states.path(member, date), states.ice_path(member, date))
        on_root(self._domain.comm, lambda: _require_passengers(state, self._namelists[member]))
        return state.changed(perturbation)

    def ocean(self, state: Restart) -> Fields:
        return state.read(self._domain)

    def run(self, state: Restart, task: Task) -> None:
        comm, settings = self._domain.comm, self._settings
        command = nesting.placed(settings.command, comm)
        with together(comm):
            try:
                if comm.rank == 0 and not (ended := self.folder(task) / receipts.ENDED).exists():
                    process.launch(
                        command, self.folder(task), settings.time_limit_minutes, settings.stall_minutes
                    )
                    ended.touch()
            finally:
                sleeping_barrier(comm)

    def collect(self, state: Restart, task: Task) -> Forecast:
        run = self.folder(task)
        if task.operator:
            on_root(self._domain.comm, lambda: require_prepared(run.with_name(INPUTS)))
        on_root(self._domain.comm, lambda: _require_set_up(run))
        end = self._end_of(run, task)
        for path in on_root(self._domain.comm, lambda: folders.written_through(run)):
            log.warning("%s changed while NEMO ran. If NEMO writes it, move it out of model.folder.", path)
        if self._around.assimilated or task.increment or task.updating:
            on_root(self._domain.comm, lambda: logs.require_assimilation(run))
        if task.updating and on_root(self._domain.comm, (run / folders.INCREMENTS).exists):
            first = self._end_of(run.with_name(FORECAST), task)
            self._updater.verify(run, first, end, self._namelists[task.member], task.window)
        mean = partial(self._mean, run, end, task.window)
        if not task.operator:
            return Forecast(end, np.empty(0), mean=mean)
        equivalents = self._equivalents(run, task.operator, task.window)
        has_output = bool(self._around.parts_of(task.window)) or (
            task.member in self._around.kept and output.writes_any(self._namelists[task.member])
        )
        return Forecast(end, equivalents, mean=mean, must_rerun=has_output and self._is_first_of_two(task))

    def compares(self, member: int, window: Window) -> bool:
        return True

    def folder(self, task: Task) -> Path:
        return self._around.folder(task.member, task.window) / (UPDATE if task.updating else FORECAST)

    def save(self, state: Restart, stem: Path) -> None:
        state.place(self._domain, stem.with_name(f"{stem.name}-restart.nc"), lasting=True)

    def saved(self, state: Restart, stem: Path) -> Restart:
        if state.ocean.parent.name == RESTARTS:  # the checkpoint now holds the sums of that run's means
            on_root(self._domain.comm, lambda: folders.remove_summed(state.ocean.parent.parent))
        return self._restart(stem.with_name(f"{stem.name}-restart.nc"))

    def load(self, stem: Path) -> Restart:
        state = self._restart(stem.with_name(f"{stem.name}-restart.nc"))
        self.ocean(state)  # to find damage now, while an older checkpoint can stand in
        return state

    def layout(self, state: Restart) -> NemoLayout:
        return on_root(self._domain.comm, lambda: layout_of(state.ocean, self._domain.grid))

    def set_up(self, state: Restart, task: Task) -> None:
        """Make the folder in which NEMO will do `task`, unless NEMO has done that very task there already."""
        comm, run = self._domain.comm, self.folder(task)
        namelists, around = self._namelists[task.member], self._around
        is_last = not self._is_first_of_two(task)
        is_kept, parts = (
            is_last and task.member in around.kept,
            around.parts_of(task.window) if is_last else (),
        )
        planned = on_root(
            comm, lambda: output.plan_output(namelists, task.window, is_kept, parts, around.temperature)
        )
        mark = receipts.fingerprint(self._domain, state, task, namelists.folder, (is_kept, len(parts)))
        if on_root(comm, lambda: receipts.was_set_up(run, mark)) and self._has_succeeded(state, task):
            log.info("NEMO has already run in %s, which is left as it is.", run)
            return
        on_root(comm, lambda: (run / receipts.TASK).unlink(missing_ok=True))
        self._furnish(state, task, planned)
        on_root(comm, lambda: (run / receipts.TASK).write_text(mark))

    def _is_first_of_two(self, task: Task) -> bool:
        """Whether an update is to follow, whose output is the reanalysis."""
        around = self._around
        return bool(around.assimilates and task.operator and kinds_of(task.operator, around.passive))

    def _has_succeeded(self, state: Restart, task: Task) -> bool:
        try:
            return not implausibility(self._domain, self.ocean(self.collect(state, task).end))
        except (InputError, ModelError):
            return False

    def _furnish(self, state: Restart, task: Task, planned: output.Output) -> None:
        """Make a run's folder anew. A member's forecast must come before its update."""
        domain, window = self._domain, task.window
        run = self.folder(task)
        inputs = run.with_name(INPUTS)
        layout = self.layout(state)
        namelists = self._namelists[task.member]
        increment = self._updater.applicable(task.increment or {}, state, namelists, window)
        leap_years = vetting.leap_years(namelists.ocean, window, self._around.chose_calendar)
        if task.operator:
            if self._around.assimilated and Observed.sla in kinds_of(
                task.operator, self._around.passive
            ):  # a source may begin in any window
                vetting.refuse(
                    namelists.ocean, vetting.sea_level_faults(namelists.ocean), self._settings.accept
                )
            table = collected(task.operator.holders, task.operator.observations)
            # NEMO stops if it is asked for the ice that it does not have.
            table = table if state.ice else table[table.variable != Observed.sic]
            self._inputs.write(inputs, window, table, task.anomaly, layout)
        originals = list(self._inputs.targets(window)) if task.anomaly else []

        def furnish() -> None:
            for age in (2, 1):
                folders.tidy(self._around.folder(task.member, window.shifted(-age)), keep_end=age == 1)
            folders.furnish(
                run, namelists, inputs.glob("*.nc") if task.operator else (), state.carried, planned
            )
            if originals:
                copies = {path.resolve(): inputs / FORCING / path.name for path in originals}
                folders.substitute_forcing(run, _require_read(namelists, originals), copies)
            observed = [path.name for path in given_files(inputs)] if task.operator else []
            own = namelists.with_parameters(self._around.parameters[task.member])
            own.write(
                run,
                window,
                leap_years,
                observed,
                list(increment),
                bool(originals),
                state.carried,
                planned.history_steps,
            )

        on_root(domain.comm, furnish)
        state.place(domain, run / "restart.nc")
        if increment:
            self._updater.write(run, increment, state, window, layout)

    def _end_of(self, run: Path, task: Task) -> Restart:
        """The state that NEMO left in the folder `run`, once it is known to have succeeded."""
        namelists = self._namelists[task.member]

        def find() -> Path:
            logs.require_no_complaint(run)
            pattern = f"*_{namelists.steps(task.window):08}_restart"
            for rank in ("", "_[0-9]*"):
                if found := min((run / RESTARTS).glob(f"{pattern}{rank}.nc"), default=None):
                    return found
            raise ModelError(f"NEMO left no restart {run / RESTARTS / pattern}.nc. {logs.see(run)}")

        path = on_root(self._domain.comm, find)
        try:
            end = self._restart(path)
        except InputError as error:
            raise ModelError(f"{error}. {logs.see(run)}") from None
        if "icb" in namelists.needed_restarts() and "icb" not in end.passengers:
            raise ModelError(f"NEMO left no restart of its icebergs beside {path}. {logs.see(run)}")
        return end

    def _mean(self, run: Path, end: Restart, window: Window, part: Window) -> TimeMean:
        """The time mean over a `part` of the window that NEMO ran in the folder `run`."""
        mean = read_means(run, self._domain, window, part, self._around.temperature)
        if not end.ice:
            mean.fields["sic"] = np.zeros(self._domain.box.shape)
        if mean.fields.keys() == VARIABLES.keys():
            return mean
        return completed(mean, self.ocean(self._restart(run / "restart.nc")), self.ocean(end), window, part)

    def _equivalents(self, run: Path, operator: ObservationOperator, window: Window) -> Array:
        """NEMO's value for each of the operator's observations, from the folder `run`."""

        def read(table: Observations) -> Array:
            inputs = run.with_name(INPUTS)
            for given in given_files(inputs):
                if not any(run.glob(f"{given.stem}_fdbk_*.nc")):
                    raise ModelError(f"NEMO wrote no feedback for {given}. {logs.see(run)}")
            return read_equivalents(inputs, sorted(run.glob(FEEDBACK)), table, window.calendar)

        return values_from_root(operator, read)

    def _restart(self, ocean: Path, ice: Path | None = None) -> Restart:
        state = on_root(self._domain.comm, lambda: Restart.at(ocean, ice))
        if self._namelists[0].needs_ice and not state.ice:
            raise InputError(f"{ocean}: has no ice restart beside it, and NEMO needs one with nn_ice = 2")
        return state

    def _assimilates(self, variable: Observed, window: Window) -> bool:
        """Whether a source says that it has the `variable`, or else its files of `window` show some."""
        active = self._around.assimilated
        if any(variable.name in (source.variables or ()) for source in active):
            return True
        unsaid = [source for source in active if not source.variables]
        tally = read_window(unsaid, window, self._domain.comm, Spooling(0), MPI.COMM_SELF).tally
        return any(kind == variable and reason == Reason.used for _, kind, reason in tally)


def own_folder(settings: NemoSettings, member: int) -> Path:
    """The user's folder that a member runs from."""
    return paths.expand(settings.folder, member=member).absolute()


def _read_namelists(settings: NemoSettings, around: Surroundings) -> list[Namelists]:
    """Each member's namelists. Members with one folder share one object."""
    own = [own_folder(settings, member) for member in range(around.member_count)]
    read = {folder: Namelists(folder) for folder in dict.fromkeys(own)}
    for namelists in read.values():
        vetting.require_temperature(namelists.ocean, around.temperature)
    for folder, parameters in zip(own, around.parameters, strict=True):
        read[folder].with_parameters(parameters)  # refuses a bad name before any member runs
    return [read[folder] for folder in own]


def _require_passengers(state: Restart, namelists: Namelists) -> None:
    for kind, named in namelists.needed_restarts().items():
        if kind not in state.passengers and not files_of(named):
            raise InputError(
                f"{state.ocean}: has no restart_{kind} beside it, and nor is there {named}, which the namelist "
                "names. NEMO needs one for its icebergs or tracers."
            )


def _require_read(namelists: Namelists, originals: list[Path]) -> Path:
    """NEMO's folder of forcing. A copy of a file that is not in it would have no effect."""
    folder = namelists.forcing_folder
    there = {path.resolve() for path in folder.glob("*")} if folder else set()
    if strangers := [path for path in originals if path.resolve() not in there]:
        why = f"its cn_dir is {folder}" if folder else "ln_blk and ln_flx are off"
        raise InputError(f"forcing.files: NEMO does not read {strangers[0]}: {why}")
    return folder or namelists.folder


def _require_set_up(run: Path) -> None:
    if not run.exists():
        raise InputError(
            f"{run}: does not exist, and the cycle is not finished without what NEMO leaves there. "
            "If it was archived, put it back. `oceanvar status` says which cycles are safe to archive."
        )
