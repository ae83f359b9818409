"""`analyse`: one window's analyses from files, for a workflow manager that runs the model itself."""

import logging
from typing import Any

from oceanvar.analysis.variational import Variational
from oceanvar.commands.experiment import Experiment
from oceanvar.commands.innovations import Innovations
from oceanvar.commands.workflow import Step, step_of
from oceanvar.config.settings import RunSettings
from oceanvar.eda.assimilation import Assimilation
from oceanvar.eda.bias import corrected, learn
from oceanvar.eda.scores import cycle_entry, describe_entry, ensemble_spread
from oceanvar.eda.state import Member, Memory
from oceanvar.errors import InputError
from oceanvar.ocean.state import Fields
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.store.folder import describe
from oceanvar.store.output import CycleFiles, write_means, write_summary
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
    if settings.state.file is None and settings.model.name != "nemo":
        raise InputError("state.file must be given: it is the background that `analyse` corrects")
    with step_of(settings, comm, cycle, overwrite, keep_prepared=True) as step:
        record = step.folder(0).with_name("config.yaml")
        if not overwrite:
            on_root(comm, lambda: require_same(record, step.experiment.settings, FREE_TO_CHANGE))
        return _analyse(step)


def _analyse(step: Step) -> dict[str, Any]:
    experiment, window, nemo = step.experiment, step.window, step.nemo
    settings, world = experiment.settings, experiment.world
    with phase("reading observations"):
        innovations = Innovations(step)
    with phase("set-up"):
        restarts = step.restarts() if nemo else {}
        with together(experiment.layout.across):
            backgrounds = {
                member: nemo.ocean(restarts[member])
                if nemo
                else experiment.read_state(member, window.start, settings.covariance.dtype)
                for member in experiment.layout.members
            }
            layout = (
                experiment.nemo_layout(settings.first_window.start)
                if not nemo
                else nemo.layout(restarts[min(restarts)])
            )
        memory = step.memory_before() or _new_memory(experiment, backgrounds)
        tasks = step.tasks({number: member.processes for number, member in memory.members.items()})
        assimilation = Assimilation(experiment, memory.rossby_radius)
        innovations.share(backgrounds.get(0))
        describe(experiment, "analyse")

    files = CycleFiles(experiment, window, len(memory.cycles))
    calibration = assimilation.calibrate(backgrounds, innovations.kinds(), window, memory)
    variational = Variational(calibration.covariance, experiment.seawater, settings.analysis)
    spread = ensemble_spread(experiment.layout, experiment.domain, backgrounds)
    entry: dict[str, Any] = {}
    with together(experiment.layout.across):
        files.covariance(calibration, spread)
        for member, background in backgrounds.items():
            selection, equivalents, anomalies = innovations.compare(assimilation, member, background)
            outcome = assimilation.analyse(variational, background, selection, equivalents, anomalies)
            increment = outcome.analysis.increment if outcome.analysis else {}
            if nemo and increment:
                task = tasks[member]
                nemo.set_up(restarts[member], task._replace(increment=corrected(increment, task.increment)))
            learn(memory.members[member].processes, increment, settings.bias_correction)
            if member == 0:
                entry = cycle_entry(experiment, window, innovations.observed(0), selection, outcome, spread)
                memory.add_sea_level(background["ssh"], settings.spin_up_cycles)
            files.analysis(member, background, outcome, layout, for_nemo=True)
    memory.cycles.append(world.bcast(entry))
    assimilation.calibrator.close()

    on_root(world, lambda: write_record(files.folder / "config.yaml", settings, "analyse"))
    step.checkpoints.save(memory, window.end)
    write_means(experiment, memory)
    log.info("%s", describe_entry(memory.cycles[-1]))
    report_timings(experiment, 1)
    return write_summary(experiment, memory)


def _new_memory(experiment: Experiment, backgrounds: dict[int, Fields]) -> Memory:
    control = experiment.control_everywhere(backgrounds.get(0), ("temperature", "salinity"))
    return Memory({member: Member(None) for member in backgrounds}, experiment.rossby_radius(control))
