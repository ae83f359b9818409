"""C = Γ V W⁻¹ Vᵀ Γ: a correlation operator made of implicit diffusion steps.

The diffusion package works on W^½ x, which absorbs W⁻¹. So C = U Uᵀ, where U = Γ (Fₕ F_z)^(M/2) in the
paper's form and U = Γ_z F_z^(M/2) Γₕ Fₕ^(M/2) in the nested one, and each factor is its own adjoint.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Self

import numpy as np

from oceanvar.arrays import Array
from oceanvar.covariance.normalisation import Normaliser
from oceanvar.covariance.settings import CorrelationSettings
from oceanvar.diffusion.horizontal import HorizontalDiffusion
from oceanvar.diffusion.vertical import VerticalDiffusion
from oceanvar.grid.domain import Domain

Factor = Callable[[Array], object]
"""A symmetric operator that acts in place."""


class HorizontalPart:
    """The diffusion and its factors Γₕ for two (levels, ny, nx) Daley lengths in m. It can serve many cycles.

    Both are set up on first use, which is collective over every group that `normaliser` shares its work with.
    """

    def __init__(
        self, domain: Domain, lengths: Sequence[Array], settings: CorrelationSettings, normaliser: Normaliser
    ) -> None:
        self.domain, self.lengths, self.settings, self._normaliser = domain, lengths, settings, normaliser
        self.interleaved = settings.correlation == "interleaved" and len(lengths[0]) > 1

    @cached_property
    def diffusion(self) -> HorizontalDiffusion:
        if self.interleaved:
            return HorizontalDiffusion(self.domain, self.lengths, self.settings, with_thickness=True)
        repeats = self.settings.steps // 2
        return HorizontalDiffusion(self.domain, self.lengths, self.settings, repeats, usual_times=2)

    @cached_property
    def gamma(self) -> Array:
        return self._normaliser(self.lengths, self.interleaved).astype(self.settings.dtype, copy=False)

    def prepared(self) -> Self:
        """Set up now, while all groups are at the same point, so that each can later go its own way."""
        _ = self.gamma, self.diffusion
        return self

    def close(self) -> None:
        """Collective."""
        if "diffusion" in vars(self):
            self.diffusion.close()


class Correlation:
    """One variable's C. `vertical_length` is the Daley length in m at W points, and None for a 2D variable."""

    def __init__(self, horizontal: HorizontalPart, vertical_length: Array | None = None) -> None:
        self.horizontal, self._half = horizontal, horizontal.settings.steps // 2
        self._vertical = None
        if vertical_length is not None:
            self._vertical = VerticalDiffusion.with_lengths(
                horizontal.domain, vertical_length, horizontal.settings
            )
            self._gamma_z = self._vertical.diagonal(self._half).reshape(vertical_length.shape)
            for level in self._gamma_z:
                np.divide(1, np.sqrt(level), out=level, where=level > 0)

    def correlate(self, field: Array) -> None:
        """C x, in place. A 2D variable's C takes any number of planes at once. Collective."""
        *outer, innermost = self._root
        middle = [innermost, innermost]
        if self._vertical is None or not self.horizontal.interleaved:
            # One call, so that dealt planes stay on their tiles in between.
            middle = [partial(self.horizontal.diffusion.apply, times=2)]
        self._run([*outer, *middle, *reversed(outer)], field)

    def colour(self, white: Array) -> None:
        """U x, in place: it turns white noise into noise with the correlations C. Collective."""
        self._run(reversed(self._root), white)

    def column_variance(self, weights: Array) -> Array:
        """wᵀ C w in each column, from the vertical correlations alone. It overwrites `weights`."""
        assert self._vertical is not None
        weights *= self._gamma_z
        self._vertical.apply(weights, self._half)
        variance = np.zeros(weights.shape[1:])
        for level in weights:
            variance += np.square(level, dtype=float)
        return variance

    @property
    def _root(self) -> list[Factor]:
        """The factors of U, from the left."""
        gamma_h, step_h = partial(_scale, self.horizontal.gamma), self.horizontal.diffusion.apply
        if self._vertical is None:
            return [gamma_h, step_h]
        gamma_z = partial(_scale, self._gamma_z)
        if self.horizontal.interleaved:
            return [gamma_z, gamma_h, *[step_h, self._vertical.apply] * self._half]
        return [gamma_z, partial(self._vertical.apply, steps=self._half), gamma_h, step_h]

    def _run(self, factors: Iterable[Factor], field: Array) -> None:
        levels = field.reshape((-1, *self.horizontal.domain.box.shape), copy=False)
        for factor in factors:
            factor(levels)
        self.horizontal.domain.halo(0).exchange(levels)


def _scale(factors: Array, field: Array) -> None:
    field *= factors
