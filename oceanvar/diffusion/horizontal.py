"""Fₕ: implicit diffusion on each level, by a fixed number of Chebyshev iterations."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from oceanvar.arrays import Array
from oceanvar.diffusion.petsc_solver import PetscSolver
from oceanvar.diffusion.polynomials import (
    Polynomial,
    chebyshev_inverse,
    inverse_power,
    iterations_for,
    largest_bound,
)
from oceanvar.diffusion.schemes import Scheme, Workload, choose_scheme
from oceanvar.diffusion.settings import DiffusionSettings
from oceanvar.diffusion.shared import SharedSolver
from oceanvar.diffusion.stencil import Stencil, StencilMaker, eigenvalue_bound
from oceanvar.grid.domain import Domain
from oceanvar.parallel.mpi import MPI
from oceanvar.timing import ONE_OFF, phase


def step_polynomial(bound: float, repeats: int, settings: DiffusionSettings) -> tuple[Polynomial, int]:
    """The polynomial for `repeats` consecutive steps, and how many times to apply it."""
    settings = _as_solved(settings, repeats)
    if settings.one_polynomial and repeats > 1:
        return inverse_power(bound, repeats, settings.tolerance), 1
    # The polynomial depends on the count alone, so that levels with one count can share a KSP.
    iterations = iterations_for(bound, settings.tolerance)
    return chebyshev_inverse(largest_bound(iterations, settings.tolerance), iterations), repeats


def _as_solved(settings: DiffusionSettings, repeats: int) -> DiffusionSettings:
    """A KSP cannot join steps. It takes them one by one, and they share the tolerance of the one polynomial."""
    if settings.one_polynomial and settings.uses_ksp:
        return settings.model_copy(
            update={"one_polynomial": False, "tolerance": settings.tolerance / repeats}
        )
    return settings


class HorizontalDiffusion:
    """`repeats` steps for the Daley lengths in m along i and j, which are (levels, ny, nx) arrays.

    A third array in `lengths` tilts the tensor: it is κ₁₂ / √(κ₁₁ κ₂₂), and lies between -1 and 1.
    It acts on the given `levels` of those arrays, by default all. Cells weigh by volume `with_thickness`,
    else by area. The fused solver follows `scheme`, by default the one that should be fastest when it is applied
    the `usual_times` in a row. Every method is collective.
    """

    def __init__(
        self,
        domain: Domain,
        lengths: Sequence[Array],
        settings: DiffusionSettings,
        repeats: int = 1,
        with_thickness: bool = False,
        levels: Sequence[int] | None = None,
        scheme: Scheme | None = None,
        usual_times: int = 1,
    ) -> None:
        settings = _as_solved(settings, repeats)
        self._domain, self._lengths, self._settings = domain, lengths, settings
        self._with_thickness = with_thickness
        self._levels = np.array(range(len(lengths[0])) if levels is None else levels, int)
        self._scheme = scheme
        self._usual_times = usual_times
        bounds = np.array([eigenvalue_bound(stencil) for stencil in self._own_stencils(self._levels)])
        domain.comm.Allreduce(MPI.IN_PLACE, bounds, MPI.MAX)
        self.iterations = [iterations_for(bound, settings.tolerance) for bound in bounds]
        """Of one step, on each level."""
        self._polynomials = [step_polynomial(bound, repeats, settings)[0] for bound in bounds]
        self._passes = step_polynomial(1.0, repeats, settings)[1]
        self._fused: dict[int, SharedSolver] = {}
        self._petsc: PetscSolver | None = None
        if settings.uses_ksp:
            self._petsc = PetscSolver(domain, self._levels, self.iterations, self._own_stencils, settings)
        elif len(self._levels) > 1:
            self._fused_for(len(self._levels))

    @phase("horizontal diffusion")
    def apply(self, field: Array, times: int = 1) -> None:
        """Diffuse a contiguous (levels, ny, nx) field in the settings' precision, in place, so many `times`.

        If a single level was set up, it serves every plane of the field.
        """
        solver = self._petsc or self._fused_for(len(field))
        solver.apply(field, times * self._passes)

    def close(self) -> None:
        """Free PETSc's objects, which the garbage collector cannot do on several ranks."""
        if self._petsc:
            self._petsc.close()

    def _fused_for(self, planes: int) -> SharedSolver:
        """A single level's solver waits for its first field, since the best scheme depends on the planes."""
        if planes not in self._fused:
            domain, dtype = self._domain, self._settings.dtype
            copies = planes if len(self._levels) == 1 else 1
            levels, polynomials = np.tile(self._levels, copies), self._polynomials * copies
            workload = Workload.of(levels, polynomials, self._usual_times * self._passes, dtype)
            scheme = self._scheme or choose_scheme(domain.grid, domain.boxes, workload)
            with phase(ONE_OFF):
                self._fused[planes] = SharedSolver(
                    domain, scheme, levels, polynomials, self._lengths, self._stencils, dtype
                )
        return self._fused[planes]

    def _own_stencils(self, levels: Array) -> Iterator[Stencil]:
        planes = ((k, [length[k] for length in self._lengths]) for k in levels.tolist())
        return self._stencils(self._domain, 1, planes)

    def _stencils(
        self, domain: Domain, width: int, planes: Iterable[tuple[int, Sequence[Array]]]
    ) -> Iterator[Stencil]:
        make, factor = StencilMaker(domain, width), self._settings.kappa_per_square_length(2)
        for k, lengths in planes:
            kappa11, kappa22 = (factor * np.square(length, dtype=float) for length in lengths[:2])
            yield make(k, kappa11, kappa22, self._with_thickness, *lengths[2:])
