"""`prepare`: one window's inputs for NEMO, for a workflow manager that runs the model itself."""

import logging
from pathlib import Path

from oceanvar.commands.experiment import Experiment
from oceanvar.commands.models import forcing_anomalies, input_writer
from oceanvar.commands.workflow import step_of
from oceanvar.config.settings import RunSettings
from oceanvar.eda.assimilation import Chooser
from oceanvar.files.layouts import NemoLayout, layout_of
from oceanvar.files.pieces import first_file, one_file
from oceanvar.models.nemo.folders import FORECAST, INPUTS
from oceanvar.models.nemo.forcing import warn_of_lost_anomalies
from oceanvar.observations.sources import check_sources, read_window
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.store.folder import describe

log = logging.getLogger(__name__)


def prepare(
    settings: RunSettings, *, cycle: int = 1, comm: Comm = MPI.COMM_WORLD, overwrite: bool = False
) -> list[Path]:
    """Write every member's inputs for the `cycle`th window from `start`, and return their folders. Collective.

    With `model: {name: nemo}` those are folders in which NEMO is ready to run. It is safe to repeat.
    """
    with step_of(settings, comm, cycle, overwrite, keep_prepared=False) as step:
        experiment, window, nemo = step.experiment, step.window, step.nemo
        check_sources(settings.observations, [window], comm)
        if nemo:
            nemo.check_inputs(window)
            restarts = step.restarts()
        else:
            inputs, layout = input_writer(experiment), _layout(experiment)
            if anomalies := forcing_anomalies(experiment):
                warn_of_lost_anomalies(inputs.targets(window), anomalies)
        observations, chooser = (
            read_window(settings.observations, window, comm).observations,
            Chooser(experiment),
        )
        # `analyse` moves the processes on again, and it alone stores them.
        memory = step.memory_before()
        tasks = step.tasks(
            {n: memory.members[n].processes if memory else {} for n in experiment.layout.members}
        )
        describe(experiment, "analyse")
        with together(experiment.layout.across):
            for member, task in tasks.items():
                operator = chooser.select(observations, member, window).operator
                if nemo:
                    nemo.set_up(restarts[member], task._replace(operator=operator))
                else:
                    inputs.write(
                        step.folder(member) / INPUTS, window, operator.observations, task.anomaly, layout
                    )
        members = range(experiment.layout.member_count)
        folders = [step.folder(member) / (FORECAST if nemo else INPUTS) for member in members]
        what = "NEMO is ready to run" if nemo else "NEMO's inputs are"
        log.info("%s in %s, and likewise for %d perturbed member(s).", what, folders[0], len(folders) - 1)
        return folders


def _layout(experiment: Experiment) -> NemoLayout:
    """That of the increments. A background file that NEMO has yet to write leaves it to the grid file."""
    settings, start = experiment.settings, experiment.settings.first_window.start
    state, grid = settings.state.file, settings.grid.file

    def missing() -> bool:
        return bool(state and not first_file(one_file(state, start, 0)).exists())

    if not on_root(experiment.world, missing):
        return experiment.nemo_layout(start)
    return (
        on_root(experiment.world, lambda: layout_of(one_file(grid), experiment.domain.grid))
        if grid
        else NemoLayout()
    )
