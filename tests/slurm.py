"""A real one-node Slurm of the tests' own. It lives in a network namespace that has only loopback."""

import contextlib
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

CPUS = 4  # as Slurm counts them, whatever the machine has
ON_LOOPBACK = ("unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh")
"""Put before a command, it keeps its servers from any network."""


def needs(*tools):
    """Skip a test unless it has these programs, and the right to make a network namespace."""
    tools = (*tools, "unshare", "ip")
    able = all(map(shutil.which, tools)) and not subprocess.call([*ON_LOOPBACK, "true"])
    return pytest.mark.skipif(not able, reason=f"needs root, and {', '.join(tools)}")


needs_slurm = needs("slurmctld", "slurmd", "sbatch", "munged", "nsenter")

CONFIGURATION = """\
ClusterName=tests
SlurmctldHost={host}(127.0.0.2)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmi2
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
KillWait=3
NodeName={host} NodeAddr=127.0.0.2 CPUs={cpus} RealMemory=8000
PartitionName=all Nodes=ALL Default=YES
"""
# The daemons end when their standard input closes, however the tests end.
DAEMONS = """\
ip address add 127.0.0.2/8 dev lo || exit
munged --foreground --force --socket="$PWD/munge.socket" --key-file=key --pid-file=munged.pid --seed-file=seed &
munge=$!
until [ -S munge.socket ]; do sleep 0.1; done
slurmctld -D & controller=$!
slurmd -D & node=$!
for try in 1 2 3 4 5 6 7 8 9; do sinfo | grep -q idle && break; sleep 1; done
touch started
read line
kill $node $controller; wait $node $controller; kill $munge; wait
"""


def eventually(condition, seconds=1800):
    """The limit only ends a hang: a busy machine can take minutes."""
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.2)
    return met


class Slurm:
    def __init__(self, folder, holder):
        self.folder, self._holder = folder, holder

    def call(self, *words, cwd=None, **variables):
        inside = ["nsenter", f"--target={self._holder}", "--net"]
        environment = os.environ | {"SLURM_CONF": str(self.folder / "slurm.conf")} | variables
        done = subprocess.run(
            [*inside, *map(str, words)], cwd=cwd, env=environment, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def submit(self, folder, *words, **variables):
        """The job's id. Its output goes to `folder/job.log`."""
        return self.call("sbatch", "--parsable", "--output=job.log", *words, cwd=folder, **variables)

    def field(self, job, name):
        return self.call("squeue", "--noheader", "--states=all", f"--jobs={job}", f"--Format={name}")

    def bring_end_near(self, job, minutes):
        """Leave the job no more than these minutes, so that Slurm gives its notice at its next look."""
        used = int(self.field(job, "TimeUsed").split(":")[0])
        self.call("scontrol", "update", f"job={job}", f"TimeLimit={used + minutes}")

    def outcome(self, job):
        """The state in which the job ends. One that has just been requeued looks ended for a moment."""
        ended = ("COMPLETED", "FAILED", "TIMEOUT", "CANCELLED")
        eventually(lambda: self.field(job, "State") in ended)
        return self.field(job, "State")


@contextlib.contextmanager
def one_node_slurm():
    with tempfile.TemporaryDirectory() as name:  # a socket's path must be short
        folder, host = Path(name), socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, host=host, cpus=CPUS))
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        with (
            (folder / "daemons.log").open("w") as log,
            subprocess.Popen(
                [*ON_LOOPBACK, "sh", "-c", DAEMONS],
                cwd=folder,
                env=os.environ | {"SLURM_CONF": str(folder / "slurm.conf")},
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
            ) as daemons,
        ):
            eventually(lambda: (folder / "started").exists() or daemons.poll() is not None)
            assert daemons.poll() is None, (folder / "daemons.log").read_text()
            slurm = Slurm(folder, daemons.pid)
            try:
                yield slurm
            finally:
                slurm.call("scancel", "--partition=all")
                eventually(lambda: not slurm.call("squeue", "--noheader"), 20)
