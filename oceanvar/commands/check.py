"""`check`: read all of a configuration's inputs, and test its operators on its own grid."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.commands.assembly import assimilation_of, chooser_of, model_of, source_of
from oceanvar.commands.experiment import Experiment
from oceanvar.commands.starting import first_state
from oceanvar.covariance.balance import CONTROL
from oceanvar.covariance.correlation import Correlation
from oceanvar.covariance.covariance import Covariance
from oceanvar.covariance.localised import LocalisedEnsemble
from oceanvar.dates import Window
from oceanvar.eda.forecasting import Forecaster
from oceanvar.eda.sources import FileSource
from oceanvar.grid.domain import Domain
from oceanvar.ingest.sources import check_sources
from oceanvar.observations.networks import NetworkSettings, twin_network
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.ocean.state import VARIABLES, Fields
from oceanvar.ocean.vectors import adjoint_error, dot, random_fields
from oceanvar.parallel.memory import shortage
from oceanvar.parallel.noise import Noise

_ADJOINT_LIMITS = {"double": 1e-12, "single": 1e-5}
_DIAGONAL_LIMIT = 0.05
_IMPULSES = 12


class Finding(NamedTuple):
    """`passed` is None for a fact that is not a test."""

    subject: str
    text: str
    passed: bool | None = None


def check(experiment: Experiment) -> Iterator[Finding]:
    """Findings, as they are made. Bad input raises InputError. Nothing is written. Collective."""
    settings, domain, windows = experiment.settings, experiment.domain, experiment.settings.windows
    if settings.covariance.normalisation.cache is None:
        experiment.cache = None
    check_sources(settings.observations, windows, experiment.world)
    if words := shortage(experiment.world, experiment.needed_bytes(forecasts=settings.model.in_process)):
        yield Finding(
            "Not checked", f"states, forcing and operators: the job {words}. Check it on more nodes."
        )
        return
    model = model_of(experiment)
    model.check(Window(windows[0].start, windows[-1].end))
    ensemble = experiment.ensemble
    state = first_state(experiment, model)
    assimilation = assimilation_of(experiment, state)

    # A whole network tests H everywhere, whatever the first window holds.
    networks = settings.twin.networks if settings.twin else NetworkSettings()
    share = slice(domain.comm.rank, None, domain.comm.size)
    table = twin_network(domain.grid, ensemble.locator, networks, windows[0], Noise(0), share)
    operators = [ObservationOperator(domain, ensemble.locator, table, divided=True)]
    if settings.twin and settings.twin.nature:
        source_of(experiment, model, state).observe(windows[0])
    if not settings.twin:
        spooling = experiment.spooling._replace(folder=None)  # there may be no output folder yet
        offered = FileSource(ensemble, settings.observations, spooling).observe(windows[0])
        selection = chooser_of(experiment).select(offered[min(offered)], 0, windows[0])
        operators.append(selection.operator)
    kinds = [f"{count} {kind.name}" for kind, count in operators[-1].counts.items()]
    yield Finding("First window", f"{', '.join(kinds) or 'no'} observations before the background check")

    backgrounds = Forecaster(ensemble, model, state.members).oceans()
    covariance = assimilation.calibrate(backgrounds, windows[0].start).covariance.prepared()
    localised = any(isinstance(component, LocalisedEnsemble) for _, component in covariance.terms)
    if settings.covariance.localised and not localised:
        # Members that start alike have no covariance yet, so draws stand in for their spread.
        drawn = {number: _perturbed(fields, covariance, number) for number, fields in backgrounds.items()}
        covariance = assimilation.calibrate(drawn, windows[0].start).covariance.prepared()
    for name, block in covariance.blocks.items():
        counts = block.correlation.horizontal.diffusion.iterations[: domain.grid.bottom_level.max()]
        yield Finding(f"Iterations, {name}", f"{min(counts)} to {max(counts)} a diffusion step")

    limit = _ADJOINT_LIMITS[settings.covariance.precision]
    for subject, error in (
        ("Adjoint of H", max(adjoint_error(domain, operator, VARIABLES) for operator in operators)),
        ("Adjoint of K", adjoint_error(domain, covariance.balance, CONTROL)),
        (
            "Symmetry of B",
            max(adjoint_error(domain, covariance, names) for names in (VARIABLES, ["ssh"], ["sic"])),
        ),
    ):
        yield Finding(subject, f"{error:.1e}, limit {limit:.0e}", error <= limit)
    yield from _components(covariance, limit)
    yield from _normalisation(covariance)
    assimilation.calibrator.close()


def _perturbed(fields: Fields, covariance: Covariance, member: int) -> Fields:
    draw = covariance.draw(Noise(0, "check", member))
    return {name: fields[name] + draw[name] for name in CONTROL}


def _components(covariance: Covariance, limit: float) -> Iterator[Finding]:
    """Each term of a sum alone, since a small one's fault could hide in the whole."""
    domain = covariance.domain
    for term in covariance.terms if len(covariance.terms) > 1 else ():
        alone = covariance.with_terms([term])
        error = adjoint_error(domain, alone, CALIBRATED)
        yield Finding(
            f"Symmetry of B's {term.component.name}", f"{error:.1e}, limit {limit:.0e}", error <= limit
        )
        fields = random_fields(domain, CALIBRATED, Noise(0, "positivity"))
        energy = dot(domain, fields, alone.apply(fields))
        yield Finding(f"Sign of B's {term.component.name}", f"a random variance of {energy:.2g}", energy > 0)


def _normalisation(covariance: Covariance) -> Iterator[Finding]:
    correlations = {name: block.correlation for name, block in covariance.blocks.items()}
    for _, component in covariance.terms:
        if isinstance(component, LocalisedEnsemble):
            correlations["localisation"] = component.localisation
    for name, correlation in correlations.items():
        error, part = (
            np.abs(sampled_diagonal(covariance.domain, correlation, _IMPULSES) - 1),
            correlation.horizontal,
        )
        text = f"off by {np.sqrt(np.mean(error**2)):.1%} RMS and {error.max():.1%} at most, at {error.size} points"
        method = part.settings.normalisation.method
        if part.interleaved or method != "probing":
            why = "separable" if method == "probing" else method
            yield Finding(f"Diagonal of C, {name}", f"{text} ({why} factors are approximate)")
        else:
            yield Finding(
                f"Diagonal of C, {name}",
                f"{text}, limit {_DIAGONAL_LIMIT:.0%}",
                bool(error.max() <= _DIAGONAL_LIMIT),
            )


def sampled_diagonal(domain: Domain, correlation: Correlation, count: int) -> Array:
    """C's exact diagonal at `count` random wet points, from one impulse each. Collective."""
    part, columns = correlation.horizontal, np.flatnonzero(domain.grid.wet)
    shape = part.lengths[0].shape
    values = []
    for across, down in Noise(0, "diagonal").uniform(np.arange(2 * count)).reshape(count, 2):
        column = columns[int(across * columns.size)]
        level = int(down * min(shape[0], domain.grid.bottom_level.flat[column]))
        here = (domain.index == column) & domain.unique()
        impulse = np.zeros(shape, part.settings.dtype)
        impulse[level][here] = 1
        correlation.correlate(impulse)
        values.append(domain.comm.allreduce(float(impulse[level][here].sum())))
    return np.array(values)
