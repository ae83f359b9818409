"""Random changes to a member's first state, its forcing and its physics."""

import math
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist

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
from oceanvar.eda.settings import EnsembleSettings, ForcingNoiseSettings, ModelNoiseSettings
from oceanvar.models.forcing.anomaly import ForcingAnomaly
from oceanvar.models.physics_noise import Factors, PhysicsAnomaly
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields
from oceanvar.ocean.vectors import white_noise
from oceanvar.parallel.noise import Noise

_CELLS = (2.0, 12.0)  # the bounds on the noise's length-scale
_CLIP = 2.0  # standard deviations, beyond which a parameter would be far from any that was tuned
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


class RedNoise:
    """Unit fields that are smooth in space and AR(1) in time. Building one is collective over all groups."""

    def __init__(
        self, ensemble: Ensemble, settings: ForcingNoiseSettings | ModelNoiseSettings, cache: Path | None
    ) -> None:
        self._domain = domain = ensemble.domain
        self._memory_days = settings.memory_days
        length = 1e3 * settings.length_km
        cells = domain.metric("e1t")[None], domain.metric("e2t")[None]
        lengths = [np.clip(length, _CELLS[0] * cell, _CELLS[1] * cell) for cell in cells]
        normaliser = Normaliser(ensemble.layout, domain, _SOLVER, cache)
        self._correlation = Correlation(HorizontalPart(domain, lengths, _SOLVER, normaliser).prepared())

    def advance(
        self, processes: dict[str, Array], kind: str, name: str, noise: Noise, window: Window
    ) -> tuple[Array, Array]:
        """One field at the window's start and end. A member's `processes` keep the second."""
        memory = math.exp(-window.seconds / (DAY * self._memory_days))
        key = f"{kind}_{name}"
        before = processes[key] if key in processes else self._draw(noise.of(f"first {name}"))
        processes[key] = memory * before + math.sqrt(1 - memory**2) * self._draw(noise.of(name))
        return before, processes[key]

    def _draw(self, noise: Noise) -> Array:
        field = white_noise(self._domain, noise, self._domain.box.shape) * (self._domain.bottom_level() > 0)
        self._correlation.colour(field)
        return field + 0.0  # drops the sign of zeros on land, which depends on the layout


class ForcingNoise:
    """Flux anomalies that are smooth in space and AR(1) in time. Building one is collective over all groups."""

    def __init__(self, ensemble: Ensemble, settings: ForcingNoiseSettings, cache: Path | None) -> None:
        self._sizes = anomaly_sizes(settings)
        self._patterns = RedNoise(ensemble, settings, cache)

    def advance(self, processes: dict[str, Array], noise: Noise, window: Window) -> ForcingAnomaly:
        """The window's anomaly. `processes` holds the member's unit fields, and is moved on to the window's end."""
        start, end = {}, {}
        for name, size in self._sizes.items():
            before, after = self._patterns.advance(processes, "forcing", name, noise, window)
            start[name], end[name] = size * before, size * after
        return ForcingAnomaly(start, end)


class PhysicsNoise:
    """Log-normal factors on the built-in model's parameters. Building one is collective over all groups."""

    def __init__(self, ensemble: Ensemble, settings: ModelNoiseSettings, cache: Path | None) -> None:
        self._sizes = {name: size for name in Factors._fields if (size := getattr(settings, name))}
        self._patterns = RedNoise(ensemble, settings, cache)

    def advance(self, processes: dict[str, Array], noise: Noise, window: Window) -> PhysicsAnomaly:
        """The window's factors. `processes` holds the member's unit fields, and is moved on to the window's end."""
        start, end = {}, {}
        for name, size in self._sizes.items():
            before, after = self._patterns.advance(processes, "physics", name, noise, window)
            start[name], end[name] = log_normal(before, size), log_normal(after, size)
        return PhysicsAnomaly(start, end)


def log_normal(unit: Array, size: float) -> Array:
    """exp(`size` ξ) for a clipped `unit` normal ξ, over its mean, so that the parameter keeps its own mean."""
    below = NormalDist().cdf
    inside = math.exp(size**2 / 2) * (below(_CLIP - size) - below(-_CLIP - size))
    tails = 2 * math.cosh(size * _CLIP) * below(-_CLIP)
    return np.exp(size * np.clip(unit, -_CLIP, _CLIP)) / (inside + tails)


def namelist_draws(settings: EnsembleSettings) -> list[dict[str, dict[str, float]]]:
    """Each member's values of NEMO's parameters by group, which it keeps for the whole run. The control has none."""
    ranges = settings.model_noise.namelist if settings.model_noise else {}

    def drawn(member: int, group: str, key: str) -> float:
        least, most = ranges[group][key]
        fraction = Noise(settings.seed, f"namelist/{group}/{key}".lower(), member).uniform(np.array(0))
        return least + (most - least) * float(fraction)

    members = [
        {group: {key: drawn(member, group, key) for key in keys} for group, keys in ranges.items()}
        for member in range(1, settings.members + 1)
    ]
    return [{}, *members]
