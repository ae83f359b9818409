"""The scores of a comparison, as `scores.json` holds them."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from oceanvar.arrays import Array
from oceanvar.eda.scores import RANGES
from oceanvar.observations.kinds import Observed
from oceanvar.report import bootstrap, truth
from oceanvar.report.bootstrap import Score, Tally, compare
from oceanvar.report.departures import STAGES, Departures, Group, Matched
from oceanvar.report.runs import Comparison, Run, scored_count
from oceanvar.report.variables import PROFILED, UNITS

FORMAT = 1
TRUTH_STAGES = (*STAGES, "end")
_DIGITS = 7

ByRun = list[Score]


def all_scores(
    comparison: Comparison, matched: Matched | None, errors: dict[str, truth.TrueErrors]
) -> dict[str, Any]:
    """Plain values, with None for what is unknown."""
    runs, entries = comparison.runs, []
    true = {name: _true(comparison, name, errors.get(name)) for name in truth.VARIABLES}
    if not any(score["end_rms"] for score in true["sic"].values()):  # an ocean without ice
        del true["sic"]
    means = {name: _against_truth(comparison, "truth_of_mean", name) for name in true}
    for n, run in enumerate(runs):
        if matched and n in matched.runs:
            observed = _observed(comparison, matched.assimilated, n)
            passive = {source: _observed(comparison, group, n) for source, group in matched.passive.items()}
        else:
            observed = _summarised(comparison, run, "observations")
            passive = {"all": _summarised(comparison, run, "passive")}
        entries.append(
            {
                "name": run.name,
                "assimilate": run.settings["assimilate"],
                "members": run.settings["ensemble"]["members"],
                **{key: run.settings["covariance"][key] for key in ("variances", "tensor")},
                "observations": observed,
                "passive": {source: group for source, group in passive.items() if group},
                "truth": {name: by_run[n] for name, by_run in true.items() if n in by_run},
                "truth_of_mean": {name: by_run[n] for name, by_run in means.items() if n in by_run},
                "screening": _screening(comparison, run),
                "suspect_platforms": _suspect_platforms(run),
            }
        )
    return plain(
        {
            "format": FORMAT,
            "baseline": runs[0].name,
            "window_days": runs[0].settings["window_days"],
            "skipped_cycles": comparison.skipped,
            "cycles": comparison.starts,
            "common_observations": matched is not None,
            "bootstrap": {"confidence": 0.95, "samples": bootstrap.SAMPLES, "seed": bootstrap.SEED},
            "units": UNITS,
            "notes": comparison.notes,
            "runs": entries,
        }
    )


def _observed(comparison: Comparison, group: Group, number: int) -> dict[str, Score]:
    """One run's scores in a group of observations, by variable."""
    return {
        name: _fit(comparison, name, by_run[number]) for name, by_run in group.items() if number in by_run
    }


def _fit(comparison: Comparison, variable: str, departures: Departures) -> Score:
    tally = departures.tally

    def describe(layers: Array | slice) -> ByRun:
        sums = np.array([tally.total(name, layers)[-1] for name in tally.names])
        return [_count_and_mean(tally, sums) | tally.compare(layers)[-1] | _consistency(tally, sums)]

    (score,) = _with_depth(tally, variable, describe)
    nothing = compare(STAGES, np.zeros((1, len(departures.runs), 1 + len(STAGES))), None)[-1]
    score["cycles"] = []
    for cycle, start in enumerate(comparison.starts):
        sums = tally.by_cycle[cycle, :, -1].sum(axis=0)
        entry = {"start": start} | _count_and_mean(tally, sums) | departures.cycles.get(cycle, nothing)
        score["cycles"].append(entry | {"spread": _consistency(tally, sums)["spread"]})
    if len(departures.runs) > 1:
        score["compared_with"] = comparison.runs[departures.runs[0]].name
    return score


def _with_depth(tally: Tally, variable: str, describe: Callable[[Array | slice], ByRun]) -> ByRun:
    """The whole's scores, with those of each range of depth and each layer that has data."""
    scores, depths = describe(slice(None)), tally.depths
    if variable in PROFILED:
        filled = tally.by_cycle[:, :, 0, 0].any(axis=0)
        ranges = {
            name: filled & (depths >= top) & (depths < bottom) for name, (top, bottom) in RANGES.items()
        }
        parts = {name: describe(layers) for name, layers in ranges.items() if layers.any()}
        profile = {depths[k]: describe(slice(k, k + 1)) for k in np.flatnonzero(filled)}
        for n, score in enumerate(scores):
            score["ranges"] = {name: part[n] for name, part in parts.items()}
            score["profile"] = [{"depth_m": depth, **layer[n]} for depth, layer in profile.items()]
    return scores


def _count_and_mean(tally: Tally, sums: Array) -> Score:
    count = sums[0]
    mean = sums[tally.names.index("departure")] / count if count else math.nan
    return {"count": round(count), "background_mean": mean}


def _consistency(tally: Tally, sums: Array) -> Score:
    """The errors that were specified, and those that the departures imply. A negative variance gives NaN."""
    with np.errstate(all="ignore"):
        mean = dict(zip(tally.names, sums / sums[0], strict=True))
        variances = {
            "sigma_o": mean["error"],
            "sigma_b": mean["sigb"],
            "desroziers_sigma_o": mean["residual_product"],
            "desroziers_sigma_b": mean["background"] - mean["residual_product"],
            "spread": mean["spread"],
            "implied_background_error": mean["background"] - mean["error"],
        }
        return {name: np.sqrt(variance) for name, variance in variances.items()}


def _true(comparison: Comparison, variable: str, errors: truth.TrueErrors | None) -> dict[int, Score]:
    """The control's true errors, by the number of each run that has them."""
    scores = _against_truth(comparison, "truth", variable)
    for n, score in scores.items():
        entries = [comparison.runs[n].cycles[start] for start in comparison.starts]
        spread = np.array([entry.get("spread", {}).get(variable, np.nan) for entry in entries])
        score["spread"] = np.sqrt(np.mean(spread**2))
        for cycle, size in zip(score["cycles"], spread, strict=True):
            cycle["spread"] = size
    if errors:
        count = np.count_nonzero(errors.tally.by_cycle[:, 0, 0, 0])
        for n, states in zip(
            errors.runs, _with_depth(errors.tally, variable, errors.tally.compare), strict=True
        ):
            scores[n]["states"] = {"count": count, **states}
    return scores


def _against_truth(comparison: Comparison, key: str, variable: str) -> dict[int, Score]:
    """The scores under a `key` of the summaries, with those of each range of depth, by the number of the run."""
    scores = _compared(comparison, key, "", variable)
    for label in RANGES:
        for n, part in _compared(comparison, key, "_by_depth", variable, label).items():
            scores[n].setdefault("ranges", {})[label] = part
    return scores


def _compared(comparison: Comparison, key: str, ending: str, *path: str) -> dict[int, Score]:
    """Each run's true errors, against those of the first control that has them."""
    controls, scores = _squares(comparison, f"truth{ending}", *path), dict[int, Score]()
    for n, own in _squares(comparison, key + ending, *path).items():
        reference = min(controls)
        alone = key == "truth" and n == reference
        sums = np.stack([own] if alone else [controls[reference], own], axis=1)
        scores[n] = compare(TRUTH_STAGES, sums, None)[-1] | {"cycles": []}
        for start, cycle in zip(comparison.starts, sums, strict=True):
            found = compare(TRUTH_STAGES, cycle[None], None)[-1]
            kept = {name: value for name, value in found.items() if name.endswith(("rms", "change_percent"))}
            scores[n]["cycles"].append({"start": start} | kept)
        if not alone:
            scores[n]["compared_with"] = comparison.runs[reference].name
    return scores


def _squares(comparison: Comparison, *path: str) -> dict[int, Array]:
    """A weight of 1 and the squared errors, as (cycle, sum), for each run that has this `path` in every entry."""
    found = {}
    for n, run in enumerate(comparison.runs):
        fits = [run.cycles[start] for start in comparison.starts]
        for key in path:
            fits = [fit.get(key, {}) for fit in fits]
        if all(fits):
            found[n] = np.array([[1, *(fit[f"{stage}_rms"] ** 2 for stage in TRUTH_STAGES)] for fit in fits])
    return found


def _summarised(comparison: Comparison, run: Run, key: str) -> dict[str, Score]:
    """A run's fit to its own observations."""
    scores, names = {}, ("background_rms", "analysis_rms", "background_mean")
    for variable in Observed.__members__:
        found = [run.cycles[start][key].get(variable, {}) for start in comparison.starts]
        counts = np.array([scored_count(entry) for entry in found])
        if counts.any():
            values = np.array([[entry.get(name) for name in names] for entry in found], float)
            before, after, mean = np.average(values[counts > 0] ** [2, 2, 1], 0, counts[counts > 0])
            scores[variable] = {
                "count": counts.sum(),
                **dict(zip(names, (np.sqrt(before), np.sqrt(after), mean), strict=True)),
                "cycles": [
                    {"start": start, "count": count, **dict(zip(names, row, strict=True))}
                    for start, count, row in zip(comparison.starts, counts, values, strict=True)
                ],
            }
    return scores


def _screening(comparison: Comparison, run: Run) -> dict[str, Counter[str]]:
    """By variable, how many values of all sources the run used, and how many it left out for each reason."""
    counts = {name: Counter[str]() for name in Observed.__members__}
    for start in comparison.starts:
        for key in ("observations", "passive"):
            for name, entry in run.cycles[start][key].items():
                counts[name].update(used=entry["used"], file_flag=entry["flagged"], **entry["rejected"])
    return {name: +found for name, found in counts.items() if found}


def _suspect_platforms(run: Run) -> list[dict[str, Any]]:
    """Each sensor that the platform check named in any cycle, and the cycles after which it was left out."""
    found: dict[tuple[str, ...], dict[str, Any]] = {}
    for start, entry in run.cycles.items():
        for suspect in entry.get("suspect_platforms", ()):
            sensor = (suspect["platform"], suspect["source"], suspect["variable"])
            first = found.setdefault(sensor, suspect | {"named": start, "left_out": []})
            if suspect["left_out"]:
                first["left_out"].append(start)
    return [found[sensor] for sensor in sorted(found)]


def plain(tree: Any) -> Any:
    """The same in JSON's types, with rounded figures, and None for those that are not finite."""
    if isinstance(tree, dict):
        return {key: plain(value) for key, value in tree.items()}
    if isinstance(tree, list):
        return [plain(value) for value in tree]
    if isinstance(tree, float):
        return float(f"{tree:.{_DIGITS}g}") if math.isfinite(tree) else None
    return tree.item() if isinstance(tree, np.generic) else tree
