"""Hold a seeded share of a source's platforms back from the analysis, to score it on."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.grouping import digest
from oceanvar.observations.table import Observations, Reason
from oceanvar.parallel.noise import Noise

_DEPENDS_ON_THE_RUN = (Reason.under_ice, Reason.warm_water, Reason.background_check, Reason.platform_check)


def is_withheld(table: Observations, share: float, seed: int, fold: int) -> Array:
    """Whether each row is withheld. A platform is in the same fold in every file and window, and in no other.

    Rows that name no platform are drawn by their place and time, which keeps a profile whole.
    """
    places = digest(table.time, table.longitude, table.latitude)
    keys = np.where(table.platform == b"", places, digest(table.platform))
    draws = Noise(seed, "withheld platforms").uniform(keys)
    return (fold * share <= draws) & (draws < (fold + 1) * share)


def fold_count(share: float) -> int:
    """How many disjoint folds of this `share` there are."""
    return int(1 / share + 1e-9)  # the reciprocal of a decimal can round to just under a whole number


def is_scored(table: Observations) -> Array:
    """The rows that would score a run if they were passive: those in use, and those that its own state rejected.

    A run that is far off rejects the data that show it, so a score of the accepted rows alone would flatter it.
    """
    return table.used | np.isin(table.reason, _DEPENDS_ON_THE_RUN)
