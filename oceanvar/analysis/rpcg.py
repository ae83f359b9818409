"""The restricted B-preconditioned conjugate gradient method, which works in observation space."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.parallel.mpi import Comm
from oceanvar.parallel.sums import exact_sum, exact_sums


class Minimum(NamedTuple):
    """`weights` is λ, with δx = B Hᵀ λ. The lists have an entry for the start and for each iteration."""

    weights: Array
    background_cost: list[float]
    observation_cost: list[float]
    gradient: list[float]
    converged: bool


def minimise(
    comm: Comm,
    hbht: Callable[[Array], Array],
    innovation: Array,
    error: Array,
    iterations: int,
    tolerance: float,
) -> Minimum:
    """Minimise ½ δxᵀ B⁻¹ δx + ½ (d − H δx)ᵀ R⁻¹ (d − H δx), for vectors that are split over `comm`.

    It stops when the gradient's norm has fallen by `tolerance`, and applies `hbht` once an iteration. Collective.
    """
    precision = 1 / (error * error)
    weights, fitted = np.zeros((2, innovation.size))
    minimum = Minimum(weights, [], [], [], converged=False)
    residual = precision * innovation
    direction, image_of_direction = np.zeros((2, innovation.size))
    history: list[tuple[Array, Array, float]] = []
    for iteration in range(iterations + 1):
        # Rounding lets the residuals lose their orthogonality, which can double the count.
        for older, older_image, older_norm in history:
            residual = residual - exact_sum(comm, residual * older_image) / older_norm * older
        image = hbht(residual)
        terms = residual * image, weights * fitted, precision * (innovation - fitted) ** 2
        norm, background_cost, observation_cost = exact_sums(comm, terms).tolist()
        minimum.background_cost.append(background_cost / 2)
        minimum.observation_cost.append(observation_cost / 2)
        minimum.gradient.append(max(norm, 0) ** 0.5)
        if iteration == iterations or not minimum.gradient[-1] > tolerance * minimum.gradient[0]:
            break
        beta = norm / history[-1][2] if history else 0.0
        history.append((residual, image, norm))
        direction, image_of_direction = residual + beta * direction, image + beta * image_of_direction
        change = direction + precision * image_of_direction
        alpha = norm / exact_sum(comm, change * image_of_direction)
        weights += alpha * direction
        fitted += alpha * image_of_direction
        residual = residual - alpha * change
    return minimum._replace(converged=minimum.gradient[-1] <= tolerance * minimum.gradient[0])
