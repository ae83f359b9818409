"""Hold a seeded share of a source's platforms back from the analysis, to score it on."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.grouping import digest
from oceanvar.observations.table import Observations
from oceanvar.parallel.noise import Noise


def is_withheld(table: Observations, share: float, seed: int) -> Array:
    """Whether each row is withheld. A platform is on the same side in every file and window.

    Rows that name no platform are drawn by their place and time, which keeps a profile whole.
    """
    places = digest(table.time, table.longitude, table.latitude)
    keys = np.where(table.platform == b"", places, digest(table.platform))
    return Noise(seed, "withheld platforms").uniform(keys) < share
