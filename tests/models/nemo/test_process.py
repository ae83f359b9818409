"""Starting NEMO, and leaving nothing of it behind."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

from oceanvar.commands.run import run
from oceanvar.errors import ModelError
from oceanvar.models.nemo import process
from tests.nemo_cases import settings_of, stand_in_case

# A rank that ignores SIGTERM, under a launcher that waits for it.
HANGING = "(trap '' TERM; exec sleep 60) & echo $$ $! > pids.new; mv pids.new pids; echo 7 > time.step; wait"


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(process, "_GRACE_SECONDS", 0.1)
    monkeypatch.setattr(process, "_WATCH_SECONDS", 0.05)


def eventually(condition):
    deadline = time.monotonic() + 20
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def all_ended(folder):
    def running(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
        except OSError:
            return False

    return eventually(lambda: not any(map(running, (folder / "pids").read_text().split())))


def test_a_run_starts_the_program_outside_our_own_mpi_job(data, tmp_path, monkeypatch):
    monkeypatch.setenv("PMI_FD", "9")
    summary = run(settings_of(stand_in_case(data, tmp_path, "5.0")))
    assert summary["cycles"][0]["observations"]["sst"]["background_rms"] == pytest.approx(0.8, abs=1e-4)


def test_arguments_stay_text_and_the_users_environment_stays(tmp_path, monkeypatch):
    kept, stripped = ["OMPI_MCA_btl", "SLURM_JOB_ID"], ["OMPI_COMM_WORLD_RANK", "PMIX_RANK", "OMPI_MCA_ess"]
    for name in kept + stripped:
        monkeypatch.setenv(name, "1")
    words = ["a b", "$(touch x)", "${HOME}", "; exit 3", "*", "'"]
    script = "import json, os, sys; print(json.dumps([sys.argv[1:], list(os.environ)]))"
    process.launch([sys.executable, "-c", script, *words], tmp_path, 1)
    arguments, environment = json.loads((tmp_path / "nemo.log").read_text())
    assert arguments == words
    assert set(environment) & {*kept, *stripped} == set(kept)


@pytest.mark.parametrize(
    ("script", "minutes", "message"),
    [
        (HANGING, 0.01, r"ended after model.time_limit_minutes = 0.01, at step 7.*nemo.log"),
        (
            HANGING.replace("wait", "touch output.abort_0001.nc; wait"),
            1,
            r"blew up at step 7.*output.abort_0001.nc",
        ),
        (
            HANGING.replace("wait", "echo E R R O R > ocean.output_0003; wait"),
            1,
            r"error in .*ocean.output_0003",
        ),
        (HANGING.replace("wait", "exit 139"), 1, "exited with status 139 at step 7"),
        (HANGING.replace("wait", "kill -9 $$"), 1, "killed by signal 9"),
    ],
)
def test_a_failed_run_is_ended_whole_and_alone(tmp_path, script, minutes, message):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        with pytest.raises(ModelError, match=message):
            process.launch(["sh", "-c", script], tmp_path, minutes)
        assert all_ended(tmp_path)
        assert bystander.poll() is None


def test_a_run_is_ended_when_its_steps_stop_and_not_before(tmp_path):
    stepping = "for step in $(seq 6); do echo $step > time.step; sleep 0.2; done; "
    with pytest.raises(ModelError, match=r"stood still for model.stall_minutes = 0.015, at step 7"):
        process.launch(["sh", "-c", f"sleep 1; {stepping}{HANGING}"], tmp_path, 1, 0.015)
    assert all_ended(tmp_path)


def test_nemo_outlives_the_signal_that_asks_for_a_stop(tmp_path):
    process.launch(["sh", "-c", "kill -s USR1 0; sleep 0.1; touch whole"], tmp_path, 1)
    assert (tmp_path / "whole").exists()


def test_nemo_does_not_outlive_a_killed_oceanvar(tmp_path):
    script = "import pathlib, sys; from oceanvar.models.nemo.process import launch; "
    script += "launch(['sh', '-c', sys.argv[1]], pathlib.Path(sys.argv[2]), 1)"
    with subprocess.Popen([sys.executable, "-c", script, HANGING, tmp_path]) as parent:
        assert eventually((tmp_path / "pids").exists)
        parent.kill()
    assert all_ended(tmp_path)
