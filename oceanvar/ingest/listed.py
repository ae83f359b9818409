"""The model values in the NEMO feedback files that a user lists as sources of observations."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from oceanvar import paths
from oceanvar.arrays import Array
from oceanvar.dates import Span, Window
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute
from oceanvar.files.netcdf import is_netcdf, open_netcdf
from oceanvar.ingest.listing import list_files
from oceanvar.ingest.settings import SourceSettings
from oceanvar.observations.feedback.names import SOURCE
from oceanvar.observations.feedback.reading import is_feedback, read_feedback
from oceanvar.observations.grouping import digest
from oceanvar.observations.table import Observations, Reason

_MEMBER = re.compile(r"(?<!\$)\{member(:[^{}]*)?\}")


def is_per_member(source: SourceSettings) -> bool:
    return any(paths.has_field(template, "member") for template in source.files)


def for_member(source: SourceSettings, member: int) -> SourceSettings:
    """The source with `{member}` filled in."""
    files = [
        _MEMBER.sub(lambda field: str(paths.expand(field[0], member=member)), each) for each in source.files
    ]
    return source.model_copy(update={"files": files})


def listed_values(
    sources: Sequence[SourceSettings], table: Observations, window: Window
) -> tuple[Array, Array]:
    """NEMO's Hx at each row of `table`, or NaN; and the rows' reasons.

    A row that lacks Hx in a file that has some is rejected, before it can be averaged with those that have.
    """
    values, reason = np.full(len(table), np.nan), table.reason.copy()
    for number, source in enumerate(sources):
        parts = [part for path in _files(source, window) if (part := _carried(path, window))]
        if not parts:
            continue
        keys, carried = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((carried, keys))  # of copies, the first has a value if any has
        rows = np.flatnonzero(table.source == number)
        wanted = _keys(table[rows])
        found = order[np.searchsorted(keys[order], wanted).clip(max=keys.size - 1)]
        rows, found = rows[keys[found] == wanted], found[keys[found] == wanted]
        values[rows] = carried[found]
        reason[rows[np.isnan(values[rows]) & table.used[rows]]] = Reason.no_model_value
    return values, reason


def lists_feedback(sources: Sequence[SourceSettings], window: Window) -> bool:
    """Whether any of the window's files is NEMO's feedback, and so may carry model values."""
    return any(_is_nemos(path) for source in sources for path in _files(source, window))


def _files(source: SourceSettings, window: Window) -> list[Path]:
    listings = [list_files(template, Span.of(window)) for template in source.files if not source.reader]
    return [path for listing in listings for path in (*listing.files, *listing.neighbours)]


def _is_nemos(path: Path) -> bool:
    """oceanvar's own files do not count: their values are of another experiment's background."""
    try:
        if not is_netcdf(path):
            return False
        with open_netcdf(path) as file:
            return is_feedback(file) and attribute(file, "source") != SOURCE
    except InputError:  # the reading of the observations refuses it, or is allowed to skip it
        return False


def _carried(path: Path, window: Window) -> tuple[Array, Array] | None:
    """Keys and Hx."""
    if not _is_nemos(path):
        return None
    try:
        table, entries = read_feedback([path], window.calendar)
    except InputError:  # the reading of the observations has refused it, or was allowed to skip it
        return None
    return (_keys(table), entries["Hx"]) if np.isfinite(entries.get("Hx", np.nan)).any() else None


def _keys(table: Observations) -> Array:
    """Not ids, which tell copies apart by what else was read."""
    return digest(
        table.variable, table.time, table.longitude, table.latitude, table.depth, table.value, table.platform
    )
