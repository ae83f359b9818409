"""The long band of B: errors of T, Su and ηu on scales up to a basin's."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.covariance.balance import Balance
from oceanvar.covariance.coarse import CoarseCorrelation
from oceanvar.ocean.state import Fields
from oceanvar.parallel.noise import Noise
from oceanvar.timing import phase

_REACH = 3.0  # length-scales, beyond which the root of the vertical correlation is cut off


def vertical_root(levels: int, length: float) -> Array:
    """A banded V with rows of length one, such that V Vᵀ is nearly a Gaussian over `length` levels."""
    distance = (np.arange(levels)[:, None] - np.arange(levels)) / length
    root = np.exp(-np.square(distance)) * (np.abs(distance) <= _REACH)
    return root / np.linalg.norm(root, axis=1, keepdims=True)


class LongBand:
    """A `Component`: Σ (C ⊗ V Vᵀ) Σ for each control variable in `sigmas`, with V the `vertical` root."""

    name = "long band"

    def __init__(self, sigmas: Fields, horizontal: CoarseCorrelation, vertical: Array) -> None:
        self.sigmas = sigmas
        self.horizontal = horizontal
        self._vertical = vertical

    @phase("long band")
    def apply(self, control: Fields) -> Fields:
        products = {}
        for name, sigma in self.sigmas.items():
            if name in control:
                control[name] *= sigma
                root = self._root(name)
                nodes = self.horizontal.interpolation.adjoint(control[name].reshape(len(root), -1))
                correlated = self.horizontal.correlate(_mixed(root, _mixed(root.T, nodes)))
                products[name] = self._on_grid(name, correlated)
        return products

    def draw(self, noise: Noise) -> Fields:
        control = {}
        for name in self.sigmas:
            root, count = self._root(name), self.horizontal.interpolation.count
            white = noise.of(self.name).of(name).normal(np.arange(len(root) * count).reshape(-1, count))
            control[name] = self._on_grid(name, self.horizontal.colour(_mixed(root, white)))
        return control

    def variances(self, balance: Balance) -> Fields:
        sigma = self.sigmas["temperature"]
        variances = {name: np.square(field) for name, field in self.sigmas.items()}
        variances["salinity"] += np.square(balance.slope * sigma)
        for mode in self._vertical.T:
            height = sum(mode[k] * balance.steric[k] * sigma[k] for k in np.flatnonzero(mode))
            variances["ssh"] = variances["ssh"] + np.square(height)
        return variances

    def seen_by(self, member: int) -> "LongBand":
        return self

    def _root(self, name: str) -> Array:
        return self._vertical if self.sigmas[name].ndim == 3 else np.ones((1, 1))

    def _on_grid(self, name: str, nodes: Array) -> Array:
        sigma = self.sigmas[name]
        field = self.horizontal.interpolation.apply(nodes, sigma.dtype.type).reshape(sigma.shape)
        field *= sigma
        return field


def _mixed(matrix: Array, planes: Array) -> Array:
    """The matrix product, without BLAS, whose bits would depend on its count of threads."""
    return np.einsum("kl,ln->kn", matrix, planes)
