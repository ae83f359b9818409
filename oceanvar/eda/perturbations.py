"""Random changes to a member's first state and to its forcing."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oceanvar.analysis.constraints import Constraints
from oceanvar.analysis.safeguards import safeguard
from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.covariance.correlation import Correlation, HorizontalPart
from oceanvar.covariance.covariance import Covariance
from oceanvar.covariance.normalisation import Normaliser
from oceanvar.covariance.settings import CorrelationSettings, NormalisationSettings
from oceanvar.dates import Window
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.settings import ForcingNoiseSettings
from oceanvar.models.forcing.anomaly import ForcingAnomaly
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields
from oceanvar.ocean.vectors import white_noise
from oceanvar.parallel.noise import Noise

_CELLS = (2.0, 12.0)  # the bounds on the forcing noise's length-scale
_SOLVER = CorrelationSettings(
    solver="fused", one_polynomial=True, normalisation=NormalisationSettings(spacing=3)
)


@dataclass
class InitialPerturbations:
    """Draws from `covariance`, a parameterised B about the `control`."""

    covariance: Covariance
    control: Fields
    seawater: Seawater
    limits: AnalysisSettings
    constraints: Constraints

    def draw(self, noise: Noise, size: float) -> Fields:
        """`size` times a draw, limited as an increment is. Collective on the group."""
        change = {name: size * field for name, field in self.covariance.draw(noise).items()}
        change["sic"] *= self.control["sic"] > 0  # B alone would put ice in the tropics
        self.constraints.apply(change)
        change |= self.covariance.balance.geostrophy.apply(change)
        safeguard(self.covariance.domain, self.seawater, self.control, change, self.limits)
        return change


def anomaly_sizes(settings: ForcingNoiseSettings) -> dict[str, float]:
    """The standard deviation of each anomaly that has one, in SI units."""
    sizes = {
        "stress_east": settings.stress_n_per_m2,
        "stress_north": settings.stress_n_per_m2,
        "heat": settings.heat_w_per_m2,
        "freshwater": settings.freshwater_mm_per_day / DAY,  # a millimetre is a kilogram a square metre
    }
    return {name: size for name, size in sizes.items() if size}


class ForcingNoise:
    """Flux anomalies that are smooth in space and AR(1) in time. Building one is collective over all groups."""

    def __init__(self, ensemble: Ensemble, settings: ForcingNoiseSettings, cache: Path | None) -> None:
        self._domain = domain = ensemble.domain
        self._settings = settings
        length = 1e3 * settings.length_km
        cells = domain.metric("e1t")[None], domain.metric("e2t")[None]
        lengths = [np.clip(length, _CELLS[0] * cell, _CELLS[1] * cell) for cell in cells]
        normaliser = Normaliser(ensemble.layout, domain, _SOLVER, cache)
        self._correlation = Correlation(HorizontalPart(domain, lengths, _SOLVER, normaliser).prepared())

    def advance(self, processes: dict[str, Array], noise: Noise, window: Window) -> ForcingAnomaly:
        """The window's anomaly. `processes` holds the member's unit fields, and is moved on to the window's end."""
        memory = math.exp(-window.seconds / (DAY * self._settings.memory_days))
        start, end = {}, {}
        for name, size in anomaly_sizes(self._settings).items():
            key = f"forcing_{name}"
            before = processes[key] if key in processes else self._draw(noise.of(f"first {name}"))
            processes[key] = memory * before + math.sqrt(1 - memory**2) * self._draw(noise.of(name))
            start[name], end[name] = size * before, size * processes[key]
        return ForcingAnomaly(start, end)

    def _draw(self, noise: Noise) -> Array:
        field = white_noise(self._domain, noise, self._domain.box.shape) * (self._domain.bottom_level() > 0)
        self._correlation.colour(field)
        return field + 0.0  # drops the sign of zeros on land, which depends on the layout
