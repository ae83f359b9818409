"""A plug-in model in which only the increment happens, and runs of it on a small grid."""

import numpy as np

from oceanvar.commands.run import run
from oceanvar.config.settings import RunSettings
from oceanvar.dates import to_seconds
from oceanvar.observations.feedback.reading import read_feedback
from oceanvar.parallel.mpi import MPI

STEPS = 24


def daily_cycle(seconds):
    """Warmest in the afternoon, with a harmonic as a real one has."""
    phase = 2 * np.pi * (np.asarray(seconds) / 86400 - 0.6)
    return 0.3 * np.cos(phase) + 0.1 * np.cos(2 * phase)


class Still:
    """With `daily`, what it shows of temperature and u has a daily cycle. A window has 24 steps."""

    def __init__(self, domain, forcing, daily=False):
        self._wet, self._daily = {"temperature": domain.mask(), "u": domain.mask("U")}, daily

    def start(self, fields):
        return fields

    def run(self, state, window, anomaly, increment, watch):
        for step in range(STEPS + 1 if watch else 0):
            change = self._daily * daily_cycle(to_seconds(window.start) + window.seconds * step / STEPS)
            watch(step, STEPS, state | {name: state[name] + change * wet for name, wet in self._wet.items()})
        return {name: field + (increment or {}).get(name, 0.0) for name, field in state.items()}


def run_still(folder, daily=False, comm=MPI.COMM_SELF, **changes):
    """A free run of one day unless `changes` say otherwise. Returns the first cycle's feedback table and entries."""
    settings = {
        "grid": {"generate": "tripolar", "degrees": 10, "levels": 8},
        "start": "2025-01-01T00:00",
        "window_days": 1,
        "assimilate": False,
        "model": {"name": "tests.still_model:Still", "options": {"daily": daily}},
        "covariance": {"solver": "fused", "normalisation": {"method": "analytic"}},
        "output": str(folder),
    }
    run(RunSettings.model_validate(settings | changes), comm=comm)
    comm.Barrier()
    return read_feedback(sorted(folder.glob("cycles/20250101T0000/member-00/*fb.nc")))
