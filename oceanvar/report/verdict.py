"""The few lines with which a report opens: whether a run is healthy, and what it gained."""

import math
import statistics
from collections.abc import Iterator
from typing import Any

from oceanvar.report.bootstrap import Score
from oceanvar.report.changes import LEAST_COUNT, failing, gains, losses
from oceanvar.report.runs import Comparison, Run, printable
from oceanvar.report.sources import source_faults
from oceanvar.report.tables import Scores
from oceanvar.report.variables import BOUNDED, listed, title_of

_LEAST_CYCLES_FOR_DRIFT = 6
_MOST_GROWTH = 1.5
_MOST_NAMES = 10
_MOST_MISMATCH = 2.0  # the factor by which a size may differ from the expected one
_MOST_RISE, _MOST_USUAL_RISE = 0.02, 0.1  # of the true error by the analyses, overall and in the median cycle


def verdicts(comparison: Comparison, scores: Scores) -> list[dict[str, Any]]:
    """For each run its `concerns`, the checks that it `passed`, and its `gains`, all as sentences."""
    found = []
    for number, run in enumerate(comparison.runs):
        own = scores["runs"][number]
        checks = [*_warnings(run, scores), *_drift(own)]
        if own["assimilate"]:
            checks += [
                *_use_of_data(run, comparison.starts),
                *_departures(own),
                *_spread(own),
                *_harm(own),
                *_left_out(own),
            ]
        faults = [*source_faults(run, comparison.starts), *losses(scores, number)]
        found.append(
            {
                "run": run.name,
                "concerns": [text for passed, text in checks if not passed] + faults,
                "passed": [text for passed, text in checks if passed],
                "gains": list(gains(scores, number)),
            }
        )
    return found


def headline(verdict: dict[str, Any]) -> str:
    return f"{verdict['run']} {'needs a look' if verdict['concerns'] else 'looks healthy'}."


Check = tuple[bool, str]


def _warnings(run: Run, scores: Scores) -> Iterator[Check]:
    warned = {start for each in scores["warnings"] if each["run"] == run.name for start in each["cycles"]}
    if scored := warned.intersection(scores["cycles"]):
        yield False, f"{len(scored)} of its {len(scores['cycles'])} cycle(s) gave warnings."
    elif warned:
        yield True, "Only cycles that are left out gave warnings."
    elif all("warnings" in entry for entry in run.cycles.values()):
        yield True, "No cycle gave a warning."


def _use_of_data(run: Run, starts: list[str]) -> Iterator[Check]:
    if not any(fit["used"] for start in starts for fit in run.cycles[start]["observations"].values()):
        yield False, "It assimilated no observation."


def _left_out(own: Scores) -> Iterator[Check]:
    names = list(
        dict.fromkeys(printable(each["platform"]) for each in own["suspect_platforms"] if each["left_out"])
    )
    if len(names) > _MOST_NAMES:
        names[_MOST_NAMES:] = [f"{len(names) - _MOST_NAMES} more"]
    if names:
        yield True, f"It left out platforms that disagreed with their neighbours: {listed(names)}."


def _harm(own: Scores) -> Iterator[Check]:
    if raised := failing(_unbounded(own["truth"]), _rise):
        yield False, f"Its analyses raise the true error: {listed(raised)}."
    elif own["truth"]:
        yield True, "Its analyses do not raise the true error overall, at any depth."


def _rise(score: Score) -> str | None:
    """By how much the analyses raise a true error. The first cycle's gain can hide the harm of all the others."""
    if not score.get("background_rms"):
        return None
    overall = score["analysis_rms"] / score["background_rms"] - 1
    if overall > _MOST_RISE:
        return f"{overall:+.0%}"
    cycles = [cycle for cycle in score["cycles"] if cycle["background_rms"]]
    usual = statistics.median(cycle["analysis_rms"] / cycle["background_rms"] for cycle in cycles) - 1
    return f"{usual:+.0%} in the median cycle" if usual > _MOST_USUAL_RISE else None


def _drift(own: Scores) -> Iterator[Check]:
    """The background's error in the last third of the cycles, against that in the first."""
    growth = {}
    for name, score in _unbounded(own["truth"] or own["observations"]).items():
        cycles = [
            x for x in score["cycles"] if x["background_rms"] and x.get("count", math.inf) >= LEAST_COUNT
        ]
        if len(cycles) >= _LEAST_CYCLES_FOR_DRIFT:
            third = len(cycles) // 3
            first, last = ([x["background_rms"] for x in part] for part in (cycles[:third], cycles[-third:]))
            growth[name] = math.hypot(*last) / math.hypot(*first)
    if grown := {name: ratio for name, ratio in growth.items() if ratio > _MOST_GROWTH}:
        yield (
            False,
            f"The background's error grew from the first third of the run to the last: {_times(grown)}.",
        )
    elif growth:
        yield True, f"No background error grew by more than {_MOST_GROWTH - 1:.0%}."


def _departures(own: Scores) -> Iterator[Check]:
    ratios = {
        name: score["background_rms"] / math.hypot(score["sigma_b"], score["sigma_o"])
        for name, score in _unbounded(own["observations"]).items()
        if score["count"] >= LEAST_COUNT and score.get("sigma_b") is not None and score.get("sigma_o")
    }
    yield from _near_one(ratios, "The departures are", "the size that B and R expect")


def _spread(own: Scores) -> Iterator[Check]:
    if own["truth"]:
        key, group, words = "background_rms", own["truth"], "the true error"
    else:
        key, words = "implied_background_error", "the error that the departures imply"
        group = {name: x for name, x in own["observations"].items() if x["count"] >= LEAST_COUNT}
    ratios = {
        name: score["spread"] / score[key]
        for name, score in _unbounded(group).items()
        if score.get("spread") is not None and score.get(key)
    }
    yield from _near_one(ratios, "The ensemble's spread is", words)
    with_spread = [name for name, score in _unbounded(group).items() if score.get("spread") is not None]
    if not own["truth"] and (unjudged := [title_of(name) for name in with_spread if name not in ratios]):
        yield (
            True,
            f"The spread cannot be judged for {listed(unjudged)}, whose departures are smaller than σo.",
        )


def _near_one(ratios: dict[str, float], subject: str, reference: str) -> Iterator[Check]:
    if far := {name: x for name, x in ratios.items() if not 1 / _MOST_MISMATCH <= x <= _MOST_MISMATCH}:
        yield False, f"{subject} far from {reference}: {_times(far)}."
    elif ratios:
        ends = dict.fromkeys(f"{end(ratios.values()):.1f}" for end in (min, max))
        yield True, f"{subject} {' to '.join(ends)} times {reference}."


def _unbounded(group: dict[str, Score]) -> dict[str, Score]:
    return {name: score for name, score in group.items() if name not in BOUNDED}


def _times(ratios: dict[str, float]) -> str:
    return listed([f"{ratio:.2g} times for {title_of(name)}" for name, ratio in ratios.items()])
