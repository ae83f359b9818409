"""Members of NEMO that draw their own parameters."""

import f90nml
import pytest

from oceanvar.commands.prepare import prepare
from oceanvar.commands.run import run
from oceanvar.eda.perturbations import namelist_draws
from oceanvar.eda.settings import EnsembleSettings
from oceanvar.errors import InputError
from tests.nemo_cases import settings_of, skip_the_process, stand_in_case

RANGES = {"namzdf_tke": {"rn_ediff": [0.07, 0.14]}, "NAMDYN_RDGRFT": {"RN_PSTAR": [1e4, 3e4]}}


@pytest.fixture
def case(data, tmp_path, monkeypatch):
    skip_the_process(monkeypatch)
    case = stand_in_case(data, tmp_path, "4.2")
    for name, text in (
        ("", "&namzdf_tke rn_ediff = 0.1, nn_mxl = 2 /"),
        ("_ice", "&namdyn_rdgrft rn_pstar = 20000 /"),
    ):
        with (tmp_path / f"my nemo é/namelist{name}_ref").open("a") as file:
            file.write(f"\n{text}\n")
    return case


def written(folder):
    ocean, ice = (f90nml.read(folder / name) for name in ("namelist_cfg", "namelist_ice_cfg"))
    return ocean.get("namzdf_tke", {}).get("rn_ediff"), ice.get("namdyn_rdgrft", {}).get("rn_pstar")


def test_each_member_keeps_its_own_values_in_both_runs_of_every_window(case, tmp_path):
    ensemble = {"members": 2, "model_noise": {"namelist": RANGES}}
    run(settings_of(case, ensemble=ensemble, cycles=2))
    prepare(settings_of(case, ensemble=ensemble, output=str(tmp_path / "workflow")))
    found = []
    for member in range(3):
        paths = list(tmp_path.glob(f"*/cycles/*/member-0{member}/*/namelist_cfg"))
        assert len(paths) >= 3 and {path.parent.name for path in paths} == {"forecast", "update"}
        [values] = {written(path.parent) for path in paths}
        found.append(values)
    assert found[0] == (None, None) and found[1] != found[2]
    assert all(0.07 < mixing < 0.14 and 1e4 < strength < 3e4 for mixing, strength in found[1:])


def test_the_draws_fill_their_range_evenly_and_outlast_a_change_of_size():
    few, many = (
        namelist_draws(EnsembleSettings(members=n, model_noise={"namelist": RANGES})) for n in (3, 1000)
    )
    assert many[:4] == few
    values = sorted(member["namzdf_tke"]["rn_ediff"] for member in many[1:])
    assert values[50::100] == pytest.approx([0.0735 + 0.007 * n for n in range(10)], abs=0.003)


@pytest.mark.parametrize(
    ("namelist", "words"),
    [
        ({"namzdf_tke": {"rn_edif": [0, 1]}}, "no reference namelist .* has rn_edif in &namzdf_tke"),
        ({"namzdf_tke": {"nn_mxl": [0, 3]}}, "only one real number"),
        ({"namdom": {"rn_dt": [1800, 3600]}}, "cannot differ by member"),
    ],
)
def test_a_parameter_that_cannot_be_drawn_is_refused_before_nemo_runs(case, tmp_path, namelist, words):
    with pytest.raises(InputError, match=words):
        run(settings_of(case, ensemble={"members": 1, "model_noise": {"namelist": namelist}}))
    assert not list(tmp_path.glob("out/cycles/*"))
