"""`analyse`: a cycle's assimilation alone, for a workflow manager that runs the model itself."""

import logging
from dataclasses import replace
from typing import Any

from oceanvar.commands.assembly import eda_of, files_of
from oceanvar.commands.starting import misdatings
from oceanvar.commands.workflow import Workflow, workflow_of
from oceanvar.config.settings import RunSettings
from oceanvar.eda.carried import prefer_carried_values
from oceanvar.eda.cycle import Eda
from oceanvar.eda.entry import describe_entry
from oceanvar.eda.sources import ListedSource
from oceanvar.eda.state import CycleState, name_of
from oceanvar.eda.vetting import require_alike
from oceanvar.errors import InputError
from oceanvar.ingest.listed import is_per_member
from oceanvar.ingest.sources import check_sources
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.store.ledger import Step
from oceanvar.store.output import write_learnt, write_summary
from oceanvar.store.record import FREE_TO_CHANGE, require_same, write_record
from oceanvar.store.timings import report_timings
from oceanvar.timing import phase

log = logging.getLogger(__name__)


def analyse(
    settings: RunSettings, *, cycle: int = 1, comm: Comm = MPI.COMM_WORLD, overwrite: bool = False
) -> dict[str, Any]:
    """Analyse the `cycle`th window from `start` for every member, and return the summary. Collective.

    With `model: {name: nemo}` it also leaves folders in which NEMO is ready for the IAU. It is safe to repeat.
    """
    with workflow_of(settings, comm, cycle, overwrite, keep_prepared=True) as workflow:
        experiment = workflow.experiment
        if settings.state.file is None and not workflow.model.carries_states:
            raise InputError("state.file must be given: it is the background that `analyse` corrects")
        if not overwrite:
            record = experiment.folder.cycle_config(workflow.window.start)
            on_root(comm, lambda: require_same(record, experiment.settings, FREE_TO_CHANGE))
        return _analyse(workflow)


def _analyse(workflow: Workflow) -> dict[str, Any]:
    experiment, window, model = workflow.experiment, workflow.window, workflow.model
    settings, ensemble = experiment.settings, experiment.ensemble
    # Read and check everything before anything is written.
    with phase("set-up"):
        state = workflow.state_before()
        compared = _model_has_compared(workflow)
        if not model.carries_states:
            _read_backgrounds(workflow, state)
        source = None if compared else ListedSource(ensemble, settings.observations, experiment.spooling)
        eda = eda_of(experiment, model, state, source)
        files = replace(files_of(experiment, model, state, window, len(state.cycles)), all_increments=True)
    plan = eda.planner.plan(window, state.members)
    backgrounds = eda.forecaster.oceans()
    forecasts = eda.forecaster.collect(plan.tasks)
    if compared:
        log.info("The innovations are from NEMO's feedback files, at each observation's time.")
    else:
        prefer_carried_values(ensemble, settings.observations, plan, backgrounds, forecasts)

    later = workflow.ledger.after(window)
    workflow.begin(state, [record for record in later if record.has_analysis or model.carries_states])
    earlier = workflow.ledger.of(window)
    workflow.ledger.mark(window, Step.PREPARED if earlier and earlier.prepared else Step.BEGUN)
    workflow.record()

    updates = eda.assimilate(plan, backgrounds, forecasts, files, lambda step: None, model.carries_states)
    eda.forecaster.set_up(updates)
    eda.close()
    return _store(workflow, eda, sorted(ensemble.gather(dict.fromkeys(updates))))


def _model_has_compared(workflow: Workflow) -> bool:
    """Whether the model has given its own value for each observation. It must have for all members, or for none."""
    experiment, window = workflow.experiment, workflow.window
    sources = experiment.settings.observations
    if (record := workflow.ledger.of(window)) and record.prepared:
        folders = workflow.forecast_folders()
        if record.step == Step.BEGUN or not on_root(experiment.world, folders[0].exists):
            raise InputError(
                f"{folders[0]}: is gone or incomplete. Put it back, or run `prepare` for this window again, then NEMO."
            )
    with experiment.ensemble.apart():
        mine = {member: workflow.model.compares(member, window) for member in experiment.layout.members}
    having = experiment.ensemble.gather(mine)
    if not any(having.values()):
        return False
    if lacking := [member for member, has in having.items() if not has]:
        raise InputError(f"{name_of(lacking[0])} has no feedback files from NEMO, as others have")
    if any(map(is_per_member, sources)):
        raise InputError(
            "observations: `{member}` is for NEMO's feedback files, and not for the sources of `prepare`"
        )
    check_sources(sources, [window], experiment.world)
    return True


def _read_backgrounds(workflow: Workflow, state: CycleState) -> None:
    """Give the members the states that the user's own scripts have written."""
    experiment = workflow.experiment
    ensemble, dtype = experiment.ensemble, experiment.settings.covariance.dtype
    with ensemble.apart():
        backgrounds = {n: experiment.states.read(n, workflow.window.start, dtype) for n in state.members}
    require_alike(ensemble, backgrounds)
    state.warnings += misdatings(experiment, backgrounds)
    for number, fields in backgrounds.items():
        state.members[number].state = fields
    if state.rossby_radius is None:
        control = ensemble.control_everywhere(backgrounds.get(0), ("temperature", "salinity"))
        state.rossby_radius = experiment.rossby_radius(control)


def _store(workflow: Workflow, eda: Eda, updated: list[int]) -> dict[str, Any]:
    """Write the running state and the totals, and only then record that the cycle is analysed."""
    experiment, window = workflow.experiment, workflow.window
    folder, world = experiment.folder, experiment.world
    on_root(world, lambda: write_record(folder.cycle_config(window.start), experiment.settings, "analyse"))
    workflow.checkpoints.save(eda.state, window.end, with_states=False)
    write_learnt(folder, experiment.layout, eda.learners)
    summary = write_summary(folder, world, eda.state)
    step = Step.ANALYSED if workflow.model.carries_states else Step.FINISHED
    workflow.ledger.mark(window, step).updated = updated
    workflow.record()
    log.info("%s", describe_entry(eda.state.cycles[-1]))
    report_timings(folder, experiment.layout, 1)
    return summary
