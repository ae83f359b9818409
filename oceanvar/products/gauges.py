"""The integrals over the ocean that make the series. Cells stretch with sea level, as in z* coordinates."""

from typing import Any

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import HEAT_CAPACITY, REFERENCE_DENSITY
from oceanvar.grid.domain import Domain
from oceanvar.grid.faces import STEPS
from oceanvar.grid.fold import Point
from oceanvar.ocean.seawater import Seawater, converted
from oceanvar.ocean.state import Fields
from oceanvar.ocean.stratification import Stratification
from oceanvar.parallel.sums import exact_sums
from oceanvar.products.basins import basins_at, open_atlantic
from oceanvar.products.cells import level_edges, stretch
from oceanvar.products.settings import ProductSettings

Readings = dict[str, Any]
"""Numbers or arrays, by their names in the series."""

_PER_KELVIN = REFERENCE_DENSITY * HEAT_CAPACITY  # J/(m³ K)
_STANDARD_SALINITY = 35.0
_ICE_EDGE = 0.15
_SVERDRUP = 1e6  # m³/s


class Gauges:
    """Building one, and every method, is collective on the domain."""

    def __init__(self, domain: Domain, seawater: Seawater, settings: ProductSettings) -> None:
        grid = domain.grid
        self._domain = domain
        self._seawater = seawater
        self._sea = domain.local(grid.bottom_level > 0) & domain.unique()
        basins = basins_at(grid.glamt, grid.gphit)
        self._basins = {
            name: domain.local(points) & self._sea
            for name, points in basins.items()
            if (points & grid.wet).any()
        }
        self.areas = {name: domain.sum(domain.area * points) for name, points in self._basins.items()}
        """Of each basin that the grid has, in m². The first is the whole ocean."""
        deepest = float(grid.depth.max())
        self.depths = [0.0, *(depth for depth in settings.depths_m if depth < deepest), deepest]
        """The edges of the ranges of depth, in m."""
        north = grid.gphit >= settings.overturning_latitude
        atlantic = open_atlantic(grid.glamt, grid.gphit) & (grid.bottom_level > 0)
        self._crossings = {point: self._crossing(point, north, atlantic) for point in STEPS}
        self.has_overturning = any(domain.sum(np.abs(x), point) for point, x in self._crossings.items())

    def of_state(self, state: Fields) -> Readings:
        """The contents, the sea level and the ice."""
        icy = self._domain.area * (state["sic"] >= _ICE_EDGE)
        northern = self._domain.metric("gphit") >= 0
        practical = converted(self._domain, state, self._seawater.kind, "potential")["salinity"]
        salt = 1e-3 * REFERENCE_DENSITY * self._by_basin(practical, state["ssh"])
        return {
            "heat_content": self.heat_per_area(state) * self._whole_area,
            "heat_by_basin": _PER_KELVIN * self._by_basin(state["temperature"], state["ssh"]),
            "salt_by_basin": salt,
            "sea_level": self.mean(state["ssh"]),
            "steric_sea_level": self.mean(self._steric_height(state)),
            "ice_extent_north": self._total(icy * northern),
            "ice_extent_south": self._total(icy * ~northern),
        }

    def of_change(self, state: Fields, change: Fields, cause: str, seconds: float) -> Readings:
        """What adding `change` to `state` over so many `seconds` brings to the ocean."""
        halfway = state["ssh"] + change.get("ssh", 0.0) / 2
        heat = fresh_water = rise = 0.0
        if "temperature" in change:
            heat += self.mean(self._column(change["temperature"]) * stretch(self._domain, halfway))
        if "ssh" in change:
            # The water that is added has the mean temperature of its column.
            column = self._column(state["temperature"] + change.get("temperature", 0.0) / 2)
            heat += self.mean(column * (stretch(self._domain, change["ssh"]) - 1))
            rise = self.mean(change["ssh"])
        if "salinity" in change:
            salt = self.mean(self._column(change["salinity"]) * stretch(self._domain, halfway))
            fresh_water = -salt / _STANDARD_SALINITY
        return {
            f"heat_from_{cause}": _PER_KELVIN * heat / seconds,
            f"fresh_water_from_{cause}": 1e3 * fresh_water,
            f"sea_level_from_{cause}": 1e3 * rise,
        }

    def heat_per_area(self, state: Fields) -> float:
        """The heat above 0 °C, in J/m²."""
        column = self._column(state["temperature"]) * stretch(self._domain, state["ssh"])
        return _PER_KELVIN * self.mean(column)

    def mean(self, field: Array) -> float:
        """The mean of a surface field over the sea."""
        return self._total(field * self._domain.area) / self._whole_area

    def northward_transports(self, fields: Fields) -> Array | None:
        """In Sv by level, across the Atlantic at the overturning's latitude. None if the grid does not span it."""
        if not self.has_overturning:
            return None
        terms = []
        for k in range(self._domain.shape[0]):
            flows = [
                (fields[point.lower()][k] * width * self._domain.thickness(k, point))[width != 0]
                for point, width in self._crossings.items()
            ]
            terms.append(np.concatenate(flows))
        return exact_sums(self._domain.comm, terms) / _SVERDRUP

    @property
    def _whole_area(self) -> float:
        return next(iter(self.areas.values()))

    def _total(self, field: Array) -> float:
        return self._domain.sum(np.where(self._sea, field, 0.0))

    def _crossing(self, point: Point, north: Array, atlantic: Array) -> Array:
        """The width of each face between the Atlantic's cells `north` of a latitude and the rest, signed northward."""
        domain = self._domain
        j, i = domain.box.indices()
        beyond = j + STEPS[point][0], i + STEPS[point][1]
        take = domain.grid.topology.take
        sign = take(north, *beyond).astype(float) - take(north, j, i)
        is_open = take(atlantic, j, i) & take(atlantic, *beyond) & domain.unique(point)
        return sign * is_open * domain.metric("e2u" if point == "U" else "e1v")

    def _column(self, field: Array, top: float = 0.0, bottom: float = np.inf) -> Array:
        """The integral of a field between two depths at rest. A cell that spans either counts in proportion."""
        total = np.zeros(field.shape[1:])
        edges = level_edges(self._domain.grid)
        for k in np.flatnonzero((edges[1:] > top) & (edges[:-1] < bottom)).tolist():
            inside = np.minimum(self._domain.thickness(k), bottom - edges[k]) - max(top - edges[k], 0.0)
            total += np.where(inside > 0, inside * field[k], 0.0)
        return total

    def _by_basin(self, field: Array, ssh: Array) -> Array:
        """The integral of a field over each basin and range of depth, divided by the basin's area."""
        weights = self._domain.area * stretch(self._domain, ssh)
        columns = [
            weights * self._column(field, *self.depths[n : n + 2]) for n in range(len(self.depths) - 1)
        ]
        sums = exact_sums(self._domain.comm, [x[points] for points in self._basins.values() for x in columns])
        return sums.reshape(len(self._basins), -1) / np.array([*self.areas.values()])[:, None]

    def _steric_height(self, state: Fields) -> Array:
        """How much taller each column is than one of the same mass at 0 °C and the standard salinity."""
        ocean = Stratification(self._domain, state, self._seawater)
        height = np.zeros(self._sea.shape)
        for k, wet in ocean.levels():
            depth = self._domain.grid.gdept_1d[k]
            standard = Seawater().density(np.zeros(1), np.full(1, _STANDARD_SALINITY), depth)
            lighter = standard - self._seawater.density(*ocean.water(k, wet), depth)
            height[wet] += self._domain.thickness(k)[wet] * lighter / REFERENCE_DENSITY
        return height
