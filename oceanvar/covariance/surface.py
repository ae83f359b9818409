"""Correlations of surface fields, for the parts of the analysis that have one fixed length-scale."""

from pathlib import Path

import numpy as np

from oceanvar.arrays import Array
from oceanvar.covariance.correlation import Correlation, HorizontalPart
from oceanvar.covariance.normalisation import Normaliser
from oceanvar.covariance.settings import CorrelationSettings, NormalisationSettings
from oceanvar.grid.domain import Domain
from oceanvar.ocean.vectors import white_noise
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.noise import Noise

LEAST_CELLS, MOST_CELLS = 1.0, 16.0
"""The bounds on a length-scale. The iterations and probes grow with it."""
_SOLVER = CorrelationSettings(
    solver="fused", one_polynomial=True, normalisation=NormalisationSettings(spacing=3)
)


class SurfaceCorrelations:
    """Makes each correlation when it is first asked for, which is collective over all groups."""

    def __init__(self, layout: Layout, domain: Domain, cache: Path | None = None) -> None:
        self.domain = domain
        self._normaliser = Normaliser(layout, domain, _SOLVER, cache)
        self._made: dict[float, Correlation] = {}

    def of_length(self, kilometres: float) -> Correlation:
        """The correlation with this Daley length, which goes round land."""
        if kilometres not in self._made:
            cells = self.domain.metric("e1t")[None], self.domain.metric("e2t")[None]
            lengths = [np.clip(1e3 * kilometres, LEAST_CELLS * cell, MOST_CELLS * cell) for cell in cells]
            part = HorizontalPart(self.domain, lengths, _SOLVER, self._normaliser)
            self._made[kilometres] = Correlation(part.prepared())
        return self._made[kilometres]

    def share_shortened(self, kilometres: float) -> float:
        """The part of the sea's columns in which the bound cuts this length. It does not communicate."""
        grid = self.domain.grid
        return float(np.mean(1e3 * kilometres > MOST_CELLS * np.minimum(grid.e1t, grid.e2t)[grid.wet]))


def smooth_noise(correlation: Correlation, noise: Noise, planes: int) -> Array:
    """Independent planes of unit variance with a surface `correlation`, the same on any layout. Collective."""
    domain = correlation.horizontal.domain
    field = white_noise(domain, noise, (planes, *domain.box.shape)) * (domain.bottom_level() > 0)
    correlation.colour(field)
    return field
