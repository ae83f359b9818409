"""Backgrounds and covariances for tests."""

import numpy as np

from oceanvar.calibration.calibrator import Calibrator
from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.covariance.correlation import Correlation, HorizontalPart
from oceanvar.covariance.normalisation import Normaliser
from oceanvar.covariance.settings import CorrelationSettings
from oceanvar.dates import from_seconds
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import zero_state
from oceanvar.ocean.stratification import Stratification
from oceanvar.parallel.layout import Layout

JANUARY = from_seconds(0, "standard")


def stratified(domain, mixed_layer=0.0):
    """A warm, salty top over a thermocline, which varies a little from place to place."""
    depth = np.maximum([domain.gdept(k) for k in range(domain.shape[0])], mixed_layer)
    fall = np.exp(-depth / 400) * (1 + 0.1 * np.sin(domain.index))
    return zero_state(domain) | {
        "temperature": (3 + 18 * fall) * domain.mask(),
        "salinity": (34.5 + fall) * domain.mask(),
    }


def calibrator(domain, state, layout=None, **settings):
    radius = Stratification(domain, state).rossby_radius()
    settings = CovarianceSettings(**{"solver": "fused", **settings})
    return Calibrator(layout or Layout(domain.comm), domain, settings, Seawater(), radius)


def parameterised_b(domain, state, **settings):
    return calibrator(domain, state, **settings).calibrate(state, [], JANUARY).covariance


def correlation(domain, lengths, **settings):
    """C for local (levels, ny, nx) lengths along i and j, and perhaps k."""
    settings = CorrelationSettings(**{"solver": "fused", **settings})
    part = HorizontalPart(domain, lengths[:2], settings, Normaliser(Layout(domain.comm), domain, settings))
    return Correlation(part, *lengths[2:])


def exact_diagonal(correlation, points):
    """C's diagonal at (k, j, i) points of a domain on one rank, from one impulse each."""
    values = []
    for point in map(tuple, points):
        impulse = np.zeros(correlation.horizontal.lengths[0].shape)
        impulse[point] = 1
        correlation.correlate(impulse)
        values.append(impulse[point])
    return np.array(values)
