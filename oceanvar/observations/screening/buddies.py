"""The buddy check: the rows of a box or a level are compared before one mean or sample stands for them all.

It needs no background, so NEMO can be given its result before the forecast.
"""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.grouping import Groups
from oceanvar.observations.kinds import of_kind
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Observations
from oceanvar.observations.uncertainty import typical_errors

_VARIATION_IN_LEVEL = 0.25  # of the typical error at that depth
_SCATTERS = 4.5  # median absolute deviations, which make three standard deviations
_MINORITY = 0.25  # the largest part of a bin that can be outvoted


def check_buddies(table: Observations, bins: Groups, settings: ScreeningSettings) -> tuple[Array, Groups]:
    """Which rows their bins outvote, and the other rows in bins whose values agree.

    A row dissents if neither its error nor its bin's scatter explains its departure from the bin's median. A small
    minority of dissenters is outvoted. A larger one gets bins of its own, by value, for the background check to
    judge. So does a row beyond any front, since the gross side may be the majority.
    """
    outvoted = np.zeros(len(table), bool)
    if not settings.background_check:
        return outvoted, bins
    front = of_kind("strongest_front", table.variable)
    noise = settings.background_check * np.hypot(table.error, _variation(table, settings))

    # Medians need a sort, which most bins are too uniform to need.
    span = table.value[bins.least(-table.value)] - table.value[bins.least(table.value)]
    wide = np.isfinite(front) & (span[bins.label] > np.minimum(noise, front))
    rows = np.flatnonzero((bins.sum(wide) > 0)[bins.label])
    if not rows.size:
        return outvoted, bins

    departure, explained = _departures(table.value[rows], noise[rows], Groups(bins.label[rows]))
    part = np.zeros(len(table), np.int64)
    part[rows] = np.trunc(departure / np.minimum(explained, front[rows]))
    dissents = part != 0
    few = bins.sum(dissents) <= _MINORITY * bins.sizes
    outvoted[rows] = dissents[rows] & few[bins.label[rows]] & (np.abs(departure) < front[rows])
    return outvoted, Groups(bins.label[~outvoted], part[~outvoted])


def _variation(table: Observations, settings: ScreeningSettings) -> Array:
    """How much right values differ within each row's bin. It stands where the background check has σb."""
    in_box = of_kind("variation_in_box", table.variable)
    return np.where(table.averaged, in_box, _VARIATION_IN_LEVEL * typical_errors(table, settings.errors))


def _departures(value: Array, noise: Array, bins: Groups) -> tuple[Array, Array]:
    """Each row's departure from its bin's median, and the largest that noise and the bin's scatter explain."""
    median = bins.median(value)[bins.label]
    departure = value - value[median]
    distance = np.abs(departure)
    scatter = distance[bins.median(distance)][bins.label]
    return departure, np.hypot(np.maximum(noise, noise[median]), _SCATTERS * scatter)
