import numpy as np
import pytest

from oceanvar.diffusion import fused, petsc_solver
from oceanvar.diffusion.horizontal import HorizontalDiffusion
from oceanvar.diffusion.petsc import have_petsc
from oceanvar.diffusion.schemes import Scheme, Workload, choose_scheme
from oceanvar.diffusion.settings import DiffusionSettings
from oceanvar.grid.domain import Domain
from oceanvar.grid.partition import balanced_boxes
from oceanvar.grid.teams import form_teams
from oceanvar.parallel.mpi import MPI
from tests import dense
from tests.small_grids import flat_grid, rough_grid

SIZE = MPI.COMM_WORLD.size


def diffused(domain, tensor, whole, settings, scheme=None):
    diffusion = HorizontalDiffusion(domain, list(map(domain.local, tensor)), settings, 2, True, scheme=scheme)
    field = domain.local(whole).astype(settings.dtype)
    diffusion.apply(field, 2)
    diffusion.close()
    return domain.gather(field)


def case(pivot, tilted=False, shape=(12, 16)):
    """Deeper levels have shorter scales, so that they take fewer sweeps than there are legs."""
    grid, random = rough_grid(pivot, *shape), np.random.default_rng(2)
    factors = np.array([3, 2, 1, 0.2, 1])[:, None, None]
    tensor = [factors * length for length in dense.random_lengths(grid)[:2]]
    if tilted:
        tensor.append(grid.topology.extend(random.uniform(-0.8, 0.8, grid.shape)))
    return grid, tensor, grid.topology.extend(random.normal(size=grid.shape) * dense.unknowns(grid))


@pytest.mark.mpi
@pytest.mark.parametrize(("pivot", "tilted"), [("T", False), ("F", True), (None, False)])
def test_every_scheme_gives_the_bits_of_one_rank_with_a_deep_halo(pivot, tilted, monkeypatch):
    grid, tensor, whole = case(pivot, tilted)
    settings = DiffusionSettings(solver="fused")
    alone = diffused(Domain(grid, MPI.COMM_SELF), tensor, whole, settings)
    monkeypatch.setattr(fused, "_BATCH_POINTS", 2 * 12 * 16)
    work = np.array([5, 4, 3, 1, 0])
    for width, teams in [(1, 0), (4, 0), (3, 1), (30, 2), (2, 4)]:
        scheme = Scheme(width, tuple(form_teams(work, SIZE, teams)) if teams else ())
        np.testing.assert_array_equal(diffused(Domain(grid), tensor, whole, settings, scheme), alone)


@pytest.mark.mpi
def test_the_planes_of_one_level_are_dealt_too():
    grid, tensor, whole = case("T")
    settings, surface = DiffusionSettings(solver="fused", precision="single"), [part[:1] for part in tensor]
    scheme = Scheme(3, tuple(form_teams(np.ones(5, int), SIZE, 3)))
    dealt = diffused(Domain(grid), surface, whole, settings, scheme)
    for plane, result in zip(whole, dealt, strict=True):
        alone = diffused(Domain(grid, MPI.COMM_SELF), surface, plane[None], settings)
        np.testing.assert_array_equal(result, alone[0])


@pytest.mark.skipif(not have_petsc(), reason="needs petsc4py")
@pytest.mark.mpi
@pytest.mark.parametrize("points", [1, 300 // SIZE, 10**6])
def test_levels_that_share_a_ksp_agree_with_the_fused_solver_and_an_assembled_matrix(points, monkeypatch):
    monkeypatch.setattr(petsc_solver, "_BATCH_POINTS", points)
    grid, tensor, whole = case("T", tilted=True)
    shell = diffused(Domain(grid), tensor, whole, DiffusionSettings())
    for other in (DiffusionSettings(solver="fused"), DiffusionSettings(petsc_options={"pc_type": "none"})):
        np.testing.assert_allclose(shell, diffused(Domain(grid), tensor, whole, other), atol=1e-14)


@pytest.mark.parametrize("ranks", [1, 2, 7, 100])
@pytest.mark.parametrize("count", [1, 3, 12])
def test_teams_share_out_every_plane_and_rank_once(ranks, count):
    work = np.array([0, 50, 40, 0, 40, 3, 1, 0])
    teams = form_teams(work, ranks, count)
    assert [plane for team in teams for plane in team.planes] == list(range(8))
    assert [rank for team in teams for rank in team.ranks] == list(range(ranks))
    assert all(team.ranks and work[team.planes].sum() for team in teams)
    if ranks == 100:
        assert max(work[team.planes].sum() / len(team.ranks) for team in teams) < 1.1 * work.sum() / ranks


def test_levels_are_dealt_only_where_halos_would_cost_more():
    grid = flat_grid(400, 400, (10.0,) * 32)
    levels, surface = (
        Workload(np.arange(32), np.full(32, 30), 1, 4),
        Workload(np.zeros(1, int), np.array([60]), 1, 4),
    )
    assert choose_scheme(grid, balanced_boxes(grid, 2), levels._replace(sweeps=np.full(32, 8))) == Scheme(8)
    assert len(choose_scheme(grid, balanced_boxes(grid, 256), levels).teams) >= 8
    assert choose_scheme(grid, balanced_boxes(grid, 256), surface).width < 20
