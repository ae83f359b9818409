"""`single-observation`: the increment that one observation would give."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from oceanvar.commands.assembly import assimilation_of, chooser_of, learners_of, model_of
from oceanvar.commands.experiment import Experiment
from oceanvar.commands.starting import first_state
from oceanvar.config.settings import RunSettings
from oceanvar.dates import to_seconds
from oceanvar.eda.forecasting import Forecaster
from oceanvar.eda.planning import Plan, Selection
from oceanvar.eda.scores import ensemble_spread
from oceanvar.eda.sources import Offered
from oceanvar.errors import InputError
from oceanvar.files.increments import write_increments
from oceanvar.files.layouts import NemoLayout
from oceanvar.observations.dealing import collected
from oceanvar.observations.kinds import KINDS, Observed
from oceanvar.observations.measurements import Measurements, tabulate
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.table import Reason
from oceanvar.parallel.failing import on_root_alone
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.report.response import Response, draw_response

INCREMENT, FIGURE = "increment.nc", "increment.png"


@dataclass(frozen=True)
class Probe:
    """An observation that exceeds the background by `innovation`. With no `error` it has the usual one."""

    variable: str
    longitude: float
    latitude: float
    depth: float = 0.0
    innovation: float = 1.0
    error: float | None = None

    def __post_init__(self) -> None:
        if self.variable not in Observed.__members__:
            raise InputError(f"--variable: {self.variable} is not one of {', '.join(Observed.__members__)}")
        kind = KINDS[Observed[self.variable]]
        widest = kind.limits[1] - kind.limits[0]
        requirements = {
            "--longitude must be between -360 and 360": abs(self.longitude) <= 360,
            "--latitude must be between -90 and 90": abs(self.latitude) <= 90,
            "--depth must be 0 or more": 0 <= self.depth < math.inf,
            f"--depth must be 0 for {self.variable}, which is of the surface": kind.profiled
            or not self.depth,
            f"--innovation must be within ±{widest:g}, and not 0": 0 < abs(self.innovation) <= widest,
            f"--error must be above 0, and at most {widest:g}": self.error is None
            or 0 < self.error <= widest,
        }
        if unmet := [words for words, met in requirements.items() if not met]:
            raise InputError(unmet[0])


def single_observation(
    settings: RunSettings, probe: Probe, output: Path, *, comm: Comm = MPI.COMM_WORLD
) -> Response:
    """Analyse the `probe` with the first window's B, and write the increment and its figure. Collective."""
    if not settings.assimilate:
        raise InputError("assimilate: is false, so there is no analysis to test")
    experiment = Experiment(settings, comm)
    if settings.covariance.normalisation.cache is None:
        experiment.cache = None  # the run's folder is left alone
    experiment.require_memory(forecasts=False)
    ensemble, window = experiment.ensemble, settings.first_window
    selection = _select(experiment, probe)

    model = model_of(experiment)
    state = first_state(experiment, model)
    backgrounds = Forecaster(ensemble, model, state.members).oceans()
    spread = ensemble_spread(ensemble.layout, ensemble.domain, backgrounds)
    amplitudes = learners_of(experiment, state).amplitudes_for(spread)
    assimilation = assimilation_of(experiment, state)
    calibration = assimilation.calibrate(backgrounds, window.start, amplitudes=amplitudes)
    analyser = assimilation.analyser(calibration, Plan(window, {0: selection}, {}, ()), backgrounds)

    operator, response = selection.operator, None
    with ensemble.apart():
        if 0 in backgrounds:
            usual, _ = assimilation.with_errors(analyser, selection)
            error = probe.error or float(usual.error[0])
            innovation, errors = np.array([probe.innovation]), np.array([error])
            analysis = analyser.variational.seen_by(0).analyse(
                backgrounds[0], operator, innovation, error=errors
            )
            write_increments(output / INCREMENT, ensemble.domain, analysis.increment, window, NemoLayout())
            response = Response(
                **vars(replace(probe, error=error)),
                fitted=float(selection.sample(analysis.increment)[0]),
                limited=any(analysis.safeguards.values()),
            )
    assimilation.calibrator.close()
    found: Response = comm.bcast(response)
    on_root_alone(
        comm, lambda: draw_response(found, output / INCREMENT, ensemble.domain.grid, output / FIGURE)
    )
    return found


def _select(experiment: Experiment, probe: Probe) -> Selection:
    """The probe as one row on every rank, with the error and the checks of place that any observation has."""
    window, observed = experiment.settings.first_window, Observed[probe.variable]
    plausible = sum(KINDS[observed].limits) / 2
    place = probe.longitude, probe.latitude, probe.depth
    # The innovation is given, so a probe of sea level needs no topography.
    row = Measurements(observed, plausible, to_seconds(window.end), *place, absolute=observed == Observed.sla)
    domain = experiment.domain
    own = tabulate(row, np.array([domain.comm.rank == 0]))
    screened = chooser_of(experiment).select(Offered(own), 0, window).table
    table = domain.comm.bcast(collected(domain.comm, screened))
    if reason := Reason(table.reason[0]):
        raise InputError(
            f"an observation at longitude {probe.longitude:g}, latitude {probe.latitude:g} and depth "
            f"{probe.depth:g} m is rejected as `{reason.name}`. Choose another place."
        )
    return Selection(table, ObservationOperator(domain, experiment.ensemble.locator, table))
