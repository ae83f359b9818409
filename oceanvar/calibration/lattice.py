"""The few depths, longitudes and latitudes at which factors are learnt."""

import math
from collections.abc import Sequence

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.calibration.settings import AdaptiveSettings
from oceanvar.grid.domain import Domain
from oceanvar.grid.nodes import Interpolation, bilinear
from oceanvar.observations.operator.interpolation import sampled_depth
from oceanvar.observations.table import Observations
from oceanvar.ocean.state import VARIABLES, Fields


class Lattice:
    """Linear interpolation from tables of the shape (variable, depth, region). Sea level uses the first depth.

    Building one is collective.
    """

    def __init__(self, domain: Domain, settings: AdaptiveSettings) -> None:
        self._domain = domain
        self._depths = np.array(settings.depths_m)
        self._of_level = np.array(
            [np.interp(domain.grid.gdept_1d, self._depths, one) for one in np.eye(len(self._depths))]
        )
        self._columns = math.ceil(360 / settings.region_degrees[0])
        self._rows = math.ceil(180 / settings.region_degrees[1])
        self.shape = (len(self._depths), (self._rows + 1) * self._columns)
        corners = bilinear(domain.metric("glamt"), domain.metric("gphit"), self._columns, self._rows)
        self._to_grid = Interpolation(domain.comm, *corners, self.shape[1], domain.unique())

    def full(self, variables: int, value: float) -> Array:
        """A table with one value everywhere."""
        return np.full((variables, *self.shape), value)

    def fields(self, table: Array, names: Sequence[str] = CALIBRATED) -> Fields:
        """The table's value at every point, for each of its variables' `names`."""
        fields = {}
        for name, nodes in zip(names, table, strict=True):
            by_depth = self._to_grid.apply(nodes).reshape(-1, *self._domain.box.shape)
            if VARIABLES[name].has_levels:
                fields[name] = np.zeros(self._domain.shape)
                for plane, weights in zip(by_depth, self._of_level, strict=True):
                    for k in np.flatnonzero(weights):
                        fields[name][k] += weights[k] * plane
            else:
                fields[name] = by_depth[0]
        return fields

    def products(self, first: Fields, second: Fields) -> Array:
        """The adjoint of `fields`, of the product of two control vectors. A missing field is zero. Collective."""
        planes = np.zeros((len(CALIBRATED), self.shape[0], *self._domain.box.shape))
        for name, by_depth in zip(CALIBRATED, planes, strict=True):
            if name not in first or name not in second:
                continue
            product = np.multiply(first[name], second[name], dtype=float)
            if VARIABLES[name].has_levels:
                for plane, weights in zip(by_depth, self._of_level, strict=True):
                    for k in np.flatnonzero(weights):
                        plane += weights[k] * product[k]
            else:
                by_depth[0] = product
        sums = self._to_grid.adjoint(planes.reshape(-1, *self._domain.box.shape))
        return sums.reshape(-1, *self.shape)

    def at(self, observations: Observations, variable: Array, variables: int) -> Interpolation:
        """From a flat table of so many `variables` to this rank's rows, each of which reads its own `variable`.

        A row whose variable is negative reads nothing. Collective.
        """
        depths, regions = self.shape
        region, weights = bilinear(observations.longitude, observations.latitude, self._columns, self._rows)
        depth = np.maximum(sampled_depth(observations), self._domain.grid.gdept_1d[0])
        position = np.interp(depth, self._depths, np.arange(depths))[:, None]
        upper = np.floor(position)
        lower, below = np.minimum(upper + 1, depths - 1), position - upper
        first = np.maximum(variable, 0).astype(int)[:, None] * depths
        nodes = np.hstack([(first + upper) * regions + region, (first + lower) * regions + region])
        weights = np.hstack([(1 - below) * weights, below * weights]) * (variable >= 0)[:, None]
        return Interpolation(self._domain.comm, nodes, weights, variables * depths * regions)
