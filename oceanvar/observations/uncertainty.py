"""Observation errors, by type, depth and distance to the coast."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.grid import Grid
from oceanvar.grid.sphere import coast_distance, unit_vectors
from oceanvar.observations.grouping import Groups
from oceanvar.observations.kinds import KINDS, Observed
from oceanvar.observations.screening.settings import ErrorSettings
from oceanvar.observations.table import Observations

_DENSE = 4  # data in a box


def typical_errors(table: Observations, settings: ErrorSettings) -> Array:
    """The error of each row's variable at its depth, in the open ocean."""
    errors = np.empty(len(table))
    for observed in map(Observed, np.flatnonzero(np.bincount(table.variable)).tolist()):
        rows = table.variable == observed
        typical = getattr(settings, observed.name)
        if KINDS[observed].profiled:
            typical = np.interp(table.depth[rows], *np.transpose(typical))
        errors[rows] = typical
    return errors


def shared_variances(boxes: Observations, own: Array, sizes: Array, settings: ErrorSettings) -> Array:
    """The error variance common to the data in each box, from one row of each and how many it holds.

    A few data with their `own` errors are taken at their word. Many are a satellite's, whose errors describe
    the instrument and leave out what the model cannot represent.
    """
    typical = typical_errors(boxes, settings)
    return np.where(own & (sizes < _DENSE), 0.0, settings.shared_fraction * typical * typical)


def coast_factors(grid: Grid, longitude: Array, latitude: Array, settings: ErrorSettings) -> Array:
    """What a profile's errors are multiplied by: a parabola from `coast_factor` to 1 at `coast_km`."""
    if not longitude.size:
        return np.empty(0)
    places, reach = Groups(longitude, latitude), 1e3 * settings.coast_km
    positions = unit_vectors(longitude[places.first], latitude[places.first])
    nearness = 1 - coast_distance(grid, positions, limit=reach) / reach
    return (1 + (settings.coast_factor - 1) * nearness * nearness)[places.label]
