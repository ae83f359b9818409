"""The scores of a comparison, as `scores.json` holds them."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from oceanvar.arrays import Array
from oceanvar.observations.kinds import Observed
from oceanvar.report import bootstrap, truth
from oceanvar.report.bootstrap import Score, Tally, compare
from oceanvar.report.departures import STAGES, Departures, Matched
from oceanvar.report.runs import Comparison, Run, scored_count
from oceanvar.report.variables import PROFILED, RANGES, UNITS

FORMAT = 1
TRUTH_STAGES = (*STAGES, "end")
_DIGITS = 7

ByRun = list[Score]


def all_scores(
    comparison: Comparison, matched: Matched | None, errors: dict[str, truth.TrueErrors]
) -> dict[str, Any]:
    """Plain values, with None for what is unknown."""
    runs = comparison.runs
    if matched is None:
        comparison.note(
            "The control's feedback files were not kept. So each run is scored from its summary, on its own "
            "observations, and no change against the observations is given."
        )
    groups: list[tuple[str | None, dict[str, Departures]]] = []
    if matched:
        groups = [(None, matched.assimilated), *matched.passive.items()]
    observed = {
        source: {name: _observed(comparison, name, x, matched.cycles) for name, x in group.items() if matched}
        for source, group in groups
    }
    true = {x: _true(comparison, x, errors.get(x)) for x in truth.scored(comparison)}
    if "sic" in true and not any(run["end_rms"] for run in true["sic"]):  # an ocean without ice
        del true["sic"]
    entries = []
    for n, run in enumerate(runs):
        own = {source: {name: x[n] for name, x in group.items()} for source, group in observed.items()}
        if matched is None:
            own = {None: _summarised(comparison, run, "observations")}
            if passive := _summarised(comparison, run, "passive"):
                own["all"] = passive
        entries.append(
            {
                "name": run.name,
                "assimilate": run.settings["assimilate"],
                "members": run.settings["ensemble"]["members"],
                **{key: run.settings["covariance"][key] for key in ("variances", "tensor")},
                "observations": own.pop(None),
                "passive": own,
                "truth": {name: x[n] for name, x in true.items()},
                "truth_of_mean": {name: x for name in true if (x := _true_of_mean(comparison, run, name))},
                "screening": _screening(comparison, run),
            }
        )
    return _plain(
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


def _observed(comparison: Comparison, variable: str, departures: Departures, cycles: list[int]) -> ByRun:
    tally = departures.tally

    def describe(layers: Array | slice) -> ByRun:
        sums = np.array([tally.total(name, layers) for name in tally.names])
        return [
            _count_and_mean(tally, sums[:, n]) | score | _consistency(tally, sums[:, n])
            for n, score in enumerate(tally.compare(layers))
        ]

    scores = _with_depth(tally, variable, describe)
    nothing = compare(STAGES, np.zeros((1, len(scores), 1 + len(STAGES))), None)
    for n, score in enumerate(scores):
        score["cycles"] = []
        for cycle in cycles:
            sums = tally.by_cycle[cycle, :, n].sum(axis=0)
            entry = {"start": comparison.starts[cycle]} | _count_and_mean(tally, sums)
            entry |= departures.cycles.get(cycle, nothing)[n]
            score["cycles"].append(entry | {"spread": _consistency(tally, sums)["spread"]})
    return scores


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


def _true(comparison: Comparison, variable: str, errors: truth.TrueErrors | None) -> ByRun:
    entries = [[run.cycles[start] for run in comparison.runs] for start in comparison.starts]
    sums = np.array(
        [
            [
                [1, *(entry["truth"][variable][f"{stage}_rms"] ** 2 for stage in TRUTH_STAGES)]
                for entry in cycle
            ]
            for cycle in entries
        ]
    )
    spread = np.array([[x.get("spread", {}).get(variable, np.nan) for x in cycle] for cycle in entries])
    scores = compare(TRUTH_STAGES, sums, None)
    each = [compare(TRUTH_STAGES, cycle[None], None) for cycle in sums]
    states = errors and _with_depth(errors.tally, variable, errors.tally.compare)
    for n, score in enumerate(scores):
        score["spread"] = np.sqrt(np.mean(spread[:, n] ** 2))
        score["cycles"] = [
            {"start": start, "spread": spread[cycle, n]}
            | {key: value for key, value in each[cycle][n].items() if key.endswith(("rms", "change_percent"))}
            for cycle, start in enumerate(comparison.starts)
        ]
        if errors and states:
            score["states"] = {"count": np.count_nonzero(errors.tally.by_cycle[:, 0, 0, 0]), **states[n]}
    return scores


def _true_of_mean(comparison: Comparison, run: Run, variable: str) -> Score:
    """The true error of a run's ensemble mean against that of the baseline's control. Empty if it has no mean."""
    if not all(variable in run.cycles[start].get("truth_of_mean", ()) for start in comparison.starts):
        return {}
    pairs = [
        (comparison.runs[0].cycles[start]["truth"], run.cycles[start]["truth_of_mean"])
        for start in comparison.starts
    ]
    sums = [
        [[1, *(errors[variable][f"{stage}_rms"] ** 2 for stage in TRUTH_STAGES)] for errors in pair]
        for pair in pairs
    ]
    return compare(TRUTH_STAGES, np.array(sums), None)[1]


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


def _plain(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: _plain(value) for key, value in tree.items()}
    if isinstance(tree, list):
        return [_plain(value) for value in tree]
    if isinstance(tree, float):
        return float(f"{tree:.{_DIGITS}g}") if math.isfinite(tree) else None
    return tree.item() if isinstance(tree, np.generic) else tree
