"""Γₕ: the factors that make the diagonal of each level's horizontal diffusion one."""

import hashlib
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from oceanvar.arrays import Array
from oceanvar.covariance.probes import colour_points
from oceanvar.covariance.settings import CorrelationSettings
from oceanvar.diffusion.horizontal import HorizontalDiffusion
from oceanvar.diffusion.petsc import solving_options
from oceanvar.errors import InputError
from oceanvar.files.hdf5 import read_arrays, write_arrays
from oceanvar.grid.domain import Domain
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.noise import Noise
from oceanvar.parallel.sharing import shared
from oceanvar.parallel.sums import exact_sum
from oceanvar.timing import phase

log = logging.getLogger(__name__)

_METHOD_VERSION = 2  # part of every key: raise it when the factors for the same inputs change


class Normaliser:
    """Finds Γₕ for a pair of length-scale fields, with the levels dealt over the groups of `layout`.

    It keeps them in the `cache` folder, by key. Calls are collective over all groups.
    """

    def __init__(
        self, layout: Layout, domain: Domain, settings: CorrelationSettings, cache: Path | None = None
    ) -> None:
        self._layout, self._domain, self._settings, self._cache = layout, domain, settings, cache
        self.probes = 0
        """How many vectors the last estimate diffused."""

    @phase("normalisation")
    def __call__(self, lengths: Sequence[Array], interleaved: bool) -> Array:
        if self._settings.normalisation.method == "analytic":
            return self._analytic(lengths)
        if self._cache is None:
            return self._estimate(lengths, interleaved)
        path, world = self._cache / f"{self.key(lengths, interleaved)}.h5", self._layout.world
        gamma = None
        if on_root(world, path.exists):
            try:
                gamma = read_arrays(path, self._domain)[0]["gamma"]
            except InputError as error:
                log.warning("%s; computing these factors again", error)
        if world.allreduce(gamma is None) or gamma is None:
            gamma = self._estimate(lengths, interleaved)
            with together(self._layout.across):
                if self._layout.group == 0:
                    write_arrays(path, self._domain, {"gamma": gamma}, {})
        return gamma

    def key(self, lengths: Sequence[Array], interleaved: bool) -> str:
        """A digest of everything that the factors depend on, the same on any layout."""
        domain, grid, settings = self._domain, self._domain.grid, self._estimating(interleaved)
        chosen = settings.model_dump(
            include={"steps", "tolerance", "one_polynomial", "petsc_options", "precision"}
        )
        method = settings.normalisation.model_dump(exclude={"cache"})
        digest = hashlib.sha256(repr((_METHOD_VERSION, grid.fingerprint, chosen, method)).encode())
        for name in ("e1t", "e2t", "e1u", "e2u", "e1v", "e2v"):
            digest.update(getattr(grid, name).tobytes())
        weights, counts = Noise(0, "digest").uniform(domain.index) * domain.unique(), domain.bottom_level()
        for length in lengths:
            for k, level in enumerate(length):
                digest.update(exact_sum(domain.comm, level * weights * (k < counts)).hex().encode())
        return digest.hexdigest()[:24]

    def _estimating(self, interleaved: bool) -> CorrelationSettings:
        """The solvers apply one polynomial, so the faster serves, unless options change PETSc's."""
        settings = self._settings
        options = solving_options(settings.petsc_options)
        changes = {"solver": settings.solver if options else "fused", "petsc_options": options}
        return settings.model_copy(
            update=changes | {"one_polynomial": settings.one_polynomial and not interleaved}
        )

    def _analytic(self, lengths: Sequence[Array]) -> Array:
        """γ² = 4π (M − 1) √det κ per unit area, which holds far from land."""
        domain, settings = self._domain, self._settings
        factor = 4 * np.pi * (settings.steps - 1) * settings.kappa_per_square_length(2)
        gamma, counts = np.zeros(lengths[0].shape, settings.dtype), domain.bottom_level()
        for k, level in enumerate(gamma):
            wet = k < counts
            level[wet] = np.sqrt(factor * lengths[0][k][wet] * lengths[1][k][wet] / domain.area[wet])
            for tilt in lengths[2:]:
                level *= np.sqrt(np.sqrt(1 - np.square(tilt[k])))
        return gamma

    def _estimate(self, lengths: Sequence[Array], interleaved: bool) -> Array:
        """The diagonal of V Vᵀ is the sum of (V ξ)² over any vectors ξ whose outer products average to I."""
        domain, settings = self._domain, self._estimating(interleaved)
        levels = list(self._layout.deal(min(len(lengths[0]), int(domain.grid.bottom_level.max()))))
        wet = np.array(levels, int)[:, None, None] < domain.bottom_level()
        diffusion = HorizontalDiffusion(domain, lengths, settings, settings.steps // 2, levels=levels)
        diagonal, field = np.zeros(wet.shape), np.empty(wet.shape, settings.dtype)
        self.probes = 0
        for vector in (
            self._probing(lengths) if settings.normalisation.method == "probing" else self._random()
        ):
            np.multiply(vector, wet, out=field)
            diffusion.apply(field)
            diagonal += np.square(field, out=field)
            self.probes += 1
        diffusion.close()
        gamma = np.zeros(lengths[0].shape, settings.dtype)
        gamma[levels] = np.divide(1, np.sqrt(diagonal), out=diagonal, where=diagonal > 0)
        domain.halo(0).exchange(gamma)
        return self._layout.merge(gamma)

    def _random(self) -> Iterator[Array]:
        samples = self._settings.normalisation.samples
        for sample in range(samples):
            yield Noise(0, "randomisation", member=sample).normal(self._domain.index) / samples**0.5

    def _probing(self, lengths: Sequence[Array]) -> Iterator[Array]:
        domain, wet = self._domain, self._domain.mask()[: len(lengths[0])]
        reaches = [
            domain.gather(
                np.max(length, axis=0, where=wet, initial=0) / np.where(wet[0], domain.metric(name), 1)
            )
            for length, name in zip(_enclosing(lengths), ("e1t", "e2t"), strict=True)
        ]
        # A short scale at a coast feels the long ones offshore. Those set the count, so a wider berth is free.
        reach_i, reach_j = (
            self._settings.normalisation.spacing * np.maximum(x, 0.6 * x.max()) for x in reaches
        )
        colours = shared(self._layout.world, lambda: colour_points(domain.grid, reach_i, reach_j))
        mine, signs = (
            domain.local(colours),
            np.where(Noise(0, "probing").uniform(domain.index) < 0.5, -1.0, 1.0),
        )
        for colour in range(colours.max() + 1):
            yield signs * (mine == colour)


def _enclosing(lengths: Sequence[Array]) -> Sequence[Array]:
    """The half-axes along i and j of an upright ellipse that holds the tensor's, which may be tilted."""
    if len(lengths) == 2:
        return lengths
    stretch = np.sqrt(1 + np.abs(lengths[2]))
    return [lengths[0] * stretch, lengths[1] * stretch]
