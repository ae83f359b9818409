"""What a scientist must know about a cycle that did not fail. Each function gives any warnings of one kind.

Those that take a communicator are collective on it.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from oceanvar.dates import Window
from oceanvar.eda.assimilation import MemberAnalysis
from oceanvar.grid.grid import Grid
from oceanvar.ingest.settings import SourceSettings
from oceanvar.observations.dealing import count, rms
from oceanvar.observations.kinds import KINDS, Observed, measuring
from oceanvar.observations.table import Reason, Tally
from oceanvar.parallel.mpi import Comm

_MANY_POINTS = 0.01  # of the wet ones
_LEAST_SAMPLE = 30
_LEAST_SPREAD_K = 1e-3
_LEAST_SPREAD_OVER_DEPARTURE = 0.03
_LEAST_FIT_OVER_ERROR = 1 / 3
_LIMITS = {
    "unstable": "would have overturned the water column",
    "fresh": "would have made salinity too low",
    "frozen": "would have cooled water below freezing",
}
_HINTS = {
    Reason.file_flag: " `oceanvar inspect` shows the flags, and the source's `flags` chooses which pass.",
    Reason.no_mdt: " Give mean_dynamic_topography.",
    Reason.out_of_range: " Check its units.",
    Reason.background_check: " Check its units, and the background's date.",
}
_ASKED_FOR = (Reason.duplicate, Reason.excluded, Reason.thinned, Reason.merged)


def unconverged(converged: dict[int, bool]) -> Iterator[str]:
    """`converged` has a value for each member that was analysed."""
    if members := [str(member) for member, done in converged.items() if not done]:
        yield f"The minimiser did not converge for member(s) {', '.join(members)}. Raise analysis.iterations."


def limited(entry: dict[str, Any], grid: Grid) -> Iterator[str]:
    """The safeguards are meant for a few points. Ice, whose bounds are met all along its edge, is left out."""
    counts = entry.get("safeguards", {})
    wet = int(grid.bottom_level[grid.wet].sum())
    if counts.get("fast"):
        yield f"The current increment was clipped at {counts['fast']} point(s)."
    for cause, words in _LIMITS.items():
        if counts.get(cause, 0) > _MANY_POINTS * wet:
            yield f"The increment was limited at {counts[cause] / wet:.1%} of the points, where it {words}."


def unused_sources(
    sources: Sequence[SourceSettings], tally: Tally, window: Window, entries: Sequence[dict[str, Any]]
) -> Iterator[str]:
    """Sources that have been empty in all the `entries`, and those of which a variable was wholly rejected."""
    for number, source in enumerate(sources):
        label = f"The source {source.name or source.files[0]}"
        counts = [entry.get("source_counts", [])[number : number + 1] for entry in entries]
        if all(each == [0] for each in counts) and _is_due(source, window):
            yield f"{label} has had no observation in any window so far. Check its dates and variables."
        for kind in Observed:
            reasons = {reason: rows for reason in Reason if (rows := tally[number, kind, reason])}
            if reasons and reasons.keys().isdisjoint((Reason.used, *_ASKED_FOR)):
                reason = max(reasons, key=reasons.__getitem__)
                yield (
                    f"{label} had all its {sum(reasons.values())} {kind.name} value(s) rejected, "
                    f"most as {reason.name}.{_HINTS.get(reason, '')}"
                )


def collapse(entry: dict[str, Any], control: MemberAnalysis, comm: Comm) -> Iterator[str]:
    """An ensemble has collapsed if its temperatures hardly differ, or differ far less than the data from them."""
    if "spread" not in entry:
        return
    table = control.table
    spread = entry["spread"]["temperature"]
    rows = table.used & np.isin(table.variable, measuring("temperature"))
    small = count(comm, rows) >= _LEAST_SAMPLE and (
        rms(comm, control.entries["spread"][rows])
        < _LEAST_SPREAD_OVER_DEPARTURE * rms(comm, (table.value - control.entries["Hx"])[rows])
    )
    if small or spread < _LEAST_SPREAD_K:
        yield f"The ensemble has collapsed: its spread of temperature is {spread:.2g} K. Check its perturbations."


def overfit(control: MemberAnalysis, comm: Comm) -> Iterator[str]:
    """An analysis far nearer to the data than their errors has fitted their noise, or the errors are too large."""
    if "Hxa" not in control.entries:
        return
    table = control.table
    residuals = (table.value - control.entries["Hxa"]) / table.error
    for kind in Observed:
        rows = table.used & (table.variable == kind)
        # Open water is observed and analysed as exactly 0.
        if KINDS[kind].bounded or count(comm, rows) < _LEAST_SAMPLE:
            continue
        if (fit := rms(comm, residuals[rows])) < _LEAST_FIT_OVER_ERROR:
            yield (
                f"The analysis fits {kind.name} to {fit:.2f} of the observations' errors, far inside their "
                "noise. B's variances or those errors are too large."
            )


def _is_due(source: SourceSettings, window: Window) -> bool:
    """Whether the source's period has begun, and not ended. Dates in ISO form sort as text."""
    start, end = source.period.start, source.period.end
    begun = start is None or start.isoformat() < window.end.isoformat()
    return begun and (end is None or end.isoformat() > window.start.isoformat())
