"""Regridding, and the command that joins runs."""

import shutil

import numpy as np
import pytest
import xarray

from oceanvar import InputError, load_grid, make_products
from oceanvar.grid.sphere import unit_vectors
from oceanvar.parallel.mpi import MPI
from oceanvar.products.cells import Compass
from oceanvar.products.currents import CurrentOverlaps
from oceanvar.products.overlaps import overlaps_of
from tests.jobs import oceanvar
from tests.products.cases import cycled, read, states

ALONE = {"comm": MPI.COMM_SELF}


@pytest.fixture(params=["T", "F", "ORCA2"])
def domain(request):
    if request.param != "ORCA2":
        return load_grid(generate="tripolar", degrees=3, levels=4, pivot=request.param, **ALONE)
    return load_grid(request.getfixturevalue("data") / "orca_grid/mesh_mask_ORCA2.nc4", **ALONE)


def test_the_arctic_has_no_tear_and_no_hole(domain):
    grid = domain.grid
    overlaps = overlaps_of(grid, 1.0)
    longitude, latitude = (each.reshape(overlaps.shape) for each in overlaps.centres())
    sea = overlaps.integral(np.ones(grid.wet.shape))
    whole = 6371229.0**2 * np.radians(1) ** 2 * np.cos(np.radians(latitude))
    np.testing.assert_allclose((sea / whole)[latitude > 85], 1, 0.02)
    for axis in range(2):
        field = unit_vectors(grid.glamt, grid.gphit)[..., axis]
        error = (
            overlaps.integral(field) / np.where(sea > 0, sea, np.nan)
            - unit_vectors(longitude, latitude)[..., axis]
        )
        assert np.nanmax(np.abs(error[latitude > 60])) < np.radians(2.5)


def test_a_rotation_about_the_pole_is_eastward_on_both_sides_of_the_fold(domain):
    grid = domain.grid

    def along(start, end):
        """The flow's part in the direction from one point to another."""
        step = end - start
        flow = np.cross([0, 0, 1], (start + end) / 2)
        return np.sum(flow * step, axis=-1) / np.maximum(np.linalg.norm(step, axis=-1), 1e-12)

    t = unit_vectors(domain.metric("glamt", 1), domain.metric("gphit", 1))
    here = t[1:-1, 1:-1]
    east, north = Compass(domain).turn(along(here, t[1:-1, 2:]), along(here, t[2:, 1:-1]))
    arctic = grid.wet & (grid.gphit > 75)
    assert arctic[-1].any()
    np.testing.assert_allclose(east[arctic], np.cos(np.radians(grid.gphit[arctic])), 0, 0.02)
    np.testing.assert_allclose(north[arctic], 0, 0, 0.02)


def test_a_drift_across_the_pole_keeps_its_direction_and_so_does_its_spread(domain):
    grid, axis = domain.grid, np.array([0.6, 0.8, 0])

    def drift(longitude, latitude):
        """The eastward and northward parts of a rotation about an axis through the Equator."""
        place, angle = unit_vectors(longitude, latitude), np.radians(longitude)
        east = np.stack([-np.sin(angle), np.cos(angle), 0 * angle], axis=-1)
        return [np.sum(np.cross(axis, place) * way, axis=-1) for way in (east, np.cross(place, east))]

    overlaps, sea = overlaps_of(grid, 1.0), grid.wet.astype(float)
    currents, (east, north) = CurrentOverlaps(grid, overlaps), drift(grid.glamt, grid.gphit)
    polar = overlaps.centres()[1] > 85
    area, true = overlaps.integral(sea).ravel()[polar], np.array(drift(*overlaps.centres()))[:, polar]
    means = np.reshape(currents.of_means(sea, east, north), (2, -1))[:, polar] / area
    np.testing.assert_allclose(means, true, 0, 0.01)
    # Members that differ only in the drift's strength.
    spreads = currents.of_spreads(sea, np.abs(east), np.abs(north), east * north)
    np.testing.assert_allclose(np.reshape(spreads, (2, -1))[:, polar] / area, np.abs(true), 0, 0.01)


def test_the_command_keeps_global_means_and_its_files_open_as_one_dataset(unbroken, tmp_path):
    done = oceanvar("products", unbroken, "--degrees", 5, "--output", tmp_path)
    assert "covers only 2025-01-30 12:00:00 to 2025-02-01" in done.stderr
    files = [xarray.load_dataset(path) for path in sorted((tmp_path / "lonlat").glob("*.nc"))]
    new = xarray.combine_by_coords(
        files, data_vars="minimal", compat="equals", combine_attrs="drop_conflicts"
    )
    assert dict(new.thetao.sizes) == {
        "time": 2,
        "depth": new.sizes["depth"],
        "lat": new.sizes["lat"],
        "lon": 72,
    }
    assert new.uo.standard_name == "eastward_sea_water_velocity"
    old = xarray.load_dataset(unbroken / "products/monthly/2025-02.nc")
    volume = (old.thkcello * old.areacello).fillna(0)
    for name in ("thetao", "so", "thetao_spread", "zos_spread", "siconc", "mlotst_ensemble_mean"):
        weights = (volume, new.volcello) if "depth" in old[name].dims else (old.areacello, new.areacello)
        true = float(old[name].weighted(weights[0]).mean())
        assert float(new[name][1].weighted(weights[1]).mean()) == pytest.approx(true, rel=1e-4)
        # A zero of the land's would fall outside the sea's own range.
        assert (
            float(old[name].min()) - 1e-4 <= new[name][1].min() < new[name][1].max() <= old[name].max() + 1e-4
        )
    assert (new.thetao[1].notnull() == (new.volcello > 0)).all()
    assert new.thetao[1, 0].sel(lon=20, lat=10, method="nearest").isnull()


def test_a_run_and_its_branch_join_into_what_one_run_gives(unbroken, tmp_path):
    parent = cycled(tmp_path / "parent", cycles=1)
    branch = cycled(tmp_path / "branch", start="2025-01-31T12:00", cycles=2, state={"from_run": str(parent)})
    *joined, series = make_products([branch, parent], **ALONE)
    assert series == branch / "products/joined-series.nc"
    for ours, whole in zip(joined, make_products([unbroken], output=tmp_path, **ALONE), strict=True):
        assert xarray.load_dataset(ours).identical(xarray.load_dataset(whole))
    for name in ("time_bnds", "heat_content", "heat_from_increments", "salt_by_basin_ensemble_max"):
        assert np.array_equal(read(series, name), read(unbroken / "products/series.nc", name))


def test_only_a_runs_own_branch_is_joined_and_no_older_series_is_left(unbroken, tmp_path):
    free = cycled(tmp_path / "free", cycles=1, assimilate=False)
    later = {"start": "2025-01-31T12:00", "cycles": 1, "assimilate": False}
    branch = cycled(tmp_path / "branch", state={"from_run": str(free)}, **later)
    with pytest.raises(InputError, match=r"does not go on from that run's ocean.*branch of .*free"):
        make_products([unbroken, branch], **ALONE)
    with pytest.raises(InputError, match="its first mean lacks the days from 2025-01-01"):
        make_products([free, cycled(tmp_path / "stranger", **later)], **ALONE)
    moved = free.rename(tmp_path / "moved")
    assert make_products([moved, branch], 10, tmp_path / "out", **ALONE)[-1].exists()
    make_products([moved], 10, tmp_path / "out", **ALONE)
    assert [path.name for path in (tmp_path / "out").rglob("*.nc")] == ["2025-01.nc"]


@pytest.mark.parametrize("parents_members", [0, 1, 2])
def test_a_branch_that_gains_members_has_the_spread_of_their_own_days(tmp_path, parents_members):
    still = {"model": {"name": "tests.still_model:Still"}, "twin": None, "bias_correction": None}
    still |= {"assimilate": False, "cycles": 1}
    parent = cycled(
        tmp_path / "a", start="2025-02-01", window_days=3, ensemble={"members": parents_members}, **still
    )
    branch = cycled(
        tmp_path / "b", start="2025-02-04", ensemble={"members": 3}, state={"from_run": str(parent)}, **still
    )
    members = np.array([states(branch, "temperature", member)[0] for member in (1, 2, 3)])
    if parents_members == 2:  # the third member takes the first one's three days
        members = (3 * members[[0, 1, 0]] + members) / 4
    path = branch / "products/monthly/2025-02.nc"
    np.testing.assert_allclose(read(path, "thetao_spread")[0], members.std(axis=0, ddof=1), 0, 1e-5)
    assert ("approximations" in xarray.load_dataset(path).attrs) == (parents_members < 2)


def test_what_cannot_be_made_is_refused_by_name(unbroken, tmp_path):
    copy = shutil.copytree(unbroken, tmp_path / "copy")
    for runs, degrees, message in (
        ([tmp_path], None, "is not the output of a run"),
        ([copy], 7, "7 does not divide 180"),
        ([copy], float("nan"), "does not divide 180"),
        ([copy, unbroken], None, "neither is a branch"),
    ):
        with pytest.raises(InputError, match=message):
            make_products(runs, degrees, **ALONE)
    (copy / "products/monthly/2025-01.nc").unlink()
    with pytest.raises(InputError, match=r"2025-01\.nc: is missing"):
        make_products([copy], **ALONE)
