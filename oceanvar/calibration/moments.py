"""Raw sample statistics of an ensemble that stays spread over its groups, a level at a time."""

from collections.abc import Sequence

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain
from oceanvar.parallel.layout import Layout

_NO_SPREAD = 1e-18  # a variance this small is rounding


class Sample:
    """One variable's perturbations. Every method is collective over all groups, and gives all the same result.

    `perturbations` are this group's perturbed members as (levels, ny, nx) arrays, which are centred and then
    divided by their sample standard deviation, in place.
    """

    def __init__(self, layout: Layout, domain: Domain, perturbations: Sequence[Array], levels: int) -> None:
        self._layout, self._domain, self._normalised = layout, domain, perturbations
        self.count = layout.across.allreduce(len(perturbations))
        self.levels = min(levels, int(domain.grid.bottom_level.max()))
        self.variance = np.zeros((levels, *domain.box.shape))
        for k in range(self.levels):
            members = self._level(k)
            members -= layout.sum_members(members, domain.box.shape) / self.count
            variance = self._covariance(members * members)
            self.variance[k] = variance * (variance > _NO_SPREAD)
            members /= np.sqrt(np.where(variance > _NO_SPREAD, variance, np.inf))
            for perturbation, member in zip(perturbations, members, strict=True):
                perturbation[k] = member

    def horizontal_tensor(self, k: int) -> Array:
        """H11, H22 and H12 in 1/m² on level `k`, and a weight that is 1 where they are known and else 0.

        Differences are taken across single faces, since wider ones overstate short lengths.
        """
        domain = self._domain
        members, spread = domain.pad(self._level(k), 1), domain.pad(self.variance[k], 1) > 0
        squares, means, faces = [], [], []
        for name, before, after in (
            ("e1u", np.s_[1:-1, :-2], np.s_[1:-1, 2:]),
            ("e2v", np.s_[:-2, 1:-1], np.s_[2:, 1:-1]),
        ):
            here, size = np.s_[1:-1, 1:-1], domain.metric(name, 1)
            open_before, open_after = spread[here] & spread[before], spread[here] & spread[after]
            first = (members[:, *here] - members[:, *before]) / np.where(open_before, size[before], np.inf)
            second = (members[:, *after] - members[:, *here]) / np.where(open_after, size[here], np.inf)
            faces.append(open_before.astype(int) + open_after)
            squares.append((first * first + second * second) / np.maximum(faces[-1], 1))
            means.append((first + second) / np.maximum(faces[-1], 1))
        known = (faces[0] > 0) & (faces[1] > 0)
        return np.array([*self._covariance(np.stack([*squares, means[0] * means[1]], axis=1)) * known, known])

    def vertical_differences(self) -> Array:
        """H33 e3w² between each level and the next, and a weight that is 1 where it is known and else 0."""
        result = np.zeros((2, *self.variance.shape))
        for k in range(self.levels - 1):
            result[1, k] = (self.variance[k] > 0) & (self.variance[k + 1] > 0)
            result[0, k] = result[1, k] * self._covariance(np.square(self._level(k + 1) - self._level(k)))
        return result

    def _level(self, k: int) -> Array:
        levels = [perturbation[k] for perturbation in self._normalised]
        return np.array(levels, float).reshape(len(levels), *self._domain.box.shape)

    def _covariance(self, products: Array) -> Array:
        return self._layout.sum_members(products, products.shape[1:]) / (self.count - 1)
