"""Observations in the terms of a model that carries conservative temperature and absolute salinity."""

import gsw
import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.grouping import Groups
from oceanvar.observations.kinds import Observed, measuring
from oceanvar.observations.table import Observations

STANDARD_SALINITY = 35.16504  # g/kg
_CAST_SPACING = 2.0**14  # m: more than any depth
_DEPTH_STEP = 2.0**-10  # m: its multiples add exactly, so no cast's bits depend on the others


def conservative_values(table: Observations, fallback: Array) -> Array:
    """The values, with potential temperature and SST as conservative, and practical salinity as absolute.

    A temperature takes its salinity from its own cast, interpolated in depth. Where the cast has none, it takes
    the row's `fallback`, in g/kg.
    """
    values, salinity = table.value.copy(), fallback.copy()
    salty = np.flatnonzero(np.isin(table.variable, measuring("salinity")))
    longitude, latitude = table.longitude[salty], table.latitude[salty]
    pressure = gsw.p_from_z(-np.maximum(table.depth[salty], 0), latitude)
    absolute = gsw.SA_from_SP(values[salty], pressure, longitude, latitude)
    # The atlas of salinity anomalies ends at 86°S.
    values[salty] = np.where(np.isfinite(absolute), absolute, gsw.SR_from_SP(values[salty]))

    if salty.size:
        # Casts are laid end to end on one axis, and each is held within its own range of depths.
        casts = Groups(table.source, table.cast)
        axis = casts.label * _CAST_SPACING + np.round(table.depth / _DEPTH_STEP) * _DEPTH_STEP
        top, bottom = np.full(len(casts), np.inf), np.full(len(casts), -np.inf)
        np.minimum.at(top, casts.label[salty], axis[salty])
        np.maximum.at(bottom, casts.label[salty], axis[salty])
        paired = np.flatnonzero((table.variable == Observed.temperature) & np.isfinite(top[casts.label]))
        held = np.clip(axis[paired], top[casts.label[paired]], bottom[casts.label[paired]])
        salty = salty[np.argsort(axis[salty], kind="stable")]
        salinity[paired] = np.interp(held, axis[salty], values[salty])

    warm = np.isin(table.variable, measuring("temperature"))
    values[warm] = gsw.CT_from_pt(np.maximum(salinity[warm], 0), values[warm])
    return values
