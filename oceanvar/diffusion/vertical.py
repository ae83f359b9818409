"""F_z: implicit diffusion in each column, solved exactly by Cholesky's method."""

from collections.abc import Callable

import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.diffusion.settings import DiffusionSettings
from oceanvar.grid.domain import Domain
from oceanvar.kernels import inner_kernel, kernel
from oceanvar.timing import phase

_SOLVE_COLUMNS = 512  # taken together: long enough to prefetch, and still cached on the way back up
_DIAGONAL_COLUMNS = 64


class VerticalDiffusion:
    """One step in columns of `counts` wet cells. Like the horizontal step it acts on W^½ x, and is symmetric.

    `thickness(k)` gives a level's cell sizes, and `conductance(k)` κ / e3w at their tops.
    """

    def __init__(
        self,
        counts: Array,
        levels: int,
        thickness: Callable[[int], Array],
        conductance: Callable[[int], Array],
        dtype: Precision = np.float64,
    ) -> None:
        self._counts = np.ascontiguousarray(counts, np.int32).reshape(-1)
        # A = L D Lᵀ, with L one on its diagonal. Both arrays are zero on land.
        self._lower, self._inverse = np.zeros((2, levels, counts.size), dtype)
        above = inverse = np.zeros(counts.shape)
        size_above = np.ones(counts.shape)
        for k in range(int(counts.max())):
            size = np.where(k < counts, thickness(k), 1.0)
            below = (
                np.where(k + 1 < counts, conductance(k + 1), 0.0)
                if k + 1 < levels
                else np.zeros(counts.shape)
            )
            entry = -above / np.sqrt(size * size_above)
            lower = entry * inverse
            inverse = (k < counts) / (1 + (above + below) / size - lower * entry)
            self._lower[k], self._inverse[k] = lower.reshape(-1), inverse.reshape(-1)
            above, size_above = below, size

    @classmethod
    def with_lengths(cls, domain: Domain, length: Array, settings: DiffusionSettings) -> "VerticalDiffusion":
        """The step for Daley lengths in m at W points."""

        def conductance(k: int) -> Array:
            kappa = settings.kappa_per_square_length(1) * np.square(length[k], dtype=float)
            return kappa / (domain.gdept(k) - domain.gdept(k - 1))

        return cls(domain.bottom_level(), domain.shape[0], domain.thickness, conductance, settings.dtype)

    @phase("vertical diffusion")
    def apply(self, field: Array, steps: int = 1) -> None:
        """Take `steps` steps on a contiguous (levels, ny, nx) field, in place."""
        _solve(field.reshape(self._lower.shape), self._lower, self._inverse, self._counts, steps)

    def diagonal(self, steps: int) -> Array:
        """The exact diagonal of twice `steps` steps, as (levels, columns)."""
        return _diagonal(self._lower, self._inverse, self._counts, steps)


@inner_kernel
def _substitute(x: Array, at: int, lower: Array, inverse: Array, first: int, last: int, depth: int) -> None:
    """Solve columns `first` to `last` of the factors, whose right-hand sides start at column `at` of `x`."""
    count = last - first
    for k in range(1, depth):
        row, above, factor = x[k, at : at + count], x[k - 1, at : at + count], lower[k, first:last]
        for n in range(count):
            row[n] -= factor[n] * above[n]
    row, scale = x[depth - 1, at : at + count], inverse[depth - 1, first:last]
    for n in range(count):
        row[n] *= scale[n]
    for k in range(depth - 2, -1, -1):
        row, below = x[k, at : at + count], x[k + 1, at : at + count]
        scale, factor = inverse[k, first:last], lower[k + 1, first:last]
        for n in range(count):
            row[n] = row[n] * scale[n] - factor[n] * below[n]


@inner_kernel
def _deepest(counts: Array, first: int, last: int) -> int:
    depth = 1
    for n in range(first, last):
        depth = max(depth, counts[n])
    return depth


@kernel
def _solve(field: Array, lower: Array, inverse: Array, counts: Array, steps: int) -> None:
    for first in range(0, counts.size, _SOLVE_COLUMNS):
        last = min(first + _SOLVE_COLUMNS, counts.size)
        for _ in range(steps):
            _substitute(field, first, lower, inverse, first, last, _deepest(counts, first, last))


@kernel
def _diagonal(lower: Array, inverse: Array, counts: Array, steps: int) -> Array:
    diagonal = np.zeros_like(lower)
    impulse = np.empty((len(lower), _DIAGONAL_COLUMNS), lower.dtype)
    for first in range(0, counts.size, _DIAGONAL_COLUMNS):
        last = min(first + _DIAGONAL_COLUMNS, counts.size)
        depth = _deepest(counts, first, last)
        for level in range(depth):
            impulse[:] = 0
            impulse[level] = 1
            for _ in range(steps):
                _substitute(impulse, first - first, lower, inverse, first, last, depth)
            squares = diagonal[level, first:last]
            for k in range(depth):
                for n in range(last - first):
                    squares[n] += impulse[k, n] * impulse[k, n]
    return diagonal
