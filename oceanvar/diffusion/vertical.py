"""F_z: implicit diffusion in each column, solved exactly by Cholesky's method."""

from collections.abc import Callable

import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.diffusion.blocks import aligned_zeros, lanes_for, lanes_of, load, prefetch, store
from oceanvar.diffusion.settings import DiffusionSettings
from oceanvar.grid.domain import Domain
from oceanvar.kernels import inner_kernel, kernel
from oceanvar.timing import phase

_SOLVE_BLOCKS = 32  # of columns, taken together: long enough to prefetch, and still cached on the way back up
_DIAGONAL_BLOCKS = 8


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
        self._columns = columns = counts.size
        self._lanes = lanes = lanes_for(dtype)
        padded = np.pad(counts.reshape(-1), (0, -columns % lanes))
        self._depths = padded.reshape(-1, lanes).max(axis=1).astype(np.int32)
        """The wet levels of each block of columns."""
        # A = L D Lᵀ, with L one on its diagonal. Both arrays are zero on land.
        self._lower, self._inverse = aligned_zeros((2, levels, padded.size), dtype)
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
            self._lower[k, :columns], self._inverse[k, :columns] = lower.reshape(-1), inverse.reshape(-1)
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
        columns = field.reshape(len(self._lower), self._columns)
        whole, left = divmod(self._columns, self._lanes)
        _solve(columns, self._lower, self._inverse, self._depths, 0, whole, steps)
        if left:
            block = np.zeros((len(columns), self._lanes), field.dtype)
            block[:, :left] = columns[:, -left:]
            _solve(block, self._lower, self._inverse, self._depths, whole, whole + 1, steps)
            columns[:, -left:] = block[:, :left]

    def diagonal(self, steps: int) -> Array:
        """The exact diagonal of twice `steps` steps, as (levels, columns)."""
        diagonal = np.zeros((len(self._lower), self._columns), self._lower.dtype)
        impulse = aligned_zeros((len(diagonal), _DIAGONAL_BLOCKS * self._lanes), diagonal.dtype.type)
        _add_diagonal(diagonal, impulse, self._lower, self._inverse, self._depths, steps)
        return diagonal


@inner_kernel
def _deepest(depths: Array, first: int, last: int) -> int:
    """An array's own `max` needs reference counts."""
    deepest = 0
    for block in range(first, last):
        deepest = max(deepest, depths[block])
    return deepest


@inner_kernel
def _substitute(
    x: Array, origin: int, lower: Array, inverse: Array, depths: Array, first: int, last: int
) -> None:
    """Solve the blocks `first` to `last` of the factors. The right-hand sides `x` begin with block `origin`."""
    lanes, x_row, row = lanes_of(x), x.shape[1], lower.shape[1]
    deepest = _deepest(depths, first, last)
    for k in range(1, deepest):
        for block in range(first, last):
            if k < depths[np.uint64(block)]:
                here, factor = k * x_row + (block - origin) * lanes, k * row + block * lanes
                prefetch(x, here + x_row)
                prefetch(lower, factor + row)
                prefetch(inverse, factor)
                store(x, here, load(x, here) - load(lower, factor) * load(x, here - x_row))
    for k in range(deepest - 1, -1, -1):
        for block in range(first, last):
            depth = depths[np.uint64(block)]
            if k < depth:
                here, factor = k * x_row + (block - origin) * lanes, k * row + block * lanes
                solved = load(x, here) * load(inverse, factor)
                if k + 1 < depth:
                    solved = solved - load(lower, factor + row) * load(x, here + x_row)
                store(x, here, solved)


@inner_kernel
def _solve(x: Array, lower: Array, inverse: Array, depths: Array, first: int, last: int, steps: int) -> None:
    for start in range(first, last, _SOLVE_BLOCKS):
        for _ in range(steps):
            _substitute(x, first, lower, inverse, depths, start, min(start + _SOLVE_BLOCKS, last))


@kernel
def _add_diagonal(
    diagonal: Array, impulse: Array, lower: Array, inverse: Array, depths: Array, steps: int
) -> None:
    for first in range(0, len(depths), _DIAGONAL_BLOCKS):
        last = min(first + _DIAGONAL_BLOCKS, len(depths))
        columns = slice(first * lanes_of(impulse), last * lanes_of(impulse))
        deepest = _deepest(depths, first, last)
        for level in range(deepest):
            impulse[:] = 0
            for n, pivot in enumerate(inverse[level, columns]):
                impulse[level, n] = pivot > 0
            for _ in range(steps):
                _substitute(impulse, first, lower, inverse, depths, first, last)
            squares = diagonal[level, columns]
            for k in range(deepest):
                for n in range(len(squares)):
                    squares[n] += impulse[k, n] * impulse[k, n]
