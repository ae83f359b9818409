"""A second, long scale for T, Su and ηu.

The sweeps of a diffusion grow with its length. So the long band is diffused on every few levels only, and
interpolated between them. It keeps each of those levels' own coasts.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.covariance.components import Block, Diffusion
from oceanvar.covariance.correlation import Correlation, HorizontalPart
from oceanvar.grid.domain import Domain
from oceanvar.grid.thinned import ThinnedDomain
from oceanvar.ocean.state import Fields
from oceanvar.parallel.noise import Noise


class Band(NamedTuple):
    """The `share` of a control variable's variance that has the long `correlation`."""

    share: Array
    correlation: Correlation


class InterpolatedCorrelation(Correlation):
    """P C Pᵀ, for a nested C on a `ThinnedDomain`. P is linear in the level, and scaled to keep the diagonal one.

    `vertical_length` is given on all the levels of `domain`.
    """

    def __init__(self, domain: Domain, horizontal: HorizontalPart, vertical_length: Array) -> None:
        thin = horizontal.domain
        assert isinstance(thin, ThinnedDomain) and not horizontal.interleaved
        self.horizontal = horizontal
        self.thin = Correlation(horizontal, _thinned_length(domain, thin, vertical_length))
        self._every = thin.every
        self._above, self._below = np.zeros((2, *domain.shape), horizontal.settings.dtype)
        counts, thin_counts = domain.bottom_level(), thin.bottom_level()
        for node in range(int(thin.grid.bottom_level.max())):
            pair = np.zeros(thin.shape, horizontal.settings.dtype)
            pair[node : node + 2] = 1
            between = self.thin.column_variance(pair) / 2 - 1  # the two levels' correlation
            for k in range(node * self._every, min((node + 1) * self._every, domain.shape[0])):
                below = (k / self._every - node) * (node + 1 < thin_counts)
                gain = (k < counts) / np.sqrt(1 - 2 * below * (1 - below) * (1 - between))
                self._above[k] = gain * (1 - below)
                self._below[k] = gain * below

    def correlate(self, field: Array) -> None:
        nodes = self._restricted(field)
        self.thin.correlate(nodes)
        self._interpolate(nodes, field)

    def colour(self, white: Array) -> None:
        nodes = white[:: self._every].copy()
        self.thin.colour(nodes)
        self._interpolate(nodes, white)

    def column_variance(self, weights: Array) -> Array:
        return self.thin.column_variance(self._restricted(weights))

    def _restricted(self, field: Array) -> Array:
        """Pᵀ x."""
        nodes = np.zeros(self.horizontal.domain.shape, field.dtype)
        for k, node, weight in self._entries():
            nodes[node] += weight * field[k]
        return nodes

    def _interpolate(self, nodes: Array, field: Array) -> None:
        """Overwrite `field` with P x."""
        field[:] = 0
        for k, node, weight in self._entries():
            field[k] += weight * nodes[node]

    def _entries(self) -> Iterator[tuple[int, int, Array]]:
        """P's row, column and plane of weights, wherever that is not all zero."""
        for k in range(len(self._above)):
            node, offset = divmod(k, self._every)
            yield k, node, self._above[k]
            if offset and node + 1 < self.horizontal.domain.shape[0]:
                yield k, node + 1, self._below[k]


class LongBand(Diffusion):
    """Σ C Σ for the `bands`' shares of the variances of `whole`. Ice has no long band."""

    name = "long band"

    def __init__(self, domain: Domain, whole: dict[str, Block], bands: dict[str, Band]) -> None:
        blocks = {
            name: Block(whole[name].sigma * np.sqrt(share), correlation)
            for name, (share, correlation) in bands.items()
        }
        super().__init__(domain, blocks)

    def apply(self, control: Fields) -> Fields:
        return super().apply({name: field for name, field in control.items() if name in self.blocks})

    def draw(self, noise: Noise) -> Fields:
        return super().draw(noise.of(self.name))


def short_blocks(whole: dict[str, Block], bands: dict[str, Band]) -> dict[str, Block]:
    """The blocks with the variance that the long `bands` leave them."""
    return whole | {
        name: whole[name]._replace(sigma=whole[name].sigma * np.sqrt(1 - band.share))
        for name, band in bands.items()
    }


def _thinned_length(domain: Domain, thin: ThinnedDomain, length: Array) -> Array:
    """The vertical length that puts as many length-scales between two kept levels as lie between them in `length`."""
    thinned = np.zeros(thin.shape)
    for node in range(1, thin.shape[0]):
        wet = node < thin.bottom_level()
        crossed = np.zeros(domain.box.shape)
        for k in range((node - 1) * thin.every + 1, node * thin.every + 1):
            crossed += domain.grid.e3w_1d[k] / np.where(wet, length[k], 1)
        thinned[node] = wet * thin.grid.e3w_1d[node] / crossed
    return thinned
