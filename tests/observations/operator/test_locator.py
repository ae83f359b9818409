from dataclasses import replace

import numpy as np
import pytest

from oceanvar.files.grids import read_grid
from oceanvar.grid.sphere import unit_vectors
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.table import Reason
from tests.observations.made_up import anywhere, globe
from tests.small_grids import flat_grid


def at(grid, j, i):
    """The longitude and latitude of fractional indices on a flat grid."""
    step = grid.glamt[0, 1]
    return np.atleast_1d(i) * step, grid.gphit[0, 0] + np.atleast_1d(j) * step


def flooded(grid):
    levels = np.ones_like(grid.bottom_level)
    levels[-1, [0, grid.shape[2] // 2]] = 0
    return Locator(replace(grid, bottom_level=levels, bottom_e3t=np.full(levels.shape, 5.0)))


def interpolate(locator, field, *position):
    columns, weights, _ = locator.stencil(*position)
    return (field.take(columns) * weights).sum(axis=1)


def test_weights_are_bilinear():
    grid = flat_grid(4, 5)
    columns, weights, home = Locator(grid).stencil(*at(grid, 1.25, 2.6))
    assert columns.tolist() == [[7, 8, 12, 13]]
    assert weights[0] == pytest.approx([0.3, 0.45, 0.1, 0.15])
    assert home == 8


@pytest.mark.parametrize("pivot", "TF")
def test_the_globe_has_no_gap_at_seam_fold_or_pole(pivot):
    locator = flooded(globe(pivot).grid)
    grid = locator.grid
    longitude, latitude = np.hstack(
        [anywhere(20000, south=-70), anywhere(20000, south=80), [[0, 77], [90, 90]]]
    )
    columns, weights, _ = locator.stencil(longitude, latitude)
    assert weights.min() >= 0
    assert np.abs(weights.sum(axis=1) - 1).max() < 1e-14
    assert grid.wet.take(columns[weights > 0]).all()
    # Interpolating the points' own positions gives the observation's, but for the curve of a 6° cell.
    points = unit_vectors(grid.glamt, grid.gphit).reshape(-1, 3)
    miss = np.einsum("nc,ncx->nx", weights, points[columns]) - unit_vectors(longitude, latitude)
    whole = (grid.bottom_level.take(columns) > 0).all(axis=1)
    assert np.linalg.norm(miss[whole], axis=1).max() < 0.006


@pytest.mark.parametrize("pivot", "TF")
@pytest.mark.parametrize("meridian", [-163.0, 5.0, 30.0])
def test_interpolation_is_continuous_over_the_pole(pivot, meridian):
    locator = flooded(globe(pivot).grid)
    field = np.random.default_rng(0).random(locator.grid.shape[1:])
    angle = np.linspace(-40, 40, 80001)
    values = interpolate(locator, field, meridian + 180 * (angle > 0), 90 - np.abs(angle))
    assert np.abs(np.diff(values)).max() < 2e-3


def test_every_wet_point_of_orca2_finds_itself_and_the_sea_around_it(data):
    grid = read_grid(data / "orca_grid" / "mesh_mask_ORCA2.nc4")
    locator, own = Locator(grid), np.flatnonzero(grid.wet)
    numbers = np.arange(grid.wet.size, dtype=float)
    assert np.array_equal(interpolate(locator, numbers, grid.glamt.take(own), grid.gphit.take(own)), own)
    around = grid.topology.extend(grid.bottom_level > 0, 1)
    for point, open_face in (("u", around[1:-1, 2:]), ("v", around[2:, 1:-1])):
        faces = (getattr(grid, name + point)[grid.wet & open_face] for name in ("glam", "gphi"))
        assert locator.stencil(*faces).weights.any(axis=1).all()


def test_corners_that_touch_only_diagonally_are_never_mixed():
    # A deep sea in the north-east, and a shallow one in the south-west.
    levels = np.array([[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 2, 2], [0, 0, 2, 2]])
    grid = flat_grid(4, 4, (10.0, 10.0), bottom_level=levels)
    locator, place = Locator(grid), at(grid, [1.4, 1.6], [1.45, 1.55])
    assert interpolate(locator, levels, *place).tolist() == [1, 2]
    assert locator.place(*place, 15.0)[0].tolist() == [Reason.below_sea_floor, Reason.used]


def test_basins_joined_above_a_sill_are_not_mixed_below_it():
    grid = flat_grid(2, 2, (10.0, 10.0), bottom_level=np.array([[2, 1], [1, 2]]))
    weights = Locator(grid).stencil(*at(grid, 0.4, 0.4), np.array([5.0, 15.0])).weights
    assert weights == pytest.approx(np.array([[0.36, 0.24, 0.24, 0.16], [1, 0, 0, 0]]))


def test_reasons():
    levels = np.ones((5, 5), int)
    levels[:, 3:] = 0
    grid = flat_grid(5, 5, bottom_level=levels)
    j, i = [1, 1, 1, 1, -1, 1, np.nan, 1], [2.4, 2.6, 3.5, 1, 1, 150, 1, 1]
    reasons = Locator(grid).place(*at(grid, j, i), np.array([0, 0, 0, 10.1, 0, 0, 0, 10]))[0]
    assert [Reason(reason).name for reason in reasons] == [
        *["used", "land", "land", "below_sea_floor"],
        *["outside_grid", "outside_grid", "outside_grid", "used"],
    ]


@pytest.mark.parametrize("west", [-2.0, 178.0, 358.0])
def test_a_basin_may_straddle_any_meridian(west):
    grid = flat_grid(5, 6)
    longitude, latitude = at(grid, 2.5, np.linspace(0, 5, 21))
    locator = Locator(replace(grid, glamt=(grid.glamt + west + 180) % 360 - 180))
    found = interpolate(locator, np.mgrid[:5, :6][1], longitude + west, latitude)
    assert found == pytest.approx(np.linspace(0, 5, 21))


@pytest.mark.parametrize("junk", [0.0, np.nan, 1e20])
def test_junk_coordinates_on_land_capture_nothing(junk):
    levels = np.ones((6, 6), int)
    levels[4:] = 0
    grid = flat_grid(6, 6, bottom_level=levels)
    spoilt = {name: np.where(levels, getattr(grid, name), junk) for name in ("glamt", "gphit")}
    reasons = Locator(replace(grid, **spoilt)).place(*at(grid, [2.5, -1.0], [1.5, 1.5]))[0]
    assert reasons.tolist() == [Reason.used, Reason.outside_grid]
