import functools

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import ndimage

from oceanvar.constants import EARTH_RADIUS
from oceanvar.errors import InputError
from oceanvar.files.grids import read_grid
from oceanvar.grid.generate import basin, tripolar
from oceanvar.grid.generate.levels import vertical_grid
from oceanvar.grid.settings import GridSettings
from oceanvar.grid.sphere import coast_distance, unit_vectors

globe = functools.cache(tripolar)
EVERY_GLOBE = pytest.mark.parametrize(
    ("degrees", "pivot"), [(degrees, pivot) for degrees in (1, 2, 2.7, 4, 5, 8, 15) for pivot in "TF"]
)


def nearest(grid, longitude, latitude):
    closeness = unit_vectors(grid.glamt, grid.gphit) @ unit_vectors(longitude, latitude)[0]
    return np.unravel_index(closeness.argmax(), closeness.shape)


def joined(grid, start, end, within):
    """Whether water can get from one place to the other inside a region that avoids the seam and the fold."""
    seas = ndimage.label((grid.bottom_level > 0) & within)[0]
    first, second = (seas[nearest(grid, *place)] for place in (start, end))
    assert first and second
    return first == second


def neighbours(grid, field):
    around = grid.topology.extend(field, 1)
    return np.array([around[1:-1, 2:], around[1:-1, :-2], around[2:, 1:-1], around[:-2, 1:-1]])


@pytest.mark.parametrize("pivot", "TF")
def test_the_mesh_is_orthogonal_and_covers_the_sphere_once(pivot):
    grid = globe(1, pivot)
    u, v = (
        np.moveaxis(grid.topology.extend(np.moveaxis(unit_vectors(lon, lat), -1, 0), 1, point), 0, -1)
        for lon, lat, point in ((grid.glamu, grid.gphiu, "U"), (grid.glamv, grid.gphiv, "V"))
    )
    along_i, along_j = ((u[1:-1, 1:-1] - u[1:-1, :-2])[grid.wet], (v[1:-1, 1:-1] - v[:-2, 1:-1])[grid.wet])
    up = (np.cross(along_i, along_j) * unit_vectors(grid.glamt, grid.gphit)[grid.wet]).sum(-1)
    assert (up > 0).all() and np.abs((along_i * along_j).sum(-1) / up).max() < 1e-3
    cap = 2 * np.pi * EARTH_RADIUS**2 * (1 - np.sin(np.radians(grid.gphiv[0, 0])))
    assert (grid.e1t * grid.e2t)[1:][grid.topology.unique()[1:]].sum() == pytest.approx(cap, rel=1e-4)
    assert (grid.gphit == 0).all(axis=1).sum() == 1


@EVERY_GLOBE
def test_the_seas_connect_as_the_real_ones_do(degrees, pivot):
    grid = globe(degrees, pivot)
    longitude, latitude = grid.glamt, grid.gphit
    americas = (longitude > -140) & (longitude < -20)
    assert not joined(grid, (-110, 0), (-45, 25), americas & (np.abs(latitude) < 40))
    assert joined(grid, (-100, -55), (-35, -45), americas & (latitude < -35) & (grid.depth > 1000))
    assert grid.depth[nearest(grid, 0, 90)] > 1000 and (grid.depth[-1] > 0).mean() > 0.3
    for continent in [(20, 10), (-55, -10), (-100, 42), (90, 45), (134, -25), (90, -80)]:
        assert grid.depth[nearest(grid, *continent)] == 0
    assert 0.66 < (grid.e1t * grid.e2t)[grid.wet].sum() / (4 * np.pi * EARTH_RADIUS**2) < 0.74


@EVERY_GLOBE
def test_there_are_no_lakes_pits_or_tiny_cells(degrees, pivot):
    grid = globe(degrees, pivot)
    sea = grid.bottom_level > 0
    reached = np.zeros_like(sea)
    reached[nearest(grid, -150, 0)] = True
    while ((wider := sea & (reached | neighbours(grid, reached).any(axis=0))) != reached).any():
        reached = wider
    assert (reached == sea).all()
    assert (grid.bottom_level <= neighbours(grid, grid.bottom_level).max(axis=0)).all()
    assert min(grid.e1t[sea].min(), grid.e2t[sea].min()) > 0.24 * grid.e1t.max()
    full, last = grid.e3t_1d[grid.bottom_level[sea] - 1], grid.bottom_e3t[sea]
    assert (last <= full).all() and (last >= np.minimum(20, 0.1 * full) - 1e-9).all() and (last < full).any()
    assert grid.bottom_level[sea].min() >= 2 and grid.bottom_level.max() < grid.shape[0]


def test_the_poles_are_far_inland():
    grid = globe(1, "T")
    poles = unit_vectors(grid.glamt[-1, [0, 180]], grid.gphit[-1, [0, 180]])
    assert coast_distance(grid, poles).min() > 7e5


def test_rows_can_be_chosen_to_match_eorca1():
    grid = tripolar(1, "F", "L75", rows=331)
    assert grid.shape == (75, 331, 360) and -86 < grid.gphit.min() < -84
    assert grid.gphit[grid.wet].min() > -75.1


@pytest.mark.parametrize(("levels", "name"), [("L31", "ORCA2"), ("L75", "ORCA1v2_light")])
def test_levels_are_orcas(data, levels, name):
    real, made = read_grid(data / f"orca_grid/mesh_mask_{name}.nc4"), vertical_grid(levels)
    for depths in ("gdept_1d", "gdepw_1d"):
        np.testing.assert_allclose(made[depths], getattr(real, depths), atol=1e-3)


@pytest.mark.parametrize("count", [3, 10, 120])
def test_any_count_of_levels_thickens_down_to_5000_m(count):
    levels = vertical_grid(count)
    assert levels["gdepw_1d"][[0, -1]] == pytest.approx([0, 5000], abs=0.01)
    assert levels["e3t_1d"].size == count and (np.diff(levels["e3t_1d"]) >= 0).all()


def test_a_basin_is_the_closed_box_that_was_asked_for():
    grid = basin(0.5, (170, 200), (20, 45), 3000, 12)
    assert grid.shape[0] == 12 and not grid.topology.periodic
    assert grid.wet[1:-1, 1:-1].all() and grid.wet.sum() == grid.wet[1:-1, 1:-1].size
    np.testing.assert_allclose(grid.depth[grid.wet], 3000)
    np.testing.assert_allclose(grid.e1t, grid.e2t, rtol=0.01)
    area = EARTH_RADIUS**2 * np.radians(30) * (np.sin(np.radians(45)) - np.sin(np.radians(20)))
    assert (grid.e1t * grid.e2t)[grid.wet].sum() == pytest.approx(area, rel=1e-5)
    assert (grid.glamu[0, 0], grid.glamu[0, -2]) == pytest.approx((170, -160))


def test_the_memory_check_can_be_skipped(monkeypatch):
    monkeypatch.setattr("oceanvar.parallel.memory.node_memory", lambda: 1000)
    with pytest.raises(InputError, match="OCEANVAR_SKIP_MEMORY_CHECK=1"):
        basin(2)
    monkeypatch.setenv("OCEANVAR_SKIP_MEMORY_CHECK", "1")
    assert basin(2).bottom_level.any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: basin(1, latitudes=(50, 20)), "latitudes"),
        (lambda: basin(15), "at least 3 cells"),
        (lambda: tripolar(1e-4), "GiB"),
    ],
)
def test_impossible_grids_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "one of `file` and `generate`"),
        ({"file": "a.nc", "generate": "basin"}, "one of `file` and `generate`"),
        ({"file": "a.nc", "degrees": 4}, "`degrees` does not apply"),
        ({"generate": "basin", "degrees": 1, "pivot": "T"}, "`pivot` does not apply"),
        ({"generate": "tripolar", "degrees": 4, "depth_m": 100}, "`depth_m` does not apply"),
        ({"generate": "tripolar"}, "needs `degrees`"),
    ],
)
def test_a_key_that_does_not_apply_is_an_error(settings, message):
    with pytest.raises(ValidationError, match=message):
        GridSettings(**settings)


@pytest.mark.parametrize(
    ("settings", "shape"),
    [
        ({"generate": "tripolar", "degrees": 10, "pivot": "F", "rows": 30, "levels": 7}, (7, 30, 36)),
        ({"generate": "basin", "degrees": 2, "longitudes": [0, 10], "latitudes": [-4, 4]}, (31, 6, 7)),
    ],
)
def test_saved_settings_give_the_same_grid(settings, shape):
    assert GridSettings(**GridSettings(**settings).model_dump(mode="json")).generated().shape == shape
