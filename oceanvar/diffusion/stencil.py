"""The five-point matrix of one implicit diffusion step on one level.

The paper's A = I − ∇·κ∇ is self-adjoint for the cell sizes W. All of this package works on W^½ x instead of
x. The matrix is then W^½ A W^−½, which is plainly symmetric, so every step is its own adjoint.
"""

from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain


class Stencil(NamedTuple):
    """Padded arrays, zero on land: the diagonal, and minus the entries for the neighbours east and north."""

    diagonal: Array
    east: Array
    north: Array


class StencilMaker:
    """Makes stencils that are valid to `width` − 1 cells beyond the subdomain."""

    def __init__(self, domain: Domain, width: int) -> None:
        self._domain, self._width = domain, width
        metric = {name: domain.metric(name, width) for name in ("e1t", "e2t", "e1u", "e2u", "e1v", "e2v")}
        self._area = metric["e1t"] * metric["e2t"]
        # Land may hold any scale factor, zero included.
        with np.errstate(all="ignore"):
            self._aspects = metric["e2u"] / metric["e1u"], metric["e1v"] / metric["e2v"]

    def __call__(self, k: int, kappa11: Array, kappa22: Array, with_thickness: bool) -> Stencil:
        """The stencil of level `k` for coefficients in m² at T points, weighted by volumes or areas. Collective."""
        kappas = self._domain.pad(np.array([kappa11, kappa22], float), self._width)
        thickness = self._domain.thickness(k, width=self._width)
        if not with_thickness:
            thickness = np.sign(thickness)
        wet = thickness > 0
        size = np.where(wet, self._area * thickness, 1.0)
        root = np.sqrt(size)
        entries, totals = [], []
        for axis, kappa, aspect in zip((1, 0), kappas, self._aspects, strict=True):
            face = np.minimum(thickness, np.roll(thickness, -1, axis))
            np.moveaxis(face, axis, 0)[-1] = 0
            conductance = 0.5 * (kappa + np.roll(kappa, -1, axis)) * face * np.where(face > 0, aspect, 0)
            entries.append(conductance / (root * np.roll(root, -1, axis)))
            totals.append(conductance + np.roll(conductance, 1, axis))
        return Stencil(wet + (totals[0] + totals[1]) / size, *entries)


def eigenvalue_bound(stencil: Stencil) -> float:
    """Gershgorin's bound on the eigenvalues, from this rank's rows of a stencil of width 1."""
    return max(1.0, 2 * float(stencil.diagonal[1:-1, 1:-1].max()) - 1)
