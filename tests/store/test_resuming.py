"""A run that is killed, damaged, stopped, extended or branched ends with the bits of an unbroken one."""

import logging
import os
import random
import resource
import shutil
import signal
import time

import h5py
import pytest

from oceanvar.errors import InputError, OceanvarError, Stopped
from tests.jobs import configure, oceanvar, summary
from tests.outputs import contents, differences, run_here
from tests.processes import family, kill, started, wait_for

KILLS = int(os.environ.get("OCEANVAR_KILLS", 2))
LAYOUTS = [(2, 1), (2, 2), (3, 3), (1, 1), (4, 2), (3, 1)]
SETTINGS = {"cycles": 3, "bias_correction": {}, "analysis": {"iterations": 2}, "keep": {"members": [0, 3]}}
SECOND, NEWEST = "checkpoint/20250103T0000", "checkpoint/20250104T0000"


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken") / "run"
    run_here(configure(folder, **SETTINGS))
    return folder


@pytest.fixture(scope="module")
def expected(unbroken):
    found = contents(unbroken)
    for name in ("statistics.nc", "summary.json", "increments.nc", "state.nc", "profb.nc", "-processes.h5"):
        assert any(name in key for key in found)
    return found


@pytest.fixture(scope="module")
def two_cycles(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shorter") / "run"
    run_here(configure(folder, **SETTINGS), "cycles=2")
    return folder


def copy_of(folder, tmp_path):
    """The copy, under a name with a space and an accent, and its configuration."""
    copy = shutil.copytree(folder, tmp_path / "réanalyse 1")
    return copy, configure(copy, **SETTINGS)


def test_kills_at_random_moments_change_no_bit(tmp_path, expected):
    """OCEANVAR_KILLS sets how many. Every other one comes while a file is being written."""
    folder, chance, in_writes = tmp_path / "run", random.Random(6), 0
    config = configure(folder, **SETTINGS)

    def drafts():
        return {(path, path.stat().st_mtime_ns) for path in folder.rglob(".*.partial") if path.is_file()}

    def wait_for_drafts(job, count, old):
        """A moment is a count of files, so that it does not depend on the machine's speed."""
        seen = set()
        wait_for(lambda: seen.update(path for path, _ in drafts() - old) or len(seen) >= count, job)

    def finish(ranks, groups):
        oceanvar("run", config, "--set", f"ensemble.groups={groups}", ranks=ranks)
        assert not differences(contents(folder), expected)
        assert not drafts()
        shutil.rmtree(folder)

    kills = 0
    while kills < KILLS:
        (ranks, groups), old = LAYOUTS[kills % len(LAYOUTS)], drafts()
        with started("run", config, "--set", f"ensemble.groups={groups}", ranks=ranks) as job:
            assert "grid" in job.stdout.readline()
            pids = family(job.pid)
            wait_for_drafts(job, chance.randint(1, 60), old)  # a cycle writes about 30
            time.sleep(chance.uniform(0, 0.5) * (kills % 2))
            kill(job, pids)
        if job.returncode == 0:  # it ended first
            finish(1, 1)
            continue
        assert job.returncode == -signal.SIGKILL
        kills, in_writes = kills + 1, in_writes + bool(drafts() - old)
        # Whatever has its final name is whole. Only the summary still grows.
        left = contents(folder, checkpoints=False)
        assert all(expected[name] == left[name] for name in left if name != "summary.json")
        print(f"kill {kills}, on {ranks} rank(s), left {len(left)} values; {in_writes} came in writes")
    finish(3, 1)


def test_raising_cycles_extends_a_run_and_lowering_it_removes_nothing(tmp_path, two_cycles, expected):
    folder, config = copy_of(two_cycles, tmp_path)
    run_here(config, "wall_time_hours=100", "ensemble.groups=1")
    assert not differences(contents(folder), expected)
    assert len(run_here(config, "cycles=1")["cycles"]) == 3
    assert not differences(contents(folder), expected)


def flip_a_value(folder):
    with h5py.File(folder / "member-02.h5", "r+") as file:
        file["arrays/temperature"][2, 10, 10] += 1e-9


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_value,
        lambda folder: os.truncate(folder / "run.h5", 5000),
        lambda folder: (folder / "truth-processes.h5").unlink(),
    ],
)
def test_a_damaged_checkpoint_costs_one_cycle(tmp_path, unbroken, expected, damage, caplog):
    folder, config = copy_of(unbroken, tmp_path)
    damage(folder / NEWEST)
    with caplog.at_level(logging.INFO):
        run_here(config)
    assert f"{folder / NEWEST}" in caplog.text and "Going back" in caplog.text
    assert "Going on from cycle 3 of 3" in caplog.text
    assert not differences(contents(folder), expected)


def later_release(folder):
    with h5py.File(folder / NEWEST / "run.h5", "r+") as file:
        file.attrs["format_version"] = 2


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: [flip_a_value(folder / name) for name in (SECOND, NEWEST)], "no older checkpoint"),
        (lambda folder: shutil.rmtree(folder / "checkpoint"), "no checkpoint to go on from"),
        (later_release, "Upgrade oceanvar"),
    ],
)
def test_finished_cycles_are_never_done_again_unasked(tmp_path, unbroken, damage, message):
    folder, config = copy_of(unbroken, tmp_path)
    damage(folder)
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        run_here(config)
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("place", "keep"), [("cycles", "keep.checkpoints=2"), ("checkpoint", "keep.files=[]")]
)
def test_a_full_disk_costs_one_cycle(tmp_path, two_cycles, expected, place, keep):
    folder, config = copy_of(two_cycles, tmp_path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill(done, step):
        if step == "observations":
            resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))

    try:
        with pytest.raises(OceanvarError, match=f"/{place}/.*could not be written.* Only cycle 3 is lost"):
            run_here(config, keep, progress=fill)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(folder.rglob(".*.partial"))
    run_here(config)
    assert not differences(contents(folder), expected)


def test_each_job_that_is_out_of_time_does_one_cycle(tmp_path, expected):
    folder = tmp_path / "run"
    config = configure(folder, **SETTINGS, wall_time_hours=1e-6)
    for done in (1, 2):
        with pytest.raises(Stopped, match=f"after cycle {done} of 3, as another cycle would pass"):
            run_here(config)
    run_here(config)
    assert not differences(contents(folder), expected)


def test_a_branch_with_the_same_settings_follows_its_parent(tmp_path, unbroken, expected):
    folder = tmp_path / "branch"
    config = configure(folder, **SETTINGS, state={"from_run": str(unbroken)})
    with pytest.raises(InputError, match=r"no checkpoint 20250101T0000. It has 20250103T0000, 20250104T0000"):
        run_here(config)
    run_here(config, "start=2025-01-03", "cycles=1")
    last = {name: digest for name, digest in contents(folder).items() if name.startswith("cycles")}
    assert last and last.items() <= expected.items()
    assert summary(folder) == summary(unbroken)[2:]


@pytest.mark.parametrize("members", [1, 5])
def test_a_branch_can_change_the_ensemble_and_the_date(tmp_path, unbroken, members):
    folder, state = tmp_path / "branch", {"from_run": str(unbroken), "checkpoint": "20250103T0000"}
    plain = {"variances": "parameterised", "tensor": "parameterised"}
    run_here(
        configure(folder, cycles=1, state=state, ensemble={"members": members}, covariance=plain, twin=None)
    )
    states = contents(folder)
    assert (
        len({states[f"checkpoint/20250102T0000/member-{n:02}.h5:u"] for n in range(members + 1)})
        == members + 1
    )


def test_only_what_is_asked_for_is_kept(tmp_path):
    folder = tmp_path / "run"
    keep = {"members": [1], "files": ["state", "feedback"], "fields_every": 4, "checkpoints_every": 2}
    run_here(configure(folder, cycles=6, keep=keep, ensemble={"members": 1}, covariance=None))
    kept = sorted(path.name[6:8] for path in (folder / "checkpoint").iterdir())
    assert kept == ["03", "05", "06", "07"]
    fields = [path for path in (folder / "cycles").rglob("*.nc") if not path.name.endswith("fb.nc")]
    assert sorted(str(path.relative_to(folder / "cycles")) for path in fields) == [
        "20250101T0000/member-01/state.nc",
        "20250105T0000/member-01/state.nc",
    ]
    assert len(list(folder.glob("cycles/*/member-01/profb.nc"))) == 6
