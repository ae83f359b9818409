"""An output folder keeps its results from other jobs, other settings and slips of the hand."""

import dataclasses
import fcntl
import shutil
import threading

import netCDF4
import pytest

from oceanvar import status
from oceanvar.errors import InputError
from oceanvar.grid.settings import GridSettings
from oceanvar.parallel.mpi import MPI
from oceanvar.store.fingerprints import fingerprints
from oceanvar.store.lock import locked
from oceanvar.store.paths import RunFolder
from tests.jobs import configure, summary
from tests.outputs import contents, run_here

PLAIN = {"cycles": 1, "twin": None, "ensemble": {"members": 0}, "covariance": None}
PAIR = PLAIN | {
    "grid": {"generate": "tripolar", "degrees": 15, "levels": 4},
    "cycles": 2,
    "ensemble": {"members": 1},
    "assimilate": False,
    "products": {},
    "keep": {"files": []},
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("folder") / "run"
    run_here(configure(folder, **PLAIN))
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    copy = shutil.copytree(finished, tmp_path / "run")
    configure(copy, **PLAIN)
    return copy


@pytest.mark.parametrize(
    ("overrides", "overwrite", "message"),
    [
        (
            ["ensemble.seed=2", "analysis.iterations=6"],
            False,
            "ensemble.seed is 2, but was 1; analysis.iterations",
        ),
        (["bias_correction={}"], False, "bias_correction is set, but was not set"),
        (["observations=a.nc"], False, r"observations is a list of 1, but was \[\]"),
        (["observations=nowhere/*.nc"], True, "nowhere"),
        (["state.from_run=FOLDER", "start=2025-01-02"], True, "state.from_run: --overwrite would remove"),
        (
            ["state=FOLDER/cycles/20250101T0000/member-00/state.nc"],
            True,
            "state.file: --overwrite would remove",
        ),
    ],
)
def test_a_refused_job_changes_nothing(folder, finished, overrides, overwrite, message):
    overrides = [override.replace("FOLDER", str(folder)) for override in overrides]
    with pytest.raises(InputError, match=message):
        run_here(folder.with_suffix(".yaml"), *overrides, overwrite=overwrite)
    assert contents(folder) == contents(finished)
    assert (folder / "config.yaml").read_text() == (finished / "config.yaml").read_text()


def test_overwrite_removes_the_results_and_nothing_else(folder):
    (folder / "notes.txt").touch()
    run_here(folder.with_suffix(".yaml"), "start=2024-06-01", overwrite=True)
    assert [path.name for path in folder.glob("c[yh]*/*")] in (
        ["20240601T0000", "20240602T0000"],
        ["20240602T0000", "20240601T0000"],
    )
    assert (folder / "notes.txt").exists()


def test_overwrite_leaves_no_file_of_the_old_run(finished, tmp_path):
    folder, sensor = tmp_path / "run", {"name": "warm", "bias": 0.5, "correct_bias": True}
    old = PLAIN | {"twin": {"networks": {"sensors": [sensor]}}, "products": {}, "spin_up_cycles": 0}
    run_here(configure(folder, **old))
    (folder / "report").mkdir()
    for name in ("report.html", "scores.json", "mine.png"):
        (folder / "report" / name).touch()
    (folder / "report/ocean.png").write_bytes(b"Software\0oceanvar report")
    assert (folder / "observation_bias.nc").exists()
    run_here(configure(folder, **PLAIN), overwrite=True)

    def files(top):
        return {
            str(x.relative_to(top)) for x in top.rglob("*") if x.is_file() and "normalisation" not in x.parts
        }

    assert files(folder) == files(finished) | {"report/mine.png"}


@pytest.fixture(scope="module")
def ensemble(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkpoints") / "run"
    run_here(configure(folder, **PAIR))
    return folder


@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("20250102T0000/member-00.h5", "member-00.h5"),
        ("20250102T0000/member-01-processes.h5", "member-01-processes.h5"),
        ("20250102T0000/member-01-sums.h5", "member-01-sums.h5"),
        ("20250102T0000/run.h5", "run.h5"),
        ("20250103T0000/member-00.h5", "member-01.h5"),
    ],
)
def test_a_whole_file_of_another_date_or_member_is_damage(ensemble, tmp_path, caplog, source, target):
    folder = shutil.copytree(ensemble, tmp_path / "run")
    shutil.copy(folder / "checkpoint" / source, folder / "checkpoint/20250103T0000" / target)
    run_here(configure(folder, **PAIR))
    assert f"20250103T0000/{target}: is damaged" in caplog.text
    assert contents(folder) == contents(ensemble)


def test_a_models_own_files_are_told_apart_too(tmp_path):
    for name in (
        "member-00-restart_0000.nc",
        "member-00-restart_0001.nc",
        "member-00-restart_ice.nc",
        "kept",
    ):
        (tmp_path / name).write_bytes(bytes(1_000_000))
    before = fingerprints(tmp_path)
    assert list(before) == ["member-00-restart_0000.nc", "member-00-restart_ice.nc"]
    (tmp_path / "member-00-restart_ice.nc").write_bytes(bytes(900_000) + b"\1" * 100_000)
    assert [name for name, x in fingerprints(tmp_path).items() if x != before[name]] == list(before)[1:]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("summary.json", '{"format": 1, "cyc'),
        ("summary.json", "[]"),
        ("summary.json", '{"format": 1, "cycles": [3]}'),
        ("ledger.json", '{"format": 1, "cycles": [{"start": 3, "end": 4, "step": "finished"}]}'),
    ],
)
def test_status_names_a_damaged_file_and_the_run_mends_it(folder, finished, name, text):
    (folder / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}: is damaged"):
        status(folder)
    run_here(folder.with_suffix(".yaml"))
    assert status(folder) == status(finished)


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "run" / "cycles").mkdir(parents=True)
    with pytest.raises(InputError, match="cycles was not written by oceanvar"):
        run_here(configure(tmp_path / "run", **PLAIN), overwrite=True)


def test_the_folders_own_configuration_can_be_edited_and_run(folder):
    record = folder / "config.yaml"
    text = "# mine\n" + record.read_text().replace("\ncycles: 1", "\ncycles: 2")
    record.write_text(text.replace("iterations: 5", "iterations: 6"))
    with pytest.raises(InputError, match=r"analysis.iterations is 6, but was 5"):
        run_here(record, f"output={folder}")
    record.write_text(text)
    assert len(run_here(record, f"output={folder}")["cycles"]) == 2


def test_a_second_job_is_refused_while_the_first_runs(folder, monkeypatch):
    monkeypatch.setattr("oceanvar.store.lock._ENDING_SECONDS", 0.2)
    refusals = []

    def second_job(done, step):
        if step == "observations":
            with pytest.raises(InputError, match=r"another job is writing to .* \(process \d+ on") as refusal:
                run_here(folder.with_suffix(".yaml"), overwrite=True)
            refusals.append(refusal)

    run_here(folder.with_suffix(".yaml"), "cycles=2", progress=second_job)
    assert len(refusals) == 1 and len(summary(folder)) == 2


def test_a_job_that_is_still_ending_does_not_block_the_next(tmp_path):
    with (tmp_path / ".lock").open("w") as ending:
        fcntl.flock(ending, fcntl.LOCK_EX)
        end = threading.Timer(0.3, ending.close)
        end.start()
        with locked(RunFolder(tmp_path), MPI.COMM_SELF):
            assert ending.closed
        end.join()


def test_a_changed_grid_file_is_refused(finished, tmp_path):
    mesh = shutil.copy(finished / "grid.nc", tmp_path / "mesh.nc")
    config = configure(tmp_path / "run", **PLAIN, grid={"file": str(mesh)})
    run_here(config)
    run_here(config, "cycles=2")
    with netCDF4.Dataset(mesh, "r+") as file:
        file["e2u"][0, 5] *= 0.9
    with pytest.raises(InputError, match=r"grid.file: .*mesh.nc has another e2u"):
        run_here(config, "cycles=3")


def test_a_run_outlives_a_change_to_the_generator(folder, tmp_path, monkeypatch):
    run_here(configure(tmp_path / "unbroken", **PLAIN), "cycles=2")
    generated = GridSettings.generated

    def shallower(settings):
        grid = generated(settings)
        return dataclasses.replace(grid, bottom_level=grid.bottom_level.clip(0, 5))

    monkeypatch.setattr(GridSettings, "generated", shallower)
    run_here(folder.with_suffix(".yaml"), "cycles=2")
    assert contents(folder) == contents(tmp_path / "unbroken")
