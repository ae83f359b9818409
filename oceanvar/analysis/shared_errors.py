"""Errors that observations share: a sensor's bias, and the correlated part of a product's noise.

Each adds its covariance to H B Hᵀ. The minimiser then needs only the white part of R, and the model never gets them.
"""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
from scipy.linalg import solve_banded

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.covariance.correlation import Correlation
from oceanvar.covariance.surface import SurfaceCorrelations, smooth_noise
from oceanvar.grid.sphere import unit_vectors
from oceanvar.observations.dealing import Deal, distinct
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.settings import CorrelatedErrorSettings
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from oceanvar.parallel.sums import exact_sum

_LONGEST_GAP = 3600.0  # s, within one pass


class SharedError(Protocol):
    """A covariance of an operator's rows. Vectors are the operator's, and both methods are collective."""

    sigma: Array
    """For each of the operator's observations, and 0 at those that have no part in it."""

    def apply(self, weights: Array) -> Array: ...

    def draw(self, noise: Noise) -> Array: ...


class SmoothError:
    """A smooth field at the surface, times `sigma`. Rows on different `planes`, numbered from 0, see independent ones.

    The share `uniform` of its variance is the same all over a plane. Building one is collective.
    """

    def __init__(
        self,
        operator: ObservationOperator,
        correlation: Correlation,
        sigma: Array,
        planes: Array | None = None,
        uniform: float = 0.0,
    ) -> None:
        self.sigma = sigma
        self._operator = operator
        self._correlation = correlation
        self._uniform = uniform
        planes = np.zeros(sigma.size, int) if planes is None else planes
        last = operator.holders.allreduce(int(planes.max(initial=0)), MPI.MAX)
        self._sigmas = [np.where(planes == plane, sigma, 0)[operator.rows] for plane in range(last + 1)]

    def fields(self, weights: Array) -> Array:
        """The planes, in units of `sigma`, that an analysis with these `weights` finds. Collective."""
        domain = self._operator.domain
        fields = np.array([self._operator.surface_adjoint(sigma * weights) for sigma in self._sigmas])
        self._correlation.correlate(fields)
        if self._uniform:
            totals = np.array([exact_sum(domain.comm, sigma * weights) for sigma in self._sigmas])
            fields = (1 - self._uniform) * fields + self._uniform * totals[:, None, None]
        return np.where(domain.bottom_level() > 0, fields, 0.0)

    def apply(self, weights: Array) -> Array:
        return self._sampled(self.fields(weights))

    def draw(self, noise: Noise) -> Array:
        count = len(self._sigmas)
        smooth = smooth_noise(self._correlation, noise.of("smooth"), count)
        uniform = noise.of("uniform").normal(np.arange(count))[:, None, None]
        return self._sampled((1 - self._uniform) ** 0.5 * smooth + self._uniform**0.5 * uniform)

    def _sampled(self, fields: Array) -> Array:
        total = np.zeros(self._sigmas[0].size)
        for sigma, field in zip(self._sigmas, fields, strict=True):
            total += sigma * self._operator.surface(field)
        return total


class TrackError:
    """`sigma` times a noise whose correlation falls as exp(−distance / `length` m) along each platform's pass.

    Each error is φ times the one before it, plus √(1 − φ²) of new noise, so a product is two bidiagonal solves.
    One rank makes them, since a pass is serial. Building one is collective.
    """

    def __init__(self, operator: ObservationOperator, length: float, sigma: Array) -> None:
        self.sigma = sigma
        self._operator = operator
        self._rows = np.flatnonzero(sigma)
        self._deal = Deal.to_first(operator.holders, operator.observations.id[self._rows])
        table = self._deal.table(operator.observations[self._rows])
        self._order = np.lexsort((table.time, table.platform))
        table = table[self._order]
        self._ids = table.id
        x, y, z = np.diff(unit_vectors(table.longitude, table.latitude), axis=0).T
        joined = (table.platform[1:] == table.platform[:-1]) & (np.diff(table.time) <= _LONGEST_GAP)
        self._kept = joined * np.exp(-EARTH_RADIUS * np.sqrt(x * x + y * y + z * z) / length)
        self._new_variance = np.append(1.0, 1 - self._kept * self._kept)

    def apply(self, weights: Array) -> Array:
        forcing = self._deal.forward((self.sigma * self._operator.gather(weights))[self._rows])[self._order]
        if forcing.size:
            bands = np.array([np.append(0.0, -self._kept), np.ones(forcing.size)])
            forcing = self._new_variance * solve_banded((0, 1), bands, forcing, check_finite=False)
        return self._carried_on(forcing)

    def draw(self, noise: Noise) -> Array:
        return self._carried_on(np.sqrt(self._new_variance) * noise.normal(self._ids))

    def _carried_on(self, new: Array) -> Array:
        carried = np.zeros(new.size)
        if new.size:
            bands = np.array([np.ones(new.size), np.append(-self._kept, 0.0)])
            carried[self._order] = solve_banded((1, 0), bands, new, check_finite=False)
        errors = np.zeros(self.sigma.size)
        errors[self._rows] = self._deal.backward(carried)
        return (self.sigma * errors)[self._operator.rows]


class CorrelatedErrors:
    """The `settings` of the sources that have them, by number. Building one is collective over all groups."""

    def __init__(
        self, settings: Mapping[int, CorrelatedErrorSettings], correlations: SurfaceCorrelations
    ) -> None:
        self._settings = settings
        self._maps = {
            source: correlations.of_length(each.length_km)
            for source, each in settings.items()
            if each.along == "map"
        }

    def split(self, operator: ObservationOperator, error: Array) -> tuple[Array, dict[str, SharedError]]:
        """The white part of each row's `error`, and the rest by source and variable. Rows with depths stay white.

        Collective on the group.
        """
        table, white = operator.observations, error
        shared: dict[str, SharedError] = {}
        for source, settings in self._settings.items():
            own = (table.source == source) & ~table.profiled
            white = np.where(own, (1 - settings.share) ** 0.5 * error, white)
            for variable in distinct(operator.holders, table.variable[own]):
                rows = own & (table.variable == variable)
                sigma = np.where(rows, settings.share**0.5 * error, 0.0)
                name = f"source {source} variable {variable}"
                if settings.along == "track":
                    shared[name] = TrackError(operator, 1e3 * settings.length_km, sigma)
                else:
                    planes = np.zeros(len(table), int)
                    periods = np.ceil(table.time[rows] / (3600 * settings.hours))
                    planes[rows] = np.searchsorted(distinct(operator.holders, periods), periods)
                    shared[name] = SmoothError(operator, self._maps[source], sigma, planes)
        return white, shared

    def unit_noise(self, operator: ObservationOperator, noise: Noise) -> Array:
        """A draw for every row, in units of its error. Collective on the group."""
        ids = operator.observations.id
        white, shared = self.split(operator, np.ones(ids.size))
        total = white * noise.normal(ids)
        for name, error in shared.items():
            total += operator.gather(error.draw(noise.of(name)))
        return total
