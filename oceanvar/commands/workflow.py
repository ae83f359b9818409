"""What `prepare`, `analyse` and `finish` share: the output folder, its ledger, and the running state."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from oceanvar.commands.assembly import (
    checkpoints_of,
    files_of,
    learners_of,
    perturbs_forcing,
    recorder_of,
    source_of,
    surroundings_of,
    write_products,
)
from oceanvar.commands.experiment import Experiment
from oceanvar.commands.starting import first_state
from oceanvar.config.settings import RunSettings
from oceanvar.dates import Window
from oceanvar.eda.ending import Ending
from oceanvar.eda.forecasting import Forecaster
from oceanvar.eda.state import CycleState, Member
from oceanvar.errors import InputError
from oceanvar.files.atomic import remove
from oceanvar.models.choice import make_external_model
from oceanvar.models.protocol import Task
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import Comm
from oceanvar.store.folder import clear, describe
from oceanvar.store.ledger import CycleRecord, Ledger, Step, read_ledger
from oceanvar.store.lock import locked
from oceanvar.store.order import predecessor
from oceanvar.store.output import write_learnt, write_summary
from oceanvar.store.paths import date_name
from oceanvar.store.record import FREE_TO_CHANGE
from oceanvar.store.rewinding import set_aside
from oceanvar.timing import phase, take_counts, take_timings

log = logging.getLogger(__name__)

_EACH_CYCLES_OWN = ("start", "state", "observations", "forcing")


class Workflow:
    """One command's view of the `cycle`th window. Every method is collective over all groups.

    With `afresh`, the command begins the folder again, and `ledger` is empty.
    """

    def __init__(self, experiment: Experiment, cycle: int, ledger: Ledger, afresh: bool) -> None:
        settings = experiment.settings
        self.experiment = experiment
        self.window = settings.first_window
        self.ledger = ledger
        self.model = make_external_model(settings.model, surroundings_of(experiment))
        self.checkpoints = checkpoints_of(experiment, self.model)
        self.in_turn = self.model.carries_states or perturbs_forcing(settings, self.model)
        """Whether a window's inputs depend on the analysis before it."""
        self._cycle = cycle
        self._afresh = afresh
        needs_states = {
            "state.from_run": settings.state.from_run,
            "ensemble.least_members": settings.ensemble.least_members,
            "ensemble.model_noise": settings.ensemble.model_noise,
            "twin": settings.twin,
            "products": settings.products,
        }
        if not self.model.carries_states and (key := next(filter(needs_states.get, needs_states), None)):
            raise InputError(f"{key}: `prepare` and `analyse` can only use it with `model: {{name: nemo}}`")

    def state_before(self) -> CycleState:
        """The running state at the window's start. A step that is out of its turn is refused."""
        previous = predecessor(self.ledger, self.window, self.model.carries_states, self.in_turn)
        if previous is None:
            return self.first_state()
        state = self._state_after(previous)
        if previous.end != (start := date_name(self.window.start)):
            state.warnings.append(
                f"No analysis ended at {start}, so the running state is that of {previous.end}."
            )
            log.warning("%s", state.warnings[-1])
        self._finish(previous, self.window.shifted(-1), state)
        return state

    def first_state(self) -> CycleState:
        """The running state of a folder in which nothing has been analysed."""
        experiment = self.experiment
        if not self.model.carries_states:
            return CycleState({number: Member(None) for number in experiment.layout.members})
        origin = experiment.settings.state
        names_the_date = experiment.states.varies_by("date") or (origin.from_run and not origin.checkpoint)
        if self._cycle > 1 and not names_the_date:
            raise InputError(
                f"cycle {self._cycle} cannot begin: {experiment.folder} has no cycle before it, and `state` is "
                "for cycle 1. Do the earlier cycles first, or set `start` to the state's own date."
            )
        log.info("The model starts from `state`, as this is the first cycle in %s.", experiment.folder)
        return first_state(experiment, self.model)

    def finish(self) -> None:
        """Finish this window's cycle, unless that is done."""
        record = self.ledger.of(self.window)
        if record is None or not record.has_analysis:
            start = date_name(self.window.start)
            raise InputError(f"the cycle of {start} cannot be finished, as it has not been analysed")
        if record.step == Step.ANALYSED:
            self._finish(record, self.window, self._state_after(record))

    def begin(self, state: CycleState, void: Sequence[CycleRecord]) -> None:
        """Make way for a step whose inputs have all passed their checks. The `void` cycles are set aside."""
        experiment = self.experiment
        folder, world = experiment.folder, experiment.world
        if self._afresh:
            clear(folder, world)
        describe(folder, experiment.ensemble, experiment.settings, "analyse")
        outdated = any(record.has_analysis for record in void)
        on_root(world, lambda: set_aside(folder, self.ledger, void))
        self.ledger = world.bcast(self.ledger)
        if outdated:
            for path in folder.totals:
                on_root(world, partial(remove, path))
            write_learnt(folder, experiment.layout, learners_of(experiment, state))
            write_products(experiment, state)
            write_summary(folder, world, state)

    def record(self) -> None:
        """Put the ledger on disk."""
        on_root(self.experiment.world, lambda: self.ledger.write(self.experiment.folder))

    def forecast_folders(self) -> list[Path]:
        """Where every member's first run of the window is set up. It does not communicate."""
        members = range(self.experiment.layout.member_count)
        return [self.model.folder(Task(member, self.window)) for member in members]

    def _state_after(self, record: CycleRecord) -> CycleState:
        if record.end not in self.checkpoints.names():
            raise InputError(
                f"{self.experiment.folder.checkpoints}: the running state of {record.end} is no longer kept, so the "
                "cycle that starts there cannot be done. Raise keep.checkpoints to be able to go back further."
            )
        return self.checkpoints.load(record.end)

    def _finish(self, record: CycleRecord, window: Window, state: CycleState) -> None:
        if self.model.carries_states and not all(member.state for member in state.members.values()):
            self._collect(record, window, state)
        if record.step != Step.FINISHED:
            write_products(self.experiment, state)
            write_summary(self.experiment.folder, self.experiment.world, state)
            record.step = Step.FINISHED
            self.record()

    def _collect(self, record: CycleRecord, window: Window, state: CycleState) -> None:
        """Take the ends of the model's last runs into the checkpoint, after which nothing needs their folders."""
        experiment = self.experiment
        forecaster = Forecaster(experiment.ensemble, self.model, state.members)
        entry = state.cycles[-1]
        forecaster.losses.restore(entry)
        survivors = [number for number in state.members if number not in forecaster.losses.reasons]
        tasks = {number: Task(number, window, updating=number in record.updated) for number in survivors}
        files = files_of(experiment, self.model, state, window, len(state.cycles) - 1)
        source = source_of(experiment, self.model, state)
        ending = Ending(experiment.ensemble, forecaster, source, recorder_of(experiment, state))
        ending.end(window, forecaster.collect(tasks), entry, files)
        self.checkpoints.add_states(state, window.end)


@contextlib.contextmanager
def workflow_of(
    settings: RunSettings, comm: Comm, cycle: int, overwrite: bool = False, keep_prepared: bool = False
) -> Iterator[Workflow]:
    """Hold the output folder for the `cycle`th window from `start`.

    With `keep_prepared`, `overwrite` spares a window that the model has been given, and the cycles before it.
    """
    if settings.runs_truth:
        raise InputError(
            "twin: a truth that is run needs `run`. For a workflow, store one and give twin.nature."
        )
    take_timings()
    take_counts()
    with phase("set-up"):
        start = settings.first_window.shifted(cycle - 1).start.isoformat()
        experiment = Experiment(settings.model_copy(update={"start": start, "cycles": 1}), comm)
        experiment.require_memory(forecasts=False)
    folder = experiment.folder
    with locked(folder, comm):
        free: tuple[str, ...] = (*FREE_TO_CHANGE, *_EACH_CYCLES_OWN)
        if overwrite and keep_prepared:
            record = on_root(comm, lambda: read_ledger(folder)).of(experiment.settings.first_window)
            if record and record.prepared:
                free = (*(RunSettings.model_fields.keys() - {"grid", "ensemble"}), "ensemble.groups")
                overwrite = False
        experiment.claim("analyse", overwrite, free)
        log.info("%s", experiment.describe())
        ledger = Ledger() if overwrite else on_root(comm, lambda: read_ledger(folder))
        with phase("set-up"):
            workflow = Workflow(experiment, cycle, ledger, afresh=overwrite)
        yield workflow
