"""Sums whose bits depend on neither the order of the terms nor how they are spread over ranks."""

import math
from collections.abc import Sequence

import numpy as np

from oceanvar.arrays import Array
from oceanvar.kernels import kernel
from oceanvar.parallel.mpi import MPI, Comm

_BITS = 30  # of each of three integer digits: room for 2**33 terms in 64 bits
_BASE = float(2**_BITS)
_LEAST_EXPONENT = -900  # keeps the scale finite


def exact_sums(comm: Comm, terms: Sequence[Array]) -> Array:
    """The sum over all ranks of each array in `terms`. Collective.

    Terms are cut to 90 bits below the largest and added as integers. A term that is not finite gives NaN.
    """
    rows = [np.ascontiguousarray(row, np.float64).reshape(-1) for row in terms]
    largest = np.array([np.maximum(row.max(initial=0.0), -row.min(initial=0.0)) for row in rows])
    largest[np.isnan(largest)] = np.inf
    comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
    exponents = [max(math.frexp(value)[1], _LEAST_EXPONENT) for value in largest]
    digits = np.zeros((len(rows), 3), np.int64)
    for n in np.flatnonzero(np.isfinite(largest)):
        digits[n] = _add_digits(rows[n], math.ldexp(1.0, _BITS - exponents[n]))
    comm.Allreduce(MPI.IN_PLACE, digits, MPI.SUM)
    sums = [
        math.ldexp((high << 2 * _BITS) + (middle << _BITS) + low, exponent - 3 * _BITS)
        for (high, middle, low), exponent in zip(digits.tolist(), exponents, strict=True)
    ]
    return np.where(np.isfinite(largest), sums, np.nan)


def exact_sum(comm: Comm, terms: Array) -> float:
    """The sum of `terms` over all ranks. Collective."""
    return float(exact_sums(comm, [terms])[0])


def column_sums(comm: Comm, terms: Array, first: int, shape: tuple[int, ...]) -> Array:
    """The sums down this rank's columns of a 2D array of `shape`, whose block `terms` starts at column `first`.

    Terms are rounded to as many bits below the largest as 64-bit integers can add up. Collective.
    """
    rows, columns = shape
    mine = slice(first, first + terms.shape[1])
    largest = comm.allreduce(np.abs(terms).max() if np.isfinite(terms).all() else np.inf, MPI.MAX)
    if np.isinf(largest):
        return np.full(terms.shape[1], np.nan)
    scale = math.ldexp(1.0, 62 - rows.bit_length() - max(math.frexp(largest)[1], _LEAST_EXPONENT))
    sums = np.zeros(columns, np.int64)
    sums[mine] = np.rint(np.multiply(terms, scale, dtype=float)).astype(np.int64).sum(axis=0)
    comm.Allreduce(MPI.IN_PLACE, sums, MPI.SUM)
    return sums[mine] / scale


@kernel
def _add_digits(terms: Array, scale: float) -> tuple[int, int, int]:
    high = middle = low = 0
    for n in range(terms.size):
        rest = terms[n] * scale
        digit = np.trunc(rest)
        high += int(digit)
        rest = (rest - digit) * _BASE
        digit = np.trunc(rest)
        middle += int(digit)
        low += int((rest - digit) * _BASE)
    return high, middle, low
