import numpy as np
import pytest

from oceanvar.covariance.correlation import Correlation, HorizontalPart
from oceanvar.covariance.normalisation import Normaliser
from oceanvar.covariance.settings import CorrelationSettings
from oceanvar.diffusion.horizontal import HorizontalDiffusion
from oceanvar.diffusion.petsc import have_petsc
from oceanvar.diffusion.settings import DiffusionSettings
from oceanvar.grid.domain import Domain
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.mpi import MPI
from tests import dense
from tests.covariance.test_correlation import matern
from tests.diffusion.test_solvers import SOLVERS, noise
from tests.small_grids import flat_grid, rough_grid


def random_tensor(grid):
    tilt = grid.topology.extend(np.random.default_rng(2).uniform(-0.9, 0.9, grid.shape))
    return [*dense.random_lengths(grid)[:2], tilt]


def diffuse(domain, tensor, whole, repeats=1, **settings):
    settings = DiffusionSettings(**settings)
    diffusion = HorizontalDiffusion(domain, [domain.local(x) for x in tensor], settings, repeats, True)
    field = domain.local(whole).astype(settings.dtype)
    diffusion.apply(field)
    diffusion.close()
    return domain.gather(field)


def dense_step(grid, tensor):
    """Fh and W, with the energy 2 κ₁₂ ∂x ∂y added cell by cell, from one-sided differences."""
    upright, _, size = dense.steps(grid, tensor[:2])
    matrix, e3, wet = np.linalg.inv(upright), dense.cell_thickness(grid), dense.unknowns(grid)
    number = np.cumsum(wet).reshape(wet.shape) - 1

    def difference(k, j, i, dj, di):
        other = int(grid.topology.locate(np.array(j + dj), np.array(i + di))[0])
        there, row = (k, *divmod(other, grid.shape[2])), np.zeros(size.size)
        if other >= 0 and e3[there] > 0:
            place = np.array(j + min(dj, 0)), np.array(i + min(di, 0))
            face = int(grid.topology.locate(*place, "U" if di else "V")[0])
            aspect = (grid.e2u / grid.e1u if di else grid.e1v / grid.e2v).flat[face]
            row[number[there]] += 1
            row[number[k, j, i]] -= 1
            row *= (di + dj) * np.sqrt(aspect * min(e3[k, j, i], e3[there]))
        return row

    for cell in map(tuple, np.argwhere(wet)):
        kappa12 = tensor[0][cell] * tensor[1][cell] * tensor[2][cell] / 16
        for side in (1, -1):
            x, y = difference(*cell, 0, side), difference(*cell, -side * int(np.sign(kappa12)), 0)
            matrix += kappa12 / 2 * (np.outer(x, y) + np.outer(y, x)) / size[:, None]
    return np.linalg.inv(matrix), size


def response(grid, point, axes=(6.0, 3.0), degrees=30.0, **normalisation):
    """C's column for an ellipse with these half-axes in cells, turned anticlockwise from i."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn = np.array([[cos, -sin], [sin, cos]])
    square = turn @ np.diag(np.square(axes)) @ turn.T
    along_i, along_j = np.sqrt(np.diag(square))
    values = 1e5 * along_i, 1e5 * along_j, square[0, 1] / (along_i * along_j)
    domain = Domain(grid)
    settings = CorrelationSettings(solver="fused", one_polynomial=True, normalisation=normalisation)
    tensor = [np.full((1, *grid.shape[1:]), value) for value in values]
    field = np.zeros(tensor[0].shape)
    field[0, *point] = 1
    normaliser = Normaliser(Layout(domain.comm), domain, settings)
    Correlation(HorizontalPart(domain, tensor, settings, normaliser)).correlate(field)
    return field[0]


@pytest.mark.mpi
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("pivot", ["T", "F", None])
def test_a_tilted_step_matches_a_dense_solve(solver, pivot):
    grid = rough_grid(pivot, thickness=(10.0, 20.0))
    tensor, b, wet = random_tensor(grid), noise(grid), dense.unknowns(grid)
    step, size = dense_step(grid, tensor)
    eigenvalues = np.linalg.eigvalsh(size[:, None] ** 0.5 * step / size**0.5)
    assert 0 < eigenvalues.min() < eigenvalues.max() < 1 + 1e-12
    result = diffuse(Domain(grid), tensor, b, solver=solver, tolerance=1e-12)
    np.testing.assert_allclose(result[wet], size**0.5 * (step @ (b[wet] / size**0.5)), atol=1e-11)


@pytest.mark.mpi
@pytest.mark.parametrize(("pivot", "precision"), [("T", "double"), ("F", "single")])
def test_the_fused_solver_gives_the_same_bits_on_any_layout(pivot, precision):
    grid = rough_grid(pivot, 14, 2400, thickness=(10.0, 20.0))  # several strips wide
    along_i, along_j, tilt = random_tensor(grid)
    arguments = [4 * along_i, 4 * along_j, tilt], noise(grid)
    alone = diffuse(Domain(grid, MPI.COMM_SELF), *arguments, solver="fused", precision=precision)
    for split in (None, (MPI.COMM_WORLD.size, 1)):
        shared = diffuse(Domain(grid, split=split), *arguments, solver="fused", precision=precision)
        np.testing.assert_array_equal(shared, alone)


@pytest.mark.skipif(not have_petsc(), reason="needs petsc4py")
def test_the_solvers_agree_across_strips():
    grid = rough_grid("T", 14, 2400, thickness=(10.0, 20.0))
    arguments = Domain(grid), random_tensor(grid), noise(grid), 5
    fused, petsc = (diffuse(*arguments, solver=s) for s in ("fused", "petsc"))
    np.testing.assert_allclose(fused, petsc, rtol=0, atol=1e-12)
    # With one polynomial, each solver is within the tolerance of the exact steps.
    joined = {"one_polynomial": True, "tolerance": 1e-12}
    fused, petsc = (diffuse(*arguments, solver=s, **joined) for s in ("fused", "petsc"))
    assert np.linalg.norm(fused - petsc) < 2e-12 * np.linalg.norm(noise(grid))


@pytest.mark.parametrize(
    ("method", "axes", "degrees"),
    [("probing", (6, 2), 45), ("analytic", (8, 4), 30), ("analytic", (6, 3), -60)],
)
def test_an_impulse_gives_the_rotated_matern_function(method, axes, degrees):
    field = response(flat_grid(61, 61), (30, 30), axes, degrees, method=method)
    j, i = np.mgrid[-30:31, -30:31]
    turned = (i + 1j * j) * np.exp(-1j * np.radians(degrees))
    expected = matern(np.hypot(turned.real / axes[0], turned.imag / axes[1]), 1, 2)
    np.testing.assert_allclose(field, expected, rtol=0, atol=0.03)


@pytest.mark.parametrize("pivot", "TF")
def test_an_impulse_passes_over_the_fold_as_over_open_sea(pivot):
    grid = flat_grid(50, 120, pivot=pivot)
    inside, across = (
        grid.topology.take(
            response(grid, (j, 30), (4, 2), method="analytic"), *np.ogrid[j - 6 : j + 7, 24:37]
        )
        for j in (25, 48)
    )
    np.testing.assert_allclose(across, inside, rtol=0, atol=1e-6)


@pytest.mark.parametrize("degrees", [45, -45])
def test_nothing_crosses_a_diagonal_line_of_land(degrees):
    j, i = np.mgrid[:21, :21]
    field = response(flat_grid(21, 21, bottom_level=1 * (i != j)), (9, 10), (6, 2), degrees)
    assert field[9, 10] == pytest.approx(1, abs=0.01)
    assert not field[j >= i].any()
