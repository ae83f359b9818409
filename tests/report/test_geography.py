from dataclasses import replace

import numpy as np
import pytest

from oceanvar.files.grids import read_grid
from oceanvar.grid.generate import tripolar
from oceanvar.grid.sphere import unit_vectors
from oceanvar.report.geography import Geography
from tests.small_grids import flat_grid


def pixels(geography):
    rows, columns = geography.nearest.shape
    longitude = np.linspace(geography.west, geography.east, 2 * columns + 1)[1::2]
    return np.meshgrid(longitude, np.linspace(geography.south, geography.north, 2 * rows + 1)[1::2])


def assert_whole(grid, cell_degrees):
    geography = Geography(grid)
    longitude, latitude = pixels(geography)
    drawn = unit_vectors(geography.picture(grid.glamt), geography.picture(grid.gphit))
    assert np.nanmax(np.linalg.norm(drawn - unit_vectors(longitude, latitude), axis=-1)) < np.radians(
        cell_degrees
    )
    sea = geography.nearest >= 0
    assert sea[latitude > 87.5].all()
    assert sea[(np.abs(longitude) > 175) & (np.abs(latitude - 25) < 15)].all()
    assert not sea[(np.abs(longitude - 20) < 5) & (np.abs(latitude - 20) < 5)].any()
    assert np.average(sea, weights=np.cos(np.radians(latitude))) == pytest.approx(0.7, abs=0.04)


@pytest.mark.parametrize("pivot", ["T", "F"])
def test_a_global_map_is_whole_at_the_fold_and_the_date_line(pivot):
    assert_whole(tripolar(degrees=4, pivot=pivot), 4)


def test_so_is_that_of_orca2(data):
    assert_whole(read_grid(data / "orca_grid" / "mesh_mask_ORCA2.nc4"), 2.5)


def test_a_regional_grid_across_the_date_line_is_in_one_piece():
    flat = flat_grid(20, 30)
    geography = Geography(replace(flat, glamt=(flat.glamt + 350) % 360 - 180))
    assert (geography.west, geography.east) == pytest.approx((168.65, 197.43), abs=0.01)
    row = geography.picture(np.indices((20, 30))[1])[len(geography.nearest) // 2]
    assert np.isnan(row[[0, -1]]).all()
    assert (np.diff(row[np.isfinite(row)]) >= 0).all()
    west, east = geography.box(np.array([179.9, -179.0]), np.array([30.0, 30.0]))
    assert 0 < east - west <= 3
    assert all(geography.south < latitude < geography.north for latitude in geography.sections())


def test_regions_have_equal_areas():
    geography, random = Geography(tripolar(degrees=10, levels=4)), np.random.default_rng(0)
    sines = random.uniform(*np.sin(np.radians([geography.south, geography.north])), 200_000)
    counts = np.bincount(
        geography.region(random.uniform(-180, 180, len(sines)), np.degrees(np.arcsin(sines)))
    )
    assert len(counts) == geography.region_count
    assert counts.max() < 1.2 * counts.min()
