"""A job over two network namespaces, in which MPI sees two nodes and talks by TCP."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from oceanvar.parallel.mpi import MPI
from tests.jobs import PLAIN, command, configure, environment, oceanvar, summary
from tests.outputs import contents, differences

TWO_NODES = Path(__file__).with_name("two_nodes.sh")
WITH_NODES = """
from oceanvar.cli.main import main
from oceanvar.parallel.mpi import MPI
sizes = MPI.COMM_WORLD.gather(MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED).size)
if sizes:
    print(f"ranks on each rank's node: {sizes}", flush=True)
main()
"""


def can_make_nodes():
    has_tools = all(map(shutil.which, ("ip", "unshare", "nsenter"))) and MPI.get_vendor()[0] == "MPICH"
    trial = ["unshare", "--net", "--mount", "ip", "link", "add", "type", "veth"]
    return has_tools and os.getuid() == 0 and subprocess.run(trial, capture_output=True).returncode == 0


@pytest.mark.skipif(not can_make_nodes(), reason="needs root, MPICH and network namespaces")
def test_a_run_on_two_nodes_has_the_bits_of_one_rank(tmp_path):
    settings = {"preset": "adaptive", "cycles": 1, "window_days": 0.5, "analysis": {"iterations": 3}}
    oceanvar("run", configure(tmp_path / "alone", PLAIN, **settings))
    config = configure(tmp_path / "spread", PLAIN, ensemble={"groups": 2}, **settings)
    job = [TWO_NODES, *command(ranks=4)[:3], sys.executable, "-c", WITH_NODES, "run", config]
    done = subprocess.run(job, env=environment(), stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    print(done.stdout)
    assert "ranks on each rank's node: [2, 2, 2, 2]" in done.stdout
    assert int(done.stdout.rpartition("bytes on the cable:")[2]) > 1e6
    assert summary(tmp_path / "spread") == summary(tmp_path / "alone")
    assert not differences(contents(tmp_path / "spread"), contents(tmp_path / "alone"))
