"""What the user's own NEMO scripts leave for `analyse` is right, or refused."""

import shutil
from pathlib import Path

import f90nml
import gsw
import netCDF4
import numpy as np
import pytest

from oceanvar import load_grid
from oceanvar.commands.analyse import analyse
from oceanvar.commands.prepare import prepare
from oceanvar.errors import InputError
from oceanvar.files.states import read_state
from tests import stand_in
from tests.files.editing import edited
from tests.nemo_cases import START, concentration, observe, read, settings_of
from tests.observations.small_files import write_csv, write_netcdf

RESTART, CONTROL = "TRI_00000048_restart.nc", "out/cycles/20200103T0000/member-00"


def case_of(data, folder, offsets, release="nemo4.2", state=RESTART):
    files = data / "nemo" / release / "Tpivot"
    seen = observe(folder / "seen.csv", files / "mesh_mask.nc", files / RESTART, offsets, hours=[3])
    return {
        "grid": {"file": str(files / "mesh_mask.nc")},
        "start": START.isoformat(),
        "state": {"file": str(files / state)},
        "observations": [{"files": str(seen)}],
        "output": str(folder / "out"),
    }


def test_a_prepared_window_needs_nemos_feedback(data, tmp_path):
    case = case_of(data, tmp_path, {"sst": 0.5})
    prepare(settings_of(case))
    with pytest.raises(InputError, match="NEMO has left no feedback"):
        analyse(settings_of(case))
    (cycle,) = analyse(settings_of(case, state={"feedback": "none"}))["cycles"]
    assert cycle["observations"]["sst"]["background_mean"] == pytest.approx(0.5, abs=1e-3)


def test_feedback_that_lacks_a_kind_is_refused(data, tmp_path):
    case = case_of(data, tmp_path, {"sst": 0.5, "temperature": 0.5})
    (inputs,) = prepare(settings_of(case))
    mesh = {name: read(case["grid"]["file"], name) for name in ("tmask", "glamt", "gphit", "gdept_1d")}
    with netCDF4.Dataset(inputs / "sstfb.nc") as file:
        file.set_auto_mask(False)
        given = {name: (variable.dimensions, variable[:]) for name, variable in file.variables.items()}
    (forecast := inputs.with_name("forecast")).mkdir()
    stand_in.compare(forecast, "sst", given, {"tn": read(case["state"]["file"], "tn")}, mesh, START)
    with pytest.raises(InputError, match=r"NEMO gave no value for (\d+) of the \1 temperature"):
        analyse(settings_of(case))


def test_a_background_must_have_what_is_observed(data, tmp_path):
    case = case_of(data, tmp_path, {"sic": 0.1}, state="assim_background_state_Jb.nc")
    with pytest.raises(InputError, match=r"has no sea ice concentration.*state\.ice"):
        analyse(settings_of(case))
    case = case_of(data, tmp_path, {"sla": 0.0})
    water = {name: ("z y x", read(case["state"]["file"], name)) for name in ("tn", "sn")}
    with pytest.raises(InputError, match="has no sea surface height"):
        flat = {"file": str(data / "nemo/nemo4.2/Tpivot/slaReferenceLevel.nc")}
        state = {"file": str(write_netcdf(tmp_path / "water.nc", water))}
        analyse(settings_of(case, state=state, mean_dynamic_topography=flat))


def test_the_kind_of_temperature_is_checked_against_a_namelist_beside_the_background(data, tmp_path):
    case = case_of(data, tmp_path, {"sst": 0.5})
    state = {"file": str(shutil.copy(case["state"]["file"], tmp_path))}
    f90nml.write(stand_in.defaults("4.2"), tmp_path / "namelist_ref")
    f90nml.write({"nameos": {"ln_teos10": True}, "namsbc_flx": {"cn_dir": "../"}}, tmp_path / "namelist_cfg")
    with pytest.raises(InputError, match="Set `temperature: conservative`"):
        analyse(settings_of(case, state=state))


def test_a_restarts_density_shows_teos10(data, tmp_path):
    def to_teos10(values):
        values["rhop"][:] = gsw.rho(values["sn"], values["tn"], 0)

    case = case_of(data, tmp_path, {"sst": 0.5})
    original = Path(case["state"]["file"])
    restart = edited(original, tmp_path / "restart.nc", to_teos10)
    with pytest.raises(InputError, match="shows that NEMO uses TEOS-10"):
        analyse(settings_of(case, state={"file": str(restart)}))
    domain = load_grid(case["grid"]["file"])
    as_is, changed = (read_state(path, domain, kind="potential")["salinity"] for path in (original, restart))
    assert np.array_equal(as_is, read(original, "sn"))
    assert (as_is - changed)[domain.mask()].mean() == pytest.approx(0.17, abs=0.015)


def test_rk3_is_given_the_ice_that_it_will_add_three_times(data, tmp_path):
    case = case_of(data, tmp_path, {}, "nemo5.0")
    variables, attributes = concentration(data / "nemo/nemo4.2/Tpivot/TRI_00000048_restart_ice.nc")
    state = {"ice": str(write_netcdf(tmp_path / "ice.nc", variables, **attributes))}
    rows = ["sic,2020-01-03T06:00,80,-68.8,,0.4,", "sic,2020-01-03T06:00,-145,-68.8,,1.0,"]
    case["observations"] = [{"files": str(write_csv(tmp_path / "ice.csv", *rows))}]
    with pytest.raises(InputError, match=r"Set state\.ice_additions: 3"):
        analyse(settings_of(case, state=state))
    analyse(settings_of(case, state=state | {"ice_additions": 3}))
    wanted, given = (
        read(tmp_path / CONTROL / folder / "assim_background_increments.nc", "bckinseaice")
        for folder in ("", "update")
    )
    assert wanted.min() < -0.02 and wanted.max() > 0.005
    np.testing.assert_allclose(
        stand_in.ice_change(variables["a_i"][1][0], given, 3).sum(0), wanted, atol=1e-6
    )
