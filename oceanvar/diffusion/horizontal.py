"""Fₕ: implicit diffusion on each level, by a fixed number of Chebyshev iterations."""

from collections.abc import Iterator, Sequence

import numpy as np

from oceanvar.arrays import Array
from oceanvar.diffusion.fused import FusedSolver
from oceanvar.diffusion.petsc import PetscLevel, have_petsc
from oceanvar.diffusion.polynomials import Polynomial, chebyshev_inverse, inverse_power, iterations_for
from oceanvar.diffusion.settings import DiffusionSettings
from oceanvar.diffusion.stencil import Stencil, StencilMaker, eigenvalue_bound
from oceanvar.grid.domain import Domain
from oceanvar.parallel.mpi import MPI
from oceanvar.timing import phase


def step_polynomial(bound: float, repeats: int, settings: DiffusionSettings) -> tuple[Polynomial, int]:
    """The polynomial for `repeats` consecutive steps, and how many times to apply it."""
    if settings.one_polynomial and repeats > 1:
        return inverse_power(bound, repeats, settings.tolerance), 1
    return chebyshev_inverse(bound, iterations_for(bound, settings.tolerance)), repeats


class HorizontalDiffusion:
    """`repeats` steps for the Daley lengths in m along i and j, which are (levels, ny, nx) arrays.

    A third array in `lengths` tilts the tensor: it is κ₁₂ / √(κ₁₁ κ₂₂), and lies between -1 and 1.
    It acts on the given `levels` of those arrays, by default all. Cells weigh by volume `with_thickness`,
    else by area. Every method is collective.
    """

    def __init__(
        self,
        domain: Domain,
        lengths: Sequence[Array],
        settings: DiffusionSettings,
        repeats: int = 1,
        with_thickness: bool = False,
        levels: Sequence[int] | None = None,
    ) -> None:
        def stencils(width: int) -> Iterator[Stencil]:
            make, factor = StencilMaker(domain, width), settings.kappa_per_square_length(2)
            for k in range(len(lengths[0])) if levels is None else levels:
                kappa11, kappa22 = (factor * np.square(length[k], dtype=float) for length in lengths[:2])
                yield make(k, kappa11, kappa22, with_thickness, *(tilt[k] for tilt in lengths[2:]))

        self._domain = domain
        bounds = np.array([eigenvalue_bound(stencil) for stencil in stencils(1)])
        domain.comm.Allreduce(MPI.IN_PLACE, bounds, MPI.MAX)
        self.iterations = [iterations_for(bound, settings.tolerance) for bound in bounds]
        """Of one step, on each level."""
        self._polynomials = [step_polynomial(bound, repeats, settings)[0] for bound in bounds]
        self._passes = step_polynomial(1.0, repeats, settings)[1]
        self._by_ksp = self._passes == repeats
        self._levels: list[PetscLevel] = []
        self._fused: FusedSolver | None = None
        if settings.solver == "petsc" and have_petsc():
            for stencil, bound, count in zip(stencils(1), bounds.tolist(), self.iterations, strict=True):
                self._levels.append(PetscLevel(domain, stencil, bound, count, settings.petsc_options))
        else:
            width = max((len(polynomial.sweeps) for polynomial in self._polynomials), default=1)
            self._fused = FusedSolver(domain, width, settings.dtype)
            self._stencils = [self._fused.pack(stencil) for stencil in stencils(width)]

    @phase("horizontal diffusion")
    def apply(self, field: Array) -> None:
        """Diffuse a contiguous (levels, ny, nx) field in the settings' precision, in place.

        If a single level was set up, it serves every plane of the field.
        """
        copies = len(field) if len(self._polynomials) == 1 else 1
        polynomials = self._polynomials * copies
        if self._fused:
            for _ in range(self._passes):
                self._fused.apply(field, self._stencils * copies, polynomials)
            return
        for solver, polynomial, level in zip(self._levels * copies, polynomials, field, strict=True):
            if self._by_ksp:
                for _ in range(self._passes):
                    solver.solve(level)
            else:
                solver.evaluate(polynomial, level)
        self._domain.halo(0).exchange(field)

    def close(self) -> None:
        """Free PETSc's objects, which the garbage collector cannot do on several ranks."""
        for solver in self._levels:
            solver.close()
