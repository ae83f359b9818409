"""Start oceanvar as a user does, and read what it wrote."""

import json
import os
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import yaml

BIN = Path(sys.executable).parent
TINY = {
    "grid": {"generate": "tripolar", "degrees": 10, "levels": 8},
    "start": "2025-01-01T00:00",
    "window_days": 1,
    "cycles": 2,
    "twin": {},
    "ensemble": {"members": 4},
    "covariance": {"variances": "hybrid", "tensor": "hybrid", "solver": "fused"},
    "analysis": {"iterations": 5},
}
PLAIN = TINY | {"covariance": {"solver": "fused"}}
"""The same with the default B, so that a preset can choose it."""


def command(*arguments, ranks=1):
    launcher = [str(BIN / "mpiexec"), "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, "-m", "oceanvar", *map(str, arguments)]


def environment():
    return os.environ | {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", "MPIEXEC_TIMEOUT": "300"}


def oceanvar(*arguments, ranks=1, status=0, **options):
    """Run a command to its end, and check its exit status."""
    options = {"env": environment(), "stdin": subprocess.DEVNULL, "timeout": 320} | options
    done = subprocess.run(command(*arguments, ranks=ranks), capture_output=True, text=True, **options)
    assert done.returncode == status, f"status {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


def configure(folder, base=TINY, **changes):
    """Write a configuration whose output is `folder`, beside it. Groups of settings are merged."""
    settings = {**base, "output": str(folder)}
    for key, value in changes.items():
        mergeable = isinstance(value, dict) and isinstance(settings.get(key), dict) and key != "grid"
        settings[key] = settings[key] | value if mergeable else value
    path = folder.with_suffix(".yaml")
    path.write_text(yaml.safe_dump(settings))
    return path


def summary(folder):
    return json.loads((folder / "summary.json").read_text())["cycles"]


def fields(folder, name, cycle=-1, member="member-00"):
    """The 2D and 3D variables of one cycle's file, with 0 on land."""
    with netCDF4.Dataset(sorted((folder / "cycles").iterdir())[cycle] / member / name) as file:
        return {
            key: np.ma.filled(variable[0], 0) for key, variable in file.variables.items() if variable.ndim > 2
        }
