"""That NEMO gains the increment that was analysed, and that a run stops when it does not."""

import json

import gsw
import netCDF4
import numpy as np
import pytest

from oceanvar.commands.analyse import analyse
from oceanvar.commands.finish import finish
from oceanvar.commands.prepare import prepare
from oceanvar.commands.run import run
from oceanvar.errors import InputError, ModelError
from oceanvar.files.grids import read_grid
from oceanvar.grid.domain import Domain
from oceanvar.models.nemo import gains, ice
from oceanvar.models.nemo.gains import Gain
from tests import stand_in
from tests.nemo_cases import observe, read, settings_of, skip_the_process, stand_in_case

CONTROL = "out/cycles/20200103T0000/member-00"


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    skip_the_process(monkeypatch)


def ice_alone(data, folder):
    case = stand_in_case(data, folder, "5.0", namsbc={"nn_fsbc": 3})
    seen = observe(folder / "ice.csv", case["grid"]["file"], case["state"]["file"], {"sic": 0.3}, every=1)
    return case | {"observations": [{"files": str(seen)}]}


def test_nemo_makes_the_wanted_change_of_the_ice_that_it_is_given():
    rng = np.random.default_rng(0)
    categories = 0.2 * rng.random((5, 400)) * (rng.random((5, 400)) > 0.3)
    wanted = np.maximum(rng.uniform(-1, 0.3, 400), -categories.sum(0))
    for additions in (1, 3):
        given = ice.to_give(wanted, categories, additions)
        np.testing.assert_allclose(
            stand_in.ice_change(categories, given, additions).sum(0), wanted, atol=1e-14
        )
        np.testing.assert_allclose(ice.as_gained(given, categories, additions), wanted, atol=1e-14)


def test_an_increment_of_ice_alone_is_gained_once(data, tmp_path):
    case = ice_alone(data, tmp_path)
    run(settings_of(case))
    analysed = read(tmp_path / CONTROL / "assim_background_increments.nc", "bckinseaice")
    end = read(tmp_path / CONTROL / "update/restarts/TRI_00000012_restart_ice.nc", "a_i")
    assert analysed.min() < -0.05 < 0.05 < analysed.max()
    np.testing.assert_allclose((end - read(case["state"]["ice"], "a_i")).sum(0), analysed, atol=1e-12)
    assert json.loads((tmp_path / CONTROL / "gains.json").read_text())["sic"]["share"] == pytest.approx(1)


def test_a_window_too_short_for_the_ice_restart_to_hold_an_increment_is_refused(data, tmp_path):
    with pytest.raises(InputError, match="last nn_fsbc = 3 of a window's 3 steps"):
        run(settings_of(ice_alone(data, tmp_path), window_days=0.125))
    assert not (tmp_path / "out/cycles").exists()


def test_a_nemo_that_adds_ice_once_a_step_is_found_out(data, tmp_path):
    case = ice_alone(data, tmp_path)
    (tmp_path / "my nemo é/fault").write_text("ice once a step")
    with pytest.raises(ModelError, match=r"Set model\.ice_additions to 1"):
        run(settings_of(case))
    run(settings_of(case, model={"ice_additions": 1}))
    assert json.loads((tmp_path / CONTROL / "gains.json").read_text())["sic"]["share"] == pytest.approx(1)


def test_a_build_without_key_asminc_can_only_make_a_free_run(data, tmp_path):
    case = stand_in_case(data, tmp_path, "5.0")
    (tmp_path / "my nemo é/fault").write_text("no key_asminc")
    with pytest.raises(ModelError, match="built without key_asminc"):
        run(settings_of(case))
    assert not (tmp_path / CONTROL / "update").exists()
    assert run(settings_of(case, assimilate=False), overwrite=True)["cycles"]


@pytest.mark.parametrize("share", [0, 3, -1])
def test_a_wrong_gain_is_recorded_and_stops_a_workflow(data, tmp_path, share):
    settings = settings_of(stand_in_case(data, tmp_path, "4.2"))
    (tmp_path / "my nemo é/fault").write_text(f"salinity times {share}")
    (forecast,) = prepare(settings)
    stand_in.main(forecast, "4.2")
    analyse(settings)
    stand_in.main(forecast.with_name("update"), "4.2")
    with pytest.raises(ModelError, match=f"member-00.*gained {share:.2f} times the increment of salinity in"):
        finish(settings)
    found = json.loads(forecast.with_name("gains.json").read_text())
    expected = dict.fromkeys(("temperature", "ssh", "u", "v"), 1) | {"salinity": share}
    assert {name: gain["share"] for name, gain in found.items()} == pytest.approx(expected)


def test_a_gain_is_a_regression_weighted_by_volume(data):
    mesh = data / "nemo/nemo4.2/Tpivot/mesh_mask.nc"
    volume = np.prod(
        np.broadcast_arrays(*(read(mesh, x) for x in ("e1t", "e2t", "e3t_0", "tmask", "tmaskutil"))), 0
    )
    added, noise = np.random.default_rng(1).normal(size=(2, *volume.shape))
    change = 0.7 * added + noise
    (share,), (rest,), *_ = np.linalg.lstsq(
        (added * volume**0.5).reshape(-1, 1), (change * volume**0.5).ravel()
    )
    fields = ({"salinity": each} for each in (added, 35 + 0 * added, 35 + change))
    found = gains.measure(Domain(read_grid(mesh)), *fields)
    assert found["salinity"] == pytest.approx((share, np.sqrt(rest / np.sum(volume * added**2))))


def test_what_an_ocean_could_do_is_not_called_wrong():
    possible = {
        "temperature": Gain(0.5, 0.4),
        "salinity": Gain(-4, 90),
        "ssh": Gain(0.01, 0.1),
        "sic": Gain(0.02, 0.1),
    }
    assert not gains.plainly_wrong(possible, 0.2, 1.8)
    assert gains.plainly_wrong({"sic": Gain(2.75, 0.5), "u": Gain(0, 0)}, 0.2, 1.8) == ["sic", "u"]
    assert gains.plainly_wrong({"sic": Gain(0, 0)}, 0.2, 1.8) == ["sic"]


def test_teos10_is_taken_from_the_namelist_and_named_in_the_feedback(data, tmp_path):
    case = stand_in_case(data, tmp_path, "5.0", nameos={"ln_teos10": True})
    with pytest.raises(InputError, match="temperature: is potential, but ln_teos10"):
        run(settings_of(case, temperature="potential"))
    first = run(settings_of(case))["cycles"][0]["observations"]
    # The observations are the restart's numbers plus 0.1, taken as practical.
    assert first["salinity"]["background_mean"] == pytest.approx(0.1 + gsw.SR_from_SP(35) - 35, abs=0.01)
    with netCDF4.Dataset(tmp_path / CONTROL / "profb.nc") as file:
        assert (file["PSAL_OBS"].long_name, file["PSAL_OBS"].units) == ("absolute salinity", "g kg-1")
        assert file["POTM_OBS"].long_name == "conservative temperature"

    again = {
        "observations": [{"files": str(tmp_path / CONTROL / "profb.nc")}],
        "output": str(tmp_path / "again"),
    }
    second = run(settings_of(case | again))["cycles"][0]["observations"]
    for name in ("temperature", "salinity"):
        assert second[name]["background_mean"] == pytest.approx(first[name]["background_mean"], abs=1e-6)


def test_a_run_that_took_teos10_for_potential_goes_on_corrected(data, tmp_path):
    case = stand_in_case(data, tmp_path, "5.0")
    run(settings_of(case, assimilate=False))
    with (tmp_path / "my nemo é/namelist_cfg").open("a") as file:
        file.write("&nameos ln_teos10 = .true. /\n")
    first, second = run(settings_of(case, assimilate=False, cycles=2))["cycles"]
    means = [cycle["observations"]["salinity"]["background_mean"] for cycle in (first, second)]
    assert means == pytest.approx([0.1, 0.265], abs=0.01)
