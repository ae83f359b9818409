"""The study of real observations: each fold of the platforms is withheld in turn, and scores every kind of B."""

import functools
import logging
from collections.abc import Sequence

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
from oceanvar.config.presets import PRESETS
from oceanvar.errors import InputError
from oceanvar.observations.withholding import fold_count
from oceanvar.parallel.failing import on_root, on_root_alone
from oceanvar.report.folds import pooled_scores, unscored_of
from oceanvar.report.tables import Scores
from oceanvar.store.output import write_json

log = logging.getLogger(__name__)

_SHARE = 0.2  # that is withheld, if the configuration keeps nothing back
_OWN = "own"
_NO_ENSEMBLE = ALONE | {"ensemble.groups": 1, "ensemble.least_members": None, "keep.members": [0]}
_PLAIN = {"preset": None, "covariance.variances": "parameterised", "covariance.tensor": "parameterised"}


class RealStudy:
    """Each run is in `fold-N/NAME`. Building one, and every method, is collective."""

    def __init__(self, study: Study, cycles: int | None, skip: int | None) -> None:
        settings = study.settings
        if not (settings.assimilate and any(not source.passive for source in settings.observations)):
            raise InputError(f"{study.config}: a study needs a `twin`, or `observations` to assimilate")
        self._study = study
        self._cycles = cycles or settings.cycles
        self._skip = self._cycles // 3 if skip is None else skip
        require_scored_cycles(self._cycles, self._skip)
        sources = dict(enumerate(settings.observations))
        self._shares = {n: each.withhold for n, each in sources.items() if each.withhold and not each.passive}
        if not any(source.passive for source in settings.observations):
            self._shares = dict.fromkeys(sources, _SHARE)

    def complete(self, only: Sequence[str], folds: Sequence[int], unscored: Sequence[str]) -> Scores:
        """Make what is missing of the baseline and the runs in `only`, in each of the `folds`, and score them."""
        study, runs = self._study, self._runs()
        usual = [name for name in runs if name != "learnt" or study.settings.ensemble.members]
        names, folds = chosen_runs(list(runs), only or usual), self._folds(folds)
        jobs = {f"fold-{fold}/{name}": self._shared(fold) | runs[name] for fold in folds for name in names}
        # Whatever is refused, is refused before the first forecast.
        for changes in jobs.values():
            study.settings_with(changes)
        for text in unscored:
            unscored_of(text)
        for job, changes in jobs.items():
            study.run(job, changes)
        for fold in folds:
            study.report(f"fold-{fold}/report", [f"fold-{fold}/{name}" for name in names], self._skip)
        if set(LEARNING) <= set(names):
            self._score("study-learnt.json", list(LEARNING), folds, unscored)
        return self._score("study.json", names, folds, unscored)

    def _runs(self) -> dict[str, Changes]:
        """What each run changes. A B that the configuration chooses for itself is run too."""
        settings = self._study.settings
        kinds = {
            f"covariance.{key}": PRESETS["adaptive"]["covariance"][key] for key in ("variances", "tensor")
        }
        runs = {
            BASELINE: _NO_ENSEMBLE | _PLAIN,
            "learnt": _NO_ENSEMBLE | LEARNING["learnt"] | kinds,
            "adaptive": LEARNING["adaptive"] | kinds,
        }
        covariance = settings.covariance
        if all(covariance != self._study.settings_with(changes).covariance for changes in runs.values()):
            runs[_OWN] = {}
        return runs | {"free": runs[BASELINE] | FREE}

    def _folds(self, asked: Sequence[int]) -> list[int]:
        """By default all, or the one that the configuration names. Passive sources alone make one fold."""
        count = min(map(fold_count, self._shares.values()), default=1)
        if beyond := [fold for fold in asked if not 0 <= fold < count]:
            raise InputError(f"--fold {beyond[0]}: this study's folds are 0 to {count - 1}")
        named = {self._study.settings.observations[number].withhold_fold for number in self._shares} - {0}
        return sorted(set(asked or named or range(count)))

    def _shared(self, fold: int) -> Changes:
        """What all the runs of a fold change."""
        settings = self._study.settings
        changes: Changes = {"cycles": self._cycles, "keep.files": sorted({*settings.keep.files, "feedback"})}
        if settings.keep.members != "all":
            changes["keep.members"] = sorted({0, *settings.keep.members})
        if not settings.covariance.normalisation.cache:
            changes["covariance.normalisation.cache"] = self._study.folder / "normalisation"
        for number, share in self._shares.items():
            changes |= {
                f"observations.{number}.withhold": share,
                f"observations.{number}.withhold_fold": fold,
            }
        return changes

    def _score(self, file: str, names: list[str], folds: list[int], unscored: Sequence[str]) -> Scores:
        folder, comm = self._study.folder, self._study.comm
        runs = {fold: [folder / f"fold-{fold}" / name for name in names] for fold in folds}
        scores = on_root_alone(comm, functools.partial(pooled_scores, runs, self._skip, unscored))
        on_root(comm, lambda: write_json(folder / file, scores))
        log.info("Wrote %s.", folder / file)
        return scores
