"""B = K Σ C Σ Kᵀ."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from oceanvar.arrays import Array
from oceanvar.covariance.balance import CONTROL, Balance
from oceanvar.covariance.correlation import Correlation
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import Fields
from oceanvar.ocean.vectors import white_noise
from oceanvar.parallel.noise import Noise
from oceanvar.timing import phase


class Block(NamedTuple):
    """One control variable's Σ and C."""

    sigma: Array
    correlation: Correlation


class Covariance:
    """The background-error covariance B of one cycle. A field that a vector lacks is zero, and costs nothing."""

    def __init__(self, domain: Domain, balance: Balance, blocks: dict[str, Block]) -> None:
        self.domain, self.balance, self.blocks = domain, balance, blocks
        self.dtype = balance.slope.dtype.type

    def prepared(self, names: Iterable[str] = CONTROL) -> Self:
        """Set up some control variables' diffusion now. Collective over all groups, which share that work."""
        for name in names:
            self.blocks[name].correlation.horizontal.prepared()
        return self

    def apply(self, fields: Fields) -> Fields:
        """B x. Collective."""
        control = self.balance.adjoint(fields)
        self._apply_blocks(control)
        return self._balanced(control)

    adjoint = apply

    @phase("B")
    def apply_in_place(self, fields: Fields) -> Fields:
        """B x without the velocities, which nothing observes, overwriting fields of B's `dtype`. Collective."""
        self.balance.add_balanced_adjoint(fields)
        self._apply_blocks(fields)
        self.balance.add_balanced(fields)
        return fields

    def draw(self, noise: Noise) -> Fields:
        """A random error whose covariance is B, the same on any layout. Collective."""
        control = {}
        for name, (sigma, correlation) in self.blocks.items():
            control[name] = white_noise(self.domain, noise.of(name), sigma.shape, self.dtype)
            control[name] *= sigma > 0
            correlation.colour(control[name])
            control[name] *= sigma
        return self._balanced(control)

    def standard_deviations(self) -> Fields:
        """The root of B's diagonal for T, S, sea level and ice, with the balanced parts included."""
        sigma = {name: block.sigma for name, block in self.blocks.items()}
        steric = self.blocks["temperature"].correlation.column_variance(
            self.balance.steric * sigma["temperature"]
        )
        salinity = np.empty_like(sigma["salinity"])
        for k, slope in enumerate(self.balance.slope):
            salinity[k] = np.sqrt(sigma["salinity"][k] ** 2 + (slope * sigma["temperature"][k]) ** 2)
        return sigma | {"salinity": salinity, "ssh": np.sqrt(sigma["ssh"] ** 2 + steric).astype(self.dtype)}

    def _apply_blocks(self, control: Fields) -> None:
        for name, (sigma, correlation) in self.blocks.items():
            if name in control:
                control[name] *= sigma
                correlation.correlate(control[name])
                control[name] *= sigma

    def _balanced(self, control: Fields) -> Fields:
        self.balance.add_balanced(control)
        return control | self.balance.geostrophy.apply(control)
