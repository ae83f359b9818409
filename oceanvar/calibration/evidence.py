"""What one window says about a table of factors, and the step that the factors then take."""

from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array

# These two are in the units of a curvature: squared signal over the variance of the noise.
_AMPLE = 10.0  # with less, a factor mostly follows the wider group that it belongs to
_SCANT = 0.02  # with less, it holds still


class Evidence(NamedTuple):
    """The two sides of a least-squares problem, as tables of the shape (variable, depth, region).

    On this window's data alone, the best step would be `gradient` / `curvature`.
    """

    gradient: Array
    curvature: Array

    def summed(self) -> "Evidence":
        """The evidence for one factor on the whole table."""
        return Evidence(self.gradient.sum(keepdims=True), self.curvature.sum(keepdims=True))

    @property
    def strength(self) -> Array:
        """From 0, where there were no data, to 1 where they were ample."""
        return np.abs(self.curvature) / (np.abs(self.curvature) + _AMPLE)


class Steps:
    """Recursive least squares, which remembers each table's curvature under its name and forgets it at a `rate`.

    So the first window's step is whole, and later ones settle to `rate` of theirs.
    """

    def __init__(self, curvatures: dict[str, Array], rate: float) -> None:
        self.curvatures = dict(curvatures)
        self._rate = rate

    def step(self, name: str, evidence: Evidence) -> Array:
        """The step of each variable, refined for each depth and then for each region. It is 0 with no data."""
        new = np.abs(evidence.curvature)
        curvature = self.curvatures[name] = (1 - self._rate) * self.curvatures.get(name, 0.0) + new
        step: Array | float = 0.0
        for axes in ((1, 2), (2,), ()):
            gradient = evidence.gradient.sum(axes, keepdims=True)
            step = (gradient + _AMPLE * step) / (curvature.sum(axes, keepdims=True) + _AMPLE)
        return np.asarray(step * new / (new + _SCANT))
