import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from oceanvar.diffusion.horizontal import HorizontalDiffusion
from oceanvar.diffusion.petsc import have_petsc
from oceanvar.diffusion.polynomials import chebyshev_inverse, inverse_power, iterations_for, largest_bound
from oceanvar.diffusion.settings import DiffusionSettings
from oceanvar.diffusion.smoothing import HorizontalFilter, smooth_vertically
from oceanvar.diffusion.vertical import VerticalDiffusion
from oceanvar.errors import InputError
from oceanvar.files.grids import read_grid
from oceanvar.grid.domain import Domain
from oceanvar.parallel.mpi import MPI
from tests import dense
from tests.jobs import BIN, environment
from tests.small_grids import flat_grid, rough_grid

needs_petsc = pytest.mark.skipif(not have_petsc(), reason="needs petsc4py")
SOLVERS = ["fused", pytest.param("petsc", marks=needs_petsc)]


def noise(grid):
    return grid.topology.extend(np.random.default_rng(1).normal(size=grid.shape) * dense.unknowns(grid))


def diffuse(domain, lengths, whole, repeats=1, **settings):
    settings = DiffusionSettings(**settings)
    diffusion = HorizontalDiffusion(domain, [domain.local(x) for x in lengths[:2]], settings, repeats, True)
    field = domain.local(whole).astype(settings.dtype)
    diffusion.apply(field)
    diffusion.close()
    return domain.gather(field)


def value(polynomial, eigenvalues):
    x, older = np.full_like(eigenvalues, polynomial.first), 0
    for p, q, r, s in polynomial.sweeps:
        x, older = p * x + q * older + r + s * eigenvalues * x, x
    return x


@pytest.mark.parametrize("bound", [3.0, 30.0, 300.0])
def test_the_count_is_the_least_that_meets_the_residual(bound):
    eigenvalues, count = np.linspace(1, bound, 999), iterations_for(bound, 1e-3)
    enough, fewer = (
        np.abs(1 - eigenvalues * value(chebyshev_inverse(bound, n), eigenvalues)) for n in (count, count - 1)
    )
    assert enough.max() <= 1e-3 < fewer.max()


@pytest.mark.parametrize("count", [2, 9, 60])
def test_a_count_meets_the_residual_up_to_its_largest_bound_and_no_further(count):
    bound = largest_bound(count, 1e-3)
    eigenvalues = np.linspace(1, bound, 999)
    residuals = 1 - eigenvalues * value(chebyshev_inverse(bound, count), eigenvalues)
    assert np.abs(residuals).max() == pytest.approx(1e-3, rel=1e-6)


@pytest.mark.parametrize("bound", [9.0, 33.0, 300.0])
def test_one_polynomial_does_five_steps_in_far_fewer_sweeps(bound):
    eigenvalues, polynomial = np.linspace(1, bound, 999), inverse_power(bound, 5, 1e-3)
    np.testing.assert_allclose(value(polynomial, eigenvalues), eigenvalues**-5, atol=1e-3)
    assert len(polynomial.sweeps) < 0.4 * 5 * (iterations_for(bound, 1e-3) - 1)


@pytest.mark.mpi
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("pivot", ["T", "F", None])
@pytest.mark.parametrize("one_polynomial", [False, True])
def test_horizontal_steps_match_a_dense_solve(solver, pivot, one_polynomial):
    grid = rough_grid(pivot)
    lengths, b, wet = dense.random_lengths(grid), noise(grid), dense.unknowns(grid)
    step, _, size = dense.steps(grid, lengths)
    result = diffuse(
        Domain(grid), lengths, b, 2, solver=solver, tolerance=1e-12, one_polynomial=one_polynomial
    )
    np.testing.assert_allclose(result[wet], size**0.5 * (step @ step @ (b[wet] / size**0.5)), atol=1e-11)
    np.testing.assert_array_equal(result, grid.topology.extend(result * wet))


@pytest.mark.mpi
@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_fused_solver_gives_the_same_bits_on_any_layout(precision):
    grid = rough_grid("T", 14, 2400, thickness=(10.0, 20.0))  # several strips wide
    arguments = [4 * length for length in dense.random_lengths(grid)], noise(grid)
    alone = diffuse(Domain(grid, MPI.COMM_SELF), *arguments, solver="fused", precision=precision)
    for split in (None, (MPI.COMM_WORLD.size, 1)):  # the second is far narrower than the halo
        shared = diffuse(Domain(grid, split=split), *arguments, solver="fused", precision=precision)
        np.testing.assert_array_equal(shared, alone)


@needs_petsc
def test_the_solvers_agree_across_strips():
    grid = rough_grid("F", 14, 2400, thickness=(10.0, 20.0))
    fused, petsc = (
        diffuse(Domain(grid), dense.random_lengths(grid), noise(grid), solver=s) for s in ("fused", "petsc")
    )
    np.testing.assert_allclose(fused, petsc, atol=1e-12)


@needs_petsc
def test_the_solvers_agree_on_orca2(data):
    grid = read_grid(data / "orca_grid/mesh_mask_ORCA2.nc4")
    lengths = [np.full(grid.shape, 4e5)] * 2
    fused, petsc = (diffuse(Domain(grid), lengths, noise(grid), 5, solver=s) for s in ("fused", "petsc"))
    assert np.abs(fused - petsc).max() < 1e-12 * np.abs(petsc).max()


@needs_petsc
@pytest.mark.parametrize("solver", ["fused", "petsc"])
def test_either_solver_meets_the_tolerance_of_one_polynomial(solver):
    grid = rough_grid("T")
    lengths, wet = dense.random_lengths(grid), dense.unknowns(grid)
    step, _, size = dense.steps(grid, lengths)
    smooth = np.zeros(grid.shape)
    smooth[wet] = size**0.5  # the errors of the steps add up in a constant
    for b in (noise(grid), grid.topology.extend(smooth)):
        result = diffuse(Domain(grid), lengths, b, 5, solver=solver, one_polynomial=True)
        exact = size**0.5 * (np.linalg.matrix_power(step, 5) @ (b[wet] / size**0.5))
        assert np.linalg.norm(result[wet] - exact) <= 1.001e-3 * np.linalg.norm(b[wet])


@needs_petsc
@pytest.mark.mpi
def test_a_symmetric_preconditioner_is_allowed():
    grid = rough_grid("T")
    arguments = Domain(grid), dense.random_lengths(grid), noise(grid)
    plain, jacobi = diffuse(*arguments), diffuse(*arguments, petsc_options={"pc_type": "jacobi"})
    assert 0 < np.abs(plain - jacobi).max() < 1e-2


@needs_petsc
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ksp_type": "cg"}, "nonlinear"),
        ({"ksp_rtol": 1e-3}, "nonlinear"),
        ({"ksp_norm_type": "unpreconditioned"}, "nonlinear"),
        ({"ksp_initial_guess_nonzero": True}, "nonlinear"),
        ({"ksp_type": "richardson", "pc_type": "sor", "pc_sor_forward": None}, "asymmetric"),
        ({"ksp_chebyshev_eigenvalues": "1,2"}, "diverges"),
        ({"ksp_mxa_it": 3}, "no use for ksp_mxa_it"),
        ({"pc_type": "nonsense"}, "nonsense"),
        ({"ksp_type": "preonly"}, "do not solve the diffusion"),
        ({"ksp_max_it": 2}, "do not solve the diffusion"),
        ({"ksp_type": "preonly", "pc_type": "jacobi"}, "do not solve the diffusion"),
        ({"ksp_monitor": None}, "would print nothing"),
    ],
)
def test_harmful_options_are_refused(options, cause):
    grid = rough_grid("T")
    with pytest.raises(InputError, match=f"}}: .*{cause}"):
        diffuse(Domain(grid), dense.random_lengths(grid), noise(grid), petsc_options=options)


def test_vertical_steps_and_their_diagonal_match_a_dense_solve():
    grid = rough_grid("T")
    lengths, field, wet = dense.random_lengths(grid), noise(grid), dense.unknowns(grid)
    _, step, size = dense.steps(grid, lengths)
    root = size[:, None] ** 0.5 * np.linalg.matrix_power(step, 5) / size**0.5
    expected = root @ field[wet]
    diffusion = VerticalDiffusion.with_lengths(Domain(grid), lengths[2], DiffusionSettings())
    diffusion.apply(field, 5)
    np.testing.assert_allclose(field[wet], expected, atol=1e-13)
    np.testing.assert_allclose(
        diffusion.diagonal(5).reshape(grid.shape)[wet], np.diag(root @ root.T), rtol=1e-12
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("columns", [1, 7, 16, 601])
def test_any_count_of_columns_solves_as_each_does_densely(columns, dtype):
    random, levels = np.random.default_rng(columns), 6
    counts = random.integers(1, levels + 1, (1, columns))
    counts[0, 40:80] = 0  # whole blocks of land
    ones = np.ones(counts.shape)
    wet = np.arange(levels)[:, None, None] < counts
    given = (wet * random.normal(size=wet.shape)).astype(dtype)
    field = given.copy()
    diffusion = VerticalDiffusion(counts, levels, lambda _: ones, lambda _: 2 * ones, dtype)
    diffusion.apply(field)
    diagonal = diffusion.diagonal(1)
    assert not field[~wet].any() and not diagonal[~wet[:, 0]].any()
    for n, count in enumerate(counts[0]):
        difference = np.diff(np.eye(count), axis=0)
        step = np.linalg.inv(np.eye(count) + 2 * difference.T @ difference)
        tolerance = 20 * np.finfo(dtype).eps
        np.testing.assert_allclose(field[:count, 0, n], step @ given[:count, 0, n], atol=tolerance)
        np.testing.assert_allclose(diagonal[:count, n], np.diag(step @ step), atol=tolerance)


@pytest.mark.mpi
@pytest.mark.parametrize("cells", [0.5, 3.0, 12.0])
def test_the_filter_keeps_constants_and_means(cells):
    grid = rough_grid("F")
    domain = Domain(grid)
    wet = domain.mask()[2]
    fields = np.array([wet, domain.local(noise(grid))[2]])
    constant, smooth = HorizontalFilter(domain)(fields, 2, cells)
    np.testing.assert_allclose(constant, wet, atol=1e-11)
    assert domain.sum(smooth * domain.area) == pytest.approx(domain.sum(fields[1] * domain.area), rel=1e-10)


@pytest.mark.parametrize("cells", [2.0, 6.0])
def test_the_filters_spread_an_impulse_over_their_length(cells):
    # Ten steps of κ = L² / (18 - d) have a second moment of 20 κ in each direction.
    impulse, distance = np.zeros((1, 121, 121)), np.arange(-60, 61)
    impulse[0, 60, 60] = 1
    spread = HorizontalFilter(Domain(flat_grid(121, 121)))(impulse, 0, cells)[0]
    assert spread.sum(axis=0) @ distance**2 == pytest.approx(20 / 16 * cells**2, rel=1e-3)
    column = smooth_vertically(impulse[:, :, 60:61, None], np.array([[121]]), cells)
    assert column.ravel() @ distance**2 == pytest.approx(20 / 17 * cells**2, rel=1e-3)


@needs_petsc
def test_ranks_can_start_petsc_after_others_have():
    script = """
from oceanvar.diffusion.petsc import start_petsc
from oceanvar.parallel.mpi import MPI
from tests.diffusion.test_solvers import Domain, dense, diffuse, noise, np, rough_grid
grid = rough_grid("T")
if MPI.COMM_WORLD.rank == 0:
    start_petsc(MPI.COMM_SELF)
start_petsc(MPI.COMM_WORLD)
arguments = Domain(grid), dense.random_lengths(grid), noise(grid)
assert np.allclose(diffuse(*arguments), diffuse(*arguments, solver="fused"), rtol=0, atol=1e-12)
"""
    job = [BIN / "mpiexec", "-n", "2", sys.executable, "-m", "mpi4py", "-c", script]
    root = Path(__file__).parents[2]
    assert subprocess.run(job, env=environment(), stdin=subprocess.DEVNULL, cwd=root).returncode == 0
