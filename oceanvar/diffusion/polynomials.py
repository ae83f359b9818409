"""Fixed polynomials of a symmetric matrix A whose eigenvalues lie between 1 and `bound`.

A fixed polynomial is linear and symmetric to rounding, converged or not, and needs no global sum.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from oceanvar.arrays import Array

_LEAST_BOUND = 1.001  # the recurrences divide by bound - 1


class Polynomial(NamedTuple):
    """x₀ = first · b, then xₙ₊₁ = p xₙ + q xₙ₋₁ + r b + s A xₙ for each row (p, q, r, s) of `sweeps`."""

    first: float
    sweeps: Array

    def stretched(self, factor: float) -> "Polynomial":
        """This polynomial of I + factor (A − I), as one of A."""
        p, q, r, s = self.sweeps.T
        return Polynomial(self.first, np.stack([p + s * (1 - factor), q, r, s * factor], axis=1))


def interval(bound: float) -> tuple[float, float]:
    """The centre and half-width of the eigenvalues' interval."""
    bound = max(bound, _LEAST_BOUND)
    return (bound + 1) / 2, (bound - 1) / 2


def iterations_for(bound: float, tolerance: float) -> int:
    """The fewest Chebyshev iterations that cut the residual by `tolerance`, for every right-hand side."""
    centre, radius = interval(bound)
    return max(2, math.ceil(math.acosh(1 / tolerance) / math.acosh(centre / radius)))


def largest_bound(iterations: int, tolerance: float) -> float:
    """The largest bound on the eigenvalues for which so many Chebyshev `iterations` meet the `tolerance`."""
    return 1 / math.tanh(math.acosh(1 / tolerance) / (2 * iterations)) ** 2


def chebyshev_inverse(bound: float, iterations: int) -> Polynomial:
    """A⁻¹ by Chebyshev iteration from a zero first guess. The first iteration needs no sweep."""
    centre, radius = interval(bound)
    rho, sweeps = radius / centre, []
    for _ in range(iterations - 1):
        rho, previous = 1 / (2 * centre / radius - rho), rho
        sweeps.append((1 + rho * previous, -rho * previous, 2 * rho / radius, -2 * rho / radius))
    return Polynomial(1 / centre, np.array(sweeps))


def inverse_power(bound: float, power: int, tolerance: float) -> Polynomial:
    """A^−power to within `tolerance`, as a Chebyshev series in Clenshaw's form. It keeps constants."""
    centre, radius = interval(bound)
    nodes = 64 + 32 * math.ceil(math.sqrt(bound * power))
    angles = np.pi * (np.arange(nodes) + 0.5) / nodes
    series = dct((centre + radius * np.cos(angles)) ** -power) / nodes
    series[0] /= 2
    tails = np.cumsum(np.abs(series[::-1]))[::-1]
    series = series[: max(2, int(np.argmax(tails < tolerance / 2)))]  # the rescaling costs as much again
    series /= np.polynomial.chebyshev.chebval(-1.0, series)
    sweeps = [(-2 * centre / radius, -1, term, 2 / radius) for term in series[-2:0:-1]]
    return Polynomial(series[-1], np.array([*sweeps, (-centre / radius, -1, series[0], 1 / radius)]))
