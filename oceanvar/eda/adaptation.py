"""The learner of B's amplitudes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from oceanvar.analysis.likelihood import fits_of
from oceanvar.calibration.amplitudes import Amplitudes, Fit, Lattice
from oceanvar.calibration.ensemble import MEMBERS_FOR_VARIANCES
from oceanvar.calibration.settings import AdaptiveSettings
from oceanvar.eda.assimilation import CycleResult
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.state import Learnt
from oceanvar.ocean.state import Fields
from oceanvar.timing import phase

_NO_SPREAD_K = 1e-9


class Adaptation:
    """Moves `amplitudes` up the likelihood of the control's innovations. Every rank holds the same ones."""

    def __init__(self, ensemble: Ensemble, settings: AdaptiveSettings) -> None:
        self._ensemble = ensemble
        self._settings = settings
        self._lattice = Lattice(ensemble.domain, settings)
        self.amplitudes = Amplitudes.first(self._lattice, settings)

    def amplitudes_for(self, spread: Fields) -> Amplitudes:
        """This cycle's amplitudes. If the members start it alike, the formulas become σ's floor. Collective."""
        if spread and not self._ensemble.domain.sum(spread["temperature"][0] > _NO_SPREAD_K):
            self.amplitudes = replace(self.amplitudes, floor=1.0)
        return self.amplitudes

    @phase("learning")
    def update(self, result: CycleResult) -> None:
        with self._ensemble.apart():
            fits = self._fits(result) if 0 in result.analyses and self._settings.rate else None
        if fits := self._ensemble.layout.across.bcast(fits):
            found, expected = fits
            self.amplitudes = self.amplitudes.learnt(found, expected, self._settings.rate)
        self.amplitudes = self.amplitudes.faded()
        result.entry["learnt"] = self.amplitudes.summary()

    def state(self) -> Learnt:
        return Learnt(facts={"amplitudes": self.amplitudes.record(), "amplitudes_of": self._meaning()})

    def restore(self, learnt: Learnt) -> None:
        """A branch goes on from its parent's amplitudes, unless they scaled something else."""
        if learnt.facts.get("amplitudes_of") == self._meaning():
            self.amplitudes = Amplitudes.from_record(learnt.facts["amplitudes"])

    def write(self, folder: Path) -> None:
        """The amplitudes are in each cycle's entry and `covariance.nc`."""

    def _fits(self, result: CycleResult) -> tuple[Fit, Fit] | None:
        """The control's fits, if it assimilated anything. Collective on the group."""
        analysis = result.analyses[0].analysis
        if analysis is None or not analysis.problem.operator.counts:
            return None
        noise = self._ensemble.noise("amplitudes", 0, result.window.start)
        return fits_of(result.variational, analysis, self._lattice, self._settings.observation_errors, noise)

    def _meaning(self) -> dict[str, Any]:
        lattice = self._settings.model_dump(
            mode="json", include={"depths_m", "region_degrees", "observation_errors"}
        )
        return lattice | {"ensemble": self._ensemble.settings.members >= MEMBERS_FOR_VARIANCES}
