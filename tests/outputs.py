"""Compare whole output folders, and run jobs inside the test's own process."""

import hashlib

import h5py
import netCDF4

from oceanvar.commands.run import run
from oceanvar.config.loading import load_settings
from oceanvar.parallel.mpi import MPI


def run_here(config, *overrides, **options):
    return run(load_settings(config, overrides), comm=MPI.COMM_SELF, **options)


def contents(folder, checkpoints=True, skip=()):
    """A digest of each variable and attribute of every result that has its final name, outside folders to `skip`."""
    found = {}
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        if any(part.startswith(".") or part in skip for part in name.parts):
            continue
        if path.suffix == ".nc":
            with netCDF4.Dataset(path) as file:
                file.set_auto_maskandscale(False)
                found[f"{name}"] = repr({key: file.getncattr(key) for key in file.ncattrs()})
                for key, variable in file.variables.items():
                    found[f"{name}:{key}"] = hashlib.sha256(variable[...].tobytes()).hexdigest()
        elif path.suffix == ".h5" and name.parts[0] == "checkpoint" and checkpoints:
            with h5py.File(path) as file:
                for key, array in file.get("arrays", {}).items():
                    found[f"{name}:{key}"] = hashlib.sha256(array[...].tobytes()).hexdigest()
        elif path.name == "summary.json":
            found[f"{name}"] = path.read_text()
    return found


def differences(one, other):
    """The names in two `contents` that do not hold the same bits."""
    return sorted(name for name in one | other if one.get(name) != other.get(name))
