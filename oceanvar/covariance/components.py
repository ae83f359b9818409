"""The terms of B in control space: the seam that they share, and the paper's own, Σ C Σ."""

from typing import NamedTuple, Protocol

import numpy as np

from oceanvar.arrays import Array
from oceanvar.covariance.balance import Balance
from oceanvar.covariance.correlation import Correlation
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import Fields
from oceanvar.ocean.vectors import white_noise
from oceanvar.parallel.noise import Noise


class Component(Protocol):
    """A covariance of the control variables. A field that a vector lacks is zero. Every method is collective."""

    name: str

    def apply(self, control: Fields) -> Fields:
        """The product with `control`, whose arrays it may overwrite."""

    def draw(self, noise: Noise) -> Fields:
        """A random vector with this covariance, the same on any layout."""

    def variances(self, balance: Balance) -> Fields:
        """The diagonal for the whole variables, once K has added the balanced parts."""

    def seen_by(self, member: int) -> "Component":
        """The covariance that a member's own analysis uses."""


class Block(NamedTuple):
    """One control variable's Σ and C."""

    sigma: Array
    correlation: Correlation


class Diffusion:
    """Σ C Σ, with no terms between the control variables."""

    name = "diffusion"

    def __init__(self, domain: Domain, blocks: dict[str, Block]) -> None:
        self._domain = domain
        self.blocks = blocks

    def apply(self, control: Fields) -> Fields:
        for name, (sigma, correlation) in self.blocks.items():
            if name in control:
                control[name] *= sigma
                correlation.correlate(control[name])
                control[name] *= sigma
        return control

    def draw(self, noise: Noise) -> Fields:
        control = {}
        for name, (sigma, correlation) in self.blocks.items():
            dtype = correlation.horizontal.settings.dtype
            control[name] = white_noise(self._domain, noise.of(name), sigma.shape, dtype)
            control[name] *= sigma > 0
            correlation.colour(control[name])
            control[name] *= sigma
        return control

    def variances(self, balance: Balance) -> Fields:
        sigma, correlation = self.blocks["temperature"]
        variances = {name: np.square(block.sigma) for name, block in self.blocks.items()}
        for k, slope in enumerate(balance.slope):
            variances["salinity"][k] += np.square(slope * sigma[k])
        variances["ssh"] = variances["ssh"] + correlation.column_variance(balance.steric * sigma)
        return variances

    def seen_by(self, member: int) -> "Diffusion":
        return self
