"""The default solver: PETSc's KSP. Levels with the same count of iterations share one, and so their messages."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from oceanvar.arrays import Array
from oceanvar.diffusion.ksp import make_ksp, view_once
from oceanvar.diffusion.matrices import LANES, assembled_matrix, rows_of, shell_matrix, unknowns
from oceanvar.diffusion.settings import DiffusionSettings
from oceanvar.diffusion.stencil import Stencil
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.kernels import inner_kernel
from oceanvar.timing import tally

_BATCH_POINTS = 2**14  # a rank, so that a matrix stays in the cache from one iteration to the next


def level_batches(grid: Grid, levels: Array, iterations: Array, ranks: int) -> list[list[int]]:
    """The planes that share a KSP, of those that lie on `levels`. Planes with no sea are left out."""
    columns_by_depth = np.bincount(grid.bottom_level[grid.wet], minlength=grid.shape[0] + 1)
    wet = np.cumsum(columns_by_depth[::-1])[::-1][levels + 1]
    batches: list[list[int]] = []
    for count in np.unique(iterations[wet > 0]):
        batch: list[int] = []
        for plane in np.flatnonzero((iterations == count) & (wet > 0)).tolist():
            if not batch or wet[batch].sum() + wet[plane] > _BATCH_POINTS * ranks:
                batch = []
                batches.append(batch)
            batch.append(plane)
    return batches


class PetscSolver:
    """Takes diffusion steps on the planes that lie on `levels`, each with its count of `iterations`.

    `stencils` gives those of some levels. Every method is collective, and `close` must be called.
    """

    def __init__(
        self,
        domain: Domain,
        levels: Array,
        iterations: Sequence[int],
        stencils: Callable[[Array], Iterable[Stencil]],
        settings: DiffusionSettings,
    ) -> None:
        self._domain, self._count = domain, len(levels)
        self._batches = [
            _Batch(domain, planes, list(stencils(levels[planes])), iterations[planes[0]], settings)
            for planes in level_batches(domain.grid, levels, np.array(iterations), domain.comm.size)
        ]

    def apply(self, field: Array, steps: int) -> None:
        """Take so many `steps`, in place. A single level serves every plane."""
        if self._count != 1 and len(field) != self._count:
            raise ValueError(f"expected {self._count} levels, not {len(field)}")
        for planes in field[:, None] if self._count == 1 else [field]:
            for batch in self._batches:
                batch.apply(planes.reshape(-1, copy=False), steps)
        self._domain.halo(0).exchange(field)

    def close(self) -> None:
        for batch in self._batches:
            batch.close()


class _Batch:
    """One KSP for some `planes` of a field."""

    def __init__(
        self,
        domain: Domain,
        planes: Sequence[int],
        stencils: Sequence[Stencil],
        iterations: int,
        settings: DiffusionSettings,
    ) -> None:
        comm, options = domain.comm, settings.petsc_options
        places = [
            plane * domain.index.size + unknowns(domain, stencil)
            for plane, stencil in zip(planes, stencils, strict=True)
        ]
        self._places = np.concatenate(places).astype(np.uint64)
        rows, firsts = rows_of(domain, stencils)
        # A preconditioner and a view of the matrix need its entries.
        if any(name.startswith(("pc_", "ksp_view_")) for name in options):
            self._matrix = assembled_matrix(rows, comm)
        else:
            self._matrix = shell_matrix(rows, firsts[comm.rank], comm)
        self._vectors = self._matrix.createVecs()
        self._ksp = make_ksp(self._matrix, iterations, settings)
        view_once(self._ksp, options)

        remote = (rows.indices < firsts[comm.rank]) | (rows.indices >= firsts[comm.rank + 1])
        ghosts = np.unique(rows.indices[remote])
        sources = np.unique(np.searchsorted(firsts, ghosts, side="right"))
        each_sweep = {"sweeps": self._places.size, "messages": sources.size, "bytes": 8 * ghosts.size}
        self._each_step = {name: (iterations - 1) * amount for name, amount in each_sweep.items()}

    def apply(self, field: Array, steps: int) -> None:
        given, solved = self._vectors
        _gather(field, self._places, given.array_w[LANES:])
        for _ in range(steps):
            self._ksp.solve(given, solved)
            given, solved = solved, given
        _scatter(given.array_r[LANES:], self._places, field)
        tally(**{name: steps * amount for name, amount in self._each_step.items()})

    def close(self) -> None:
        for thing in (self._ksp, self._matrix, *self._vectors):
            thing.destroy()


@inner_kernel
def _gather(field: Array, places: Array, values: Array) -> None:
    for n in range(len(places)):
        values[n] = field[places[n]]


@inner_kernel
def _scatter(values: Array, places: Array, field: Array) -> None:
    for n in range(len(places)):
        field[places[n]] = values[n]
