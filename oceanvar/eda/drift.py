"""The learnt correction of the model's drift: a part of the past increments, and a relaxation to a climatology.

Both are learnt from the control, and every member gets the same tendency, so the spread is left alone.
"""

from pathlib import Path
from typing import Any

import numpy as np

from oceanvar.analysis.innovations import Innovations
from oceanvar.arrays import Array
from oceanvar.calibration.evidence import Steps
from oceanvar.calibration.lattice import Lattice
from oceanvar.calibration.settings import AdaptiveSettings
from oceanvar.eda import bias
from oceanvar.eda.assimilation import CycleResult
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.settings import BiasSettings
from oceanvar.eda.state import Learnt, Member
from oceanvar.ocean.state import Fields
from oceanvar.timing import phase

_TRACERS = ("temperature", "salinity")
# A factor moves by this part of the innovations' regression on its field, since its effect adds up over windows.
_RESPONSE = {"gain": 0.35, "relaxation": 0.25}
_LARGEST = 0.3  # of either factor
_UNWATCHED_MEMORY = (
    0.75  # times the memory, where no observation would show that the correction has gone too far
)


class DriftCorrection:
    """Sets the tendency of this group's `members`. If `climatology` is empty, the first background is taken for it."""

    def __init__(
        self,
        ensemble: Ensemble,
        members: dict[int, Member],
        settings: BiasSettings,
        adaptive: AdaptiveSettings,
        climatology: Fields,
    ) -> None:
        self._ensemble = ensemble
        self._members = members
        self._settings = settings
        self._adaptive = adaptive
        self._lattice = Lattice(ensemble.domain, adaptive)
        self._factors = {
            "gain": self._lattice.full(len(_TRACERS), settings.gain),
            "relaxation": self._lattice.full(len(_TRACERS), 0.0),
        }
        self._curvatures: dict[str, Array] = {}
        # Only the control's group holds these fields.
        self._increments: Fields = {}
        self._climatology = {name: climatology[name] for name in _TRACERS if climatology}

    @phase("learning")
    def update(self, result: CycleResult) -> None:
        with self._ensemble.apart():
            tendency = self._tendency(result) if 0 in result.analyses else None
        learnt = self._factors, self._curvatures, bool(tendency)
        self._factors, self._curvatures, has_tendency = self._ensemble.layout.across.bcast(learnt)
        if has_tendency:
            shared = self._ensemble.control_everywhere(tendency, _TRACERS)
            for number in self._ensemble.layout.members:
                bias.set_correction(self._members[number].processes, shared)
            result.entry["bias_correction"] = {name: self._by_depth(name) for name in self._factors}

    def state(self) -> Learnt:
        arrays = {f"drift_increments_{name}": field for name, field in self._increments.items()}
        if self._increments:
            arrays |= {f"drift_climatology_{name}": field for name, field in self._climatology.items()}
        tables = {"factors": self._factors, "curvatures": self._curvatures}
        record = {key: {name: table.tolist() for name, table in each.items()} for key, each in tables.items()}
        return Learnt(arrays, {"drift": record, "drift_lattice": self._lattice_settings()})

    def restore(self, learnt: Learnt) -> None:
        if learnt.facts.get("drift_lattice") == self._lattice_settings():
            self._factors, self._curvatures = (
                {name: np.array(table) for name, table in learnt.facts["drift"][key].items()}
                for key in ("factors", "curvatures")
            )
        if self._ensemble.layout.group == 0 and "drift_increments_salinity" in learnt.arrays:
            self._increments = {name: learnt.arrays[f"drift_increments_{name}"] for name in _TRACERS}
            stored = {name: learnt.arrays[f"drift_climatology_{name}"] for name in _TRACERS}
            self._climatology = self._climatology or stored

    def write(self, folder: Path) -> None:
        """The factors are in each cycle's entry."""

    def _tendency(self, result: CycleResult) -> Fields:
        """The next window's correction, which is empty until there has been an increment. Collective on the group."""
        background, control = result.backgrounds[0], result.analyses[0]
        dtype = result.calibration.covariance.dtype
        past = self._increments or self._inherited_increments()
        if not past and "temperature" not in control.increment:
            return {}
        self._climatology = {name: (self._climatology or background)[name].astype(dtype) for name in _TRACERS}
        anomaly = {name: self._climatology[name] - background[name] for name in _TRACERS}
        counts = self._lattice.full(len(_TRACERS), 0.0)
        if control.analysis and control.analysis.problem.operator.counts:
            innovations = Innovations(result.analyser.variational, control.analysis, self._lattice)
            counts = innovations.counts(_TRACERS)
            self._learn(innovations, {"gain": past, "relaxation": anomaly})
        memory = self._settings.memory * (counts + _UNWATCHED_MEMORY) / (counts + 1)
        tendency = {}
        for n, name in enumerate(_TRACERS):
            kept, gain, relaxation = (
                self._lattice.fields(table[n : n + 1], [name])[name]
                for table in (memory, self._factors["gain"], self._factors["relaxation"])
            )
            increment = control.increment.get(name, 0.0)
            self._increments[name] = (kept * past.get(name, 0.0) + increment).astype(dtype)
            tendency[name] = gain * self._increments[name] + relaxation * (anomaly[name] - increment)
        return tendency

    def _learn(self, innovations: Innovations, predictors: dict[str, Fields]) -> None:
        """Raise each factor where its field predicts the innovations, and lower it where it predicts their opposite."""
        if not self._adaptive.rate:
            return
        steps = Steps(self._curvatures, self._adaptive.rate)
        for name, fields in predictors.items():
            step = _RESPONSE[name] * steps.step(name, innovations.regression(fields, _TRACERS))
            self._factors[name] = np.clip(self._factors[name] + step, 0, max(_LARGEST, self._settings.gain))
        self._curvatures = steps.curvatures

    def _inherited_increments(self) -> Fields:
        """The sum of increments behind any correction that the control brings from a run with a fixed gain."""
        brought = bias.correction(self._members[0].processes)
        return {name: field / self._settings.gain for name, field in brought.items()}

    def _by_depth(self, name: str) -> dict[str, list[float]]:
        """A factor's means over the regions with data."""
        weights = self._curvatures.get(name, 0 * self._factors[name]) + 1e-9
        means = np.average(self._factors[name], axis=2, weights=weights).round(4).tolist()
        return dict(zip(_TRACERS, means, strict=True))

    def _lattice_settings(self) -> dict[str, Any]:
        return self._adaptive.model_dump(mode="json", include={"depths_m", "region_degrees"})
