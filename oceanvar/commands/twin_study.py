"""The study of a twin experiment, in which all the kinds of B share one truth and its observations."""

import json
from collections.abc import Sequence
from typing import Any

from oceanvar.commands.calibrate import calibrate
from oceanvar.commands.study import (
    ALONE,
    BASELINE,
    FREE,
    LEARNING,
    Changes,
    Study,
    chosen_runs,
    require_scored_cycles,
)
from oceanvar.errors import InputError
from oceanvar.observations.networks import NetworkSettings
from oceanvar.parallel.failing import on_root
from oceanvar.store.reports import SCORES

_HYBRID = {"covariance.variances": "hybrid", "covariance.tensor": "hybrid"}
_PAPERS = {
    "variances": {"covariance.variances": "hybrid"},
    "tensor": {"covariance.tensor": "hybrid"},
    "hybrid": _HYBRID,
    "nested": _HYBRID | {"covariance.correlation": "nested"},
    "ensemble": _HYBRID | {"covariance.tensor": "ensemble"},
}
_ON_REQUEST: dict[str, Changes] = {  # each changes one thing in the adaptive preset
    "one-scale": {"covariance.scales": 1},
    "full-tensor": {"covariance.full_tensor": True},
    "model-noise": {"ensemble.model_noise": {}},
    "no-localised": {"covariance.localised": None},
    "no-learning": {"covariance.adaptive.rate": 0},
    "no-inflation": {"ensemble.inflation": 0},
    "no-recentring": {"ensemble.recentre": None},
    "no-vertical-scales": {"covariance.tensor": "parameterised"},
    "window-start": {"covariance.valid_at": "start"},
    "displaced": {"ensemble.observation_noise": 0, "ensemble.perturb_observations": True},
}
_USUAL = (BASELINE, *_PAPERS, "rescaled", "rescaled-hybrid", *LEARNING, "free")
RUNS = (*_USUAL, *_ON_REQUEST)

# The paper's hardness suits the real ocean's errors. A twin's are smaller, and it would nearly add them.
_HARD_MAXIMUM = {
    f"covariance.hybrid.{name}.hardness": hardness
    for name, hardness in (("temperature", 100), ("salinity", 1000), ("ssh", 1000))
}
_SETS_SIGMA_OF = {
    "temperature": ("displacement_m", "temperature_most_k"),
    "salinity": ("salinity_psu",),
    "sst": ("temperature_mixed_layer_k",),
    "sla": ("ssh_m", "temperature_deep_k"),  # the thick, deep levels make most of the steric part
}
_RESCALINGS = 3  # each changes the innovations that the next one fits


class TwinStudy:
    """Every method is collective."""

    def __init__(self, study: Study, spin_up: int, cycles: int, skip: int) -> None:
        require_scored_cycles(cycles, skip)
        if study.settings.preset:
            raise InputError(
                f"{study.config}: a twin's study chooses each run's B itself, so give it no `preset`"
            )
        self._study = study
        self._spin_up = spin_up
        self._cycles = cycles
        self._skip = skip
        self._settings = study.settings
        self._folder = study.folder
        self._comm = study.comm
        self._climatology = self._folder / "eda/climatology.nc"

    def complete(self, only: Sequence[str] = ()) -> None:
        """Make whatever is missing of the baseline and the runs in `only`, by default the usual, and report."""
        names = chosen_runs(RUNS, only or _USUAL)
        self._run_freely(beside_parent="free" in names)
        parent = self._settle(with_members=any(name in (*_PAPERS, "rescaled-hybrid") for name in names))
        calibrated = {"covariance.climatology": self._climatology} if parent == "eda" else {}

        self._branch(BASELINE, parent, ALONE | calibrated)
        for name in names:
            if name in LEARNING:
                self._branch(name, parent, LEARNING[name])
            elif name in _ON_REQUEST:
                self._branch(name, parent, LEARNING["adaptive"] | _ON_REQUEST[name])
            elif name in _PAPERS:
                self._branch(name, parent, _PAPERS[name] | calibrated)
        if "rescaled" in names or "rescaled-hybrid" in names:
            rescaled = self._rescale(parent, calibrated)
            if "rescaled-hybrid" in names:
                self._branch("rescaled-hybrid", parent, rescaled | _HYBRID | _HARD_MAXIMUM | calibrated)
        if "free" in names:
            self._branch("free", "spin-up", FREE | calibrated)

        for baseline, others in (("rescaled", ["hybrid", "rescaled-hybrid"]), ("learnt", ["adaptive"])):
            if {baseline, *others} <= set(names):
                self._report(f"report-{baseline}", [baseline, *others])
        if "adaptive" in names and (options := [name for name in names if name in _ON_REQUEST]):
            self._report("report-adaptive", ["adaptive", *options])
        self._report("report", names)

    def _run_freely(self, beside_parent: bool) -> None:
        """Let the model and the truth drift apart. For a free run, they go on through the configuration's cycles."""
        changes = {
            "start": self._start_of(-self._spin_up),
            "cycles": self._spin_up + (self._settings.cycles if beside_parent else 0),
            "twin.networks": dict.fromkeys(NetworkSettings.model_fields) | {"sensors": []},
            "keep": {"files": [], "checkpoints_every": self._spin_up},
        }
        self._study.run("spin-up", FREE | changes)

    def _settle(self, with_members: bool) -> str:
        """Do the configuration's own cycles, and return that run's name. Only a climatology needs its members."""
        changes = {"state.from_run": self._folder / "spin-up", "keep.files": []}
        if not with_members:
            self._study.run("settling", changes | ALONE)
            return "settling"
        settings = self._study.run("eda", changes)
        if not on_root(self._comm, self._climatology.exists):
            calibrate(settings, comm=self._comm)
        return "eda"

    def _branch(self, name: str, parent: str, changes: Changes) -> None:
        """All start from one checkpoint with the same seeds, so they share their truth and observations."""
        shared = {
            "start": self._start_of(self._settings.cycles),
            "cycles": self._cycles,
            "spin_up_cycles": self._cycles,  # no statistics are needed
            "state": {"from_run": self._folder / parent},
        }
        self._study.run(name, shared | changes)

    def _rescale(self, parent: str, calibrated: Changes) -> Changes:
        """Run the baseline with variances that fit its own innovations, and return their settings."""
        sigmas = self._settings.covariance.parameterised.model_dump()
        name = BASELINE
        for step in range(1, _RESCALINGS + 1):
            fits = fitted(sigmas, self._scores(name)["runs"][0]["observations"])
            sigmas |= fits
            changes = {f"covariance.parameterised.{key}": value for key, value in fits.items()}
            name = f"rescaling-{step}" if step < _RESCALINGS else "rescaled"
            self._branch(name, parent, ALONE | changes | calibrated)
        return changes

    def _scores(self, name: str) -> Changes:
        """A run's own scores. They are kept, so that a study that goes on fits the same σ."""
        path = self._folder / name / "report" / SCORES
        if not on_root(self._comm, path.exists):
            self._report(f"{name}/report", [name])
        return dict(on_root(self._comm, lambda: json.loads(path.read_bytes())))

    def _report(self, output: str, names: Sequence[str]) -> None:
        self._study.report(output, names, self._skip)

    def _start_of(self, cycle: int) -> str:
        return self._settings.first_window.shifted(cycle).start.isoformat()


def fitted(sigmas: Changes, scores: dict[str, Any]) -> Changes:
    """The parameterised σ's settings, scaled so that σb² + σo² is each variable's mean squared innovation."""
    fits: Changes = {}
    for variable in _SETS_SIGMA_OF.keys() & scores.keys():
        ratio = (scores[variable]["implied_background_error"] or 0) / scores[variable]["sigma_b"]
        ratio = min(max(ratio, 0.2), 5)  # a variance can come out negative, so one step is limited
        fits |= {key: float(f"{sigmas[key] * ratio:.3g}") for key in _SETS_SIGMA_OF[variable]}
    return fits
