"""Bring fields from a longitude-latitude grid to any points, and vectors to a grid's axes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.grid.sphere import unit_vectors


@dataclass(frozen=True)
class LonLatField:
    """Values of shape (latitude, longitude), with NaN in the gaps. Both axes increase, in degrees."""

    longitude: Array
    latitude: Array
    values: Array

    @property
    def periodic(self) -> bool:
        """Whether the longitudes go all the way round."""
        return bool(self.longitude[0] + 360 - self.longitude[-1] < 1.5 * np.diff(self.longitude).max())

    def spread(self, cells: int) -> "LonLatField":
        """The field grown by `cells` into its gaps, each new value being the mean of its known neighbours."""
        values = self.values
        for _ in range(cells):
            around = self._neighbours(values)
            count = np.isfinite(around).sum(axis=0)
            mean = np.nansum(around, axis=0) / np.where(count, count, np.nan)
            values = np.where(np.isnan(values), mean, values)
        return replace(self, values=values)

    def filled(self) -> tuple["LonLatField", "LonLatField"]:
        """The field with each gap given the nearest value, and the distance in m to that value."""
        gaps = np.isnan(self.values)
        values, distance = self.values.copy(), np.zeros(gaps.shape)
        if gaps.all():
            raise ValueError("a field with no values cannot be filled")
        if gaps.any():
            shore = ~gaps & np.isnan(self._neighbours(self.values)).any(axis=0)
            places = unit_vectors(*np.meshgrid(self.longitude, self.latitude))
            chord, nearest = KDTree(places[shore], balanced_tree=False).query(places[gaps])
            values[gaps], distance[gaps] = self.values[shore][nearest], EARTH_RADIUS * chord
        return replace(self, values=values), replace(self, values=distance)

    def at(self, longitude: Array, latitude: Array) -> Array:
        """Bilinear values, which are NaN beside a gap. Beyond the field's edge they are those on the edge."""
        axis, values = self.longitude, self.values
        if self.periodic:
            axis, values = np.append(axis, axis[0] + 360), np.concatenate([values, values[:, :1]], axis=1)
        i, east = _bracket(axis, self._unwrap(longitude))
        j, north = _bracket(self.latitude, latitude)
        lower, upper = ((1 - east) * values[row, i] + east * values[row, i + 1] for row in (j, j + 1))
        return (1 - north) * lower + north * upper

    def distance_outside(self, longitude: Array, latitude: Array) -> Array:
        """The distance in m from each point to the field's edge, and 0 inside it."""
        longitude = self._unwrap(longitude)
        edge = longitude if self.periodic else np.clip(longitude, self.longitude[0], self.longitude[-1])
        nearest = unit_vectors(edge, np.clip(latitude, self.latitude[0], self.latitude[-1]))
        x, y, z = np.moveaxis(unit_vectors(longitude, latitude) - nearest, -1, 0)
        return EARTH_RADIUS * np.sqrt(x * x + y * y + z * z)

    def _unwrap(self, longitude: Array) -> Array:
        west = self.longitude[0] if self.periodic else (self.longitude[0] + self.longitude[-1]) / 2 - 180
        return west + (longitude - west) % 360

    def _neighbours(self, values: Array) -> Array:
        wide = np.pad(values, ((0, 0), (1, 1)), "wrap" if self.periodic else "edge")
        tall = np.pad(values, ((1, 1), (0, 0)), "edge")
        return np.stack([wide[:, :-2], wide[:, 2:], tall[:-2], tall[2:]])


def regrid(field: LonLatField, domain: Domain, reach: float = np.inf) -> Array:
    """`field` at this rank's T points, extended over its gaps. Farther than `reach` m from its data it is NaN."""
    values, distance = regrid_with_distance(*field.spread(1).filled(), domain)
    return np.where(distance <= reach, values, np.nan)


def regrid_with_distance(values: LonLatField, distance: LonLatField, domain: Domain) -> tuple[Array, Array]:
    """What `LonLatField.filled` returns, at this rank's T points."""
    points = domain.metric("glamt"), domain.metric("gphit")
    return values.at(*points), distance.at(*points) + values.distance_outside(*points)


def i_axis_direction(grid: Grid) -> tuple[Array, Array]:
    """The eastward and northward parts of a unit vector along i, at every T point of the grid."""
    ahead = unit_vectors(grid.glamu, grid.gphiu) - unit_vectors(grid.glamt, grid.gphit)
    x, y, z = np.moveaxis(ahead, -1, 0)
    lon, lat = np.radians(grid.glamt), np.radians(grid.gphit)
    east = y * np.cos(lon) - x * np.sin(lon)
    north = z * np.cos(lat) - (x * np.cos(lon) + y * np.sin(lon)) * np.sin(lat)
    angle = np.arctan2(north, east)
    return np.cos(angle), np.sin(angle)


def _bracket(axis: Array, values: Array) -> tuple[Array, Array]:
    """The interval of `axis` that holds each value, and the share of the way along it."""
    lower = np.clip(np.searchsorted(axis, values) - 1, 0, axis.size - 2)
    return lower, np.clip((values - axis[lower]) / (axis[lower + 1] - axis[lower]), 0, 1)
