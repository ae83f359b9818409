"""The scores of a study on real observations: departures from withheld data, pooled over the folds.

One platform's errors go together, from depth to depth and from cycle to cycle. So the bootstrap resamples whole
platforms. Rows that name none, and sources with few, are resampled by region.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.observations.grouping import digest
from oceanvar.observations.kinds import Observed
from oceanvar.report.bootstrap import LEAST_REGIONS, Score, compare, rms_intervals
from oceanvar.report.departures import STAGES, Rows, scored_rows, with_ids
from oceanvar.report.geography import Geography
from oceanvar.report.runs import Comparison
from oceanvar.report.scores import plain
from oceanvar.report.tables import Scores
from oceanvar.report.variables import UNITS

FORMAT = 1
_MOST_UNITS = 2039  # platforms are hashed to so many. Two that meet are drawn together, which is as valid.


class _Pool:
    """One source's sums of one variable, as `compare` takes them, by fold, by platform and by region."""

    def __init__(self, runs: int, geography: Geography) -> None:
        self._geography = geography
        self._by_fold: dict[int, Array] = {}
        self._by_platform = np.zeros((_MOST_UNITS + geography.region_count, runs, 1 + len(STAGES)))
        self._by_region = np.zeros((geography.region_count, *self._by_platform.shape[1:]))
        self._platforms: set[bytes] = set()

    def add(self, fold: int, runs: list[Rows]) -> None:
        """Add each run's rows, which are the same observations."""
        platform = runs[0]["platform"]
        region = self._geography.region(runs[0]["longitude"], runs[0]["latitude"])
        unit = np.where(platform == b"", _MOST_UNITS + region, (digest(platform) % _MOST_UNITS).astype(int))
        terms = np.ones((len(unit), *self._by_region.shape[1:]))
        for run, rows in enumerate(runs):
            for stage, name in enumerate(("Hx", "Hxa"), 1):
                terms[:, run, stage] = np.square(rows["value"] - rows[name])
        np.add.at(self._by_platform, unit, terms)
        np.add.at(self._by_region, region, terms)
        self._by_fold[fold] = self._by_fold.get(fold, 0) + terms.sum(axis=0)
        self._platforms.update(np.unique(platform[platform != b""]).tolist())

    def scores(self) -> list[Score]:
        """By run."""
        has_platforms = len(self._platforms) >= LEAST_REGIONS
        sums = self._by_platform if has_platforms else self._by_region
        scores, intervals = compare(STAGES, None, sums), rms_intervals(sums)
        resampled = (
            f"{len(self._platforms)} platforms"
            if has_platforms
            else f"{sums[:, 0, 0].astype(bool).sum()} regions"
        )
        for run, score in enumerate(scores):
            score |= {"count": round(sums[:, run, 0].sum()), "resampled": resampled}
            for stage, ends in zip(STAGES, intervals[run], strict=True):
                score[f"{stage}_rms_interval"] = ends.tolist() if np.isfinite(ends).all() else None
            score["folds"] = [
                {"fold": fold, "count": round(own[run, 0])} | compare(STAGES, None, own[None])[run]
                for fold, own in self._by_fold.items()
            ]
        return scores


def pooled_scores(folds: Mapping[int, Sequence[Path]], skip: int, unscored: Sequence[str] = ()) -> Scores:
    """The scores of the runs that each of the `folds` has, of which the first is the baseline.

    The first `skip` cycles are left out, and so are the `unscored`, each a PLATFORM or a PLATFORM:VARIABLE.
    """
    left_out = [unscored_of(text) for text in unscored]
    pools: dict[tuple[str, Observed], _Pool] = {}
    for fold, folders in folds.items():
        comparison = Comparison.of(folders, skip)
        geography = Geography(comparison.runs[0].grid)
        for start in comparison.starts:
            runs = _shared_rows(comparison, start, left_out)
            sources = comparison.runs[0].passive_sources(start)
            for (number, source), variable in itertools.product(sources.items(), Observed):
                ids = runs[0]["id"][(runs[0]["source"] == number) & (runs[0]["variable"] == variable)]
                if ids.size:
                    if (source, variable) not in pools:
                        pools[source, variable] = _Pool(len(runs), geography)
                    pools[source, variable].add(fold, [with_ids(rows, ids) for rows in runs])
    if not pools:
        raise InputError(
            "no withheld or passive observation is in the scored cycles. Check their dates and --skip."
        )
    entries: list[Scores] = [
        {"name": run.name, "members": run.settings["ensemble"]["members"], "passive": {}}
        for run in comparison.runs
    ]
    for (source, variable), pool in sorted(pools.items()):
        for entry, score in zip(entries, pool.scores(), strict=True):
            entry["passive"].setdefault(source, {})[variable.name] = score
    about = {
        "folds": list(folds),
        "skipped_cycles": skip,
        "cycles": comparison.starts,
        "unscored": list(unscored),
    }
    return plain({"format": FORMAT, "baseline": entries[0]["name"], **about, "units": UNITS, "runs": entries})


def unscored_of(text: str) -> tuple[bytes, list[Observed]]:
    """The platform and the variables that PLATFORM or PLATFORM:VARIABLE names."""
    platform, colon, variable = text.rpartition(":")
    if colon and variable not in Observed.__members__:
        raise InputError(f"--unscored {text}: the variables are {', '.join(Observed.__members__)}")
    return (platform.encode(), [Observed[variable]]) if colon else (text.encode(), list(Observed))


def _shared_rows(
    comparison: Comparison, start: str, left_out: list[tuple[bytes, list[Observed]]]
) -> list[Rows]:
    if lacking := [run for run in comparison.runs if run.feedback(start) is None]:
        raise InputError(f"{lacking[0].path(start)}: lacks the feedback files from which the study is scored")
    runs = [scored_rows(run, start) for run in comparison.runs]
    wanted = np.ones(len(runs[0]["id"]), bool)
    for platform, variables in left_out:
        wanted &= (runs[0]["platform"] != platform) | ~np.isin(runs[0]["variable"], variables)
    ids = functools.reduce(np.intersect1d, (rows["id"] for rows in runs[1:]), runs[0]["id"][wanted])
    return [with_ids(rows, ids) for rows in runs]
