"""What B needs to know of a state's vertical structure. All of it works a level at a time, to spare memory."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS, EARTH_ROTATION, GRAVITY, REFERENCE_DENSITY
from oceanvar.grid.domain import Domain
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields

_MIXED_LAYER_REFERENCE_M = 10.0
_MIXED_LAYER_DENSITY_STEP = 0.01  # kg/m3


class Stratification:
    """The vertical structure of `state`. Nothing here communicates."""

    def __init__(self, domain: Domain, state: Fields, seawater: Seawater | None = None) -> None:
        self.domain, self.state, self.seawater = domain, state, seawater or Seawater()
        self._counts = domain.bottom_level()

    def levels(self) -> Iterator[tuple[int, Array]]:
        """Each level that has any sea on this rank, and its mask."""
        return ((k, k < self._counts) for k in range(int(self._counts.max())))

    def water(self, k: int, where: Array) -> tuple[Array, Array]:
        """Temperature and salinity at some points of a level, in double precision."""
        return self.state["temperature"][k][where].astype(float), self.state["salinity"][k][where].astype(
            float
        )

    def gradient(self, name: str, k: int) -> Array:
        """∂/∂z of a variable per m of depth: centred, and one-sided at the surface and the floor."""
        field, gdept = self.state[name], self.domain.gdept
        up, down, open_below = max(k - 1, 0), min(k + 1, len(field) - 1), k + 1 < self._counts
        change = np.where(open_below, field[down], field[k]).astype(float) - field[up]
        distance = np.where(open_below, gdept(down), gdept(k)) - gdept(up)
        return np.divide(
            change, distance, out=np.zeros(change.shape), where=(k < self._counts) & (distance > 0)
        )

    @cached_property
    def mixed_layer_depth(self) -> Array:
        """Where potential density first exceeds that of the level nearest 10 m by 0.01 kg/m³, in m."""
        return self.depth_of_density_step(_MIXED_LAYER_DENSITY_STEP)

    def depth_of_density_step(self, step: float) -> Array:
        """Where potential density first exceeds that of the level nearest 10 m by `step` kg/m³, in m."""
        grid = self.domain.grid
        first = int(np.argmin(np.abs(grid.gdept_1d - _MIXED_LAYER_REFERENCE_M)))
        depth, searching = self.domain.local(grid.depth), self._counts > first
        threshold, above = np.zeros((2, *depth.shape))
        above[searching] = self.seawater.density(*self.water(first, searching), 0.0)
        threshold += above + step
        for k in range(first + 1, int(self._counts.max())):
            searching &= k < self._counts
            density = np.zeros(depth.shape)
            density[searching] = self.seawater.density(*self.water(k, searching), 0.0)
            found = searching & (density > threshold)
            upper, lower = self.domain.gdept(k - 1)[found], self.domain.gdept(k)[found]
            depth[found] = upper + (lower - upper) * (threshold - above)[found] / (density - above)[found]
            searching, above = searching & ~found, density
        return depth

    def in_mixed_layer(self, k: int) -> Array:
        """True where the T points of level `k` are in the mixed layer."""
        return self.domain.gdept(k) <= self.mixed_layer_depth

    def density_step(self, k: int, where: Array) -> Array:
        """How much denser level `k` is than the one above, in kg/m³ at the depth between them."""
        depth = self.domain.grid.gdepw_1d[k]
        below, above = (self.seawater.density(*self.water(level, where), depth) for level in (k, k - 1))
        return below - above

    def rossby_radius(self) -> Array:
        """The first baroclinic radius in m, from the integral of the buoyancy frequency."""
        speed = np.zeros(self._counts.shape)
        for k, wet in self.levels():
            if k:
                spacing = (self.domain.gdept(k) - self.domain.gdept(k - 1))[wet]
                step = np.maximum(self.density_step(k, wet), 0)
                speed[wet] += np.sqrt(GRAVITY / REFERENCE_DENSITY * step * spacing) / np.pi
        beta = 2 * EARTH_ROTATION / EARTH_RADIUS * np.abs(np.cos(np.radians(self.domain.metric("gphit"))))
        return np.minimum(
            speed / np.maximum(np.abs(self.domain.metric("ff_t")), 1e-20), np.sqrt(speed / (2 * beta))
        )
