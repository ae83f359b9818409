"""`model: {name: nemo}`, with a stand-in that enforces each version's rules."""

import shutil

import f90nml
import netCDF4
import numpy as np
import pytest

from oceanvar.commands.analyse import analyse
from oceanvar.commands.assembly import model_of
from oceanvar.commands.experiment import Experiment
from oceanvar.commands.prepare import prepare
from oceanvar.commands.run import run
from oceanvar.commands.starting import first_state
from oceanvar.errors import InputError, ModelError
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from tests import stand_in
from tests.nemo_cases import RELEASES, observe, read, settings_of, skip_the_process, stand_in_case

INCREMENTS = "assim_background_increments.nc"
PAIR = {"ensemble": {"members": 1}, "keep": {"members": "all"}}


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    skip_the_process(monkeypatch)


def member(output, cycle, number=0):
    return sorted((output / "cycles").iterdir())[cycle] / f"member-{number:02}"


def last_restart(output, number=0, kind="restart"):
    return sorted((output / "checkpoint").iterdir())[-1] / f"member-{number:02}-{kind}.nc"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("version", RELEASES)
def test_each_version_takes_our_observations_and_increments(data, tmp_path, version):
    case, output = stand_in_case(data, tmp_path, version), tmp_path / "out"
    before = contents(tmp_path / "my nemo é")
    first, second = (cycle["observations"] for cycle in run(settings_of(case, cycles=2))["cycles"])
    assert first.keys() == {"temperature", "salinity", "sst", "sla"}
    assert all(
        scores["used"] > 20 and "no_model_value" not in scores["rejected"] for scores in first.values()
    )
    assert first["sst"]["background_rms"] == pytest.approx(0.8, abs=1e-4)
    assert second["sst"]["background_rms"] < 0.79
    for stored, added in (("tn", "bckint"), ("un", "bckinu"), ("sshn", "bckineta")):
        total = sum(read(member(output, cycle) / INCREMENTS, added) for cycle in range(2))
        assert np.abs(total).max() > 0
        change = read(last_restart(output), stored) - read(case["state"]["file"], stored)
        np.testing.assert_allclose(change, total, atol=1e-12)
    assert contents(tmp_path / "my nemo é") == before


@pytest.mark.parametrize("version", ["4.2", "5.0"])
def test_nemo_gives_the_model_values_of_salinity_and_of_currents_that_come_singly(data, tmp_path, version):
    case = stand_in_case(data, tmp_path, version)
    offsets = {"sss": 0.2, "u": 0.05}
    seen = observe(tmp_path / "more.csv", case["grid"]["file"], case["state"]["file"], offsets)
    scores = run(settings_of(case, observations=[{"files": str(seen)}]))["cycles"][0]["observations"]
    assert {name: each["background_mean"] for name, each in scores.items()} == pytest.approx(
        offsets, abs=1e-4
    )
    assert all(each["analysis_rms"] < each["background_rms"] for each in scores.values())


def test_a_workflow_and_a_resumed_run_give_the_bits_of_one_run(data, tmp_path):
    case = stand_in_case(data, tmp_path, "4.2", fluxes=True) | PAIR | {"bias_correction": {"gain": 0.5}}
    whole, steps = tmp_path / "out", tmp_path / "steps"
    summary = run(settings_of(case, cycles=3))
    unbroken = [read(last_restart(whole, number), "tn") for number in (0, 1)]
    shutil.rmtree(last_restart(whole).parent)
    assert run(settings_of(case, cycles=3)) == summary
    for cycle in (1, 2, 3):
        settings = settings_of(case, output=str(steps))
        forecasts = prepare(settings, cycle=cycle)
        assert [stand_in.main(folder, "4.2") for folder in forecasts] == [0, 0]
        for _ in range(1 + (cycle == 2)):
            in_steps = analyse(settings, cycle=cycle)
        assert [stand_in.main(folder.with_name("update"), "4.2") for folder in forecasts] == [0, 0]
    assert in_steps == summary
    for number, expected in enumerate(unbroken):
        np.testing.assert_array_equal(read(last_restart(whole, number), "tn"), expected)
        end = member(steps, 2, number) / "update/restarts/TRI_00000012_restart.nc"
        np.testing.assert_array_equal(read(end, "tn"), expected)

    # The perturbed member alone felt other fluxes.
    for number in (0, 1):
        forecast = member(whole, 2, number) / "forecast"
        warming = read(forecast / "restarts/TRI_00000012_restart.nc", "tn") - read(
            forecast / "restart.nc", "tn"
        )
        bias = read(forecast / INCREMENTS, "bckint")
        assert (np.abs(warming - bias).max() > 20 * stand_in.WARMING) == bool(number)
    # Restarts are shared with the two checkpoints, and older ones are gone.
    assert last_restart(whole).stat().st_nlink == 2
    assert not [path for path in member(whole, 0).rglob("*") if "restart" in path.name or path.is_symlink()]
    assert (member(whole, 0) / "update/ocean.output").exists()


def test_a_damaged_restart_costs_one_cycle_and_a_branch_gains_members(data, tmp_path, caplog):
    case, output = stand_in_case(data, tmp_path, "4.2"), tmp_path / "out"
    run(settings_of(case, cycles=2))
    expected = read(last_restart(output), "tn")
    with last_restart(output).open("r+b") as file:
        file.truncate(50_000)
    run(settings_of(case, cycles=2))
    assert "is damaged" in caplog.text
    np.testing.assert_array_equal(read(last_restart(output), "tn"), expected)

    branch = {"start": "2020-01-04", "state": {"from_run": str(output)}, "output": str(tmp_path / "branch")}
    control, perturbed = prepare(settings_of(case | branch, PAIR))
    np.testing.assert_array_equal(read(control / "restart.nc", "tn"), expected)
    assert 0 < np.abs(read(perturbed / "restart.nc", "tn") - expected).max() < 8


@pytest.mark.mpi
@pytest.mark.parametrize("version", ["4.0", "4.2"])
def test_pieces_of_a_restart_are_perturbed_at_every_time_level(data, mpi_tmp_path, version):
    case = on_root(MPI.COMM_WORLD, lambda: stand_in_case(data, mpi_tmp_path, version))
    pieces = data / "nemo" / RELEASES[version] / "Tpivot/split_2x1"
    settings = settings_of(
        case, PAIR, ensemble={"groups": 1}, state={"file": str(pieces / "TRI_00000048_restart.nc")}
    )
    experiment = Experiment(settings)
    model = model_of(experiment)
    state = first_state(experiment, model).members[1].state
    assert not list(mpi_tmp_path.rglob("*restart*"))
    MPI.COMM_WORLD.Barrier()
    model.save(state, mpi_tmp_path / "saved")
    expected, loaded = model.ocean(state), model.ocean(model.load(mpi_tmp_path / "saved"))
    for name in expected:
        np.testing.assert_allclose(loaded[name], expected[name], atol=1e-14, err_msg=name)

    def change(name):
        return read(mpi_tmp_path / "saved-restart_0001.nc", name) - read(
            pieces / "TRI_00000048_restart_0001.nc", name
        )

    for now, before in (("tn", "tb"), ("sn", "sb"), ("un", "ub"), ("sshn", "sshb")):
        assert change(now).any()
        np.testing.assert_allclose(change(before), change(now), atol=1e-13)
    if version == "4.0":
        np.testing.assert_allclose(change("e3t_n").sum(axis=0), change("sshn"), atol=1e-11)


@pytest.mark.mpi
def test_members_cycle_on_any_layout(data, mpi_tmp_path):
    world = MPI.COMM_WORLD
    case = on_root(world, lambda: stand_in_case(data, mpi_tmp_path, "4.0", fluxes=True)) | PAIR
    run(settings_of(case))
    alone = on_root(
        world, lambda: run(settings_of(case, output=str(mpi_tmp_path / "alone")), comm=MPI.COMM_SELF)
    )
    assert alone["cycles"][0]["observations"]["sst"]["used"]
    together, apart = (read(last_restart(mpi_tmp_path / name, 1), "tn") for name in ("out", "alone"))
    np.testing.assert_array_equal(together, apart)


@pytest.mark.parametrize("version", RELEASES)
def test_ice_is_assimilated_only_by_the_version_that_keeps_it(data, tmp_path, version):
    case = stand_in_case(data, tmp_path, version)
    seen = str(
        observe(tmp_path / "ice.csv", case["grid"]["file"], case["state"]["file"], {"sic": 0.6}, every=1)
    )
    if version != "5.0":
        with pytest.raises(InputError, match=f"NEMO {version} loses an increment of ice"):
            run(settings_of(case, observations=[{"files": seen}]))
        assert not (tmp_path / "out/cycles").exists()
    summary = run(settings_of(case, observations=[{"files": seen, "passive": version != "5.0"}]))["cycles"][0]
    ice = summary["observations" if version == "5.0" else "passive"]["sic"]
    assert ice["used"] > 50 and ice["used"] + ice["rejected"]["warm_water"] > 100
    change = read(last_restart(tmp_path / "out", kind="restart_ice"), "a_i") - read(
        case["state"]["ice"], "a_i"
    )
    assert change.any() == (version == "5.0")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("error", r'reported an error in .*forecast/ocean.output: "the sea is too salty"'),
        ("no restart", r"left no restart .*forecast/ocean.output"),
        ("no feedback", r"wrote no feedback for .*profb.nc"),
    ],
)
def test_a_failure_names_the_member_and_its_log(data, tmp_path, fault, message):
    settings = settings_of(stand_in_case(data, tmp_path, "4.2"))
    (tmp_path / "my nemo é/fault").write_text(fault)
    with pytest.raises(ModelError, match=f"member-00.*{message}"):
        run(settings)
    stand_in.main(*prepare(settings, overwrite=True), "4.2")
    with pytest.raises(ModelError, match=f"member-00.*{message}"):
        analyse(settings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": {"command": ["mpirun -n 2 ./nemo"]}}, "no program .* Write it as a list"),
        ({"model": {"command": ["env", "./nemo"]}}, "nemo does not exist"),
        ({"model": {"folder": "nowhere"}}, "nowhere is not a folder"),
        ({"window_days": 0.3}, "7.2 of NEMO's steps"),
        ({"calendar": "julian"}, "NEMO has no julian"),
        ({"state": {"file": None, "ice": None}}, "state.file must be given"),
        ({"state": {"file": "lost.nc"}}, "lost.nc: no such file"),
        ({"state": {"file": "background.nc"}}, "not a restart that NEMO wrote"),
        ({"state": {"file": "lonely.nc", "ice": None}}, "no ice restart beside it"),
        ({"ensemble": {"members": 1}, "forcing": {"files": ["fluxes.nc"]}}, "NEMO does not read fluxes.nc"),
    ],
)
def test_bad_input_is_found_before_nemo_starts(data, tmp_path, monkeypatch, change, message):
    case = stand_in_case(data, tmp_path, "4.2", fluxes=True)
    monkeypatch.chdir(tmp_path)
    shutil.copy(tmp_path / "my nemo é/fluxes.nc", "fluxes.nc")
    shutil.copy(case["state"]["file"], "lonely.nc")
    shutil.copy(data / "nemo/nemo4.2/Tpivot/assim_background_state_Jb.nc", "background.nc")
    with pytest.raises(InputError, match=message):
        run(settings_of(case, change))
    assert not (tmp_path / "out/cycles").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "namelist_cfg: No such file"),
        ("&namrun cn_exp = 'open\n", "namelist_cfg: is not a Fortran namelist"),
        ("&namsbc_flx cn_dir = '../forcing/' /", "cn_dir in &namsbc_flx is '../forcing/'"),
        ("&namdom rn_Dt = 'hour' /", "rn_dt in &namdom should be a positive number"),
    ],
)
def test_bad_namelists_are_refused(data, tmp_path, text, message):
    case, path = stand_in_case(data, tmp_path, "4.2"), tmp_path / "my nemo é/namelist_cfg"
    path.write_text(text) if text else path.unlink()
    with pytest.raises(InputError, match=message):
        run(settings_of(case))


def test_the_users_own_namelist_survives(data, tmp_path):
    own = {"cn_title": 'it\'s "ours" / &namrun nn_itend=1 $(touch x)', "sn_row": ["a b", -1.0, True, "", "z"]}
    case = stand_in_case(data, tmp_path, "4.2", nammine=own, namobs={"nn_2dint_default": 1})
    (folder,) = prepare(settings_of(case, start="2020-01-03T06:30", state={"wrong_date": "warn"}))
    written = f90nml.read(folder / "namelist_cfg")
    assert dict(written["nammine"]) == own
    assert (written["namrun"]["nn_itend"], written["namrun"]["nn_time0"]) == (12, 630)
    assert written["namobs"]["nn_2dint_default"] == 1
    assert not written["namobs"]["ln_sic"]
    with netCDF4.Dataset(folder / "sstfb.nc") as file:
        assert len(file.dimensions["N_OBS"]) > 20
