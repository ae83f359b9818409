"""Observation errors, by type, depth and distance to the coast."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.grid import Grid
from oceanvar.grid.sphere import coast_distance, unit_vectors
from oceanvar.observations.grouping import Groups
from oceanvar.observations.settings import ErrorSettings
from oceanvar.observations.table import Observations, Observed


def typical_errors(table: Observations, settings: ErrorSettings) -> Array:
    """The error of each row's variable at its depth, in the open ocean."""
    errors = np.array([np.nan, np.nan, settings.sst, settings.sla, settings.sic])[table.variable]
    for variable in (Observed.temperature, Observed.salinity):
        rows = table.variable == variable
        errors[rows] = np.interp(table.depth[rows], *np.transpose(getattr(settings, variable.name)))
    return errors


def coast_factors(grid: Grid, longitude: Array, latitude: Array, settings: ErrorSettings) -> Array:
    """What a profile's errors are multiplied by: a parabola from `coast_factor` to 1 at `coast_km`."""
    if not longitude.size:
        return np.empty(0)
    places, reach = Groups(longitude, latitude), 1e3 * settings.coast_km
    positions = unit_vectors(longitude[places.first], latitude[places.first])
    nearness = 1 - coast_distance(grid, positions, limit=reach) / reach
    return (1 + (settings.coast_factor - 1) * nearness * nearness)[places.label]
