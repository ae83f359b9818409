"""What an analysis says about the sizes of B and R."""

from collections.abc import Sequence

import numpy as np

from oceanvar.analysis.variational import Analysis, Problem, Variational
from oceanvar.arrays import Array
from oceanvar.calibration.amplitudes import Fit, Lattice
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.observations.kinds import Observed
from oceanvar.parallel.noise import Noise
from oceanvar.parallel.sums import exact_sums


def fits_of(
    variational: Variational, analysis: Analysis, lattice: Lattice, kinds: Sequence[str], noise: Noise
) -> tuple[Fit, Fit]:
    """The fit to an analysis's innovations, and to a draw of those that its B and R expect. Collective."""
    problem = analysis.problem
    found = _fit_of(variational, lattice, problem, analysis.minimum.weights, kinds)
    drawn = variational.minimum(problem, variational.drawn_innovation(problem, noise)).weights
    return found, _fit_of(variational, lattice, problem, drawn, kinds)


def _fit_of(
    variational: Variational,
    lattice: Lattice,
    problem: Problem,
    weights: Array,
    kinds: Sequence[str],
) -> Fit:
    """λᵀ Sₖ λ for an analysis's `weights` λ, with the parts of R of the observed `kinds`. Collective.

    With z = Kᵀ Hᵀ λ, a part of B has the sum of z ∘ (Σ wᵢ Bᵢ z) over its points. That shares out an altimeter's
    innovation between temperature and unbalanced sea level.
    """
    covariance = variational.covariance
    domain = covariance.domain
    operator, error, _ = problem
    forcing = variational.forcing(operator, weights)
    forcing.pop("sic", None)
    covariance.balance.add_balanced_adjoint(forcing)
    products = covariance.products({name: field.copy() for name, field in forcing.items()})
    tables = [
        lattice.sums(
            {
                name: np.multiply(forcing[name], product[name], dtype=float)
                for name in CALIBRATED
                if name in forcing
            }
        )
        for product in products
    ]
    variable = operator.observations.variable[operator.rows]
    squares = np.square(error[operator.rows] * weights)
    errors = exact_sums(domain.comm, [squares[variable == Observed[kind]] for kind in kinds])
    bands = None
    if covariance.bands:  # both belong to the paper's term
        bands = np.array([tables[0], tables.pop()])
        tables[0] = bands[0] + bands[1]
    return Fit(np.add.reduce(tables), np.array([each.sum() for each in tables]), errors, bands)
