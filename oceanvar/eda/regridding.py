"""A nature run's fields as means over the cells of the members' grid."""

import numpy as np
from scipy import ndimage

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.grid.domain import Domain
from oceanvar.observations.kinds import Observed
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.table import Observations, Reason
from oceanvar.ocean.state import VARIABLES, Fields, mask_of

_LEAST_COVER = 0.8  # of the target's sea surface: coasts differ, but a region's edge must not lie inside it
_CENTRE_WEIGHT = 1e-9  # of a cell's area, so that its centre counts only if no source column lies in it


class Regridding:
    """From the `source` to the `target`, two domains on one communicator. Every method is collective.

    A cell takes the mean by area of the source's columns in it, at its own depth. One that has none is
    interpolated, and one that is land in the source takes the nearest value on its level, or else the one above.
    """

    def __init__(self, source: Domain, in_source: Locator, target: Domain, in_target: Locator) -> None:
        self._source = source
        self._in_source = in_source
        self._target = target
        theirs, ours = source.grid, target.grid
        reason, homes = in_target.place(theirs.glamt[theirs.wet], theirs.gphit[theirs.wet])
        inside = reason == Reason.used

        def both(of_theirs: Array, of_ours: Array) -> Array:
            return np.concatenate([of_theirs[theirs.wet][inside], of_ours[ours.wet]])

        self._longitude = both(theirs.glamt, ours.glamt)
        self._latitude = both(theirs.gphit, ours.gphit)
        self._weight = both(theirs.e1t * theirs.e2t, _CENTRE_WEIGHT * ours.e1t * ours.e2t)
        self._home = np.concatenate([homes[inside], np.flatnonzero(ours.wet)])
        found = in_source.place(self._longitude, self._latitude)[0] == Reason.used
        cover = np.unique(self._home[found]).size / np.count_nonzero(ours.wet)
        if cover < _LEAST_COVER:
            raise InputError(f"twin.nature.grid: has sea in only {cover:.0%} of the sea of `grid`")

    def apply(self, fields: Fields) -> Fields:
        """T, S, sea level and ice. The currents are left out, as their axes differ."""
        levels: dict[str, list[Array]] = {name: [] for name in ("temperature", "salinity", "ssh", "sic")}
        for k in range(self._target.shape[0]):
            operator, rows = self._operator(k)
            for name, done in levels.items():
                if VARIABLES[name].has_levels:
                    values = operator.gather(operator.apply({"temperature": fields[name]}))
                    done.append(self._means(values, rows) if rows.size else done[-1])
                elif k == 0:
                    done.append(self._means(operator.interpolate(fields[name]), rows))
        masks = {name: mask_of(self._target, name) for name in levels}
        return {name: np.reshape(levels[name], mask.shape) * mask + 0.0 for name, mask in masks.items()}

    def _operator(self, k: int) -> tuple[ObservationOperator, Array]:
        """H at the depth of level `k`, for the points at which both grids have sea there, and their numbers."""
        grid = self._target.grid
        count = grid.bottom_level.take(self._home)
        depth = np.where(k == count - 1, grid.bottom_gdept.take(self._home), grid.gdept_1d[k])
        reason, _ = self._in_source.place(self._longitude, self._latitude, depth)
        rows = np.flatnonzero((k < count) & (reason == Reason.used))
        columns = {
            name: np.zeros(rows.size, empty.dtype) for name, empty in vars(Observations.empty()).items()
        }
        columns |= {
            "longitude": self._longitude[rows],
            "latitude": self._latitude[rows],
            "depth": depth[rows],
        }
        columns["variable"][:] = Observed.temperature
        return ObservationOperator(self._source, self._in_source, Observations(**columns)), rows

    def _means(self, values: Array, rows: Array) -> Array:
        shape = self._target.grid.shape[1:]
        home, weight = self._home[rows], self._weight[rows]
        total = np.bincount(home, weight * values, np.prod(shape)).reshape(shape)
        area = np.bincount(home, weight, np.prod(shape)).reshape(shape)
        nearest = tuple(
            ndimage.distance_transform_edt(area == 0, return_distances=False, return_indices=True)
        )
        return self._target.local(total[nearest] / area[nearest])
