"""What an analysis says about the sizes of B and R."""

from collections.abc import Sequence

import numpy as np

from oceanvar.analysis.variational import Variational
from oceanvar.arrays import Array
from oceanvar.calibration.amplitudes import Fit, Lattice
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.covariance.covariance import Covariance
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.table import Observed
from oceanvar.parallel.noise import Noise
from oceanvar.parallel.sums import exact_sums


def fit_of(
    covariance: Covariance,
    lattice: Lattice,
    operator: ObservationOperator,
    weights: Array,
    kinds: Sequence[str],
) -> Fit:
    """λᵀ Sₖ λ for an analysis's `weights` λ, with the parts of R of the observed `kinds`. Collective.

    With z = Kᵀ Hᵀ λ, a part of B has the sum of z ∘ (Σ wᵢ Bᵢ z) over its points. That shares out an altimeter's
    innovation between temperature and unbalanced sea level.
    """
    domain = covariance.domain
    forcing = operator.adjoint(weights, covariance.dtype)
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
    table = operator.observations[operator.rows]
    squares = np.square(table.error * weights)
    errors = exact_sums(domain.comm, [squares[table.variable == Observed[kind]] for kind in kinds])
    return Fit(np.add.reduce(tables), np.array([each.sum() for each in tables]), errors)


def weights_of_a_draw(
    covariance: Covariance, variational: Variational, operator: ObservationOperator, noise: Noise
) -> Array:
    """λ for innovations that are drawn from H B Hᵀ + R, so that their fit estimates the traces. Collective."""
    table = operator.observations
    innovation = operator.gather(operator.apply(covariance.draw(noise.of("background"))))
    innovation += table.error * noise.of("observations").normal(table.id)
    return variational.minimum(operator, innovation).weights
