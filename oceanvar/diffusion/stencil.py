"""The matrix of one implicit diffusion step on one level: five points, or nine for a tilted tensor.

The paper's A = I − ∇·κ∇ is self-adjoint for the cell sizes W. All of this package works on W^½ x instead of
x. The matrix is then W^½ A W^−½, which is plainly symmetric, so every step is its own adjoint.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain

STEPS = ((0, 1), (1, 0), (1, 1), (1, -1))  # to the neighbours east, north, north-east and north-west


class Stencil(NamedTuple):
    """Padded arrays, zero on land: the diagonal, and minus the entries for the neighbours east and north."""

    diagonal: Array
    east: Array
    north: Array
    corners: Array | None = None
    """The same for the neighbours north-east and north-west, as two planes, if the tensor is tilted."""

    @property
    def links(self) -> list[Array]:
        """The arrays off the diagonal, in the order of `STEPS`."""
        return [self.east, self.north, *([] if self.corners is None else self.corners)]


class StencilMaker:
    """Makes stencils that are valid to `width` − 1 cells beyond the subdomain."""

    def __init__(self, domain: Domain, width: int) -> None:
        self._domain, self._width = domain, width
        metric = {name: domain.metric(name, width) for name in ("e1t", "e2t", "e1u", "e2u", "e1v", "e2v")}
        self._area = metric["e1t"] * metric["e2t"]
        # Land may hold any scale factor, zero included.
        with np.errstate(all="ignore"):
            self._aspects = metric["e2u"] / metric["e1u"], metric["e1v"] / metric["e2v"]

    def __call__(
        self, k: int, kappa11: Array, kappa22: Array, with_thickness: bool, tilt: Array | None = None
    ) -> Stencil:
        """The stencil of level `k` for coefficients in m² at T points, weighted by volumes or areas. Collective.

        The `tilt` is κ₁₂ / √(κ₁₁ κ₂₂). The fold reverses both axes, so the tilt crosses it as a scalar.
        """
        given = [kappa11, kappa22] if tilt is None else [kappa11, kappa22, tilt]
        tensor = self._domain.pad(np.array(given, float), self._width)
        thickness = self._domain.thickness(k, width=self._width)
        if not with_thickness:
            thickness = np.sign(thickness)
        wet = thickness > 0
        size = np.where(wet, self._area * thickness, 1.0)
        root = np.sqrt(size)
        conductances, openings = [], []
        for axis, kappa, aspect in zip((1, 0), tensor[:2], self._aspects, strict=True):
            face = np.minimum(thickness, np.roll(thickness, -1, axis))
            np.moveaxis(face, axis, 0)[-1] = 0
            wet_aspect = np.where(face > 0, aspect, 0)
            conductances.append(0.5 * (kappa + np.roll(kappa, -1, axis)) * face * wet_aspect)
            openings.append((face, wet_aspect))
        if tilt is not None:
            conductances = _tilted(conductances, [face * aspect for face, aspect in openings], tensor)
        east, north, *corners = (
            link / (root * _at(root, *step)) for link, step in zip(conductances, STEPS, strict=False)
        )
        diagonal = wet + _around(conductances) / size
        return Stencil(diagonal, east, north, np.array(corners) if corners else None)


def eigenvalue_bound(stencil: Stencil) -> float:
    """Gershgorin's bound on the eigenvalues, from this rank's rows of a stencil of width 1."""
    if stencil.corners is None:
        return max(1.0, 2 * float(stencil.diagonal[1:-1, 1:-1].max()) - 1)
    # A tilt can turn a face's conductance negative, and the diagonal then understates its row.
    rows = stencil.diagonal + _around([np.abs(link) for link in stencil.links])
    return max(1.0, float(rows[1:-1, 1:-1].max()))


def _tilted(faces: Sequence[Array], openings: Sequence[Array], tensor: Array) -> list[Array]:
    """The conductances along `STEPS`, from those of the `faces` with no tilt, and from theirs for κ = 1.

    Each cell joins its neighbours in the two quadrants that lie along the tilt, and takes as much from the faces
    that lead to them. No quadrant's energy is then negative, on any mask, and no path crosses land.
    """
    kappa11, kappa22, tilt = tensor
    strength = 0.5 * np.abs(tilt) * np.sqrt(kappa11 * kappa22)
    east, north = (np.sqrt(opening) for opening in openings)
    west, south = _at(east, 0, -1), _at(north, -1, 0)
    rising, falling = strength * (tilt > 0), strength * (tilt < 0)
    east_south, west_north = rising * (east * south), rising * (west * north)
    east_north, west_south = falling * (east * north), falling * (west * south)
    return [
        faces[0] - ((east_south + east_north) + _at(west_north + west_south, 0, 1)),
        faces[1] - ((west_north + east_north) + _at(east_south + west_south, 1, 0)),
        _at(east_south, 1, 0) + _at(west_north, 0, 1),
        _at(east_north, 0, -1) + _at(west_south, 1, 0),
    ]


def _around(links: Sequence[Array]) -> Array:
    """Each cell's sum of the `links` along `STEPS` and against them, paired so that the fold changes no bit."""
    pairs = [link + _at(link, -north, -east) for link, (north, east) in zip(links, STEPS, strict=False)]
    return sum(pairs[1:], pairs[0])


def _at(field: Array, north: int, east: int) -> Array:
    """The values of each cell's neighbour. Those of the outermost ring wrap round, and mean nothing."""
    return np.roll(field, (-north, -east), (0, 1))
