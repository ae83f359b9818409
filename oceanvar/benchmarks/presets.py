"""The cost of the adaptive B beside the paper's hybrid one, on the same grid, members and observations."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from oceanvar.analysis.innovations import Innovations
from oceanvar.analysis.variational import Variational
from oceanvar.benchmarks.solvers import ORCA_ROWS
from oceanvar.calibration.calibrator import Calibrator
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.config.settings import RunSettings
from oceanvar.grid.domain import Domain
from oceanvar.observations.networks import NetworkSettings, twin_network
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.operator.locator import Locator
from oceanvar.ocean.analytic import analytic_ocean
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields
from oceanvar.ocean.stratification import Stratification
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.mpi import Comm
from oceanvar.parallel.noise import Noise

_MEMBERS = 10
_ITERATIONS = 40
_OPTIONS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "two scales": ({"scales": 1}, {"scales": 2}),
    "full tensor": ({"tensor": "ensemble"}, {"full_tensor": True}),  # both then have the day's lengths
}
Result = TypeVar("Result")


def compare_presets(comm: Comm, degrees: float, covariance: dict[str, Any]) -> dict[str, Any]:
    """For `oras6` and `adaptive`, the processor seconds of each part of a cycle, and their ratios. Collective."""
    case = _Case(comm, degrees, covariance)
    seconds = {preset: case.cycle(preset) for preset in ("oras6", "adaptive")}
    ratios = {part: seconds["adaptive"][part] / seconds["oras6"][part] for part in ("analysis", "cycle")}
    return {"shape": list(case.domain.grid.shape), "seconds": seconds, "ratios": ratios}


def compare_options(comm: Comm, degrees: float, covariance: dict[str, Any]) -> dict[str, Any]:
    """What two scales and the full tensor multiply the adaptive B's processor time by, part by part. Collective."""
    case = _Case(comm, degrees, covariance)
    ratios = {}
    for name, (without, change) in _OPTIONS.items():
        before, after = case.cycle("adaptive", without), case.cycle("adaptive", without | change)
        ratios[name] = {part: after[part] / before[part] for part in before}
    return {"shape": list(case.domain.grid.shape), "ratios": ratios}


class _Case:
    """An analytic ocean, members drawn from its parameterised B, and a twin's networks."""

    def __init__(self, comm: Comm, degrees: float, covariance: dict[str, Any]) -> None:
        self._tree: dict[str, Any] = {
            "grid": {
                "generate": "tripolar",
                "degrees": degrees,
                "rows": ORCA_ROWS.get(degrees),
                "levels": "L75",
            },
            "start": "2025-01-01",
            "covariance": {"normalisation": {"method": "analytic"}, **covariance},
            "analysis": {"iterations": _ITERATIONS, "tolerance": 0},
            "output": "unused",
        }
        plain = RunSettings.model_validate(self._tree)
        self._window = plain.first_window
        self._layout = Layout(comm, _MEMBERS + 1, 1)
        self._seawater = Seawater(plain.temperature)
        self.domain = Domain(plain.grid.generated(), comm)
        self._control = analytic_ocean(self.domain, self._window.start)
        calibrator = self._calibrator(plain)
        b = calibrator.calibrate(self._control, [], self._window.start).covariance.prepared()
        self._members: list[Fields] = []
        for member in range(_MEMBERS):
            draw = b.draw(Noise(0, "members", member))
            self._members.append({name: self._control[name] + draw[name] for name in CALIBRATED})
        calibrator.close()
        locator = Locator(self.domain.grid)
        table = twin_network(self.domain.grid, locator, NetworkSettings(), self._window, Noise(0))
        self._operator = ObservationOperator(self.domain, locator, table)
        self._innovation = table.error * Noise(0, "innovations").normal(table.id)

    def cycle(self, preset: str, covariance: dict[str, Any] | None = None) -> dict[str, float]:
        """The seconds of calibrating, of one analysis, of learning, and of a cycle with all members' analyses."""
        changes = {"preset": preset, "covariance": self._tree["covariance"] | (covariance or {})}
        settings = RunSettings.model_validate(self._tree | changes)
        calibrator = self._calibrator(settings)

        def calibrated() -> Variational:
            b = calibrator.calibrate(self._control, self._members, self._window.start).covariance
            return Variational(b.prepared(), self._seawater, settings.analysis)

        # The first pass compiles, and sets up what later cycles reuse.
        calibrated().covariance.apply(
            self._operator.adjoint(np.ones_like(self._innovation[self._operator.rows]))
        )
        variational, calibrating = _timed(calibrated)
        analysis, analysing = _timed(
            lambda: variational.analyse(self._control, self._operator, self._innovation)
        )
        learning = 0.0
        if settings.covariance.variances == "adaptive":
            innovations = Innovations(variational, analysis, calibrator.lattice)
            _, learning = _timed(lambda: innovations.prediction(innovations.forcings()))
        calibrator.close()
        return {
            "calibration": calibrating,
            "analysis": analysing,
            "learning": learning,
            "cycle": calibrating + (_MEMBERS + 1) * analysing + learning,
        }

    def _calibrator(self, settings: RunSettings) -> Calibrator:
        radius = Stratification(self.domain, self._control, self._seawater).rossby_radius()
        return Calibrator(self._layout, self.domain, settings.covariance, self._seawater, radius)


def _timed(job: Callable[[], Result]) -> tuple[Result, float]:
    start = time.process_time()
    result = job()
    return result, time.process_time() - start
