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
from tests.slurm import ON_LOOPBACK, needs, needs_slurm, one_node_slurm

LAUNCH = Path(__file__).parents[3] / "launch"
PATH = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
NOTICE_MINUTES = {"nemo-cycle": 2, "reanalysis": 30}  # of each script's --signal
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


def submit_held(slurm, folder, script, *arguments):
    """Submit a job of two ranks, whose NEMOs run on until `folder/hold` is removed."""
    (folder / "hold").touch()
    options = ("--ntasks-per-node=2", "--mem=2G")
    return slurm.submit(folder, *options, LAUNCH / script, "my.yaml", *arguments, PATH=PATH)


@pytest.fixture(scope="module")
def near_the_limit(data, tmp_path_factory, slurm):
    """The job and the folder of each cycling script. Both members' NEMOs are running, and the time is nearly up.

    Slurm looks at time limits only twice a minute, so the jobs wait for that together.
    """
    steps, whole = tmp_path_factory.mktemp("steps"), tmp_path_factory.mktemp("whole")
    make_case(data, steps)
    make_case(data, whole, command=["srun", "./nemo"])
    jobs = {
        "nemo-cycle": (submit_held(slurm, steps, "nemo-cycle.slurm", steps / "out", 2), steps),
        "reanalysis": (submit_held(slurm, whole, "reanalysis.slurm"), whole),
    }
    for name, (job, folder) in jobs.items():
        job.wait_for(lambda folder=folder: len(starts(folder)) == 2)
        assert job.steps().count("nemo") == 2
        job.bring_end_near(NOTICE_MINUTES[name])
    return jobs


# This job wants the whole node, so it comes before any that a failed test could leave there.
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
    job.wait_for_success()
    rows = json.loads((tmp_path / "out/scaling.json").read_text())["scaling"]
    assert {row["ranks"] for row in rows} == {1, 2}


@needs_slurm
def test_members_are_steps_side_by_side_and_outlast_the_time_limit(unbroken, near_the_limit):
    job, folder = near_the_limit["nemo-cycle"]
    job.wait_for_requeue()
    (folder / "hold").unlink()
    job.start_again()
    job.wait_for_success()
    assert len(starts(folder)) == 2 + 8
    assert [cycle["step"] for cycle in status(folder / "out")["cycles"]] == ["finished"] * 2
    np.testing.assert_array_equal(last_temperatures(folder / "out"), unbroken)


@needs_slurm
def test_run_starts_nemo_from_its_own_step_and_stops_after_the_cycle(unbroken, near_the_limit):
    job, folder = near_the_limit["reanalysis"]
    job.wait_for((folder / "signalled").exists)
    (folder / "hold").unlink()
    job.wait_for_requeue()
    assert len(starts(folder)) == 4
    job.start_again()
    job.wait_for_success()
    assert len(starts(folder)) == 8
    np.testing.assert_array_equal(last_temperatures(folder / "out"), unbroken)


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
