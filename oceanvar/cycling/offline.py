"""`analyse`: one window's analyses from files, for a workflow manager that runs the model itself."""

import logging
from typing import Any

from oceanvar.analysis.variational import Variational
from oceanvar.cycling.assimilation import Assimilation
from oceanvar.cycling.checkpoints import Checkpoints, date_name
from oceanvar.cycling.experiment import Experiment
from oceanvar.cycling.folder import FREE_TO_CHANGE, claim, describe, locked, require_same, write_record
from oceanvar.cycling.memory import Member, Memory
from oceanvar.cycling.output import CycleFiles, write_means, write_summary
from oceanvar.cycling.scores import cycle_entry, describe_entry, ensemble_spread
from oceanvar.cycling.settings import RunSettings
from oceanvar.cycling.timers import report_timings
from oceanvar.errors import InputError
from oceanvar.observations.sources import check_sources, read_window
from oceanvar.ocean.state import Fields
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.timing import phase, take_timings

log = logging.getLogger(__name__)

_EACH_CYCLES_OWN = ("start", "state", "observations", "forcing")


def analyse(settings: RunSettings, *, comm: Comm = MPI.COMM_WORLD, overwrite: bool = False) -> dict[str, Any]:
    """Analyse the window from `start` for every member, and return the summary. It is safe to repeat. Collective."""
    if settings.state.file is None:
        raise InputError("state.file must be given: it is the background that `analyse` corrects")
    if settings.twin:
        raise InputError("twin: a twin needs a model to make its observations, so use `run`")
    take_timings()
    with phase("set-up"):
        experiment = Experiment(settings.model_copy(update={"cycles": 1}), comm)
        experiment.require_memory(forecasts=False)
    with locked(experiment):
        claim(experiment, "analyse", overwrite, (*FREE_TO_CHANGE, *_EACH_CYCLES_OWN))
        return _analyse(experiment)


def _analyse(experiment: Experiment) -> dict[str, Any]:
    settings, window, world = experiment.settings, experiment.settings.first_window, experiment.world
    record = experiment.folder / "cycles" / date_name(window.start) / "config.yaml"
    on_root(world, lambda: require_same(record, settings, FREE_TO_CHANGE))
    log.info("%s", experiment.describe())
    with phase("reading observations"):
        check_sources(settings.observations, [window], world)
        observed = read_window(settings.observations, window, world)
    with phase("set-up"):
        with together(experiment.layout.across):
            dtype = settings.covariance.dtype
            backgrounds = {
                member: experiment.read_state(member, window.start, dtype)
                for member in experiment.layout.members
            }
            layout = experiment.nemo_layout(window.start)
        checkpoints = Checkpoints(experiment, None, experiment.folder)
        memory = _memory_before(experiment, checkpoints, backgrounds)
        assimilation = Assimilation(experiment, memory.rossby_radius)
        describe(experiment, "analyse")
        on_root(world, lambda: write_record(record, settings, "analyse"))

    files = CycleFiles(experiment, window, len(memory.cycles))
    calibration = assimilation.calibrate(backgrounds, observed.observations, window, memory)
    variational = Variational(calibration.covariance, experiment.seawater, settings.analysis)
    spread = ensemble_spread(experiment.layout, experiment.domain, backgrounds)
    files.covariance(calibration, spread)
    entry: dict[str, Any] = {}
    for member, background in backgrounds.items():
        selection = assimilation.select(observed.observations, member, window)
        equivalents = selection.operator.gather(selection.operator.apply(background))
        outcome = assimilation.analyse(variational, background, selection, equivalents)
        if member == 0:
            entry = cycle_entry(experiment, window, observed, selection, outcome, spread)
            memory.add_sea_level(background["ssh"], settings.spin_up_cycles)
        files.analysis(member, background, outcome, layout, for_nemo=True)
    memory.cycles.append(world.bcast(entry))
    assimilation.calibrator.close()

    checkpoints.save(memory, window.end)
    write_means(experiment, memory)
    log.info("%s", describe_entry(memory.cycles[-1]))
    report_timings(experiment, 1)
    return write_summary(experiment, memory)


def _memory_before(
    experiment: Experiment, checkpoints: Checkpoints, backgrounds: dict[int, Fields]
) -> Memory:
    """The running state that the cycle before left, or a new one for a first cycle."""
    start = date_name(experiment.settings.first_window.start)
    if earlier := [name for name in checkpoints.names() if name <= start]:
        if earlier[-1] != start:
            log.warning("No analysis ended at %s, so the running state is that of %s.", start, earlier[-1])
        return checkpoints.load(earlier[-1])
    control = experiment.control_everywhere(backgrounds.get(0), ("temperature", "salinity"))
    return Memory({member: Member(None) for member in backgrounds}, experiment.rossby_radius(control))
