import cftime
import gsw
import numpy as np
import pytest

from oceanvar.errors import InputError
from oceanvar.files.grids import read_grid
from oceanvar.files.hydrography import read_hydrography
from oceanvar.files.state_files import StateFiles, StateSettings
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import tripolar
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from tests.lonlat_files import LATITUDE, write_lonlat
from tests.small_grids import flat_grid

DATE = cftime.datetime(2025, 1, 1, calendar="standard")
DEPTH = np.array([0.0, 1000, 3000, 5000])
COLUMN = Domain(flat_grid(3, 3, (1000.0, 1000.0, 2000.0), south=0), MPI.COMM_SELF)
SALT = {"salt": (35, {"units": "psu"})}
CELSIUS = {"units": "degrees_celsius"}


def profile(*values):
    return np.array(values, float)[:, None, None]


@pytest.mark.parametrize(
    ("name", "offset", "attributes", "at_3000_m"),
    [
        ("t_an", 0, CELSIUS, 3.72),  # compression has warmed it by 0.28 K
        ("thetao", 0, CELSIUS, 4),
        ("t", 273.15, {"units": "K", "standard_name": "sea_water_potential_temperature"}, 4),
    ],
)
def test_temperature_becomes_potential(tmp_path, name, offset, attributes, at_3000_m):
    fields = {name: (offset + profile(20, 6, 4, 2), attributes)} | SALT
    state = read_hydrography(write_lonlat(tmp_path / "a.nc", fields, depth=DEPTH), COLUMN, DATE)
    assert state["temperature"][2] == pytest.approx(at_3000_m, abs=0.01)
    assert state["temperature"][0] == pytest.approx(13, abs=0.06)


def test_months_are_interpolated_and_the_deepest_water_goes_on_down(tmp_path):
    values = profile(10, 5, np.nan, np.nan) + np.arange(12)[:, None, None, None]
    months = (np.arange(1, 13), {"units": "month"})
    paths = [
        write_lonlat(tmp_path / "t.nc", {"thetao": (values, CELSIUS)}, months, DEPTH),
        write_lonlat(tmp_path / "s.nc", SALT, depth=DEPTH),
    ]
    np.testing.assert_allclose(
        read_hydrography(paths, COLUMN, DATE, extend_down=True)["temperature"][:3, 0, 0], [13, 10.5, 10.5]
    )


@pytest.mark.mpi
def test_every_layout_gives_the_same_bits(mpi_tmp_path):
    values = profile(15, 6, 4, 2) + 3 * np.random.default_rng(0).normal(size=(4, 18, 36)).clip(-2, 2)
    values[values > 17] = np.nan
    fields, grid = {"temp": (values, CELSIUS)} | SALT, tripolar(10, levels=8)
    path = on_root(MPI.COMM_WORLD, lambda: write_lonlat(mpi_tmp_path / "a.nc", fields, depth=DEPTH))
    domain, whole = Domain(grid), read_hydrography(path, Domain(grid, MPI.COMM_SELF), DATE)
    for name, field in read_hydrography(path, domain, DATE).items():
        np.testing.assert_array_equal(domain.gather(field), whole[name])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"temp": (10, CELSIUS)}, "found no salinity"),
        ({"temp": (10, {"units": "furlongs"})} | SALT, "temp has the unknown units 'furlongs'"),
        ({"temp": (283, CELSIUS)} | SALT, "temp has the value 283"),
        ({"temp": (np.nan, CELSIUS)} | SALT, "fewer than two levels"),
        ({"temp": (np.where(LATITUDE > 50, 10, np.nan)[:, None], CELSIUS)} | SALT, "does not cover the grid"),
    ],
)
def test_a_bad_climatology_is_refused_by_name(tmp_path, fields, message):
    with pytest.raises(InputError, match=f"bad.nc.*{message}"):
        read_hydrography(write_lonlat(tmp_path / "bad.nc", fields, depth=DEPTH), COLUMN, DATE)


def test_levitus_on_orca2(data):
    grid = read_grid(data / "orca_grid/mesh_mask_ORCA2.nc4")
    domain = Domain(grid, MPI.COMM_SELF)
    state = read_hydrography(data / "climatology/levitus_climatology.cdf", domain, DATE)
    volume = np.array([domain.thickness(k) for k in range(31)]) * domain.area * domain.unique()
    # The world ocean's textbook means.
    assert np.average(state["temperature"], weights=volume) == pytest.approx(3.6, abs=0.15)
    assert np.average(state["salinity"], weights=volume) == pytest.approx(34.72, abs=0.02)
    ionian = np.unravel_index(np.hypot(grid.glamt - 19, grid.gphit - 35.5).argmin(), grid.wet.shape)
    assert state["temperature"][grid.bottom_level[ionian] - 1][ionian] == pytest.approx(13.3, abs=0.4)
    assert state["sic"][grid.wet & (grid.gphit > 85)].mean() > 0.8
    assert not state["sic"][np.abs(grid.gphit) < 50].any()
    absolute = gsw.SR_from_SP(state["salinity"])
    water = np.array([absolute, gsw.CT_from_pt(absolute, state["temperature"])])
    upper, lower = (gsw.rho(*part, grid.gdepw_1d[1:, None, None]) for part in (water[:, :-1], water[:, 1:]))
    assert (upper - lower)[domain.mask()[1:]].max() < 0.05


def atlas(folder, period, depth, temperature):
    """A pair of files as the World Ocean Atlas has them."""
    time = ([372.5], {"units": "months since 1955-01-01 00:00:00", "climatology": "climatology_bounds"})
    for name, field in (("t", (temperature, CELSIUS)), ("s", (35, {"units": "1e-3"}))):
        write_lonlat(folder / f"woa_{name}{period}.nc", {f"{name}_an": field}, time, depth)


def first_state(template, **settings):
    files = StateFiles(COLUMN, StateSettings(file=str(template), **settings), "potential", None)
    return files.read(0, DATE)["temperature"][:3, 0, 0]


def test_a_month_that_ends_above_the_floor_is_refused_or_goes_on_from_the_year(tmp_path):
    atlas(tmp_path, "01", [0.0, 500, 1500], profile(20, 10, 5))
    atlas(tmp_path, "00", [0.0, 500, 1500, 3000, 5000], profile(15, 15, 15, 2, 2))
    with pytest.raises(InputError, match=r"end at 1500 m, above the sea floor at 4000 m.*state\.extend_down"):
        first_state(tmp_path / "woa_?01.nc")
    shallow = first_state(tmp_path / "woa_?01.nc", extend_down=True)
    assert shallow == pytest.approx([9.94, 4.87, 4.87], abs=0.01)
    joined = first_state(tmp_path / "woa_?0[01].nc")
    assert joined == pytest.approx([9.94, 4.87, 1.77], abs=0.01)


def test_two_months_or_half_a_pair_are_refused_with_the_remedy(tmp_path):
    for month in ("01", "02"):
        atlas(tmp_path, month, DEPTH, 10)
    with pytest.raises(InputError, match=r"more than one file.*\{date:%m\}"):
        first_state(tmp_path / "woa_*.nc")
    with pytest.raises(InputError, match=r"found no salinity.*wildcards in state\.file"):
        first_state(tmp_path / "woa_t01.nc")
    assert first_state(tmp_path / "woa_?{date:%m}.nc")[0] == pytest.approx(9.94, abs=0.01)


@pytest.mark.parametrize(
    ("days", "record"),
    [
        ([-1, 0, 1], 1),
        ([1, 0, -1, -2], 1),
        ([-1.5, -0.5, 0.5], 1.5),
        ([0.5, 1.5, 2.5], 0),  # the first daily mean covers the start
        (np.arange(-400, 400, 10), 40),  # of several years, the run's own
        (np.arange(-731, -370, 5), 0),  # another year serves as a climatology
        ([1.5, 2.5, 3.5], None),
        ([-21, -20, 20, 21], None),
        ([-365, 365], None),
    ],
)
@pytest.mark.parametrize(("step", "in_a_day"), [("days", 1), ("hrs", 24)])
def test_dated_records_give_the_state_at_the_start(tmp_path, days, record, step, in_a_day):
    values = 10 + 0.1 * np.arange(len(days))[:, None, None, None]
    time = (in_a_day * np.array(days, float), {"units": f"{step} since 2025-01-01"})
    path = write_lonlat(tmp_path / "days.nc", {"thetao": (values, CELSIUS)} | SALT, time, DEPTH[[0, -1]])
    if record is None:
        with pytest.raises(InputError, match="has no record near 2025-01-01"):
            first_state(path)
    else:
        assert first_state(path) == pytest.approx(10 + 0.1 * record, abs=0.02)
