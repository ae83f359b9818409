"""Dense data reduced to what the grid resolves: one row for each model level of a cast, or each surface box."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.grid.grid import Grid
from oceanvar.grid.sphere import unit_vectors
from oceanvar.observations.grouping import Groups, digest
from oceanvar.observations.kinds import Observed
from oceanvar.observations.operator.instants import Hours
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Observations

_SERIES_METRES = 25e3  # about a day's drift, and wider than a mooring's swing
_LEAST_SERIES = 3  # casts


def model_levels(grid: Grid, depth: Array) -> Array:
    """The level that holds each depth."""
    return np.maximum(np.searchsorted(grid.gdepw_1d, depth, "right") - 1, 0)


def level_bins(grid: Grid, table: Observations, home: Array, settings: ScreeningSettings) -> Groups:
    """Profile rows by variable, model level and cast. The casts of a time series count as one in each period."""
    casts = Groups(table.source, table.cast)
    owner = casts.label
    if settings.series_hours:
        owner = first_of_series(table[casts.first], settings.series_hours, home[casts.first])[owner]
    return Groups(owner, table.variable, model_levels(grid, table.depth))


def first_of_series(casts: Observations, hours: float, *cells: Array) -> Array:
    """For each row of `casts`, the first row of its time series in a period of `hours`, or itself if it is in none.

    `casts` has one row for each cast. A series keeps to one value of any `cells`.
    """
    series = Groups(
        casts.source, casts.platform, _periods(casts, hours), *cells, *_squares(casts, _SERIES_METRES)
    )
    is_frequent = series.sizes[series.label] >= _LEAST_SERIES
    return np.where(is_frequent, series.first[series.label], np.arange(len(casts)))


def central_samples(grid: Grid, table: Observations, bins: Groups) -> Array:
    """The row of each bin that is nearest its level's T point, and of several, nearest the bin's mean time."""
    distance = np.abs(table.depth - grid.gdept_1d[model_levels(grid, table.depth)])
    nearest = distance == distance[bins.least(distance)][bins.label]
    delay = np.abs(table.time - (bins.sum(table.time) / bins.sizes)[bins.label])
    return bins.least(np.where(nearest, delay, np.inf))


def surface_boxes(grid: Grid, table: Observations, home: Array, settings: ScreeningSettings) -> Groups:
    """Averaged rows by source, variable, mission, period, place and level. `home` is each row's model column."""
    place = _box_places(table, home, settings)
    mission = np.where(table.variable == Observed.sla, table.platform, b"")
    if table.profiled.any():
        place = (*place, np.where(table.profiled, model_levels(grid, table.depth), 0))
    if table.absolute.any():
        place = (*place, table.absolute.astype(np.int8))
    if table.duration.any():
        place = (*place, table.duration.astype(np.float64))
    return Groups(table.source, table.variable, mission, _periods(table, settings.box_hours), *place)


def screening_keys(table: Observations, home: Array, settings: ScreeningSettings) -> Array:
    """A number that is the same for the rows that are screened together: a box, a cast, a series, or copies.

    Currents in squares of `box_km` are the exception, since a box and a series then overlap.
    """
    # Rows off the grid have no column, and must not all come together.
    off_grid = np.where(home < 0, digest(table.longitude, table.latitude), np.uint64(0))
    boxes = digest(_periods(table, settings.box_hours), off_grid, *_box_places(table, home, settings))
    return np.where(table.profiled, digest(home, off_grid), boxes)


class Boxes:
    """The means of `groups` of surface rows. `central` is the row nearest to the mean position of each."""

    def __init__(self, table: Observations, groups: Groups) -> None:
        self._table, self.groups = table, groups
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

    def hours(self) -> Hours:
        """The mean time and the weight of each hour's rows, in the boxes whose rows span several hours."""
        table, box = self._table, self.groups.label
        hours = Groups(box, _periods(table, 1.0))
        owner, start = box[hours.first], table.time[hours.first]
        weight = hours.sum(self._weight)
        time = start + hours.sum(self._weight * (table.time - start[hours.label])) / weight
        several = np.bincount(owner)[owner] > 1
        owner = owner[several]
        return Hours(table.id[self.central[owner]], time[several], weight[several] / self._total[owner])

    def mean(self, values: Array) -> Array:
        """Each box's, weighted by inverse variance."""
        return self.groups.sum(self._weight * values) / self._total


def _box_places(table: Observations, home: Array, settings: ScreeningSettings) -> tuple[Array, ...]:
    return _squares(table, 1e3 * settings.box_km) if settings.box_km else (home,)


def _periods(table: Observations, hours: float) -> Array:
    """The number of each row's period. Like a window, a period holds its end and not its start."""
    return np.ceil(table.time / (3600 * hours))


def _squares(table: Observations, side: float) -> tuple[Array, Array]:
    """The band of latitude of each row, and its place in the band, which holds a whole number of boxes."""
    step = np.degrees(side / EARTH_RADIUS)
    band = np.floor(table.latitude / step)
    count = np.maximum(np.round(360 * np.cos(np.radians((band + 0.5) * step)) / step), 1)
    return band, np.floor(table.longitude % 360 / 360 * count)
