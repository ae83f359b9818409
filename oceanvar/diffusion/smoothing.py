"""Diffusion as a low-pass filter: it keeps constants and means, and is not normalised."""

import functools
import math

import numpy as np

from oceanvar.arrays import Array
from oceanvar.diffusion.fused import FusedSolver
from oceanvar.diffusion.polynomials import Polynomial, inverse_power
from oceanvar.diffusion.stencil import StencilMaker, eigenvalue_bound
from oceanvar.diffusion.vertical import VerticalDiffusion
from oceanvar.grid.domain import Domain
from oceanvar.parallel.mpi import MPI

_STEPS = 10
_TOLERANCE = 1e-6  # variances span many powers of ten, and the large must not swamp the small
HALO = 24
"""The depth of the filter's halo, and so the most sweeps in one pass."""


class HorizontalFilter:
    """Smooths along one level at a time, with a length in cells of the grid's mean size `cell`, in m.

    The length is the same in m everywhere, but shrinks with the cells where they are smaller than the mean.
    Otherwise the smallest cell would set the cost. Every method is collective.
    """

    def __init__(self, domain: Domain) -> None:
        grid = domain.grid
        self.cell = math.sqrt(np.mean((grid.e1t * grid.e2t)[grid.wet]))
        self._domain, self._make = domain, StencilMaker(domain, HALO)
        self._kappa11, self._kappa22 = (
            np.square(np.minimum(domain.metric(name), self.cell)) / (2 * _STEPS - 4)
            for name in ("e1t", "e2t")
        )
        # Deeper levels only lose faces, so the surface's bound holds for all.
        surface = StencilMaker(domain, 1)(0, self._kappa11, self._kappa22, False)
        self._bound = domain.comm.allreduce(eigenvalue_bound(surface), MPI.MAX)
        self._solver = FusedSolver(domain, HALO, np.float64)
        self._level = -1

    def __call__(self, fields: Array, level: int, cells: float) -> Array:
        """Smoothed copies of (count, ny, nx) `fields`, which all lie on `level`."""
        if level != self._level:
            self._level = level
            self._stencil = self._solver.pack(self._make(level, self._kappa11, self._kappa22, False))
            self._wet = self._domain.bottom_level() > level
            self._root = np.sqrt(np.where(self._wet, self._domain.area, 1.0))
        smooth = fields * (self._root * self._wet)
        polynomial, passes = _filter_polynomial(self._bound, cells)
        for _ in range(passes):
            self._solver.apply(smooth, [self._stencil] * len(smooth), [polynomial] * len(smooth))
        return smooth / self._root


@functools.lru_cache(maxsize=256)
def _filter_polynomial(bound: float, cells: float) -> tuple[Polynomial, int]:
    """A filter too long for the halo is taken as several shorter ones, whose squared lengths add up."""
    passes = 1
    while True:
        factor = cells**2 / passes
        polynomial = inverse_power(1 + factor * (bound - 1), _STEPS, _TOLERANCE)
        if len(polynomial.sweeps) <= HALO:
            return polynomial.stretched(factor), passes
        passes = math.ceil(1.2 * passes)


def smooth_vertically(fields: Array, counts: Array, levels: float) -> Array:
    """Smoothed copies of (count, nk, ny, nx) `fields`, in columns of `counts` cells, over a length in `levels`."""
    ones = np.ones(counts.shape)
    diffusion = VerticalDiffusion(
        counts, fields.shape[1], lambda _: ones, lambda _: ones * levels**2 / (2 * _STEPS - 3)
    )
    smooth = np.array(fields, float)
    for field in smooth:
        diffusion.apply(field, _STEPS)
    return smooth
