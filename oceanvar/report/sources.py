"""The faults of a run's sources of observations, from its summary: silence, rejection and bias."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from oceanvar.dates import Window
from oceanvar.report.changes import LEAST_COUNT
from oceanvar.report.runs import Run, printable, scored_count
from oceanvar.report.variables import BOUNDED, PROFILED, TITLES, UNITS, listed, title_of

_TRICKLE = 0.1  # of the usual count, under which a source has stopped
_MOST_REJECTED = 0.25
_DISBELIEVED = ("out_of_range", "background_check", "buddy_check", "platform_check")
_MOST_BIAS = 0.5  # of the departures' standard deviation
_STANDARD_ERRORS = 4
_VALUES_IN_A_PROFILE = 10  # that count as one, since their errors go together
_LAST_CYCLES = 3

Fits = dict[str, dict[str, Any]]
"""One source's entries for one variable, by the start of each cycle that has the source."""


class _Mean(NamedTuple):
    """Of some cycles' departures."""

    value: float
    deviation: float
    standard_error: float


def source_faults(run: Run, starts: list[str]) -> Iterator[str]:
    """A sentence for each fault that shows in the cycles of `starts`."""
    recent, labels = starts[len(starts) // 2 :], _labels(run, starts[-1])
    for variable in TITLES:
        sources = {}
        for source, fits in _fits_of(run, variable, starts[-1]).items():
            label = labels.get(source, printable(source))
            sources[label] = fits
            due = {start: fit for start, fit in fits.items() if _is_due(run, source, start)}
            yield from _silence(label, variable, due)
            if run.settings["assimilate"]:
                yield from _rejection(label, variable, [fits.get(start, {}) for start in recent])
        if run.settings["assimilate"] and variable not in BOUNDED:
            # The first half is left for the spin-up, and for a bias to be learnt.
            yield from _biases(variable, sources, recent) or _biases(
                variable, sources, recent[-_LAST_CYCLES:]
            )


def _labels(run: Run, start: str) -> dict[str, str]:
    """The summary has a source with no name under its number, to which a reader needs its files."""
    sources = enumerate(run.sources(start))
    return {
        str(n): printable(f"{n} ({each['files'][0]})")
        for n, each in sources
        if not each["name"] and "files" in each
    }


def _fits_of(run: Run, variable: str, last: str) -> dict[str, Fits]:
    """By source, for those that ever gave the variable. Older summaries list only the sources that have names."""
    found: dict[str, Fits] = {}
    for start, entry in run.cycles.items():
        for source, fits in (entry.get("sources") or {"0": entry["observations"]}).items():
            if start <= last:
                found.setdefault(source, {})[start] = fits.get(variable, {})
    return {source: fits for source, fits in found.items() if any(fits.values())}


def _silence(source: str, variable: str, fits: Fits) -> Iterator[str]:
    """A source is silent once it has missed a delivery. Its own record says how often those come."""
    starts = list(fits)
    counts = np.array([fits[start].get("read", 0) for start in starts])
    if not counts.any():
        return
    usual = np.quantile(counts[counts > 0], 0.75)
    deliveries = np.flatnonzero(counts > _TRICKLE * usual * (usual >= LEAST_COUNT))
    spacing = np.quantile(np.diff(deliveries), 0.75, method="nearest") if len(deliveries) > 1 else 1
    last = deliveries[-1]
    if len(starts) - last > spacing:
        yield (
            f"The source {source} has stopped delivering {title_of(variable)}: it gave "
            f"{counts[last + 1 :].sum()} value(s) from {starts[last + 1][:16]} on, after about {usual:.0f} a cycle. "
            "If that is meant, give it a `period`."
        )


def _is_due(run: Run, source: str, start: str) -> bool:
    """Whether the whole window is in the source's period. A withheld part is left to the rest of its source."""
    named = {each["name"] or str(number): each for number, each in enumerate(run.sources(start))}
    settings = named.get(source, {})
    if settings.get("passive") and settings.get("withhold"):
        return False
    period = settings.get("period") or {}
    first, last = (str(period.get(key) or "").replace(" ", "T") for key in ("start", "end"))
    end = Window.of_days(run.date(start), run.settings["window_days"]).end.isoformat()
    return first <= start and (not last or end <= last)  # dates in ISO form sort as text


def _rejection(source: str, variable: str, fits: list[dict[str, Any]]) -> Iterator[str]:
    rejected = sum(fit.get("rejected", {}).get(reason, 0) for fit in fits for reason in _DISBELIEVED)
    checked = rejected + sum(fit.get("used", 0) for fit in fits)
    if checked >= LEAST_COUNT and rejected > _MOST_REJECTED * checked:
        yield (
            f"The checks rejected {rejected / checked:.0%} of the {title_of(variable)} of the source "
            f"{source}, in the run's second half. Either it or the model is far off."
        )


def _biases(variable: str, sources: dict[str, Fits], starts: list[str]) -> list[str]:
    """Sources that disagree with others, and those that agree with all others but not with the background."""
    means = {source: mean for source, fits in sources.items() if (mean := _mean(variable, fits, starts))}
    pairs = [pair for pair in itertools.combinations(means, 2) if _differ(*(means[x] for x in pair))]
    quarrels = Counter(itertools.chain(*pairs))
    witnesses: dict[str, list[str]] = {}
    for pair in pairs:
        gap = abs(means[pair[0]].value - means[pair[1]].value)
        onset = _at_onset(sources[pair[0]], sources[pair[1]], gap)
        _, _, suspect = max(
            (quarrels[source], size, source) for source, size in zip(pair, onset, strict=True)
        )
        (other,) = set(pair) - {suspect}
        excess = _excess(variable, means[suspect].value - means[other].value)
        witnesses.setdefault(suspect, []).append(f"{excess} that of {other}")
    title = title_of(variable)
    found = [
        f"The source {source} looks biased: its {title} is {listed(words)}."
        for source, words in witnesses.items()
    ]
    for source, mean in means.items():
        if source not in quarrels and _differ(mean, _Mean(0.0, mean.deviation, 0.0)):
            found.append(
                f"The {title} of the source {source} stays {_excess(variable, mean.value)} the "
                "background's. Either it or the model is biased."
            )
    return found


def _mean(variable: str, fits: Fits, starts: list[str]) -> _Mean | None:
    """None if there are too few departures to judge by."""
    kept = [fits[start] for start in starts if scored_count(fits.get(start, {}))]
    counts = [scored_count(fit) for fit in kept]
    if sum(counts) < LEAST_COUNT:
        return None
    mean = np.average([fit["background_mean"] for fit in kept], weights=counts)
    square = np.average([fit["background_rms"] ** 2 for fit in kept], weights=counts)
    deviation = math.sqrt(max(square - mean**2, 0))
    independent = sum(counts) / (_VALUES_IN_A_PROFILE if variable in PROFILED else 1)
    return _Mean(mean, deviation, deviation / math.sqrt(independent))


def _differ(one: _Mean, other: _Mean) -> bool:
    sizeable = _MOST_BIAS * (one.deviation + other.deviation) / 2
    certain = _STANDARD_ERRORS * math.hypot(one.standard_error, other.standard_error)
    return abs(one.value - other.value) > max(sizeable, certain)


def _at_onset(one: Fits, other: Fits, gap: float) -> list[float]:
    """How far each source was from the background when they first differed. Later the model lies between them."""
    for start in one:
        means = np.array([fits.get(start, {}).get("background_mean") for fits in (one, other)], float)
        if np.ptp(means) > gap / 2:
            return np.abs(means).tolist()
    return [0.0, 0.0]


def _excess(variable: str, difference: float) -> str:
    return f"{abs(difference):.2g} {UNITS[variable]} {'above' if difference > 0 else 'below'}"
