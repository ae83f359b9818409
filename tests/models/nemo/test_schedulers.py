"""The Slurm scripts under a real Slurm, and the Cylc workflow under a real Cylc, wherever those are installed."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from oceanvar.commands.run import run
from oceanvar.commands.status import status
from oceanvar.config.loading import load_settings
from tests import stand_in
from tests.nemo_cases import QUICK, read, skip_the_process, stand_in_case
from tests.slurm import ON_LOOPBACK, eventually, needs, needs_slurm, one_node_slurm

LAUNCH = Path(__file__).parents[3] / "launch"
PATH = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
# NEMO notes each start, and runs on for as long as there is a file `hold`. It notes the signal, too.
NEMO = """#!/bin/sh
trap 'touch "{folder}/signalled"' URG
echo "$PWD" >> "{folder}/starts"
while [ -e "{folder}/hold" ]; do sleep 0.2; done
exec "{python}" "{stand_in}" 5.0
"""
CYLC_SITE = """
[scheduler]
    [[host self-identification]]
        method = hardwired
        host = localhost
    [[events]]
        stall timeout = PT0S
[platforms]
    [[localhost]]
        cylc path = {}
"""


@pytest.fixture(scope="module")
def slurm():
    with one_node_slurm() as cluster:
        yield cluster


def make_case(data, folder, **model):
    """A control and one member for two cycles, in `folder/my.yaml`."""
    case = stand_in_case(data, folder, "5.0") | QUICK | {"ensemble": {"members": 1}, "cycles": 2}
    nemo = Path(case["model"]["folder"]) / "nemo"
    nemo.write_text(NEMO.format(folder=folder, python=sys.executable, stand_in=stand_in.__file__))
    nemo.chmod(0o755)
    case["model"] |= model
    (folder / "my.yaml").write_text(yaml.safe_dump(case))
    (folder / "starts").touch()


def starts(folder):
    return (folder / "starts").read_text().splitlines()


def last_temperatures(output):
    return [read(output / f"checkpoint/20200104T0000/member-0{n}-restart.nc", "tn") for n in (0, 1)]


@pytest.fixture(scope="module")
def unbroken(data, tmp_path_factory):
    """The members' last temperatures from one `run`, with no scheduler."""
    make_case(data, folder := tmp_path_factory.mktemp("unbroken"))
    with pytest.MonkeyPatch.context() as patch:
        skip_the_process(patch)
        run(load_settings(folder / "my.yaml"))
    return last_temperatures(folder / "out")


def submit_held(slurm, folder, *words):
    """Start a job, and wait until both members' NEMOs are running."""
    (folder / "hold").touch()
    job = slurm.submit(folder, "--ntasks-per-node=2", *words, PATH=PATH)
    assert eventually(lambda: len(starts(folder)) == 2), (folder / "job.log").read_text()
    return job


def release_when_requeued(slurm, job, folder):
    assert eventually(lambda: slurm.field(job, "RestartCnt") == "1"), (folder / "job.log").read_text()
    assert eventually(lambda: slurm.field(job, "State") == "PENDING")
    slurm.call("scontrol", "update", f"job={job}", "TimeLimit=600")
    (folder / "hold").unlink(missing_ok=True)
    assert slurm.outcome(job) == "COMPLETED", (folder / "job.log").read_text()


@needs_slurm
def test_members_are_steps_side_by_side_and_outlast_the_time_limit(data, tmp_path, slurm, unbroken):
    make_case(data, tmp_path)
    job = submit_held(slurm, tmp_path, LAUNCH / "nemo-cycle.slurm", "my.yaml", tmp_path / "out", 2)
    assert slurm.call("squeue", "--steps", "--noheader", "--format=%j").split().count("nemo") == 2
    slurm.bring_end_near(job, minutes=2)
    release_when_requeued(slurm, job, tmp_path)
    assert len(starts(tmp_path)) == 2 + 8
    assert [cycle["step"] for cycle in status(tmp_path / "out")["cycles"]] == ["finished"] * 2
    np.testing.assert_array_equal(last_temperatures(tmp_path / "out"), unbroken)


@needs_slurm
def test_run_starts_nemo_from_its_own_step_and_stops_after_the_cycle(data, tmp_path, slurm, unbroken):
    make_case(data, tmp_path, command=["srun", "./nemo"])
    job = submit_held(slurm, tmp_path, LAUNCH / "reanalysis.slurm", "my.yaml")
    slurm.bring_end_near(job, minutes=30)
    assert eventually((tmp_path / "signalled").exists)
    (tmp_path / "hold").unlink()
    release_when_requeued(slurm, job, tmp_path)
    assert len(starts(tmp_path)) == 8
    np.testing.assert_array_equal(last_temperatures(tmp_path / "out"), unbroken)


@needs_slurm
def test_a_scaling_study_takes_the_jobs_ranks(tmp_path, slurm):
    small = {
        "grid": {"generate": "basin", "degrees": 2, "levels": 5},
        "start": "2020-01-03",
        "twin": {},
        "window_days": 1,
        "ensemble": {"members": 1},
        "output": "out",
    }
    (tmp_path / "my.yaml").write_text(yaml.safe_dump(small | QUICK))
    job = slurm.submit(tmp_path, "--ntasks=2", LAUNCH / "scaling.slurm", "my.yaml", PATH=PATH)
    assert slurm.outcome(job) == "COMPLETED", (tmp_path / "job.log").read_text()
    rows = json.loads((tmp_path / "out/scaling.json").read_text())["scaling"]
    assert {row["ranks"] for row in rows} == {1, 2}


@needs("cylc", "rsync")
def test_the_cylc_workflow_gives_the_bits_of_one_run(data, tmp_path, unbroken):
    make_case(data, tmp_path)
    for name in ("workflow", "site"):
        (tmp_path / name).mkdir()
    (tmp_path / "site/global.cylc").write_text(CYLC_SITE.format(Path(shutil.which("cylc")).parent))
    environment = os.environ | {"PATH": PATH, "HOME": str(tmp_path), "CYLC_CONF_PATH": str(tmp_path / "site")}
    variables = {
        "CONFIG": f'"{tmp_path / "my.yaml"}"',
        "OUTPUT": f'"{tmp_path / "out"}"',
        "START": '"20200103T0000"',
        "OCEANVAR": f'"env HOME={Path.home()} {Path(sys.executable).with_name("oceanvar")}"',
        "CYCLES": 2,
        "MEMBERS": 1,
        "WINDOW_HOURS": 12,
    }
    options = [f"--set={name}={value}" for name, value in variables.items()]
    for command in (["oceanvar", "init", "cylc"], [*ON_LOOPBACK, "cylc", "vip", "--no-detach", *options]):
        done = subprocess.run(
            command, cwd=tmp_path / "workflow", env=environment, capture_output=True, text=True, timeout=1200
        )
        assert done.returncode == 0, done.stderr
    assert len(starts(tmp_path)) == 8
    np.testing.assert_array_equal(last_temperatures(tmp_path / "out"), unbroken)
