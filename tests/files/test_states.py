import shutil

import cftime
import numpy as np
import pytest
import xarray

from oceanvar.errors import InputError
from oceanvar.files.grids import read_grid
from oceanvar.files.layouts import NemoLayout, layout_of
from oceanvar.files.states import is_state_file, read_state, write_state
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import VARIABLES, mask_of
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from tests.files.editing import edited, load, save, split
from tests.small_grids import rough_grid

NAMES = {"temperature": "tn", "salinity": "sn", "ssh": "sshn", "u": "un", "v": "vn", "sic": "iceconc"}
RESTART = "TRI_00000048_restart.nc"
DATE = cftime.datetime(2020, 2, 30, 6, calendar="360_day")


@pytest.fixture(scope="module")
def folder(data):
    return data / "nemo/nemo4.2/Tpivot"


@pytest.fixture(scope="module")
def domain(folder):
    return Domain(read_grid(folder / "mesh_mask.nc"))


def assert_same(a, b, names=VARIABLES):
    for name in names:
        np.testing.assert_array_equal(a[name], b[name], err_msg=name)


def test_every_state_that_nemo_wrote_is_read(data):
    paths = [p for p in sorted(data.glob("nemo/*/*/*.nc")) if p.stem.endswith(("restart", "_Jb", "_DI"))]
    assert len(paths) == 11
    for path in paths:
        domain = Domain(read_grid(path.parent / "domain_cfg.nc"))
        halos = "4.0.4" in str(path)
        assert is_state_file(path) and layout_of(path, domain.grid) == NemoLayout(halos)
        state, stored = read_state(path, domain), load(path)[0]
        if (ice := path.with_stem(f"{path.stem}_ice")).exists():
            stored["iceconc"] = (None, load(ice)[0]["a_i"][1].sum(axis=1))
            assert stored["iceconc"][1].max() > 0.5
        for variable, name in NAMES.items():
            whole = stored[name][1][0] if name in stored else 0 * stored["sshn"][1][0]
            theirs = (whole[..., :-1, 1:-1] if halos else whole)[..., *domain.box.slices]
            np.testing.assert_array_equal(
                state[variable], theirs * mask_of(domain, variable), f"{path} {name}"
            )


@pytest.mark.mpi
def test_nemos_pieces_equal_its_whole_files(data, domain):
    pieces = sorted(data.glob("nemo/*/Tpivot/split_*/[Ta]*_0001.nc"))
    assert len(pieces) == 5
    for piece in pieces:
        name = piece.name.replace("_0001", "")
        whole = read_state(piece.parents[1] / name, domain)
        for path in (piece, piece.with_name(name)):
            assert_same(read_state(path, domain), whole, ["temperature", "salinity", "ssh", "u", "v"])


@pytest.mark.mpi
def test_a_piece_may_be_absent_over_land_but_not_over_sea(folder, domain, mpi_tmp_path):
    def write():
        for name in (RESTART, RESTART.replace(".nc", "_ice.nc")):
            small = edited(folder / name, mpi_tmp_path / "whole.nc", drop=set(load(folder / name)[0]) - kept)
            split(small, mpi_tmp_path / name, [0, 1, 12, 24], [0, 20, 32], halo=1, skip=[0, 1])

    kept = {*NAMES.values(), "a_i", "nav_lon", "nav_lat"}
    on_root(domain.comm, write)
    assert_same(read_state(mpi_tmp_path / RESTART, domain), read_state(folder / RESTART, domain))
    on_root(domain.comm, (mpi_tmp_path / RESTART.replace(".nc", "_0005.nc")).unlink)
    with pytest.raises(InputError, match="a piece is missing: none covers the sea at row"):
        read_state(mpi_tmp_path / RESTART, domain)


def test_pieces_of_different_steps_are_refused(folder, domain, tmp_path):
    def later(values):
        values["kt"][...] = 60

    shutil.copy(folder / "split_2x1/TRI_00000048_restart_0000.nc", tmp_path / "restart_0000.nc")
    edited(folder / "split_2x1/TRI_00000048_restart_0001.nc", tmp_path / "restart_0001.nc", later)
    with pytest.raises(InputError, match=r"restart_0001\.nc: is not a piece of the same file .* kt differs"):
        read_state(tmp_path / "restart.nc", domain)


def test_ice_can_be_named(folder, domain):
    background, ice = folder / "assim_background_state_Jb.nc", folder / "TRI_00000048_restart_ice.nc"
    assert not read_state(background, domain)["sic"].any()
    assert_same(read_state(background, domain, ice), read_state(folder / RESTART, domain), ["sic"])
    with pytest.raises(InputError, match="has no ice concentration"):
        read_state(background, domain, background)


def test_land_copies_and_storage_do_not_matter(folder, domain, tmp_path):
    variables, attributes = load(folder / "assim_background_state_DI.nc")
    for variable, name in NAMES.items():
        dimensions, values = variables[name]
        values[0][~(mask_of(domain, variable) & domain.unique(VARIABLES[variable].point))] = np.nan
        variables[name] = (dimensions[1:], values[0])
    path = save(tmp_path / "state.nc", variables, attributes, zlib=True)
    expected = read_state(folder / "assim_background_state_DI.nc", domain)
    assert_same(read_state(path, domain), expected)
    assert_same(
        read_state(path, domain, dtype=np.float32), {n: a.astype(np.float32) for n, a in expected.items()}
    )


def put(value, index, *names):
    def change(values):
        for name in names:
            values[name][index] = value

    return {"change": change}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (put(np.nan, (0, 2, 10, 5), "sn"), "sn is NaN or fill in the ocean, at level 3, row 11, column 6"),
        (put(1e20, (0, 10, 5), "sshn"), "sshn is NaN or fill in the ocean, at row 11, column 6"),
        (put(0, (0, 2, 10, 5), "tn", "sn"), "is on another grid, or incomplete: .* level 3, row 11"),
        (put(50, (10, 5), "nav_lat"), "is on another grid: at row 11, column 6 .* its nav_lat 50.00"),
        (put(9000, -1, "nav_lev"), "is on another grid: its nav_lev puts level 9 at 9000.00 m"),
        (
            {"cut": np.s_[1:, :]},
            "is on another grid: it has 23 × 32 points, .* 24 × 32, or with halos 25 × 34",
        ),
        ({"drop": ["sn"]}, "has no salinity field `sn`"),
    ],
)
def test_a_bad_state_is_refused_on_every_rank(folder, domain, mpi_tmp_path, edit, message):
    on_root(
        domain.comm, lambda: edited(folder / "assim_background_state_Jb.nc", mpi_tmp_path / "bad.nc", **edit)
    )
    with pytest.raises(InputError, match=f"bad.nc: .*{message}"):
        read_state(mpi_tmp_path / "bad.nc", domain)


@pytest.mark.parametrize(
    ("reshape", "message"),
    [
        (lambda a: a[:, :5], r"another grid: tn has 5 level\(s\), not 9"),
        (lambda a: a[[0, 0]], "2 time records"),
    ],
)
def test_other_levels_or_several_times_are_refused(folder, domain, tmp_path, reshape, message):
    variables, _ = load(folder / RESTART)
    path = save(
        tmp_path / "bad.nc", {n: (variables[n][0], reshape(variables[n][1])) for n in ("tn", "sn")}, {}
    )
    with pytest.raises(InputError, match=message):
        read_state(path, domain)


def test_the_other_pivot_is_another_grid_though_its_shape_fits(data, domain):
    with pytest.raises(InputError, match="is on another grid"):
        layout_of(data / "nemo/nemo4.2/Fpivot/assim_background_state_Jb.nc", domain.grid)


def test_a_field_that_other_tools_trimmed_is_found_to_be_on_orca2(data):
    grid = read_grid(data / "orca_grid/mesh_mask_ORCA2.nc4")
    assert layout_of(data / "nemo_output/orca2_votemper.nc", grid) == NemoLayout(halos=False)


def test_a_climatology_is_not_a_state_file(data):
    assert not is_state_file(data / "climatology/levitus_climatology.cdf")


@pytest.mark.mpi
def test_a_written_state_comes_back_and_opens_in_xarray(folder, domain, mpi_tmp_path, either_route):
    path, state = mpi_tmp_path / "état d'été" / "state.nc", read_state(folder / RESTART, domain)
    write_state(path, domain, state, DATE, "conservative")
    assert is_state_file(path)
    assert_same(read_state(path, domain), state)
    with xarray.open_dataset(path) as file:
        temperature = file.temperature.isel(time=0)
        assert temperature.time.item().isoformat() == "2020-02-30T06:00:00"
        assert temperature.standard_name == "sea_water_conservative_temperature"
        np.testing.assert_array_equal(temperature.depth, domain.grid.gdept_1d)
        np.testing.assert_allclose(temperature.latitude, domain.grid.gphit, atol=1e-5)
        np.testing.assert_allclose(file.u.longitude_u, domain.grid.glamu, atol=1e-4)
        np.testing.assert_array_equal(temperature.notnull().sum("depth"), domain.grid.bottom_level)


def test_our_own_state_is_refused_on_another_sea_floor(tmp_path):
    first, second = (Domain(rough_grid("T", seed=seed), MPI.COMM_SELF) for seed in (0, 1))
    write_state(
        tmp_path / "state.nc", first, dict.fromkeys(["temperature", "salinity"], np.ones(first.shape)), DATE
    )
    assert not read_state(tmp_path / "state.nc", first)["u"].any()
    with pytest.raises(InputError, match=r"state\.nc: was written on another grid"):
        read_state(tmp_path / "state.nc", second)


def test_of_several_records_that_of_the_date_is_read(tmp_path):
    domain, dates = Domain(rough_grid("T"), MPI.COMM_SELF), [DATE.replace(day=day) for day in (27, 28, 29)]
    for date in dates:
        fields = dict.fromkeys(["temperature", "salinity"], np.full(domain.shape, float(date.day)))
        write_state(tmp_path / f"{date.day}.nc", domain, fields, date)
    days = [xarray.load_dataset(path) for path in sorted(tmp_path.iterdir())]
    xarray.concat(days, "time", data_vars="minimal").to_netcdf(tmp_path / "days.nc")
    assert read_state(tmp_path / "days.nc", domain, date=dates[1])["temperature"].max() == 28
    with pytest.raises(InputError, match="none is of 2020-02-30"):
        read_state(tmp_path / "days.nc", domain, date=DATE)
