"""B's amplitudes, and how innovations move them.

With S = H B Hᵀ + R and λ = S⁻¹ d, the innovations d are likeliest where each part Sₖ of S has q = λᵀ Sₖ λ
equal to t = tr(S⁻¹ Sₖ). An analysis gives q. The analysis of a draw from S gives t, by the same sums.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.calibration.settings import AdaptiveSettings
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import VARIABLES, Fields
from oceanvar.parallel.sums import exact_sums

_AMPLITUDE_BOUNDS = (0.03, 10.0)
_ERROR_BOUNDS = (0.3, 3.0)
_WEIGHT_BOUNDS = (0.2, 0.8)
_ODDS_BOUNDS = (0.05, 20.0)
_LARGEST_STEP = math.log(2)
_FADING = 0.8  # of the first cycles' extra speed, from one to the next
_LAST_FLOOR = 1 / 8
# These two are in degrees of freedom for signal, as t is.
_AMPLE = 10.0  # with less, an amplitude mostly follows the wider group that it belongs to
_SCANT = 0.02  # with less, it holds still


class Lattice:
    """Weights that interpolate linearly between a few depths, longitudes and latitudes.

    A table on it has the shape (variable, depth, region). Sea level uses the first depth.
    """

    def __init__(self, domain: Domain, settings: AdaptiveSettings) -> None:
        self._domain = domain
        depths = np.array(settings.depths_m)
        self._of_level = np.array(
            [np.interp(domain.grid.gdept_1d, depths, one) for one in np.eye(len(depths))]
        )
        columns = math.ceil(360 / settings.region_degrees[0])
        rows = math.ceil(180 / settings.region_degrees[1])
        x = (domain.metric("glamt") % 360 * columns / 360).reshape(-1)
        y = ((domain.metric("gphit") + 90) * rows / 180).reshape(-1)
        self._regions: list[tuple[Array, Array]] = []
        for row in range(rows + 1):
            for column in range(columns):
                along = np.abs((x - column + columns / 2) % columns - columns / 2) if columns > 1 else 0.0
                weight = np.maximum(1 - along, 0) * np.maximum(1 - np.abs(y - row), 0)
                points = np.flatnonzero(weight)
                self._regions.append((points, weight[points]))
        self.shape = (len(CALIBRATED), len(depths), len(self._regions))

    def fields(self, table: Array) -> Fields:
        """The table's value at every point of each control variable."""
        planes = np.zeros((*self.shape[:2], math.prod(self._domain.box.shape)))
        for region, (points, weight) in enumerate(self._regions):
            planes[..., points] += table[..., region, None] * weight
        maps = planes.reshape(*self.shape[:2], *self._domain.box.shape)
        fields = {}
        for name, by_depth in zip(CALIBRATED, maps, strict=True):
            if VARIABLES[name].has_levels:
                fields[name] = np.zeros(self._domain.shape)
                for plane, weights in zip(by_depth, self._of_level, strict=True):
                    for k in np.flatnonzero(weights):
                        fields[name][k] += weights[k] * plane
            else:
                fields[name] = by_depth[0]
        return fields

    def sums(self, fields: Fields) -> Array:
        """The adjoint of `fields`, the same on any layout. A missing field is zero. Collective."""
        planes = np.zeros((*self.shape[:2], *self._domain.box.shape))
        for name, by_depth in zip(CALIBRATED, planes, strict=True):
            if name in fields and VARIABLES[name].has_levels:
                for plane, weights in zip(by_depth, self._of_level, strict=True):
                    for k in np.flatnonzero(weights):
                        plane += weights[k] * fields[name][k]
            elif name in fields:
                by_depth[0] = fields[name]
        flat = (planes * self._domain.unique()).reshape(math.prod(self.shape[:2]), -1)
        terms = [plane[points] * weight for plane in flat for points, weight in self._regions]
        return exact_sums(self._domain.comm, terms).reshape(self.shape)


class Fit(NamedTuple):
    """λᵀ Sₖ λ of one analysis, for the parts of B on the lattice, for B's terms, and for each learnt σo."""

    lattice: Array
    terms: Array
    errors: Array
    bands: Array | None = None
    """With two scales, the short and the long band's parts on the lattice."""


@dataclass(frozen=True)
class Amplitudes:
    """All that has been learnt. It is small, and every rank holds it."""

    background: Array
    """What σ is multiplied by, on the lattice."""
    evidence: Array
    """From 0 to 1 on the lattice: how well the last innovations determined each amplitude."""
    ensemble_weight: float
    errors: dict[str, float]
    """What σo is multiplied by, for each of the settings' `observation_errors`."""
    floor: float = 0.0
    """The share of the formulas' σ that stands in for the spread of an ensemble that has lately had none."""
    updates: int = 0
    """How many analyses have taught anything."""
    long_odds: Array | None = None
    """With two scales, what the long band's variance over the short one's is multiplied by, on the lattice."""

    @classmethod
    def first(cls, lattice: Lattice, settings: AdaptiveSettings) -> "Amplitudes":
        """The amplitudes before any innovations."""
        return cls(
            np.full(lattice.shape, settings.first_amplitude),
            np.zeros(lattice.shape),
            0.5,
            dict.fromkeys(settings.observation_errors, 1.0),
        )

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Amplitudes":
        """The inverse of `record`."""
        tables: dict[str, Any] = {
            key: np.array(value) for key, value in record.items() if isinstance(value, list)
        }
        return cls(**record | tables)

    def record(self) -> dict[str, Any]:
        """As plain numbers and lists, which JSON keeps to the last bit."""
        return {
            key: value.tolist() if isinstance(value, np.ndarray) else value
            for key, value in vars(self).items()
            if value is not None
        }

    def summary(self) -> dict[str, Any]:
        """For a cycle's entry: each control variable's amplitude by depth, averaged over the regions with data."""

        def averaged(table: Array) -> dict[str, Any]:
            means = np.exp(np.average(np.log(table), axis=2, weights=self.evidence + 1e-9)).round(4).tolist()
            by_depth = dict(zip(CALIBRATED, means, strict=True))
            return by_depth | {"ssh": by_depth["ssh"][0]}

        return {
            "amplitudes": averaged(self.background),
            "ensemble_weight": self.ensemble_weight,
            "observation_errors": self.errors,
        } | ({} if self.long_odds is None else {"long_odds": averaged(self.long_odds)})

    @property
    def of_spread(self) -> Array:
        """What the ensemble's spread is multiplied by. While it is new, a B that is too large is the floor's fault."""
        return np.maximum(self.background, 1) if self.floor else self.background

    def faded(self) -> "Amplitudes":
        """A cycle later, with half the floor. Amplitudes can double in a cycle, so they keep up."""
        if self.floor > _LAST_FLOOR:
            return replace(self, floor=self.floor / 2)
        return replace(self, floor=0.0, background=self.of_spread)

    def inflation(self, rate: float) -> Array:
        """The fraction by which the spread should grow, on the lattice. It is zero where there were no data."""
        return np.expm1(rate * self.evidence * np.clip(np.log(self.of_spread), -_LARGEST_STEP, _LARGEST_STEP))

    def learnt(self, found: Fit, expected: Fit, rate: float) -> "Amplitudes":
        """One step up the likelihood, from the fit to the real innovations and to a draw from S."""
        if not rate or not expected.terms.any():
            return self
        rate += (1 - rate) * _FADING**self.updates
        size = _size(found.lattice, expected.lattice)
        step = _pooled_step(found.lattice, expected.lattice) * size / (size + _SCANT)
        weight = self.ensemble_weight
        if len(found.terms) > 1:
            paper, ensemble = _step(found.terms, expected.terms)
            odds = weight / (1 - weight) * math.exp(rate * (ensemble - paper))
            weight = float(np.clip(odds / (1 + odds), *_WEIGHT_BOUNDS))
        long_odds = None
        if found.bands is not None and expected.bands is not None:
            short, long = map(_pooled_step, found.bands, expected.bands)
            before = np.ones(step.shape) if self.long_odds is None else self.long_odds
            long_odds = _moved(before, rate * (long - short) * size / (size + _SCANT), _ODDS_BOUNDS)
        # Nearly all of R's trace responds to σo, so half the step is already Newton's.
        error_step = 0.5 * _step(found.errors, expected.errors)
        errors = _moved(np.array([*self.errors.values()]), rate * error_step, _ERROR_BOUNDS)
        return replace(
            self,
            background=_moved(self.background, rate * step, _AMPLITUDE_BOUNDS),
            evidence=size / (size + _AMPLE),
            ensemble_weight=weight,
            errors=dict(zip(self.errors, errors.tolist(), strict=True)),
            updates=self.updates + 1,
            long_odds=long_odds,
        )


def _size(found: Array, expected: Array) -> Array:
    """An estimate of t that treats q and t alike. If B is right they are alike, and no step is then biased."""
    return 0.5 * (np.abs(found) + np.abs(expected))


def _step(found: Array, expected: Array, wider: Array | float = 0.0) -> Array:
    """About log(q / t) where data are ample, and the `wider` group's step where they are not."""
    return (found - expected + _AMPLE * wider) / (_size(found, expected) + _AMPLE)


def _pooled_step(found: Array, expected: Array) -> Array:
    """The step of all of B, refined for each variable, then for each depth, and then for each region."""
    step: Array | float = 0.0
    for axes in ((0, 1, 2), (1, 2), (2,), ()):
        step = _step(found.sum(axes, keepdims=True), expected.sum(axes, keepdims=True), step)
    return np.asarray(step)


def _moved(factors: Array, step: Array, bounds: tuple[float, float]) -> Array:
    return np.clip(factors * np.exp(np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)), *bounds)
