"""Observations in the terms of a model that carries conservative temperature and absolute salinity."""

from dataclasses import replace

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain
from oceanvar.observations.kinds import Observed, measuring
from oceanvar.observations.operator.interpolation import ObservationOperator, sampled_depth
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.table import Observations, Reason
from oceanvar.ocean import conversions

_IN_THE_SEA = (Reason.used, Reason.thinned, Reason.merged, Reason.buddy_check)


def salinity_at_temperatures(
    domain: Domain, locator: Locator, table: Observations, salinity: Array | None
) -> Array:
    """The model's absolute `salinity` at each row of temperature or SST, and NaN at the other rows. Collective.

    Standard seawater stands in outside the model's sea, and everywhere if there is no field.
    """
    temperatures = np.isin(table.variable, measuring("temperature"))
    found = np.where(temperatures, conversions.STANDARD_SALINITY * conversions.ABSOLUTE_PER_PRACTICAL, np.nan)
    if salinity is not None:
        rows = np.flatnonzero(temperatures & np.isin(table.reason, _IN_THE_SEA))
        variable = np.full(rows.size, Observed.salinity, np.int8)
        beside = replace(table[rows], variable=variable, depth=sampled_depth(table)[rows])
        found[rows] = ObservationOperator(domain, locator, beside, divided=True).apply({"salinity": salinity})
    return found


def conservative_values(table: Observations, salinity: Array) -> Array:
    """The values, with potential temperatures as conservative ones and practical salinities as absolute ones.

    `salinity` is that of `salinity_at_temperatures`. An observed one is not used, since it may yet be rejected.
    """
    values = table.value.copy()
    rows = np.isin(table.variable, measuring("salinity"))
    place = conversions.Place(table.longitude[rows], table.latitude[rows], sampled_depth(table)[rows])
    values[rows] = conversions.absolute_salinity(values[rows], place)
    rows = np.isin(table.variable, measuring("temperature"))
    values[rows] = conversions.conservative_from_potential(values[rows], salinity[rows])
    return values
