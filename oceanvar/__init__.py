"""oceanvar: an ocean Ensemble of Data Assimilations. The names in `__all__` are its whole public interface."""

import importlib
import os
from typing import Any

# Where a file system has no locks, HDF5 would call sound files damaged. Ours appear whole, and are never changed.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

# Imported on first use, so that the command can set up threads and signals before numpy and MPI start.
_HOMES = {
    "InputError": "errors",
    "Measurements": "observations.measurements",
    "ModelError": "errors",
    "Noise": "parallel.noise",
    "OceanvarError": "errors",
    "analyse": "commands.analyse",
    "build_covariance": "api",
    "calibrate": "commands.calibrate",
    "finish": "commands.finish",
    "load_grid": "api",
    "load_settings": "config.loading",
    "load_state": "api",
    "make_products": "commands.products",
    "prepare": "commands.prepare",
    "read_observations": "ingest.sources",
    "run": "commands.run",
    "status": "commands.status",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'oceanvar' has no attribute '{name}'")
    return getattr(importlib.import_module(f"oceanvar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
