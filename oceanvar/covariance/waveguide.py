"""The pressure's curvature and slope near the Equator, on the scales at which a current can balance them."""

import math

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS, EARTH_ROTATION
from oceanvar.grid.domain import Domain
from oceanvar.parallel.sums import column_sums

BETA = 2 * EARTH_ROTATION / EARTH_RADIUS  # at the Equator, in 1/(m s)
_WIDTHS = (1.0, math.sqrt(2))  # of the two Gaussians, in equatorial Rossby radii
_SMOOTHING = 1 / 3  # the width of the slope's filter on the Equator, in the same radii
_REACH = 4  # radii from the Equator, beyond which nothing is filtered


class Waveguide:
    """A weighted mean of ∂²h/∂y² along each column of the grid, over the water that reaches the Equator.

    β-plane geostrophy turns a ridge of height h and width L into a current of g h / (β L²). That holds for the
    equatorial waves, whose width is the Rossby radius √(c/β), but has no bound as L shrinks. The weights are
    a difference of two Gaussians that leaves a uniform current and the Kelvin wave of `speed` c as they are,
    and gives narrower ridges about the Kelvin wave's g h / c, or less.
    """

    def __init__(self, domain: Domain, speed: float) -> None:
        self._domain = domain
        grid = domain.grid
        radius = math.sqrt(speed / BETA)
        y = EARTH_RADIUS * np.radians(grid.gphit)
        narrow, wide = (_gaussian(y, grid.e2t, width * radius) for width in _WIDTHS)
        # The part of the Kelvin wave's curvature that each Gaussian keeps.
        narrow_keeps, wide_keeps = ((1 + width**2) ** -1.5 for width in _WIDTHS)
        weights = wide + (1 - wide_keeps) / (narrow_keeps - wide_keeps) * (narrow - wide)
        self._weights = domain.local(weights)
        self._open_levels = domain.local(_open_levels(y, grid.bottom_level)) * domain.unique()

    def apply(self, curvature: Array, k: int) -> Array:
        """Each column's mean on level `k`, at all of its points. Collective."""
        return self._summed(self._weights * curvature, k)

    def adjoint(self, mean: Array, k: int) -> Array:
        """The adjoint of `apply`. Collective."""
        return self._weights * self._summed(mean, k)

    def _summed(self, field: Array, k: int) -> Array:
        domain, inside = self._domain, k < self._open_levels
        return inside * column_sums(domain.comm, inside * field, domain.box.i0, domain.grid.shape[1:])


class SlopeFilter:
    """Smooths ∂h/∂y along the grid's columns, inside the waveguide of Kelvin waves of `speed` c.

    There f is so small that f-plane geostrophy too makes a jet of a narrow ridge, which the ocean would radiate
    away. The filter is explicit diffusion, and its width fades as the Kelvin wave does. The grid's own
    differences count towards that width, so a coarse grid has no filter. Slopes are at V points, with a halo of one.
    """

    def __init__(self, domain: Domain, speed: float) -> None:
        self._domain = domain
        grid = domain.grid
        radius = math.sqrt(speed / BETA)
        distance = np.minimum(EARTH_RADIUS * np.abs(np.radians(grid.gphiv)) / radius, _REACH)
        width = _SMOOTHING * radius * np.exp(-0.25 * distance**2)
        inside = (distance < _REACH) & (grid.bottom_level > 0)
        cells = np.divide(width, grid.e2v, out=np.zeros(width.shape), where=inside)
        # A centred difference already smooths, with a variance of a third of a cell squared.
        variance = np.maximum(cells**2 - 1 / 3, 0)
        self._steps = math.ceil(2 * variance.max())  # each is at most a 1-2-1 filter
        self._rate = domain.local(0.5 * variance / max(self._steps, 1), 1, "V")
        self._levels = domain.bottom_level("V", 1)

    def apply(self, slope: Array, k: int) -> Array:
        """The smoothed slope of level `k`. Collective."""
        for _ in range(self._steps):
            slope = slope + self._rate * self._second_difference(slope, k)
        return slope

    def adjoint(self, slope: Array, k: int) -> Array:
        """The adjoint of `apply`. Collective."""
        for _ in range(self._steps):
            slope = slope + self._second_difference(self._rate * slope, k)
        return slope

    def _second_difference(self, slope: Array, k: int) -> Array:
        """Nothing passes through land."""
        wet = k < self._levels[:, 1:-1]
        column = self._domain.pad(slope[1:-1, 1:-1], 1, "V", vector=True)[:, 1:-1]
        flux = (wet[1:] & wet[:-1]) * np.diff(column, axis=0)
        return self._domain.pad(np.diff(flux, axis=0), 1, "V", vector=True)


def _gaussian(y: Array, e2t: Array, width: float) -> Array:
    """Weights that add up to one along a column, however coarse it is, or to less if the grid cuts them off."""
    weights = e2t * np.exp(-0.5 * np.minimum(np.abs(y) / width, 30) ** 2)
    return weights / np.maximum(weights.sum(axis=0), math.sqrt(2 * math.pi) * width)


def _open_levels(y: Array, bottom_level: Array) -> Array:
    """How many levels are wet all the way along the column, from each point to the row nearest the Equator."""
    north = np.arange(len(y))[:, None] - np.abs(y).argmin(axis=0)
    deepest = bottom_level.max()
    northward = np.minimum.accumulate(np.where(north >= 0, bottom_level, deepest))
    southward = np.minimum.accumulate(np.where(north <= 0, bottom_level, deepest)[::-1])[::-1]
    return np.minimum(northward, southward)
