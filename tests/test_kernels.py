"""The kernel cache gives right numbers, whoever writes to it and whatever became of it."""

import fcntl
import os
import subprocess
import sys

import pytest

SCRIPT = """
import resource, sys
import numpy as np
from oceanvar.kernels import kernel

@kernel
def half(values):
    return values[0] / 2

if "impatient" in sys.argv:
    sys.modules["oceanvar.kernels"]._PATIENCE_SECONDS = 0.1
if "full" in sys.argv:
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
kinds = [np.float64, np.float32, np.int32]
for kind in np.roll(kinds, int(sys.argv[1])):
    assert half(np.array([3], kind)) == 1.5
print(len(half.stats.cache_misses))
"""


@pytest.fixture
def compilations(tmp_path):
    """Start some processes at once, and count the signatures that they compile."""
    (tmp_path / "script.py").write_text(SCRIPT)

    def start(processes=1, *arguments, **variables):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        jobs = [
            subprocess.Popen(
                [sys.executable, tmp_path / "script.py", str(n), *arguments],
                env=variables,
                stdout=subprocess.PIPE,
            )
            for n in range(processes)
        ]
        return sum(int(job.communicate(timeout=120)[0]) for job in jobs)

    return start


def test_ranks_that_start_at_once_compile_each_kernel_once_and_damage_is_mended(compilations, tmp_path):
    assert compilations(3) == 3
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(b"")
    assert compilations() == 3


def test_a_suspended_job_that_holds_the_lock_stops_no_other(compilations, tmp_path):
    compilations()
    with next(tmp_path.rglob("half.lock")).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert compilations(1, "impatient") == 3
    assert compilations(1, "impatient") == 0


def test_a_full_disk_leaves_a_sound_cache(compilations):
    assert compilations(1, "full") == 3
    assert compilations() == 3


def test_a_home_that_cannot_be_written_to_is_passed_over(compilations, tmp_path):
    nowhere = str(tmp_path / "script.py" / "home")
    assert compilations(NUMBA_CACHE_DIR=nowhere, XDG_CACHE_HOME="", HOME=nowhere, TMPDIR=str(tmp_path)) == 3
    assert list(tmp_path.glob("oceanvar-*/**/*.nbc"))
