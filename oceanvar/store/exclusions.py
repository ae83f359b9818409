"""Platforms may be excluded in the middle of a run, but the cycles that are finished stand."""

import logging

from oceanvar.config.loading import load_settings
from oceanvar.config.settings import RunSettings
from oceanvar.dates import Span, to_seconds
from oceanvar.ingest.settings import SourceSettings
from oceanvar.observations.kinds import Observed
from oceanvar.store.folder import record_of
from oceanvar.store.paths import RunFolder

log = logging.getLogger(__name__)


def backdated_exclusions(folder: RunFolder, settings: RunSettings, done: int) -> list[str]:
    """Log and return a warning for each source whose exclusions have changed for the `done` finished cycles."""
    first = settings.first_window
    now = first.shifted(done).start
    past = Span(settings.calendar, to_seconds(first.start), to_seconds(now))
    recorded = load_settings(record_of(folder)).observations
    warnings = []
    for before, source in zip(recorded, settings.observations, strict=True):
        changed = _exclusions_in(past, before) ^ _exclusions_in(past, source)
        if names := sorted({name for name, *_ in changed}):
            warnings.append(
                f"The exclusion of {', '.join(names)} from {source.name or source.files[0]} has changed for times "
                f"before {now}. The cycles up to then stand as they were. To redo them, branch with state.from_run."
            )
            log.warning("%s", warnings[-1])
    return warnings


def _exclusions_in(span: Span, source: SourceSettings) -> set[tuple[str, Observed, float, float]]:
    """Each platform and variable that is left out, with the part of `span` in which it is."""
    found = set()
    for exclusion in source.exclusions:
        part = exclusion.narrow(span)
        if part.start < part.end:
            found |= {
                (exclusion.name.lower(), variable, part.start, part.end) for variable in exclusion.observed
            }
    return found
