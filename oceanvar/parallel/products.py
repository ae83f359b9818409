"""Many dot products in one reduction, with bits that do not depend on how the vectors are spread over ranks."""

import math
from collections.abc import Sequence

import numpy as np

from oceanvar.arrays import Array
from oceanvar.kernels import kernel
from oceanvar.parallel.mpi import MPI, Comm

_BITS = 32  # of a digit, which leaves room for 2**31 terms in 64 bits
_MASK = 2**_BITS - 1
_DIGITS = 68  # they span every double, so the ranks need not agree on a scale first
_LEAST_EXPONENT = -1075
_NOT_FINITE = 2047  # the stored exponent of infinity and NaN


def dot_products(comm: Comm, pairs: Sequence[tuple[Array, Array]]) -> Array:
    """The dot product over all ranks of each pair of vectors. Collective.

    The rounded products are added exactly, as integers. A product that is not finite gives NaN.
    """
    digits = np.zeros((len(pairs), _DIGITS + 1), np.int64)
    for row, (left, right) in zip(digits, pairs, strict=True):
        if left.shape != right.shape:
            raise ValueError(f"vectors of the shapes {left.shape} and {right.shape} have no dot product")
        _add_products(np.ascontiguousarray(left, float), np.ascontiguousarray(right, float), row)
    comm.Allreduce(MPI.IN_PLACE, digits, MPI.SUM)
    return _to_doubles(digits)


@kernel
def _add_products(left: Array, right: Array, digits: Array) -> None:
    """The entry after the last of the `digits` counts the products that are not finite."""
    for n in range(left.size):
        bits = np.float64(left[n] * right[n]).view(np.int64)
        exponent = (bits >> 52) & _NOT_FINITE
        mantissa = bits & (2**52 - 1)
        if exponent == _NOT_FINITE:
            digits[_DIGITS] += 1
            continue
        if exponent:
            mantissa += 2**52
        position = exponent if exponent else 1
        place = position // _BITS
        shift = position % _BITS
        sign = (bits >> 63) | 1
        upper = mantissa >> (_BITS - shift)
        digits[place] += sign * ((mantissa << shift) & _MASK)
        digits[place + 1] += sign * (upper & _MASK)
        digits[place + 2] += sign * (upper >> _BITS)


@kernel
def _to_doubles(digits: Array) -> Array:
    sums = np.zeros(len(digits))
    for row in range(len(digits)):
        carry = 0
        for place in range(_DIGITS):
            # Digits centred on zero cannot cancel each other.
            value = digits[row, place] + carry
            carry = (value + 2 ** (_BITS - 1)) >> _BITS
            digit = value - (carry << _BITS)
            sums[row] += math.ldexp(float(digit), _BITS * place + _LEAST_EXPONENT)
        if digits[row, _DIGITS]:
            sums[row] = np.nan
    return sums
