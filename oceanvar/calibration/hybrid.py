"""The paper's blend of parameterised, climatological and flow-dependent standard deviations."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration.settings import Blend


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
