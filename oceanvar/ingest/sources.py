"""Read what the sources of observations hold, for a window or in all."""

import itertools
import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oceanvar.dates import Span, Window, to_seconds
from oceanvar.errors import InputError
from oceanvar.files.spool import Spool
from oceanvar.ingest.exclusions import Exclusions
from oceanvar.ingest.files import import_reader, open_parts, read_file
from oceanvar.ingest.listing import list_files
from oceanvar.ingest.reading import Notes, Reading, advice
from oceanvar.ingest.settings import SourceSettings
from oceanvar.observations import spooled
from oceanvar.observations.kinds import PROFILED
from oceanvar.observations.measurements import Measurements, identify, pick, tabulate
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
_MOST_RANKS_A_FILE = 16  # each opens and hashes it


@dataclass
class _Job:
    """A file to read, for all the sources that name it and read it in the same way."""

    path: Path
    sources: list[int] = field(default_factory=list)
    needed: bool = False
    """Whether failing to read it stops the run."""
    neighbour: bool = True
    """Whether it only borders the window, so that its faults are another window's to report."""
    dated: bool = False

    def reading(self, sources: Sequence[SourceSettings], calendar: str) -> Reading:
        variables = frozenset(observed for index in self.sources for observed in sources[index].observed)
        return Reading(sources[self.sources[0]], calendar, variables)


@dataclass
class _FileResult:
    """What one rank has read of the file that has this `number`."""

    number: int
    job: _Job
    notes: Notes = field(default_factory=Notes)
    tally: Tally = field(default_factory=Counter)
    failure: str | None = None


def read_observations(paths: Path | str | Iterable[Path | str], calendar: str = "standard") -> Observations:
    """All that one or more files hold, sorted by id. Paths are expanded as a source's are, with any wildcards."""
    tables = []
    given = [paths] if isinstance(paths, Path | str) else paths
    for path in dict.fromkeys(match for name in given for match in find(str(name)) or [expand(str(name))]):
        for block in read_file(path, reading := Reading(calendar=calendar)):
            present = block.present()
            tables.append(replace(tabulate(block, present), platform=pick(block.platform, present)))
        for warning in reading.notes.warnings:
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
    jobs, skipped, exclusions = on_root(comm, lambda: _plan(sources, Span.of(window)))
    taker = _Taker(sources, exclusions, Span.of(window), Spool(spooling.folder))
    # With more ranks than files, some ranks take turns at the parts of each file.
    sharers = min(max(comm.size // max(len(jobs), 1), 1), _MOST_RANKS_A_FILE)
    with together(comm):
        turns = (divmod(turn, len(jobs)) for turn in range(comm.rank, len(jobs) * sharers, comm.size))
        own = [taker.read(number, jobs[number], slice(first, None, sharers)) for first, number in turns]
    results = sorted(itertools.chain(*comm.allgather(own)), key=lambda result: result.number)
    failed = {result.number: result.failure for result in results if result.failure}
    skipped += [failure for number, failure in failed.items() if not jobs[number].neighbour]
    results = [result for result in results if result.number not in failed]

    def rows(*kinds: bool) -> SpooledRows:
        pieces = [
            piece for number, profiled, piece in taker.pieces if profiled in kinds and number not in failed
        ]
        return SpooledRows(comm, comm if across is None else across, taker.spool, pieces)

    is_dense = spooling.most_rows is not None and rows(False).count() > spooling.most_rows
    table = (rows(True) if is_dense else rows(True, False)).held()
    warnings = _file_warnings(results) + _source_warnings(sources, results)
    for message in () if quiet else [*(f"going on without {each}" for each in skipped), *warnings]:
        logger.warning("%s", message)
    left_out: dict[str, dict[str, int]] = {}
    for (variable, reason), count in sorted(Notes.total(each.notes for each in results).left_out.items()):
        left_out.setdefault(variable, {})[reason] = count
    tally: Tally = sum((result.tally for result in results), Counter())
    return WindowObservations(table, skipped, warnings, left_out, rows(False) if is_dense else None, tally)


def check_sources(sources: Sequence[SourceSettings], windows: Sequence[Window], comm: Comm) -> None:
    """Raise InputError now for a file that would stop the run later. Collective.

    Every file is opened and recognised. CSV files are read through. Of each source, as much is read as it takes to
    meet some values and all the flags that its settings name.
    """
    if not windows:
        return
    run = Span(windows[0].calendar, to_seconds(windows[0].start), to_seconds(windows[-1].end))
    with together(comm):
        for reader in filter(None, (source.reader for source in sources)):
            import_reader(reader)
    jobs = on_root(comm, lambda: [job for job in _plan(sources, run, whole_run=True)[0] if job.needed])
    notes, met = [Notes() for _ in sources], set()
    with together(comm):
        for job in jobs[comm.rank :: comm.size]:
            index = job.sources[0]
            with open_parts(job.path, opened := job.reading(sources, run.calendar)) as parts:
                if index in met and not notes[index].idle_rules() and opened.notes.format != "CSV":
                    continue
                # The first part of each variable is enough.
                firsts = {part.variable: number for number, part in reversed(list(enumerate(parts)))}.values()
            reading = replace(job.reading(sources, run.calendar), notes=notes[index])
            for block in (
                block for n in firsts for block in read_file(job.path, reading, share=slice(n, n + 1))
            ):
                met |= {index} if block.present().any() else set()
    for index, gathered in enumerate(zip(*comm.allgather(notes), strict=True)):
        if idle := Notes.total(gathered).idle_rules():
            raise InputError(f"{sources[index].name or sources[index].files[0]}: {idle[0]}")


def _plan(
    sources: Sequence[SourceSettings], times: Span, whole_run: bool = False
) -> tuple[list[_Job], list[str], list[Exclusions]]:
    """The files to read, messages for those that are missing and may be, and what each source excludes."""
    jobs: dict[tuple[Path, str], _Job] = {}
    skipped, exclusions = [], [Exclusions(source, times.calendar) for source in sources]
    for index, source in enumerate(sources):
        span, way = source.period.narrow(times), source.way_of_reading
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
            is_neighbour = dict.fromkeys(listing.neighbours, True) | dict.fromkeys(listing.files, False)
            for path, neighbour in is_neighbour.items():
                job = jobs.setdefault((path.resolve(), f"{way} {source.variables is None}"), _Job(path))
                job.sources += [] if index in job.sources else [index]
                job.needed |= source.missing == "error" and not neighbour
                job.neighbour &= neighbour
                job.dated |= has_field(template, "date")
    # The files of every window come first, so that each goes to the rank that remembers its times.
    return sorted(jobs.values(), key=lambda job: job.dated), skipped, exclusions


@dataclass
class _Taker:
    """Takes what each source wants of a window's files, and puts it in a spool a piece at a time."""

    sources: Sequence[SourceSettings]
    exclusions: Sequence[Exclusions]
    window: Span
    spool: Spool
    pieces: list[tuple[int, bool, Piece]] = field(default_factory=list)
    """Each with the number of its file, and whether its variable has depths."""

    def read(self, number: int, job: _Job, share: slice) -> _FileResult:
        reading = job.reading(self.sources, self.window.calendar)
        result = _FileResult(number, job, reading.notes)
        try:
            for block in read_file(job.path, reading, self.window, share):
                for piece in block.pieces(spooled.ROWS_AT_ONCE):
                    self._take(piece, result)
        except (InputError, OSError) as error:
            if job.needed:
                raise InputError(str(error)) from None
            result.failure = str(error)
        return result

    def _take(self, block: Measurements, result: _FileResult) -> None:
        variable, in_window = block.variable, self.window.contains(np.asarray(block.time))
        for reason, lacking in block.unplaced().items():
            result.notes.leave_out(variable.name, reason, lacking & in_window)
        for index in result.job.sources:
            if variable in self.sources[index].observed and len(table := self._rows(block, index)):
                result.tally += table.tally()
                self.pieces.append((result.number, variable in PROFILED, Piece.of(table, self.spool)))

    def _rows(self, block: Measurements, index: int) -> Observations:
        source = self.sources[index]
        chosen = block.present() & source.period.narrow(self.window).contains(np.asarray(block.time))
        table = tabulate(block, chosen)
        table.source[:] = index
        table.reason[pick(self.exclusions[index].of(block), chosen) & table.used] = Reason.excluded
        if not source.withhold:
            return table
        return table[
            is_withheld(table, source.withhold, source.withhold_seed, source.withhold_fold) == source.passive
        ]


def _file_warnings(results: list[_FileResult]) -> list[str]:
    """Each warning once, with the first file that gave it."""
    files: dict[str, list[Path]] = {}
    met = {(each.number, warning, each.job.path) for each in results for warning in each.notes.warnings}
    for _, warning, path in sorted(met):
        files.setdefault(warning, []).append(path)
    return [
        f"{paths[0]}{f' and {len(paths) - 1} more' if len(paths) > 1 else ''}: {warning}"
        for warning, paths in files.items()
    ]


def _source_warnings(sources: Sequence[SourceSettings], results: list[_FileResult]) -> list[str]:
    """A warning for each idle flag of a source, and for each variable that has values, of which none can be placed."""
    warnings = []
    for index, source in enumerate(sources):
        own = [result for result in results if index in result.job.sources]
        notes, label = Notes.total(result.notes for result in own), source.name or source.files[0]
        warnings += [f"{label}: in this window, {message}." for message in notes.idle_rules()]
        placed = {variable for result in own for number, variable, _ in result.tally if number == index}
        for observed in sorted(source.observed - placed):
            lost = sorted(
                (why, count) for (name, why), count in notes.left_out.items() if name == observed.name
            )
            if causes := ", and ".join(f"{count:,} have {why}" for why, count in lost):
                mend = f"To supply what they lack, {advice('names')} or `defaults`."
                warnings.append(f"{label}: no value of {observed.name} can be used: {causes}. {mend}")
    return warnings
