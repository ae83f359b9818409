"""B = K (Σ wᵢ Bᵢ) Kᵀ: a weighted sum of components, inside one balance operator."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from oceanvar.covariance.balance import CONTROL, Balance
from oceanvar.covariance.components import Block, Component, Diffusion
from oceanvar.covariance.long_band import LongBand
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import Fields
from oceanvar.parallel.noise import Noise
from oceanvar.timing import phase


class Term(NamedTuple):
    """A component, and its weight in B."""

    weight: float
    component: Component


class Covariance:
    """The background-error covariance B of one cycle. A field that a vector lacks is zero, and costs nothing.

    The first of the `terms` is the paper's, which has a block for each control variable.
    """

    def __init__(self, domain: Domain, balance: Balance, terms: Sequence[Term]) -> None:
        self.domain = domain
        self.balance = balance
        self.terms = list(terms)
        self.dtype = balance.slope.dtype.type

    @property
    def blocks(self) -> dict[str, Block]:
        """Each control variable's Σ and C in the paper's term."""
        paper = self.terms[0].component
        assert isinstance(paper, Diffusion)
        return paper.blocks

    @property
    def long_band(self) -> LongBand | None:
        return next((component for _, component in self.terms if isinstance(component, LongBand)), None)

    def prepared(self, names: Iterable[str] = CONTROL) -> Self:
        """Set up some control variables' diffusion now. Collective over all groups, which share that work."""
        for name in names:
            self.blocks[name].correlation.horizontal.prepared()
        return self

    def seen_by(self, member: int) -> "Covariance":
        """The B of a member's own analysis, which leaves its own perturbation out."""
        terms = [Term(weight, component.seen_by(member)) for weight, component in self.terms]
        return self if terms == self.terms else self.with_terms(terms)

    def with_terms(self, terms: Sequence[Term]) -> "Covariance":
        """The sum of other `terms`, inside the same balance."""
        return Covariance(self.domain, self.balance, terms)

    def apply(self, fields: Fields) -> Fields:
        """B x. Collective."""
        return self._balanced(_added(self.products(self.balance.adjoint(fields))))

    adjoint = apply

    @phase("B")
    def apply_in_place(self, fields: Fields) -> Fields:
        """B x without the velocities. It overwrites fields of B's `dtype`. Collective."""
        self.balance.add_balanced_adjoint(fields)
        fields = _added(self.products(fields))
        self.balance.add_balanced(fields)
        return fields

    def products(self, control: Fields) -> list[Fields]:
        """wᵢ Bᵢ z for each term. It overwrites `control`. Collective."""
        copies = [{name: field.copy() for name, field in control.items()} for _ in self.terms[1:]]
        return [
            _scaled(component.apply(argument), weight)
            for (weight, component), argument in zip(self.terms, [control, *copies], strict=True)
        ]

    def draw(self, noise: Noise) -> Fields:
        """A random error whose covariance is B, the same on any layout. Collective."""
        return self._balanced(
            _added([_scaled(component.draw(noise), weight**0.5) for weight, component in self.terms])
        )

    def standard_deviations(self) -> Fields:
        """The root of B's diagonal for T, S, sea level and ice, with the balanced parts included."""
        variances = [_scaled(component.variances(self.balance), weight) for weight, component in self.terms]
        return {
            name: np.sqrt(field).astype(self.dtype, copy=False) for name, field in _added(variances).items()
        }

    def _balanced(self, control: Fields) -> Fields:
        self.balance.add_balanced(control)
        return control | self.balance.geostrophy.apply(control)


def _scaled(fields: Fields, factor: float) -> Fields:
    """Scale in place. Ice is in the paper's term alone, so it takes no weight."""
    if factor != 1:
        for name in fields.keys() - {"sic"}:
            fields[name] *= factor
    return fields


def _added(parts: Sequence[Fields]) -> Fields:
    """The sum, in the arrays of the parts."""
    total = parts[0]
    for part in parts[1:]:
        for name, field in part.items():
            if name in total:
                total[name] += field
            else:
                total[name] = field
    return total
