"""`prepare`: a cycle's first step alone, for a workflow manager that runs the model itself."""

import logging
from pathlib import Path

from oceanvar.commands.assembly import planner_of, source_of
from oceanvar.commands.workflow import workflow_of
from oceanvar.config.settings import RunSettings
from oceanvar.eda.forecasting import Forecaster
from oceanvar.ingest.sources import check_sources
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.store.ledger import Step

log = logging.getLogger(__name__)


def prepare(
    settings: RunSettings, *, cycle: int = 1, comm: Comm = MPI.COMM_WORLD, overwrite: bool = False
) -> list[Path]:
    """Write every member's inputs for the `cycle`th window from `start`, and return their folders. Collective.

    With `model: {name: nemo}` those are folders in which NEMO is ready to run. It is safe to repeat.
    """
    with workflow_of(settings, comm, cycle, overwrite) as workflow:
        experiment, window, model = workflow.experiment, workflow.window, workflow.model
        check_sources(settings.observations, [window], comm)
        model.check_inputs(window)
        state = workflow.state_before() if workflow.in_turn else workflow.first_state()
        source = source_of(experiment, model, state)
        # This moves the forcing noise on. `analyse` does so again, and it alone stores the result.
        plan = planner_of(experiment, model, state, source).plan(window, state.members)

        # New forecasts void this window's analysis, and all that came of it.
        record = workflow.ledger.of(window)
        analysed = [record] if record and record.has_analysis else []
        workflow.begin(state, [*analysed, *workflow.ledger.after(window)] if model.carries_states else [])
        step = analysed[0].step if analysed and not model.carries_states else Step.PREPARED
        workflow.ledger.mark(window, Step.BEGUN if step == Step.PREPARED else step).prepared = True
        workflow.record()
        Forecaster(experiment.ensemble, model, state.members).set_up(plan.tasks)
        workflow.ledger.mark(window, step)
        workflow.record()

        folders = workflow.forecast_folders()
        what = "NEMO is ready to run" if model.carries_states else "NEMO's inputs are"
        log.info("%s in %s, and likewise for %d perturbed member(s).", what, folders[0], len(folders) - 1)
        return folders
