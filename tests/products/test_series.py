"""The series, against sums of the stored states that use none of oceanvar's code, and against known oceans."""

import gsw
import numpy as np
import pytest

from oceanvar import InputError, load_grid
from oceanvar.ocean.seawater import Seawater
from oceanvar.parallel.mpi import MPI
from oceanvar.products.basins import basins_at, open_atlantic
from oceanvar.products.gauges import Gauges
from oceanvar.products.settings import ProductSettings
from tests.products.cases import cycled, read, states

RHO, CP = 1026.0, 3991.868


@pytest.fixture(scope="module")
def cells(unbroken):
    """The area and the thickness of each cell, from the mesh mask alone."""
    mesh = {x: read(unbroken / "grid.nc", x)[0] for x in ("e1t", "e2t", "e3t_0", "tmask", "gphit", "glamt")}
    places = np.round(np.stack([mesh["glamt"].ravel() % 360, mesh["gphit"].ravel()]), 3)
    once = np.isin(np.arange(places.shape[1]), np.unique(places, axis=1, return_index=True)[1])
    area = mesh["e1t"] * mesh["e2t"] * mesh["tmask"][0] * once.reshape(mesh["e1t"].shape)
    return area, mesh["e3t_0"] * mesh["tmask"], mesh["gphit"]


def contents_of(folder, cells, name, member=0):
    area, thickness, _ = cells
    stretch = 1 + states(folder, "ssh", member) / np.maximum(thickness.sum(0), 1)
    return np.nansum(states(folder, name, member) * thickness * (area * stretch)[:, None], axis=(1, 2, 3))


def test_contents_sea_level_and_ice_are_those_of_the_stored_states(unbroken, cells):
    path, (area, _, latitude) = unbroken / "products/series.nc", cells
    heat = RHO * CP * np.array([contents_of(unbroken, cells, "temperature", member) for member in range(3)])
    assert np.ptp(heat, axis=0).min() > 1e-5 * heat.max()
    true = {
        "heat_content": heat[0],
        "heat_content_ensemble_mean": heat[1:].mean(0),
        "heat_content_ensemble_min": heat[1:].min(0),
        "heat_content_ensemble_max": heat[1:].max(0),
        "ice_extent_north": np.sum(area * (latitude > 0) * (states(unbroken, "sic") >= 0.15), axis=(1, 2)),
    }
    for name, values in true.items():
        assert values.min() > 0
        np.testing.assert_allclose(read(path, name), values, 1e-7, err_msg=name)
    level = np.nansum(area * states(unbroken, "ssh"), axis=(1, 2)) / area.sum()
    np.testing.assert_allclose(read(path, "sea_level"), level, 0, 1e-7)
    salt = RHO / 1000 * contents_of(unbroken, cells, "salinity")
    for name, whole in {"heat_by_basin": heat[0], "salt_by_basin": salt}.items():
        by_basin = read(path, name).sum(axis=2) * read(path, "basin_area")
        np.testing.assert_allclose(by_basin[:, 0], whole, 1e-7)
        np.testing.assert_allclose(by_basin[:, 1:].sum(axis=1), whole, 1e-7)


def test_the_heat_budget_closes(unbroken, cells):
    path = unbroken / "products/series.nc"
    causes = ("surface", "increments", "bias_correction", "freezing_limit")
    terms = np.array([read(path, f"heat_from_{cause}") for cause in causes])
    gain = read(path, "heat_gain")
    stored = RHO * CP * np.diff(contents_of(unbroken, cells, "temperature")) / cells[0].sum() / 86400
    np.testing.assert_allclose(gain[1:], stored, 0, 0.5)  # W/m², as the states are in single precision
    allowed = 0.01 * np.abs(gain)
    assert (np.abs(terms[:3, 1:]) > allowed[1:]).any(axis=1).all(), "the test would miss a term"
    assert (np.abs(terms.sum(axis=0) - gain) < allowed).all()


def test_the_increments_budget_is_that_of_their_files(unbroken, cells):
    area, thickness, _ = cells
    files = sorted(unbroken.glob("cycles/*/member-00/assim_background_increments.nc"))
    heat, salt = (
        np.array([np.sum(read(x, name)[0] * thickness * area) for x in files]) / area.sum()
        for name in ("bckint", "bckins")
    )
    path = unbroken / "products/series.nc"
    np.testing.assert_allclose(read(path, "heat_from_increments"), RHO * CP * heat / 86400, 0.02)
    np.testing.assert_allclose(read(path, "fresh_water_from_increments"), -1000 * salt / 35, 0.02)


@pytest.fixture(scope="module")
def domain():
    return load_grid(generate="tripolar", degrees=6, levels=10, comm=MPI.COMM_SELF)


@pytest.mark.parametrize(("latitude", "west", "east"), [(20, -98, 0), (-34.9, -68, 20), (35, -85, -5.6)])
def test_the_overturning_is_the_flow_across_the_open_atlantic_alone(domain, latitude, west, east):
    gauges = Gauges(domain, Seawater(), ProductSettings(overturning_latitude=latitude))
    grid = domain.grid
    crossing = (grid.gphit < latitude) & (np.roll(grid.gphit, -1, axis=0) >= latitude)
    width = grid.e1v * crossing * (grid.glamv > west) * (grid.glamv < east)
    true = [0.01 * np.sum(width * (domain.thickness(k, "V") * domain.mask("V")[k])) / 1e6 for k in range(10)]
    found = gauges.northward_transports(
        {"u": 1.0 * domain.mask("U") * (latitude < 25), "v": 0.01 * domain.mask("V")}
    )
    assert true[0] > 0
    np.testing.assert_allclose(found, true, 1e-9)


@pytest.mark.parametrize(
    ("longitude", "latitude", "is_open"),
    [
        (-90, 26, 1),
        (-3, 45, 1),
        (3, 56, 1),
        (8, 65, 1),
        (-3, 36, 0),
        (4, 43, 0),
        (35, 43, 0),
        (19, 57, 0),
        (-85, 59, 0),
    ],
)
def test_the_seas_behind_straits_are_no_part_of_the_overturning(longitude, latitude, is_open):
    assert open_atlantic(np.array(longitude), np.array(latitude)) == is_open


def test_a_latitude_at_which_the_grid_has_no_atlantic_is_refused(tmp_path):
    basin = {"generate": "basin", "degrees": 4, "levels": 4}
    with pytest.raises(InputError, match="no Atlantic at -20°"):
        cycled(tmp_path / "out", grid=basin, products={"overturning_latitude": -20})


def test_warming_the_top_level_raises_the_steric_level_by_its_expansion(domain):
    gauges, flat = Gauges(domain, Seawater(), ProductSettings()), np.zeros(domain.box.shape)
    state = {"temperature": 10.0 * domain.mask(), "salinity": 35.0 * domain.mask(), "ssh": flat, "sic": flat}
    before = gauges.of_state(state)
    state["temperature"][0] *= 1.1
    after = gauges.of_state(state)
    top = domain.grid.e3t_1d[0]
    rise = after["steric_sea_level"] - before["steric_sea_level"]
    assert rise == pytest.approx(top * gsw.alpha(35.165, 10.5, top / 2), rel=0.01)
    gain = (after["heat_by_basin"] - before["heat_by_basin"])[0]
    assert gain == pytest.approx([RHO * CP * top, 0, 0, 0], rel=1e-6)


@pytest.mark.parametrize(
    ("longitude", "latitude", "basin"),
    [
        (-90, 25, "atlantic"),
        (-78, 12, "atlantic"),
        (-85, 5, "pacific"),
        (-110, 25, "pacific"),
        (18, 35, "atlantic"),
        (38, 20, "indian"),
        (115, -20, "indian"),
        (112, 10, "pacific"),
        (200, 0, "pacific"),
        (0, 80, "arctic"),
        (70, -50, "southern"),
    ],
)
def test_well_known_seas_are_in_their_oceans(longitude, latitude, basin):
    found = basins_at(np.array([longitude]), np.array([latitude]))
    assert [name for name, inside in found.items() if inside[0]] == ["global_ocean", f"{basin}_ocean"]
