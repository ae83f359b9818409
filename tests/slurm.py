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
ENDED = ("COMPLETED", "FAILED", "TIMEOUT", "CANCELLED")
NAMESPACES = ("unshare", "--net", "--pid", "--mount-proc", "--kill-child")
ON_LOOPBACK = (*NAMESPACES, "sh", "-c", 'ip link set lo up && "$@"', "sh")
"""Put before a command, it keeps its servers from any network, and all that it starts ends with it."""


def needs(*tools):
    """Skip a test unless it has these programs, and the right to make namespaces."""
    tools = (*tools, "unshare", "ip")
    able = all(map(shutil.which, tools)) and not subprocess.call([*ON_LOOPBACK, "true"])
    return pytest.mark.skipif(not able, reason=f"needs root, and {', '.join(tools)}")


needs_slurm = needs("slurmctld", "slurmd", "sbatch", "munged", "nsenter")

# A requeued job is held back for `cred_expire` seconds, so none starts again before its test says so.
CONFIGURATION = """\
ClusterName=tests
SlurmctldHost={host}(127.0.0.2)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=3600
MessageTimeout=60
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
# The daemons and their jobs end when the standard input closes, however the tests end.
DAEMONS = """\
ip address add 127.0.0.2/8 dev lo || exit
munged --foreground --force --socket="$PWD/munge.socket" --key-file=key --pid-file=munged.pid --seed-file=seed &
munge=$!
until [ -S munge.socket ]; do kill -0 $munge || exit; sleep 0.1; done
slurmctld -D & controller=$!
slurmd -D & node=$!
until sinfo | grep -q idle; do kill -0 $controller && kill -0 $node || exit; sleep 0.5; done
touch started
read line
"""


def eventually(condition, seconds=900):
    """The limit only ends a hang: a busy machine can take minutes."""
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.5)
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
        """Submit a job from `folder`. Its ranks may share a core, so one that waits must yield."""
        options = ("--parsable", "--output=job.log")
        number = self.call(
            "sbatch", *options, *words, cwd=folder, MPIR_CVAR_ENABLE_HEAVY_YIELD="1", **variables
        )
        return Job(self, number, folder / "job.log")


class Job:
    def __init__(self, slurm, number, log):
        self._slurm, self.number, self.log = slurm, number, log

    def field(self, name):
        return self._slurm.call(
            "squeue", "--noheader", "--states=all", f"--jobs={self.number}", f"--Format={name}"
        )

    def steps(self):
        """The names of the steps that are running."""
        return self._slurm.call(
            "squeue", "--steps", "--noheader", f"--jobs={self.number}", "--format=%j"
        ).split()

    def wait_for(self, condition):
        """Fail at once, with the log, if the job ends before the `condition` is met."""
        eventually(lambda: condition() or self.field("State") in ENDED)
        assert condition(), self.log.read_text() if self.log.exists() else self.field("Reason")

    def bring_end_near(self, minutes):
        """Leave the job no more than these minutes, so that Slurm gives its notice at its next look."""
        used = int(self.field("TimeUsed").split(":")[0])
        self._update(f"TimeLimit={used + minutes}")

    def wait_for_requeue(self):
        self.wait_for(lambda: self.field("RestartCnt") == "1" and self.field("State") == "PENDING")

    def start_again(self):
        """Give a requeued job ample time, and let it start."""
        self._update("TimeLimit=600")
        time.sleep(2)  # Slurm refuses a start in the second in which it revoked the job's credential
        self._update("StartTime=now")

    def wait_for_success(self):
        self.wait_for(lambda: self.field("State") == "COMPLETED")

    def _update(self, change):
        self._slurm.call("scontrol", "update", f"job={self.number}", change)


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
            if not (folder / "started").exists():
                daemons.kill()
                pytest.fail((folder / "daemons.log").read_text())
            yield Slurm(folder, daemons.pid)
