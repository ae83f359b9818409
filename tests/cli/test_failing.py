"""However a job ends, all its ranks end, with one message and the right status."""

import os
import re
import signal
import subprocess

import pytest

from tests import faulty_model
from tests.jobs import configure, environment, oceanvar, summary
from tests.outputs import run_here
from tests.processes import ROOT, family, started, wait_for

SMALL = {
    "ensemble": {"members": 1, "perturb_forcing": False},
    "covariance": {
        "variances": "parameterised",
        "tensor": "parameterised",
        "normalisation": {"method": "analytic"},
    },
    "analysis": {"iterations": 40, "tolerance": 0.1},  # it converges, so no warning stands beside the message
    "keep": {"files": []},
}


def go_wrong(folder, fault, faulty, ranks, groups, status, solver="fused"):
    config = configure(folder, **SMALL, cycles=3, model={"name": faulty_model.NAME})
    arguments = "--set", f"ensemble.groups={groups}", "--set", f"covariance.solver={solver}"
    variables = environment() | {"FAULT": fault, "FAULTY_RANKS": faulty}
    return oceanvar("run", config, *arguments, ranks=ranks, status=status, env=variables, cwd=ROOT)


@pytest.mark.parametrize(
    ("fault", "faulty", "last_line"), [("bug", "1 2", "a slip"), ("exit", "1", "SystemExit")]
)
def test_an_exception_on_some_ranks_ends_them_all(tmp_path, fault, faulty, last_line):
    errors = go_wrong(tmp_path / "run", fault, faulty, ranks=3, groups=1, status=1).stderr
    assert errors.count("Traceback") == 1
    assert re.search(rf"{last_line}.*\(rank [12]\)$", errors.splitlines()[-1])


def test_a_blow_up_names_member_step_and_place(tmp_path):
    errors = go_wrong(tmp_path / "run", "blow-up", "3", ranks=4, groups=2, status=1).stderr
    (line,) = errors.splitlines()
    assert re.match(
        r"oceanvar: member-01, in the window from 2025-01-02.* step 1 of .*j=\d+, i=\d+ \(lon", line
    )
    assert "the checkpoint after cycle 1 is good" in line
    assert len(run_here(tmp_path / "run.yaml", "cycles=2")["cycles"]) == 2


@pytest.mark.parametrize(("name", "solver"), [("SIGTERM", "petsc"), ("SIGUSR1", "fused")])
def test_a_signal_to_one_rank_stops_all_after_the_cycle(tmp_path, name, solver):
    errors = go_wrong(tmp_path / "run", name, "1", ranks=2, groups=1, status=75, solver=solver).stderr
    assert (
        errors == f"oceanvar: stopped after cycle 2 of 3, as {name} was received. The same command goes on.\n"
    )
    assert len(summary(tmp_path / "run")) == 2


def holds_signals(pid):
    mask = subprocess.run(["ps", "-o", "sigmask=", "-p", str(pid)], capture_output=True, text=True).stdout
    return int(mask.strip() or "0", 16) >> (signal.SIGUSR1 - 1) & 1


def test_a_signal_to_the_launcher_during_the_imports_stops_the_job(tmp_path):
    with started("run", configure(tmp_path / "run", **SMALL), ranks=2) as job:
        assert wait_for(lambda: len(pids := family(job.pid)) == 4 and all(map(holds_signals, pids[2:])), job)
        job.send_signal(signal.SIGTERM)
        assert "stopped after cycle 0 of 2, as SIGTERM" in job.communicate()[0]
        assert job.returncode == 75


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        (["run", "--help"], 0, "Usage:"),
        (["run", "--sett", "a=b"], 2, "--sett"),
        (["run", "no.yaml"], 2, "no.yaml"),
    ],
)
def test_usage_is_told_once(arguments, status, text):
    done = oceanvar(*arguments, ranks=2, status=status)
    assert (done.stdout + done.stderr).count(text) == 1 and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "launcher",
    [
        {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"},
        {"PMI_SIZE": "2", "PMI_RANK": "0"},
        {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"},
    ],
)
def test_another_launcher_is_noticed(tmp_path, launcher):
    done = oceanvar("run", configure(tmp_path / "run"), status=1, env=environment() | launcher)
    assert "launcher of another MPI" in done.stderr and len(done.stderr.splitlines()) == 1
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("status", "restarts"), [(75, 0), (75, 1), (75, 200), (0, 0), (2, 0)])
def test_the_slurm_script_requeues_only_a_stopped_job(tmp_path, status, restarts):
    for name, code in (("srun", status), ("scontrol", 0)):
        (tmp_path / name).write_text(f'#!/bin/sh\nprintf "%s|" {name} "$@"\nexit {code}\n')
        (tmp_path / name).chmod(0o755)
    variables = {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "SLURM_JOB_ID": "7",
        "SLURM_RESTART_COUNT": str(restarts),
    }
    script = [ROOT / "launch/reanalysis.slurm", "my $run.yaml", "--overwrite"]
    done = subprocess.run(script, env=variables, capture_output=True, text=True)
    assert done.returncode == status and "|oceanvar|run|my $run.yaml|" in done.stdout
    assert ("--overwrite" in done.stdout) == (restarts == 0)
    assert done.stdout.endswith("scontrol|requeue|7|") == (status == 75 and restarts < 200)
