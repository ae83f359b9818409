"""What would be wrong with the default settings is right, or is refused before the first forecast."""

import netCDF4
import numpy as np
import pytest

import oceanvar
from oceanvar.commands.single_observation import INCREMENT, Probe, single_observation
from tests.jobs import configure
from tests.lonlat_files import write_lonlat

BASIN = {
    "grid": {"generate": "basin", "degrees": 3, "depth_m": 5000, "levels": 16},
    "start": "2020-06-02",
    "window_days": 1,
}


def settings_of(tmp_path, **changes):
    return oceanvar.load_settings(configure(tmp_path / "out", BASIN, **changes))


def assert_refused(tmp_path, words, **changes):
    with pytest.raises(oceanvar.InputError, match=words):
        oceanvar.run(settings_of(tmp_path, **changes))
    assert not list(tmp_path.glob("out/cycles/*/*"))


@pytest.mark.parametrize(
    ("preset", "reaches_the_abyss"), [(None, False), ("adaptive", False), ("oras5", True)]
)
def test_altimetry_reaches_the_abyss_only_in_the_papers_b(tmp_path, preset, reaches_the_abyss):
    single_observation(
        settings_of(tmp_path, preset=preset), Probe("sla", -45, 38, innovation=0.1), tmp_path / "one"
    )
    depth = oceanvar.load_grid(**BASIN["grid"]).grid.gdept_1d
    with netCDF4.Dataset(tmp_path / "one" / INCREMENT) as file:
        largest = np.abs(np.ma.filled(file["bckint"][:], 0)).reshape(len(depth), -1).max(axis=1)
    floor = np.flatnonzero(depth < 5000)[-1]
    assert (largest[floor] > 0.1 * largest[np.searchsorted(depth, 1500)]) == reaches_the_abyss


def test_oras6_needs_its_climatology(tmp_path):
    assert_refused(tmp_path, "oceanvar calibrate", preset="oras6", twin={}, ensemble={"members": 4})


def test_a_gap_in_the_forcing_needs_a_named_climate(tmp_path):
    path = str(write_lonlat(tmp_path / "air.nc", {"t2m": (290.0, {"units": "K"})}))
    assert_refused(tmp_path, "no file gives wind.*forcing.climate: seasonal", assimilate=False, forcing=path)
    named = settings_of(tmp_path, assimilate=False, forcing={"files": path, "climate": "seasonal"})
    assert oceanvar.run(named)["cycles"][0]["warnings"] == []


def test_sea_level_anomalies_need_a_topography_which_a_run_may_gain_when_they_begin(tmp_path):
    (tmp_path / "sla.csv").write_text(
        "variable,time,longitude,latitude,depth,value\nsla,2020-06-03T12:00,-45,38,0,0.1\n"
    )
    given = {"observations": str(tmp_path / "sla.csv"), "assimilate": False}
    assert_refused(tmp_path, "Give mean_dynamic_topography", start="2020-06-03", **given)
    oceanvar.run(settings_of(tmp_path, **given), overwrite=True)
    flat = str(write_lonlat(tmp_path / "mdt.nc", {"mdt": (0.0, {"units": "m"})}))
    cycles = oceanvar.run(settings_of(tmp_path, cycles=2, mean_dynamic_topography=flat, **given))["cycles"]
    assert cycles[1]["observations"]["sla"]["used"] == 1
