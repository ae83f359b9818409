"""The fused solver, on the subdomains or the tiles that a scheme gives."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.diffusion.fused import FusedSolver
from oceanvar.diffusion.polynomials import Polynomial
from oceanvar.diffusion.schemes import Scheme
from oceanvar.diffusion.stencil import Stencil
from oceanvar.grid.domain import Domain
from oceanvar.grid.teams import Tile
from oceanvar.grid.transposition import Transposition

Stencils = Callable[[Domain, int, Iterable[tuple[int, Sequence[Array]]]], Iterable[Stencil]]
"""Makes stencils on a domain and for a width, from each one's level and the planes of its tensor."""


class SharedSolver:
    """Applies to planes that lie on `levels` their `polynomials`. Building one and applying it are collective.

    `tensor` holds the (levels, ny, nx) arrays from which the `stencils` are made.
    """

    def __init__(
        self,
        domain: Domain,
        scheme: Scheme,
        levels: Array,
        polynomials: Sequence[Polynomial],
        tensor: Sequence[Array],
        stencils: Stencils,
        dtype: Precision,
    ) -> None:
        self.scheme = scheme
        self._transposition = None
        places = levels
        if scheme.teams:
            sweeps = np.array([len(each.sweeps) for each in polynomials])
            tile = Tile(domain, scheme.teams, levels, sweeps, scheme.width)
            self._transposition = Transposition(domain, tile, levels)
            tensor = [self._transposition.to_tiles(np.ascontiguousarray(part[levels])) for part in tensor]
            planes = tile.team.planes
            domain, levels, places = tile, levels[planes], np.arange(len(planes))
            polynomials = polynomials[planes.start : planes.stop]
        self._polynomials = polynomials
        self._solver = FusedSolver(domain, scheme.width, dtype)
        place_of = dict(
            zip(levels.tolist(), places.tolist(), strict=True)
        )  # planes on one level share a stencil
        made = stencils(
            domain, scheme.width, ((k, [part[n] for part in tensor]) for k, n in place_of.items())
        )
        packed = dict(zip(place_of, map(self._solver.pack, made), strict=True))
        self._stencils = [packed[k] for k in levels.tolist()]

    def apply(self, field: Array, passes: int) -> None:
        """Apply each plane's polynomial `passes` times, in place."""
        planes = self._transposition.to_tiles(field) if self._transposition else field
        for _ in range(passes):
            self._solver.apply(planes, self._stencils, self._polynomials)
        if self._transposition:
            self._transposition.to_subdomains(planes, field)
