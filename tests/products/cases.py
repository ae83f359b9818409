"""Small runs with products, and plain readers of their files."""

import netCDF4
import numpy as np

from oceanvar import load_settings, run
from oceanvar.parallel.mpi import MPI
from tests.jobs import PLAIN, configure

SMALL = PLAIN | {
    "grid": {"generate": "tripolar", "degrees": 15, "levels": 5},
    "start": "2025-01-30T12:00",
    "cycles": 3,
    "ensemble": {"members": 2},
    "covariance": {"solver": "fused", "normalisation": {"method": "analytic"}},
    "analysis": {"iterations": 3},
    "bias_correction": {"gain": 0.5},
    "products": {},
    "keep": {"members": "all", "files": ["increments", "state"], "checkpoints": 3},
}
"""Its second window spans the end of January."""


def cycled(folder, comm=MPI.COMM_SELF, **changes):
    path = comm.bcast(configure(folder, SMALL, **changes) if comm.rank == 0 else None)
    run(load_settings(path), comm=comm)
    return folder


def read(path, name):
    """A whole variable in double precision, with NaN where it has no value."""
    with netCDF4.Dataset(path) as file:
        return np.ma.filled(file[name][:].astype(float), np.nan)


def states(folder, name, member=0):
    """A field at the end of every window."""
    return np.concatenate([read(x, name) for x in sorted(folder.glob(f"cycles/*/member-0{member}/state.nc"))])


class Ramp:
    """A model in which the water warms with the square of the time since the first of 2025."""

    KELVIN_PER_SQUARED_DAY = 1e-3

    def __init__(self, domain, forcing, watches=True):
        self._mask = domain.mask()
        self._watches = watches

    def start(self, fields):
        return fields

    def run(self, state, window, anomaly, increment, watch, steps=240):
        first = (window.start - window.start.replace(month=1, day=1, hour=0)).total_seconds() / 86400
        for step in range(steps + 1):
            day = first + window.seconds / 86400 * step / steps
            warming = self.KELVIN_PER_SQUARED_DAY * (day**2 - first**2) * self._mask
            now = state | {"temperature": state["temperature"] + warming}
            if watch and self._watches:
                watch(step, steps, now)
        return now
