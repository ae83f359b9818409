"""Dense data reduced to what the grid resolves: one row for each model level of a cast, or each surface box."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.grid.grid import Grid
from oceanvar.grid.sphere import unit_vectors
from oceanvar.observations.grouping import Groups
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Observations, Observed


def level_bins(grid: Grid, table: Observations) -> tuple[Groups, Array]:
    """Profile rows by cast, variable and model level, and in each bin the row nearest the level's T point."""
    level = np.maximum(np.searchsorted(grid.gdepw_1d, table.depth, "right") - 1, 0)
    bins = Groups(table.source, table.cast, table.variable, level)
    return bins, bins.least(np.abs(table.depth - grid.gdept_1d[level]))


class Boxes:
    """Surface rows by source, variable, mission, period and place. `home` is each row's model column.

    `central` is the row nearest to the mean position of each box.
    """

    def __init__(self, table: Observations, home: Array, settings: ScreeningSettings) -> None:
        self._table = table
        place = _squares(table, 1e3 * settings.box_km) if settings.box_km else (home,)
        period = np.ceil(table.time / (3600 * settings.box_hours))
        mission = np.where(table.variable == Observed.sla, table.platform, b"")
        self.groups = groups = Groups(table.source, table.variable, mission, period, *place)
        self._weight = 1 / (table.error * table.error)
        self._total = groups.sum(self._weight)
        axes = unit_vectors(table.longitude, table.latitude).T
        self._centre = [self.mean(axis) for axis in axes]
        x, y, z = (axis - centre[groups.label] for axis, centre in zip(axes, self._centre, strict=True))
        self.central = groups.least(x * x + y * y + z * z)

    def averages(self, shared: Array) -> dict[str, Array]:
        """The columns of each box's super-observation, weighted by inverse variance.

        `shared` is the error variance that each box's rows have in common, which averaging does not reduce.
        """
        table, (x, y, z) = self._table, self._centre
        start = table.time[self.central]
        return {
            "longitude": (np.degrees(np.arctan2(y, x)) + 180) % 360 - 180,
            "latitude": np.degrees(np.arctan2(z, np.hypot(x, y))),
            "time": start + self.mean(table.time - start[self.groups.label]),
            "value": self.mean(table.value),
            "error": np.sqrt(1 / self._total + shared * (1 - 1 / self.groups.sizes)),
        }

    def mean(self, values: Array) -> Array:
        """Each box's, weighted by inverse variance."""
        return self.groups.sum(self._weight * values) / self._total


def _squares(table: Observations, side: float) -> tuple[Array, Array]:
    """The band of latitude of each row, and its place in the band, which holds a whole number of boxes."""
    step = np.degrees(side / EARTH_RADIUS)
    band = np.floor(table.latitude / step)
    count = np.maximum(np.round(360 * np.cos(np.radians((band + 0.5) * step)) / step), 1)
    return band, np.floor(table.longitude % 360 / 360 * count)
