"""`bench`: run the jobs that the benchmarks time."""

import json
import time
from pathlib import Path
from typing import Any

from oceanvar.benchmarks.analysis import analysis_settings, figures, write_inputs
from oceanvar.benchmarks.dense import swath_settings, write_swath
from oceanvar.commands.analyse import analyse
from oceanvar.commands.assembly import checkpoints_of, eda_of, files_of, model_of
from oceanvar.commands.experiment import Experiment
from oceanvar.commands.starting import first_state
from oceanvar.config.settings import RunSettings
from oceanvar.files.states import write_state
from oceanvar.ocean.analytic import analytic_ocean
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import Comm
from oceanvar.timing import take_timings


def time_analysis(
    world: Comm, folder: Path, degrees: float, observations: int, covariance: dict[str, Any]
) -> dict[str, Any]:
    """The seconds of 40 iterations and of their parts, and the peak memory. It works in `folder`. Collective."""
    settings = analysis_settings(folder, degrees, covariance)
    experiment = Experiment(settings, world)
    experiment.require_memory(forecasts=False)
    write_inputs(experiment.domain, settings.first_window.start, folder, observations)
    job = {
        "shape": list(experiment.domain.grid.shape),
        "ranks": world.size,
        "precision": settings.covariance.precision,
    }
    timings = experiment.folder.timings
    del experiment  # or its grid would count in the peak
    entry = analyse(settings, comm=world)["cycles"][0]
    return job | figures(entry, on_root(world, lambda: json.loads(timings.read_text())))


def time_swath(world: Comm, folder: Path, count: int) -> dict[str, Any]:
    """The peak memory and processor time of an analysis of `count` SSTs. It works in `folder`. Collective."""
    settings = swath_settings(folder)
    experiment = Experiment(settings, world)
    date = settings.first_window.start
    write_state(folder / "background.nc", experiment.domain, analytic_ocean(experiment.domain, date), date)
    on_root(world, lambda: write_swath(folder / "swath.nc", count))
    start = time.process_time()
    scores = analyse(settings, comm=world)["cycles"][0]["observations"]["sst"]
    timings = on_root(world, lambda: json.loads(experiment.folder.timings.read_text()))
    return {
        "ranks": world.size,
        "values": scores["read"] + scores["flagged"],
        "used": scores["used"],
        "processor_seconds": world.allreduce(time.process_time() - start),
        "peak_bytes_a_rank": timings["peak_bytes_a_rank"],
        "peak_bytes": timings["peak_bytes"],
    }


def time_cycle(comm: Comm, settings: RunSettings) -> dict[str, Any]:
    """The first window twice over. The first pass compiles, normalises and sets up the solvers. Collective."""
    experiment = Experiment(settings, comm)
    experiment.require_memory(forecasts=settings.model.in_process)
    window = settings.first_window
    model = model_of(experiment)
    state = first_state(experiment, model)
    eda = eda_of(experiment, model, state)
    first = {number: member.state for number, member in state.members.items()}
    for _ in range(2):
        for number, model_state in first.items():
            state.members[number].state = model_state
        take_timings()
        start = time.perf_counter()
        eda.cycle(window, files_of(experiment, model, state, window, len(state.cycles)), lambda step: None)
        checkpoints_of(experiment, model).save(state, window.end)
        seconds = time.perf_counter() - start
    eda.close()
    return {
        "seconds": seconds,
        "phases": {name: value for name, value in take_timings().items() if "/" not in name},
    }
