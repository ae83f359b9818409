"""Read what the sources of observations hold, for a window or in all."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from oceanvar.dates import Window, to_seconds
from oceanvar.errors import InputError
from oceanvar.files.netcdf import first_bytes
from oceanvar.observations.readers.formats import format_of, import_reader, read_file
from oceanvar.observations.readers.listing import list_files
from oceanvar.observations.readers.measurements import Request, identify, tabulate
from oceanvar.observations.readers.notes import Notes
from oceanvar.observations.readers.settings import advice
from oceanvar.observations.settings import SourceSettings
from oceanvar.observations.table import Observations, Observed, Reason
from oceanvar.observations.withholding import is_withheld
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.mpi import Comm
from oceanvar.paths import expand, find

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class WindowObservations:
    """What the sources hold for one window."""

    observations: Observations
    """The rows inside the window, sorted by id."""
    outside_window: int
    """How many more rows were read from the files that reach into the window."""
    skipped: list[str]
    """A message for each file that `missing: warn` let go."""
    warnings: list[str] = field(default_factory=list)
    """What the readers did not understand or could not use."""
    left_out: dict[str, dict[str, int]] = field(default_factory=dict)
    """By variable and reason, how many values of the files are in no row, such as those with no depth."""


@dataclass(frozen=True)
class _FileResult:
    observations: Observations = field(default_factory=Observations.empty)
    outside_window: int = 0
    skipped: list[str] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)


def read_observations(paths: Path | str | Iterable[Path | str], calendar: str = "standard") -> Observations:
    """All that one or more files hold, sorted by id. Paths are expanded as a source's are, with any wildcards."""
    tables = []
    given = [paths] if isinstance(paths, Path | str) else paths
    for path in dict.fromkeys(match for name in given for match in find(str(name)) or [expand(str(name))]):
        request = Request(calendar, has_list=True)
        for block in read_file(path, request):
            tables.append(tabulate(block, block.present()))
        for warning in request.notes.warnings:
            logger.warning("%s: %s", path, warning)
    return identify(Observations.concatenate(tables))[0]


def read_window(sources: Sequence[SourceSettings], window: Window, comm: Comm) -> WindowObservations:
    """The observations of `window`, the same on every rank. Collective: one rank reads each file."""
    request = Request(window.calendar, to_seconds(window.start), to_seconds(window.end))
    jobs, skipped = on_root(comm, lambda: _plan(sources, request))
    with together(comm):
        own = {n: _read(jobs[n], sources, request) for n in range(comm.rank, len(jobs), comm.size)}
    results = [
        result for _, result in sorted(item for share in comm.allgather(own) for item in share.items())
    ]
    skipped += [message for result in results for message in result.skipped]
    for message in skipped:
        logger.warning("going on without %s", message)
    table = identify(Observations.concatenate([result.observations for result in results]))[0]
    warnings = _file_warnings(jobs, results) + _wholly_lost(sources, jobs, results, table)
    for message in warnings:
        logger.warning("%s", message)
    left_out: dict[str, dict[str, int]] = {}
    for (variable, reason), count in sum((result.notes.left_out for result in results), Counter()).items():
        left_out.setdefault(variable, {})[reason] = count
    outside = sum(result.outside_window for result in results)
    return WindowObservations(table, outside, skipped, warnings, left_out)


def check_sources(sources: Sequence[SourceSettings], windows: Sequence[Window], comm: Comm) -> None:
    """Raise InputError now for a file that would stop the run later. Collective.

    Every file is opened and recognised. Only CSV files, and the first file of each source, are read through.
    """
    if not windows:
        return
    run = Request(windows[0].calendar, to_seconds(windows[0].start), to_seconds(windows[-1].end))
    nothing = Request(run.calendar, math.inf, math.inf)
    with together(comm):
        for reader in filter(None, (source.reader for source in sources)):
            import_reader(reader)
    jobs = on_root(comm, lambda: [job for job in _plan(sources, run, whole_run=True)[0] if job.needed])
    firsts = {next((job.path for job in jobs if n in job.sources), None) for n in range(len(sources))}
    with together(comm):
        for job in jobs[comm.rank :: comm.size]:
            request = replace(nothing, variables=job.variables, reading=sources[job.sources[0]])
            if job.path in firsts or (
                not job.reader and format_of(job.path, request) in ("CSV", "CF surface")
            ):
                for _ in read_file(job.path, request, job.reader):
                    pass
            elif job.reader:
                first_bytes(job.path, 1)


@dataclass
class _Job:
    """A file to read, for all the sources that name it and read it in the same way."""

    path: Path
    reader: str | None
    sources: list[int] = field(default_factory=list)
    variables: frozenset[Observed] = frozenset()
    needed: bool = False
    """Whether failing to read it stops the run."""
    neighbour: bool = True
    """Whether it only borders the window, so that its faults are another window's to report."""


_spans: dict[tuple[object, ...], tuple[float, float]] = {}
"""The first and last time of each file that this rank has read, so that it is not read again in vain."""


def _plan(
    sources: Sequence[SourceSettings], request: Request, whole_run: bool = False
) -> tuple[list[_Job], list[str]]:
    """The files to read, and messages for those that are missing and may be."""
    jobs: dict[tuple[Path, str, bool], _Job] = {}
    skipped = []
    for index, source in enumerate(sources):
        span = source.period.narrow(request)
        for exclusion in source.exclusions:
            exclusion.narrow(request)  # to refuse a date that the calendar lacks, before a file is blamed
        way = source.way_of_reading, source.variables is None
        for template in source.files if span.start < span.end else ():
            listing = list_files(template, span)
            if source.missing == "error":
                if listing.missing:
                    raise InputError(
                        f"{listing.missing[0]}. To go on without it, give its source `missing: warn`."
                    )
                if whole_run and not listing.files + listing.neighbours:
                    raise InputError(f"{template}: no file matches at any date of the run")
            skipped += listing.missing
            for path, neighbour in (
                dict.fromkeys(listing.neighbours, True) | dict.fromkeys(listing.files, False)
            ).items():
                job = jobs.setdefault((path.resolve(), *way), _Job(path, source.reader))
                job.sources += [] if index in job.sources else [index]
                job.variables |= source.observed
                job.needed |= source.missing == "error" and not neighbour
                job.neighbour &= neighbour
    return list(jobs.values()), skipped


def _read(job: _Job, sources: Sequence[SourceSettings], request: Request) -> _FileResult:
    tables, outside, first, last = [], 0, math.inf, -math.inf
    reading = sources[job.sources[0]]
    request = replace(
        request, variables=job.variables, reading=reading, notes=Notes(), has_list=bool(reading.variables)
    )
    try:
        status = job.path.stat()
        version = job.path.absolute(), status.st_mtime_ns, status.st_size
        key = (*version, reading.way_of_reading, job.variables, request.has_list, request.calendar)
        if key in _spans and not request.overlaps(*_spans[key]):
            return _FileResult()
        for block in read_file(job.path, request, job.reader):
            time, present = np.asarray(block.time, float), block.present()
            first, last = np.nanmin(time, initial=first), np.nanmax(time, initial=last)
            for reason, lacking in block.unplaced().items() if block.variable in job.variables else ():
                counted = lacking if reason == "no time" else lacking & request.wants(time)
                request.notes.leave_out(block.variable.name, reason, counted)
            for index in (index for index in job.sources if block.variable in sources[index].observed):
                table = tabulate(block, present & sources[index].period.narrow(request).wants(time))
                tables.append(_from_source(table, index, sources[index], block.variable, request))
                outside += int(np.count_nonzero(present & ~request.wants(time)))
    except (InputError, OSError) as error:
        if job.needed:
            raise InputError(str(error)) from None
        return _FileResult(skipped=[] if job.neighbour else [str(error)])
    # A file with no times at all is read for every window, so that a resumed run counts it alike.
    if first <= last:
        _spans[key] = first, last
        if not request.overlaps(first, last):
            return _FileResult()
    return _FileResult(Observations.concatenate(tables), outside, [], request.notes)


def _file_warnings(jobs: list[_Job], results: list[_FileResult]) -> list[str]:
    """Each warning once, with the first file that gave it."""
    files: dict[str, list[Path]] = {}
    for job, result in zip(jobs, results, strict=True):
        for warning in result.notes.warnings:
            files.setdefault(warning, []).append(job.path)
    return [
        f"{paths[0]}{f' and {len(paths) - 1} more' if len(paths) > 1 else ''}: {warning}"
        for warning, paths in files.items()
    ]


def _wholly_lost(
    sources: Sequence[SourceSettings], jobs: list[_Job], results: list[_FileResult], table: Observations
) -> list[str]:
    """A warning for each variable of a source that has values, of which none can be placed."""
    warnings = []
    for index, source in enumerate(sources):
        own = [result for job, result in zip(jobs, results, strict=True) if index in job.sources]
        left_out = sum((result.notes.left_out for result in own), Counter())
        for observed in sorted(source.observed):
            causes = [
                f"{count:,} have {why}" for (name, why), count in left_out.items() if name == observed.name
            ]
            if causes and not ((table.source == index) & (table.variable == observed)).any():
                warnings.append(
                    f"{source.name or source.files[0]}: no value of {observed.name} can be used: "
                    f"{', and '.join(causes)}. To supply what they lack, {advice('names')} or `defaults`."
                )
    return warnings


def _from_source(
    table: Observations, index: int, source: SourceSettings, variable: Observed, request: Request
) -> Observations:
    if source.withhold:
        table = table[is_withheld(table, source.withhold, source.withhold_seed) == source.passive]
    excluded = source.excludes(variable, table.platform, table.time, request)
    reason = np.where(excluded & table.used, Reason.excluded, table.reason)
    return replace(table, source=np.full_like(table.source, index), reason=reason.astype(np.int8))
