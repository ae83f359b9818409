"""What a run has gained or lost beside another, in sentences."""

from collections.abc import Callable, Iterator
from functools import partial

from oceanvar.report.bootstrap import LEAST_CYCLES, Score
from oceanvar.report.tables import Scores, groups
from oceanvar.report.variables import listed, title_of

LEAST_COUNT = 100
"""Of observations, for any judgement of a run."""
_NEGLIGIBLE_PERCENT = 0.5
_HARMFUL_PERCENT = 2.0
_LARGE_PERCENT = (
    10.0  # a change that grows through a run widens its own interval, so a large one is not let off
)


def gains(scores: Scores, number: int) -> Iterator[str]:
    """Beside its references. Only backgrounds count, since they have not seen the observations that score them."""
    if number == 0:
        yield from ["It is the baseline."] if len(scores["runs"]) > 1 else _own_gains(scores["runs"][0])
    for words, reference, group in _comparisons(scores, number):
        classes: dict[str, list[str]] = {
            x: [] for x in ("smaller", "perhaps smaller", "larger", "not clearly different")
        }
        for name, score in group.items():
            change = score["background_change_percent"]
            classes[_class_of(score, "background")].append(f"{title_of(name)} ({change:+.1f}%)")
        changes = "; ".join(f"{word} for {listed(names)}" for word, names in classes.items() if names)
        text = f"Against {words}, beside {reference}, its background's RMS error is {changes}."
        if not all("cycles" in (score["resampled"] or "") for score in group.values()):
            text += f" With fewer than {LEAST_CYCLES} cycles, this may not hold on other dates."
        yield text


def losses(scores: Scores, number: int) -> Iterator[str]:
    """Where a run is worse than its reference, or than a later free run that has it for a reference."""
    own = scores["runs"][number]
    for words, reference, group in _comparisons(scores, number):
        if worse := failing(group, partial(_difference, "larger")):
            yield f"Against {words}, it is worse than {reference}: {listed(worse)}."
    for other, run in enumerate(scores["runs"]):
        for words, reference, group in _comparisons(scores, other):
            is_free_rival = own["assimilate"] and not run["assimilate"] and reference == own["name"]
            if is_free_rival and (better := failing(group, partial(_difference, "smaller"))):
                yield f"Against {words}, the free run {run['name']} is better: {listed(better)}."


def failing(group: dict[str, Score], figure: Callable[[Score], str | None]) -> list[str]:
    """The `figure` of each variable that has one, or else that of each of its ranges of depth that has."""
    found = []
    for name, score in group.items():
        # Older summaries have no ranges, but their kept states do.
        ranges = score.get("ranges") or score.get("states", {}).get("ranges", {})
        parts = {"": score} if figure(score) else ranges
        found += [
            f"{figure(part)} for {title_of(name, depths)}" for depths, part in parts.items() if figure(part)
        ]
    return found


def _comparisons(scores: Scores, number: int) -> Iterator[tuple[str, str, dict[str, Score]]]:
    """What a run is scored against, the name of the run that it is compared with, and the scores by variable."""
    references = [("the truth", scores["runs"][number]["truth"])]
    references += [(words, group[number]) for words, group in groups(scores)]
    for words, group in references:
        by_reference: dict[str, dict[str, Score]] = {}
        for name, score in group.items():
            if score.get("background_change_percent") is not None:
                by_reference.setdefault(score["compared_with"], {})[name] = score
        for reference, own in by_reference.items():
            yield words, reference, own


def _difference(wanted: str, score: Score) -> str | None:
    """A change of the `wanted` class that matters. A twin's is at the windows' ends, to hold its last analysis."""
    stage = "end" if "end_rms" in score else "background"
    change = score.get(f"{stage}_change_percent") or 0
    matters = score.get("count", LEAST_COUNT) >= LEAST_COUNT and abs(change) >= _HARMFUL_PERCENT
    return f"{change:+.0f}%" if matters and _class_of(score, stage) == wanted else None


def _class_of(score: Score, stage: str) -> str:
    change, interval = score[f"{stage}_change_percent"], score[f"{stage}_interval_percent"]
    is_clear = abs(change) >= _NEGLIGIBLE_PERCENT and not (interval and interval[0] <= 0 <= interval[1])
    if is_clear or change >= _LARGE_PERCENT:
        return "smaller" if change < 0 else "larger"
    return "perhaps smaller" if change <= -_LARGE_PERCENT else "not clearly different"


def _own_gains(own: Scores) -> Iterator[str]:
    """What a run shows alone: the analysis against its own background, where it has not seen the reference."""
    if not own["assimilate"]:
        return
    references = {"the truth": own["truth"]}
    references |= {f"passive observations ({name})": group for name, group in own["passive"].items()}
    for words, group in references.items():
        changes = [
            f"{100 * (score['analysis_rms'] / score['background_rms'] - 1):+.1f}% for {title_of(name)}"
            for name, score in group.items()
            if score["analysis_rms"] is not None and score["background_rms"]
        ]
        if changes:
            yield f"Against {words}, an analysis changes its background's RMS error by {listed(changes)}."
    yield (
        "To measure what the whole run gained, report it after a free run. The analysis's closer fit to the "
        "observations that it used is no gain."
    )
