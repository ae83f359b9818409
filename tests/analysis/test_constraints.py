import numpy as np
import pytest

from oceanvar.analysis.constraints import Constraints
from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.analysis.variational import Variational
from oceanvar.errors import InputError
from oceanvar.grid.domain import Domain
from oceanvar.grid.open_boundaries import cells_from_rim
from oceanvar.observations.kinds import Observed
from oceanvar.ocean.seawater import Seawater
from oceanvar.parallel.mpi import MPI
from tests.analysis.test_variational import LEVELS, operator_at
from tests.small_grids import flat_grid, rough_grid
from tests.states import parameterised_b, stratified

OCEAN, LAKE = np.s_[:, :14], np.s_[:, 15:]


def ocean_and_lake():
    """Two seas in a frame of land, with cells of unequal areas."""
    levels = np.pad(np.full((12, 18), len(LEVELS)), 1)
    levels[:, 14] = 0
    widths = np.linspace(0.8e5, 1.2e5, 14)[:, None] * np.ones(20)
    return flat_grid(14, 20, LEVELS, bottom_level=levels, e1t=widths)


def increment_of(grid, variable, j, i, innovation, sees_mean=False, comm=MPI.COMM_SELF, **changes):
    domain, settings = Domain(grid, comm), AnalysisSettings(tolerance=1e-10, **changes)
    state = stratified(domain)
    operator = operator_at(domain, variable, grid.glamt[j, i], grid.gphit[j, i], error=0.02)
    constraints = Constraints(domain, settings, sees_mean)
    variational = Variational(parameterised_b(domain, state), Seawater(), settings, constraints)
    analysis = variational.analyse(state, operator, np.broadcast_to(innovation, len(operator.observations)))
    return {name: domain.gather(field) for name, field in analysis.increment.items()}


def mean_level(grid, increment, sea):
    return np.average(increment["ssh"][sea], weights=(grid.e1t * grid.e2t * grid.wet)[sea])


@pytest.mark.parametrize(
    ("variable", "sees_mean", "keep_volume", "kept"),
    [
        (Observed.sst, False, None, True),
        (Observed.sla, False, None, True),
        (Observed.sst, True, None, True),
        (Observed.sla, True, None, False),
        (Observed.sla, True, True, True),
        (Observed.sst, False, False, False),
    ],
)
def test_each_sea_keeps_its_volume_unless_that_is_observed_or_asked_for(
    variable, sees_mean, keep_volume, kept
):
    grid = ocean_and_lake()
    increment = increment_of(grid, variable, [6, 6], [5, 17], 0.05, sees_mean, keep_volume=keep_volume)
    assert not increment["ssh"][~grid.wet].any()
    for sea in (OCEAN, LAKE):
        share = mean_level(grid, increment, sea) / increment["ssh"][sea].max()
        assert abs(share) < 1e-14 if kept else share > 0.02


def test_keeping_the_volume_changes_nothing_else_that_profiles_give():
    grid = ocean_and_lake()
    kept, free = (increment_of(grid, Observed.sst, 6, 5, 0.5, keep_volume=keep) for keep in (True, False))
    for name in ("temperature", "salinity", "u", "v"):
        assert free[name].any()
        np.testing.assert_allclose(kept[name], free[name], atol=1e-14)


def test_a_lakes_wrong_level_does_not_warm_it():
    """No increment can mend the level, so any warming would come again in every cycle."""
    levels = np.pad(np.full((3, 3), len(LEVELS)), 1)
    grid = flat_grid(5, 5, LEVELS, bottom_level=levels)
    kept, free = (
        increment_of(grid, Observed.sla, *np.nonzero(levels), 0.1, keep_volume=x) for x in (True, False)
    )
    assert free["temperature"].max() > 0.1
    assert np.abs(kept["temperature"]).max() < 1e-12


@pytest.mark.mpi
@pytest.mark.parametrize("edges", [[], ["south"]])
def test_a_constrained_analysis_matches_a_dense_solve_with_the_same_bits_on_any_layout(edges):
    grid = rough_grid("T", thickness=LEVELS, south=30)
    j, i = np.argwhere(grid.wet[:-2, 1:-1])[::9].T + np.array([[0], [1]])
    innovation = 0.01 * np.random.default_rng(0).normal(1, 1, len(j))
    changes = {"open_boundaries": edges, "taper_cells": 3}
    alone = increment_of(grid, Observed.sla, j, i, innovation, **changes)
    together = increment_of(grid, Observed.sla, j, i, innovation, comm=MPI.COMM_WORLD, **changes)
    for name, field in alone.items():
        np.testing.assert_array_equal(together[name][..., :-1, :], field[..., :-1, :])

    domain = Domain(grid, MPI.COMM_SELF)
    b, constraints = (
        parameterised_b(domain, stratified(domain)),
        Constraints(domain, AnalysisSettings(**changes)),
    )
    units = np.eye(grid.wet.size)[grid.wet.ravel()].reshape(-1, *grid.wet.shape)
    m = np.array([constraints.apply({"ssh": unit.copy()})["ssh"][grid.wet] for unit in units]).T
    covariance = (
        m @ np.array([b.apply_in_place({"ssh": unit.copy()})["ssh"][grid.wet] for unit in units]) @ m.T
    )
    h = units[:, j, i].T
    weights = np.linalg.solve(h @ covariance @ h.T + 0.02**2 * np.eye(len(j)), innovation)
    np.testing.assert_allclose(alone["ssh"][grid.wet], covariance @ h.T @ weights, atol=1e-8)


def test_increments_fade_to_nothing_at_an_open_boundary_whose_sea_may_gain_water():
    grid = ocean_and_lake()
    places = (Observed.sst, [6, 6], [5, 17], 0.5)
    tapered = increment_of(grid, *places, open_boundaries=["west"], taper_cells=4)
    plain = increment_of(grid, *places)
    for name in ("temperature", "salinity", "ssh"):
        assert plain[name][..., 1].any()
        assert not tapered[name][..., 1].any()
    ratio = tapered["temperature"][0, 6, 1:8] / plain["temperature"][0, 6, 1:8]
    np.testing.assert_allclose(ratio, [0, 0.1464, 0.5, 0.8536, 1, 1, 1], atol=1e-4)
    assert mean_level(grid, tapered, OCEAN) > 1e-5
    assert abs(mean_level(grid, tapered, LAKE)) < 1e-17


def test_the_taper_goes_round_land_and_starts_at_the_first_wet_line():
    levels = np.array([[1, 1, 1, 1, 0], [0, 0, 0, 1, 0], [0, 1, 1, 1, 0], [0, 0, 0, 0, 0]])
    grid = flat_grid(4, 5, bottom_level=levels)
    expected = {
        "west": [0, 1, 2, 3, 4, 6, 6, 5],
        "east": [3, 2, 1, 0, 0, 2, 1, 0],
        "north": [5, 4, 3, 2, 1, 0, 0, 0],
    }
    for edge, cells in expected.items():
        assert cells_from_rim(grid, [edge], 6)[grid.wet].tolist() == cells
    assert cells_from_rim(grid, ["south", "north"], 6)[grid.wet].tolist() == [0, 0, 0, 0, 1, 0, 0, 0]


def test_an_edge_that_cannot_be_open_is_refused():
    for edge in ("east", "north"):
        with pytest.raises(InputError, match=f"has no {edge} edge"):
            cells_from_rim(flat_grid(6, 6, pivot="T"), [edge], 3)
    with pytest.raises(InputError, match="no sea reaches the grid's south edge"):
        cells_from_rim(flat_grid(6, 6, bottom_level=np.pad(np.ones((2, 2)), 2)), ["south"], 3)


def test_velocity_increments_can_be_left_out():
    increment = increment_of(ocean_and_lake(), Observed.sst, 6, 5, 0.5, velocity_increments=False)
    assert set(increment) == {"temperature", "salinity", "ssh"}
