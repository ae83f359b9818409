"""The restricted B-preconditioned conjugate gradient method, which works in observation space.

With G = H B Hᵀ, it solves (G + R) λ = d. The plain method scales each residual by R⁻¹, and measures it with G.
A few precise observations then outweigh all the others. So residuals are scaled by S⁻¹, where S is R with a floor,
and are measured with G + F, where F = R − c S. That changes the path, and not the minimum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.parallel.products import dot_products

_FLOOR = 0.3  # of the background's error: the least that an observation's error counts for in the search
_CLOSE = 0.05  # of the increment's squared norm: the largest squared error of an analysis that has converged
_NOTHING = 1e-60  # of the first residual's squared norm: far below rounding, and safely above underflow


class Minimum(NamedTuple):
    """`weights` is λ, with δx = B Hᵀ λ. The lists have an entry for the start and for each iteration.

    `converged` says that more iterations would change little, whether or not the tolerance was met.
    """

    weights: Array
    background_cost: list[float]
    observation_cost: list[float]
    gradient: list[float]
    converged: bool


class _Residual(NamedTuple):
    """An earlier residual, its image under G + F, and its squared norm."""

    vector: Array
    image: Array
    norm: float
    overlaps: list[float]
    """The products of its image with the residuals before it, which only rounding keeps from zero."""


def minimise(
    comm: Comm,
    hbht: Callable[[Array], Array],
    innovation: Array,
    error: Array,
    iterations: int,
    tolerance: float,
    background_error: Array | float = 0.0,
) -> Minimum:
    """Minimise ½ δxᵀ B⁻¹ δx + ½ (d − H δx)ᵀ R⁻¹ (d − H δx), for vectors that are split over `comm`.

    It stops when the gradient's norm has fallen by `tolerance`, and the increment's squared error is at most
    `tolerance` of its squared norm. `background_error` is a rough σb at each observation, which sets the floor.
    An iteration applies `hbht` once, and makes two reductions. Collective.
    """
    variance = error * error
    floored, remainder = _split(comm, variance, background_error)
    weights, fitted = np.zeros((2, innovation.size))
    direction, fitted_direction = np.zeros((2, innovation.size))
    change, direction_image = np.zeros((2, innovation.size))
    residual = innovation / floored
    history: list[_Residual] = []
    background_costs, observation_costs, gradients = [], [], []
    for iteration in range(iterations + 1):
        residual = _orthogonalised(comm, residual, history)
        fitted_residual = hbht(residual)
        image = fitted_residual + remainder * residual
        residual_change = (fitted_residual + variance * residual) / floored
        departure = innovation - fitted
        sums = dot_products(
            comm,
            [
                (residual, image),
                (residual, fitted_residual),
                (residual, residual * floored),
                (weights, fitted),
                (departure, departure / variance),
                # The next direction's curvature is a quadratic in β, so its terms need not wait for β.
                (residual_change, image),
                (residual_change, direction_image),
                (change, image),
                (change, direction_image),
                *((older.vector, image) for older in history),
            ],
        ).tolist()
        norm, squared_gradient, squared_residual, squared_increment, misfit = sums[:5]
        new, new_with_old, old_with_new, old, *overlaps = sums[5:]
        background_costs.append(squared_increment / 2)
        observation_costs.append(misfit / 2)
        gradients.append(max(squared_gradient, 0) ** 0.5)

        # Two estimates of the increment's error in the norm of B⁻¹, which are bounds where S is R. The first
        # gradient is in neither, since one stiff direction can make it as large as it likes.
        squared_error = min(abs(squared_gradient), squared_residual / 4)
        converged = squared_error <= max(tolerance, _CLOSE) * squared_increment
        met = gradients[-1] <= tolerance * gradients[0] and squared_error <= tolerance * squared_increment
        exhausted = not norm > (_NOTHING * history[0].norm if history else 0)
        if met or exhausted or iteration == iterations:
            break

        beta = norm / history[-1].norm if history else 0.0
        history.append(_Residual(residual, image, norm, overlaps))
        direction = residual + beta * direction
        fitted_direction = fitted_residual + beta * fitted_direction
        change = (fitted_direction + variance * direction) / floored
        direction_image = fitted_direction + remainder * direction
        alpha = norm / (new + beta * (new_with_old + old_with_new + beta * old))
        weights += alpha * direction
        fitted += alpha * fitted_direction
        residual = residual - alpha * change
    return Minimum(weights, background_costs, observation_costs, gradients, converged)


def _orthogonalised(comm: Comm, residual: Array, history: list[_Residual]) -> Array:
    """Rounding lets the residuals lose their orthogonality, which can double the count of iterations.

    This is modified Gram-Schmidt in one reduction. What each subtraction does to the later overlaps is known from
    those among the older residuals.
    """
    if not history:
        return residual
    overlaps = dot_products(comm, [(residual, older.image) for older in history])
    shares: list[float] = []
    for overlap, older in zip(overlaps.tolist(), history, strict=True):
        removed = sum(share * each for share, each in zip(shares, older.overlaps, strict=True))
        shares.append((overlap - removed) / older.norm)
        residual = residual - shares[-1] * older.vector
    return residual


def _split(comm: Comm, variance: Array, background_error: Array | float) -> tuple[Array, Array]:
    """S and F, for the largest c that leaves no part of F negative. If no error is floored, F is 0. Collective."""
    floored = np.maximum(variance, np.square(_FLOOR * background_error))
    ratio = variance / floored
    least = comm.allreduce(float(ratio.min(initial=1.0)), MPI.MIN)
    return floored, (ratio - least) * floored
