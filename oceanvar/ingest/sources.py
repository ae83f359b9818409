"""Read what the sources of observations hold, for a window or in all."""

import contextlib
import itertools
import logging
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oceanvar.dates import Window, to_seconds
from oceanvar.errors import InputError
from oceanvar.files.netcdf import first_bytes
from oceanvar.files.spool import Spool
from oceanvar.ingest.formats import format_of, import_reader, is_text, read_file
from oceanvar.ingest.listing import list_files
from oceanvar.ingest.notes import Notes
from oceanvar.ingest.options import advice
from oceanvar.ingest.parsed import Parsed
from oceanvar.ingest.reading import Request
from oceanvar.ingest.settings import SourceSettings
from oceanvar.observations import spooled
from oceanvar.observations.kinds import PROFILED, Observed
from oceanvar.observations.measurements import Measurements, identify, tabulate
from oceanvar.observations.spooled import Piece, SpooledRows
from oceanvar.observations.table import Observations, Reason, Tally
from oceanvar.observations.withholding import is_withheld
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.mpi import Comm
from oceanvar.paths import expand, find, has_field

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class WindowObservations:
    """What the sources hold for one window."""

    observations: Observations
    """This rank's rows inside the window, sorted by id, but for any that are `dense`."""
    outside_window: int
    """How many more rows were read from the files that reach into the window."""
    skipped: list[str]
    """A message for each file that `missing: warn` let go."""
    warnings: list[str] = field(default_factory=list)
    """What the readers did not understand or could not use."""
    left_out: dict[str, dict[str, int]] = field(default_factory=dict)
    """By variable and reason, how many values of the files are in no row, such as those with no depth."""
    dense: SpooledRows | None = None
    """The rows of surface variables, if they are too many to hold."""
    tally: Tally = field(default_factory=Counter)
    """Of all ranks' rows."""


class Spooling(NamedTuple):
    """Rows wait in `folder` as they are read. Those of surface variables stay there if they are over `most_rows`."""

    most_rows: int | None = None
    folder: Path | None = None


_HOLD_ALL = Spooling()
_MOST_RANKS_A_FILE = 16  # each goes once through the whole of a field, for the sake of its units and flags


@dataclass
class _FileResult:
    """What one rank has read of a file, or all its ranks together."""

    tally: Tally = field(default_factory=Counter)
    outside_window: int = 0
    failure: str | None = None
    notes: Notes = field(default_factory=Notes)
    first: float = math.inf
    last: float = -math.inf

    def add(self, other: "_FileResult") -> None:
        self.tally += other.tally
        self.outside_window += other.outside_window
        self.failure = self.failure or other.failure
        self.notes.add(other.notes)
        self.first = min(self.first, other.first)
        self.last = max(self.last, other.last)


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


def read_window(
    sources: Sequence[SourceSettings],
    window: Window,
    comm: Comm,
    spooling: Spooling = _HOLD_ALL,
    across: Comm | None = None,
    quiet: bool = False,
) -> WindowObservations:
    """The observations of `window`. Collective: the ranks share the reading.

    Every rank gets them all, unless `across` joins the same rank of each group. A group's ranks then divide them.
    """
    request = Request(window.calendar, to_seconds(window.start), to_seconds(window.end))
    jobs, skipped = on_root(comm, lambda: _plan(sources, request))
    reader = _Reader(sources, request, spooling.folder)
    with together(comm):
        own = [(n, reader.read(n, jobs[n], part, parts)) for n, part, parts in _turns(len(jobs), comm)]
    results = [_FileResult() for _ in jobs]
    for n, result in itertools.chain(*comm.allgather(own)):
        results[n].add(result)
    for n, (job, result) in enumerate(zip(jobs, results, strict=True)):
        if result.failure and not job.neighbour:
            skipped.append(result.failure)
        if not reader.keeps(n, job, result):
            results[n] = _FileResult()
    for message in () if quiet else skipped:
        logger.warning("going on without %s", message)

    across = comm if across is None else across
    surface = reader.rows(comm, across, profiled=False)
    listed = reader.rows(comm, across, profiled=True)
    is_dense = spooling.most_rows is not None and surface.count() > spooling.most_rows
    if not is_dense:
        listed = replace(listed, pieces=listed.pieces + surface.pieces)
    table = listed.held()
    warnings = _file_warnings(jobs, results) + _wholly_lost(sources, jobs, results)
    for message in () if quiet else warnings:
        logger.warning("%s", message)
    left_out: dict[str, dict[str, int]] = {}
    counts = sum((result.notes.left_out for result in results), Counter())
    for (variable, reason), count in sorted(counts.items()):
        left_out.setdefault(variable, {})[reason] = count
    tally: Tally = sum((result.tally for result in results), Counter())
    outside = sum(result.outside_window for result in results)
    return WindowObservations(
        table, outside, skipped, warnings, left_out, surface if is_dense else None, tally
    )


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
    dated: bool = False
    """Whether it was found by a date."""
    version: tuple[object, ...] = ()
    """It changes with the file, and with anything that bears on how it is read."""


_spans: dict[tuple[object, ...], tuple[float, float]] = {}
"""The first and last time of each file that has been read, so that it is not read again in vain."""
_parsed: dict[tuple[object, ...], Parsed] = {}
"""The text files that this rank has read, while they reach into later windows."""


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
                job.dated |= has_field(template, "date")
    for job in jobs.values():
        reading = sources[job.sources[0]]
        way_of_reading = reading.way_of_reading, job.variables, bool(reading.variables), request.calendar
        with contextlib.suppress(OSError):  # reading it will say what is wrong
            status = job.path.stat()
            job.version = job.path.absolute(), status.st_mtime_ns, status.st_size, *way_of_reading
    # The files of every window come first, so that each goes to the rank that has parsed it.
    return sorted(jobs.values(), key=lambda job: job.dated), skipped


def _turns(files: int, comm: Comm) -> list[tuple[int, int, int]]:
    """The number of each file that this rank reads, its part in it, and how many ranks share that file."""
    parts = min(max(comm.size // max(files, 1), 1), _MOST_RANKS_A_FILE)
    return [(turn % files, turn // files, parts) for turn in range(comm.rank, files * parts, comm.size)]


class _Reader:
    """Reads this rank's part of a window's files into a spool, a piece at a time."""

    def __init__(self, sources: Sequence[SourceSettings], request: Request, folder: Path | None) -> None:
        self._sources = sources
        self._request = request
        self._spool = Spool(folder)
        self._lasting = Spool(folder)
        self._pieces: defaultdict[int, list[tuple[bool, Piece]]] = defaultdict(list)
        """By file, each with whether its variable has depths."""
        for version in [version for version, parsed in _parsed.items() if parsed.last <= request.start]:
            del _parsed[version]

    def read(self, number: int, job: _Job, part: int, parts: int) -> _FileResult:
        result = _FileResult()
        if job.version in _spans and not self._request.overlaps(*_spans[job.version]):
            result.first, result.last = _spans[job.version]
            return result
        reading = self._sources[job.sources[0]]
        request = replace(self._request, variables=job.variables, reading=reading, notes=Notes())
        request = replace(request, has_list=bool(reading.variables), part=part, parts=parts)
        try:
            for block in self._blocks(job, request):
                for piece in block.pieces(spooled.ROWS_AT_ONCE):
                    self._take(number, job, piece, result)
        except (InputError, OSError) as error:
            if job.needed:
                raise InputError(str(error)) from None
            return _FileResult(failure=str(error))
        result.notes.add(request.notes)
        return result

    def keeps(self, number: int, job: _Job, result: _FileResult) -> bool:
        """Whether a file counts, by the `result` of all its ranks. If not, its rows are dropped."""
        counts = not result.failure
        # A file with no times at all is read for every window, so that a resumed run counts it alike.
        if counts and result.first <= result.last:
            _spans[job.version] = result.first, result.last
            counts = self._request.overlaps(result.first, result.last)
        if not counts:
            self._pieces.pop(number, None)
        return counts

    def rows(self, comm: Comm, across: Comm, profiled: bool) -> SpooledRows:
        """The rows of the variables with depths, or of those without."""
        pieces = itertools.chain(*self._pieces.values())
        return SpooledRows(comm, across, self._spool, [piece for deep, piece in pieces if deep == profiled])

    def _blocks(self, job: _Job, request: Request) -> Iterable[Measurements]:
        if request.part == 0 and job.version in _parsed:
            return _parsed[job.version].blocks(request.notes)
        blocks: Iterable[Measurements] = read_file(job.path, request, job.reader)
        if request.part == 0 and not job.reader and is_text(job.path):
            blocks = list(blocks)
            times = np.concatenate([np.empty(0), *(np.ravel(block.time) for block in blocks)])
            if (times <= request.end).any() and (last := np.nanmax(times)) > request.end:
                _parsed[job.version] = Parsed.of(blocks, request.notes, last, self._lasting)
        return blocks

    def _take(self, number: int, job: _Job, block: Measurements, result: _FileResult) -> None:
        request, variable = self._request, block.variable
        time, present = np.asarray(block.time, float), block.present()
        result.first = np.nanmin(time, initial=result.first)
        result.last = np.nanmax(time, initial=result.last)
        for reason, lacking in block.unplaced().items() if variable in job.variables else ():
            counted = lacking if reason == "no time" else lacking & request.wants(time)
            result.notes.leave_out(variable.name, reason, counted)
        for index in job.sources:
            source = self._sources[index]
            if variable not in source.observed:
                continue
            result.outside_window += int(np.count_nonzero(present & ~request.wants(time)))
            table = tabulate(block, present & source.period.narrow(request).wants(time))
            if len(table := _from_source(table, index, source, variable, request)):
                result.tally += table.tally()
                self._pieces[number].append((variable in PROFILED, Piece.of(table, self._spool)))


def _file_warnings(jobs: list[_Job], results: list[_FileResult]) -> list[str]:
    """Each warning once, with the first file that gave it."""
    files: dict[str, list[Path]] = {}
    for job, result in zip(jobs, results, strict=True):
        for warning in sorted(result.notes.warnings):
            files.setdefault(warning, []).append(job.path)
    return [
        f"{paths[0]}{f' and {len(paths) - 1} more' if len(paths) > 1 else ''}: {warning}"
        for warning, paths in files.items()
    ]


def _wholly_lost(
    sources: Sequence[SourceSettings], jobs: list[_Job], results: list[_FileResult]
) -> list[str]:
    """A warning for each variable of a source that has values, of which none can be placed."""
    warnings = []
    for index, source in enumerate(sources):
        own = [result for job, result in zip(jobs, results, strict=True) if index in job.sources]
        left_out = sum((result.notes.left_out for result in own), Counter())
        placed = {(number, variable) for result in own for number, variable, _ in result.tally}
        for observed in sorted(source.observed):
            causes = [
                f"{count:,} have {why}"
                for (name, why), count in sorted(left_out.items())
                if name == observed.name
            ]
            if causes and (index, observed) not in placed:
                warnings.append(
                    f"{source.name or source.files[0]}: no value of {observed.name} can be used: "
                    f"{', and '.join(causes)}. To supply what they lack, {advice('names')} or `defaults`."
                )
    return warnings


def _from_source(
    table: Observations, index: int, source: SourceSettings, variable: Observed, request: Request
) -> Observations:
    if source.withhold:
        withheld = is_withheld(table, source.withhold, source.withhold_seed, source.withhold_fold)
        table = table[withheld == source.passive]
    excluded = source.excludes(variable, table.platform, table.time, request)
    reason = np.where(excluded & table.used, Reason.excluded, table.reason)
    return replace(table, source=np.full_like(table.source, index), reason=reason.astype(np.int8))
