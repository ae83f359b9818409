"""The learner of the factors on B and R."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from oceanvar.analysis.innovations import Innovations
from oceanvar.arrays import Array
from oceanvar.calibration.amplitudes import Amplitudes
from oceanvar.calibration.ensemble import CALIBRATED, MEMBERS_FOR_VARIANCES
from oceanvar.calibration.lattice import Lattice
from oceanvar.calibration.observation_errors import ErrorParts
from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.eda.assimilation import CycleResult
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.state import Learnt
from oceanvar.ocean.state import Fields
from oceanvar.timing import phase

_NO_SPREAD_K = 1e-9
# How far the short band's size is in doubt, beside that of a typical σo.
_DOUBT = {"formulas": 3.0, "spread": 0.5, "new spread": 6.0}
_MEMORY = 0.3  # of an increment, from one window to the next: where data are few, later windows must judge it


class Adaptation:
    """Learns the `amplitudes` from the control's innovations. Every rank holds the same ones."""

    def __init__(self, ensemble: Ensemble, settings: CovarianceSettings) -> None:
        self._ensemble = ensemble
        self._settings = settings
        self._lattice = Lattice(ensemble.domain, settings.adaptive)
        self.amplitudes = Amplitudes.first(self._lattice, settings.adaptive)
        # Hᵀ λ of the control's past analyses, for each half of the observations. Only its group has them.
        self._forcings: list[Fields] = [{}, {}]

    def amplitudes_for(self, spread: Fields) -> Amplitudes:
        """This cycle's amplitudes. If the members start it alike, the formulas become σ's floor. Collective."""
        if spread and not self._ensemble.domain.sum(spread["temperature"][0] > _NO_SPREAD_K):
            self.amplitudes = replace(self.amplitudes, floor=1.0)
        return self.amplitudes

    @phase("learning")
    def update(self, result: CycleResult) -> None:
        with self._ensemble.apart():
            learnt = self._learnt(result) if 0 in result.analyses else None
        self.amplitudes = self._ensemble.layout.across.bcast(learnt).faded()
        result.entry["learnt"] = self.amplitudes.summary(has_long_band=self._settings.scales == 2)

    def state(self) -> Learnt:
        arrays = {
            _key(half, name): field
            for half, forcing in enumerate(self._forcings)
            for name, field in forcing.items()
        }
        return Learnt(arrays, {"amplitudes": self.amplitudes.record(), "amplitudes_of": self._meaning()})

    def restore(self, learnt: Learnt) -> None:
        """A branch goes on from its parent's amplitudes, unless they scaled something else."""
        stored = learnt.facts.get("amplitudes_of", {})
        if any(stored.get(key) != value for key, value in self._meaning().items()):
            return
        self.amplitudes = self.amplitudes.restored(learnt.facts["amplitudes"])
        if self._ensemble.layout.group == 0:
            self._forcings = [
                {
                    name: learnt.arrays[_key(half, name)]
                    for name in CALIBRATED
                    if _key(half, name) in learnt.arrays
                }
                for half in range(2)
            ]

    def write(self, folder: Path) -> None:
        """The amplitudes are in each cycle's entry and `covariance.nc`."""

    def _learnt(self, result: CycleResult) -> Amplitudes:
        """The amplitudes after the control's analysis. Collective on its group."""
        control, rate = result.analyses[0], self._settings.adaptive.rate
        earlier = self._forcings
        self._forcings = [{name: _MEMORY * field for name, field in each.items()} for each in earlier]
        if not rate or control.analysis is None or not control.analysis.problem.operator.counts:
            return self.amplitudes.without_data()
        assert result.analyser.errors and control.error_parts
        innovations = Innovations(result.analyser.variational, control.analysis, self._lattice)
        for remembered, forcing in zip(self._forcings, innovations.forcings(), strict=True):
            remembered |= {name: field + remembered.get(name, 0) for name, field in forcing.items()}
        sizes = innovations.sizes(
            result.analyser.errors, control.error_parts, self._doubt(control.error_parts)
        )
        return self.amplitudes.learnt(sizes, innovations.prediction(earlier) if any(earlier) else None, rate)

    def _doubt(self, errors: ErrorParts) -> Array | float:
        if self._ensemble.settings.members < MEMBERS_FOR_VARIANCES:
            # A trusted σo moves slowly, so a B in much doubt would take all of its fault.
            return np.where(errors.least > 0, 1.0, _DOUBT["formulas"])
        return _DOUBT["new spread" if self.amplitudes.floor else "spread"]

    def _meaning(self) -> dict[str, Any]:
        """What the amplitudes scale: the members' spread, or with none the adaptive B's own formulas."""
        lattice = self._settings.adaptive.model_dump(mode="json", include={"depths_m", "region_degrees"})
        if self._ensemble.settings.members >= MEMBERS_FOR_VARIANCES:
            return lattice | {"ensemble": True}
        return lattice | {"ensemble": False, "formulas": "adaptive"}


def _key(half: int, name: str) -> str:
    return f"forcing_{half}_{name}"
