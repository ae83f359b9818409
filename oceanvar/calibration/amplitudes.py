"""The learnt factors on B and R, and how a window's innovations move them.

Two things fix them. The innovations' size gives the sum of the background's and the observations' error variances.
How well earlier analyses predict the innovations gives their ratio, whatever R was said to be.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.calibration.ensemble import CALIBRATED
from oceanvar.calibration.evidence import Evidence, Steps
from oceanvar.calibration.lattice import Lattice
from oceanvar.calibration.settings import AdaptiveSettings
from oceanvar.observations.table import Observed

FRONTAL = ("temperature", "salinity")
"""The variables whose observation errors grow at fronts."""

_BOUNDS = {"background": (0.03, 10.0), "long": (0.03, 10.0), "errors": (0.1, 10.0), "fronts": (0.01, 3.0)}
_WEIGHT_BOUNDS = (0.2, 0.8)
_FIRST_FRONTS = 0.3
_LARGEST_STEP = math.log(2)
_LAST_FLOOR = 1 / 8


class Prediction(NamedTuple):
    """The evidence that earlier increments were too small, for the terms of B that made them."""

    diffusion: Evidence
    ensemble: Evidence | None = None
    long: Evidence | None = None


@dataclass(frozen=True)
class Amplitudes:
    """All that has been learnt, as tables on the lattice. It is small, and every rank holds it."""

    background: Array
    """What each control variable's σ is multiplied by in the short band."""
    long: Array
    """What its σ is multiplied by in the long band."""
    errors: Array
    """What the stated σo is multiplied by, for each kind of observation."""
    fronts: Array
    """The part of the background's change across a cell that a profile's σo gains, for each of `FRONTAL`."""
    evidence: Array
    """From 0 to 1: how much data the last window had for each of the `background` amplitudes."""
    ensemble_weight: float = 0.5
    floor: float = 0.0
    """The share of the formulas' σ that stands in for the spread of an ensemble that has lately had none."""
    curvatures: dict[str, Array] = field(default_factory=dict)
    """What the recursive least squares remember."""

    @classmethod
    def first(cls, lattice: Lattice, settings: AdaptiveSettings) -> "Amplitudes":
        """The amplitudes before any innovations."""
        return cls(
            background=lattice.full(len(CALIBRATED), settings.first_amplitude),
            long=lattice.full(len(CALIBRATED), settings.first_amplitude),
            errors=lattice.full(len(Observed), 1.0),
            fronts=lattice.full(len(FRONTAL), _FIRST_FRONTS),
            evidence=lattice.full(len(CALIBRATED), 0.0),
        )

    def record(self) -> dict[str, Any]:
        """As plain numbers and lists, which JSON keeps to the last bit."""
        plain = {key: np.asarray(value).tolist() for key, value in vars(self).items() if key != "curvatures"}
        return plain | {"curvatures": {name: table.tolist() for name, table in self.curvatures.items()}}

    def restored(self, record: dict[str, Any]) -> "Amplitudes":
        """These amplitudes with the values of a `record`. One of release 0.2 has one factor for each kind's σo."""
        stored = {key: value for key, value in record.items() if key in vars(self)}
        stored |= {key: np.array(value) for key, value in stored.items() if isinstance(value, list)}
        stored["curvatures"] = {name: np.array(table) for name, table in stored.get("curvatures", {}).items()}
        if isinstance(factors := stored["errors"], dict):
            stored["errors"] = self.errors * [[[factors.get(kind.name, 1.0)]] for kind in Observed]
        return replace(self, **stored)

    def summary(self, has_long_band: bool) -> dict[str, Any]:
        """For a cycle's entry: the factors by depth, averaged over the regions with data."""

        def by_depth(name: str) -> list[list[float]]:
            weights = self.curvatures.get(f"size of {name}", 0 * getattr(self, name)) + 1e-9
            return np.exp(np.average(np.log(getattr(self, name)), axis=2, weights=weights)).round(4).tolist()

        def of_controls(name: str) -> dict[str, Any]:
            means = dict(zip(CALIBRATED, by_depth(name), strict=True))
            return means | {"ssh": means["ssh"][0]}

        weights = self.curvatures.get("size of errors", 0 * self.errors)
        summary = {
            "amplitudes": of_controls("background"),
            "ensemble_weight": self.ensemble_weight,
            "observation_errors": {
                kind.name: round(math.exp(np.average(np.log(self.errors[kind]), weights=weights[kind])), 4)
                for kind in Observed
                if weights[kind].any()
            },
            "fronts": dict(zip(FRONTAL, by_depth("fronts"), strict=True)),
        }
        if has_long_band:
            summary["long_amplitudes"] = of_controls("long")
        return summary

    @property
    def of_spread(self) -> Array:
        """What the ensemble's spread is multiplied by. While a floor holds σ up, it is at least 1."""
        return np.maximum(self.background, 1) if self.floor else self.background

    def faded(self) -> "Amplitudes":
        """A cycle later, with half the floor. Amplitudes can double in a cycle, so they keep up."""
        if not self.floor:
            return self
        if self.floor > _LAST_FLOOR:
            return replace(self, floor=self.floor / 2)
        return replace(self, floor=0.0, background=self.of_spread)

    def inflation(self, rate: float) -> Array:
        """The fraction by which the spread should grow, on the lattice. It is zero where there were no data."""
        return np.expm1(rate * self.evidence * np.clip(np.log(self.of_spread), -_LARGEST_STEP, _LARGEST_STEP))

    def without_data(self) -> "Amplitudes":
        """After a window that had no observations, when the spread is left alone."""
        return replace(self, evidence=np.zeros(self.evidence.shape))

    def learnt(self, sizes: dict[str, Evidence], prediction: Prediction | None, rate: float) -> "Amplitudes":
        """One step on. `sizes` has the evidence of the innovations' size, for each table of factors by its name."""
        steps = Steps(self.curvatures, rate)
        # Each step is of the logarithm of a variance.
        moves = {name: steps.step(f"size of {name}", evidence) for name, evidence in sizes.items()}
        weight, strength = self.ensemble_weight, sizes["background"].strength
        if prediction:
            short = prediction.diffusion
            if ensemble := prediction.ensemble:
                shift = steps.step("ensemble", ensemble.summed()) - steps.step("diffusion", short.summed())
                odds = (
                    weight
                    / (1 - weight)
                    * math.exp(np.clip(rate * shift.item(), -_LARGEST_STEP, _LARGEST_STEP))
                )
                weight = float(np.clip(odds / (1 + odds), *_WEIGHT_BOUNDS))
                short = Evidence(*np.add(short, ensemble))
            moves["background"] += steps.step("prediction by background", short)
            strength = np.maximum(strength, short.strength)
            if prediction.long:
                moves["long"] += steps.step("prediction by long", prediction.long)
        moved: dict[str, Any] = {
            name: np.clip(
                getattr(self, name) * np.exp(np.clip(move / 2, -_LARGEST_STEP, _LARGEST_STEP)), *_BOUNDS[name]
            )
            for name, move in moves.items()
        }
        return replace(self, **moved, evidence=strength, ensemble_weight=weight, curvatures=steps.curvatures)
