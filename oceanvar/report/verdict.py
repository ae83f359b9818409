"""The few lines with which a report opens: whether a run is healthy, and what it gained."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from oceanvar.observations.kinds import KINDS, Observed
from oceanvar.report.bootstrap import LEAST_CYCLES, Score
from oceanvar.report.runs import Comparison, Run
from oceanvar.report.tables import Scores, groups
from oceanvar.report.variables import TITLES

_LEAST_COUNT = 100
_LEAST_CYCLES_FOR_DRIFT = 6
_MOST_GROWTH = 1.5
_MOST_MISMATCH = 2.0  # the factor by which a size may differ from the expected one
_NEGLIGIBLE_PERCENT = 0.5


def verdicts(comparison: Comparison, scores: Scores) -> list[dict[str, Any]]:
    """For each run its `concerns`, the checks that it `passed`, and its `gains`, all as sentences."""
    found = []
    for number, run in enumerate(comparison.runs):
        own = scores["runs"][number]
        checks = [*_warnings(run, scores), *_drift(own)]
        if own["assimilate"]:
            checks += [*_use_of_data(own), *_departures(own), *_spread(own)]
        found.append(
            {
                "run": run.name,
                "concerns": [text for passed, text in checks if not passed],
                "passed": [text for passed, text in checks if passed],
                "gains": list(_gains(scores, number) if number else _own_gains(scores)),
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


def _use_of_data(own: Scores) -> Iterator[Check]:
    if not own["observations"]:
        yield False, "It assimilated no observation that could be scored."


def _drift(own: Scores) -> Iterator[Check]:
    """The background's error in the last third of the cycles, against that in the first."""
    growth = {}
    for name, score in _unbounded(own["truth"] or own["observations"]).items():
        cycles = [
            x for x in score["cycles"] if x["background_rms"] and x.get("count", math.inf) >= _LEAST_COUNT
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
        if score["count"] >= _LEAST_COUNT and score.get("sigma_b") is not None and score.get("sigma_o")
    }
    yield from _near_one(ratios, "The departures are", "the size that B and R expect")


def _spread(own: Scores) -> Iterator[Check]:
    if own["truth"]:
        key, group, words = "background_rms", own["truth"], "the true error"
    else:
        key, words = "implied_background_error", "the error that the departures imply"
        group = {name: x for name, x in own["observations"].items() if x["count"] >= _LEAST_COUNT}
    ratios = {
        name: score["spread"] / score[key]
        for name, score in _unbounded(group).items()
        if score.get("spread") is not None and score.get(key)
    }
    yield from _near_one(ratios, "The ensemble's spread is", words)
    with_spread = [name for name, score in _unbounded(group).items() if score.get("spread") is not None]
    if not own["truth"] and (unjudged := [_title(name) for name in with_spread if name not in ratios]):
        yield (
            True,
            f"The spread cannot be judged for {_listed(unjudged)}, whose departures are smaller than σo.",
        )


def _near_one(ratios: dict[str, float], subject: str, reference: str) -> Iterator[Check]:
    if far := {name: x for name, x in ratios.items() if not 1 / _MOST_MISMATCH <= x <= _MOST_MISMATCH}:
        yield False, f"{subject} far from {reference}: {_times(far)}."
    elif ratios:
        ends = dict.fromkeys(f"{end(ratios.values()):.1f}" for end in (min, max))
        yield True, f"{subject} {' to '.join(ends)} times {reference}."


def _gains(scores: Scores, number: int) -> Iterator[str]:
    """Against the baseline. Only backgrounds count, since they have not seen the observations that score them."""
    references = [("the truth", scores["runs"][number]["truth"])]
    references += [(words, group[number]) for words, group in groups(scores)]
    for words, group in references:
        changes = {
            x: score for x, score in group.items() if score.get("background_change_percent") is not None
        }
        if changes:
            yield f"Against {words}, beside {scores['baseline']}, its background's RMS error is {_changes(changes)}"


def _changes(group: dict[str, Score]) -> str:
    classes: dict[str, list[str]] = {"smaller": [], "larger": [], "not clearly different": []}
    for name, score in group.items():
        change, interval = score["background_change_percent"], score["background_interval_percent"]
        unclear = abs(change) < _NEGLIGIBLE_PERCENT or (interval and interval[0] <= 0 <= interval[1])
        word = "not clearly different" if unclear else "smaller" if change < 0 else "larger"
        classes[word].append(f"{_title(name)} ({change:+.1f}%)")
    text = "; ".join(f"{word} for {_listed(names)}" for word, names in classes.items() if names) + "."
    if not all("cycles" in (score["resampled"] or "") for score in group.values()):
        text += f" With fewer than {LEAST_CYCLES} cycles, this may not hold on other dates."
    return text


def _own_gains(scores: Scores) -> Iterator[str]:
    """What a run shows alone: the analysis against its own background, where it has not seen the reference."""
    own = scores["runs"][0]
    if len(scores["runs"]) > 1:
        yield "It is the baseline."
        return
    references = {"the truth": own["truth"]}
    references |= {f"passive observations ({name})": group for name, group in own["passive"].items()}
    for words, group in references.items() if own["assimilate"] else ():
        changes = [
            f"{100 * (score['analysis_rms'] / score['background_rms'] - 1):+.1f}% for {_title(name)}"
            for name, score in group.items()
            if score["analysis_rms"] is not None and score["background_rms"]
        ]
        if changes:
            yield f"Against {words}, an analysis changes its background's RMS error by {_listed(changes)}."
    if own["assimilate"]:
        yield (
            "To measure what the whole run gained, report it after a free run. The analysis's closer fit to the "
            "observations that it used is no gain."
        )


def _unbounded(group: dict[str, Score]) -> dict[str, Score]:
    """Without ice, whose errors are far from Gaussian and follow the seasons."""
    bounded = {observed.name for observed in Observed if KINDS[observed].bounded}
    return {name: score for name, score in group.items() if name not in bounded}


def _times(ratios: dict[str, float]) -> str:
    return _listed([f"{ratio:.2g} times for {_title(name)}" for name, ratio in ratios.items()])


def _title(name: str) -> str:
    return TITLES[name] if TITLES[name].isupper() else TITLES[name].lower()


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
