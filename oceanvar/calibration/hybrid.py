"""Blends of parameterised, climatological and flow-dependent standard deviations: the paper's, and the adaptive."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration.settings import Blend

_LEAST_FLOOR = 0.01  # so that water which no perturbation has reached can still be analysed


def smooth_maximum(a: Array, b: Array, hardness: float) -> Array:
    """log(exp(h a) + exp(h b) − 1) / h, in a form that neither overflows nor loses small values."""
    high, low = np.maximum(a, b), np.minimum(a, b)
    return high + np.log1p(-np.exp(hardness * (low - high)) * np.expm1(-hardness * low)) / hardness


def blend(
    parameterised: Array, climatological: Array | None, ensemble: Array | None, weights: Blend
) -> Array:
    """σₕ. A part that is missing is left out, with its smooth maximum."""
    sigma = parameterised
    if climatological is not None:
        pair = weights.climatological_weight * climatological, weights.parameterised_weight * sigma
        sigma = smooth_maximum(*pair, weights.hardness)
    if ensemble is not None:
        sigma = smooth_maximum(
            weights.modelled_weight * sigma, weights.ensemble_weight * ensemble, weights.hardness
        )
    return sigma


def adaptive_sigma(origins: dict[str, Array], formula: Array, amplitude: Array, floor: Array) -> Array:
    """The `amplitude` times the root of the mean of the ensemble's and the climatology's variances.

    With neither, the `formula` stands in. The result is at least `floor` times the formula.
    """
    measured = [np.square(origins[origin]) for origin in ("ensemble", "climatological") if origin in origins]
    if not measured:
        return np.where(floor > 0, floor, amplitude) * formula
    sigma = np.maximum(np.sqrt(np.add.reduce(measured) / len(measured)), _LEAST_FLOOR * formula)
    return np.maximum(amplitude * sigma, floor * formula)
