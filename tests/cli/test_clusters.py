"""What differs on a cluster: file systems with no locks, and launchers that fake a terminal."""

import io
import os
import shutil
import subprocess

import pytest

from oceanvar.cli.terminal import progress_bar
from tests.jobs import configure, environment, oceanvar, summary

NO_LOCKS = "#include <errno.h>\nint flock(int file, int operation) { errno = ENOLCK; return -1; }\n"


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_run_is_resumed_on_a_file_system_without_locks(tmp_path):
    library = tmp_path / "no_locks.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=NO_LOCKS, text=True, check=True
    )
    config = configure(tmp_path / "run", cycles=1, twin=None, ensemble={"members": 0}, covariance=None)
    oceanvar("run", config)
    lockless = environment() | {"LD_PRELOAD": os.fspath(library)}
    lockless.pop("HDF5_USE_FILE_LOCKING", None)
    # A finished run reads its grid and its checkpoint, and compiles little.
    done = oceanvar("run", config, env=lockless)
    assert "cannot be locked" in done.stderr
    assert "damaged" not in done.stderr
    assert len(summary(tmp_path / "run")) == 1


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("variables", "drawn"),
    [([], True), (["OMPI_COMM_WORLD_SIZE"], False), (["OMPI_COMM_WORLD_SIZE", "OCEANVAR_TERMINAL"], True)],
)
def test_open_mpis_terminal_gets_no_progress_bar_unless_it_is_real(monkeypatch, variables, drawn):
    monkeypatch.setattr("sys.stdout", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("OCEANVAR_TERMINAL", raising=False)
    for name in variables:
        monkeypatch.setenv(name, "1")
    with progress_bar(3) as progress:
        progress(1, "calibrating B")
    assert ("\x1b[" in terminal.getvalue()) == drawn
