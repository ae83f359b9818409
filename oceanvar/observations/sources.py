"""The `observations` setting, and reading what it names."""

import datetime
import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Literal

import cftime
import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from oceanvar.dates import Window, to_seconds
from oceanvar.errors import InputError
from oceanvar.files.netcdf import first_bytes
from oceanvar.observations.readers.formats import format_of, import_reader, read_file
from oceanvar.observations.readers.listing import list_files
from oceanvar.observations.readers.measurements import (
    Measurements,
    Request,
    identify,
    platform_names,
    tabulate,
)
from oceanvar.observations.table import Observations, Observed, Reason
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.mpi import Comm
from oceanvar.paths import expand, find
from oceanvar.settings import Settings

logger = logging.getLogger(__name__)


def _listed(value: object) -> object:
    """One item is a list of one. YAML gives a float's number as an integer."""
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) is int or isinstance(item, Path) else item for item in items]


def _not_a_number(value: object) -> object:
    if isinstance(value, int | float) or (isinstance(value, str) and value.isdigit()):
        raise ValueError("write a date like 2025-04-02 or 2025-04-02T12:00")
    return value


def _in_utc(time: datetime.datetime) -> datetime.datetime:
    return time.astimezone(datetime.UTC).replace(tzinfo=None) if time.tzinfo else time


_Time = Annotated[datetime.datetime, BeforeValidator(_not_a_number), AfterValidator(_in_utc)]
_Variable = Literal["temperature", "salinity", "sst", "sla", "sic"]


class PeriodSettings(Settings):
    """The times (start, end] in which a source is used."""

    start: _Time | None = None
    """Use only what was observed after this time."""
    end: _Time | None = None
    """Use only what was observed up to this time. A date alone is that day's 00:00."""

    @model_validator(mode="after")
    def _in_order(self) -> "PeriodSettings":
        if self.start and self.end and self.start >= self.end:
            raise ValueError("the period must end after it starts")
        return self


class SourceSettings(Settings):
    """One entry of the `observations` list."""

    files: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
    """A path or a list of them, with wildcards and `{date:%Y%m%d}` if need be. The format is detected."""
    name: str | None = None
    """A name under which the summary also scores this source alone."""
    variables: Annotated[list[_Variable], BeforeValidator(_listed), Field(min_length=1)] | None = None
    """The variables to take. Default: all that the files have."""
    missing: Literal["error", "warn"] = "error"
    """Whether a missing or unreadable file stops the run, or is recorded and skipped."""
    passive: bool = False
    """Compare the model with this source, but never assimilate it."""
    period: PeriodSettings = PeriodSettings()
    """When to use this source. Outside it, its files need not exist."""
    exclude_platforms: Annotated[list[str], BeforeValidator(_listed)] = Field(default=[])
    """Floats, ships or missions to leave out, as `oceanvar inspect` names them."""
    reader: str | None = Field(None, pattern=r"^[\w.]+:[\w.]+$")
    """Your own reader for these files, as `package.module:function`."""


@dataclass(frozen=True)
class WindowObservations:
    """What the sources hold for one window."""

    observations: Observations
    """The rows inside the window, sorted by id."""
    outside_window: int
    """How many more rows were read from the files that reach into the window."""
    skipped: list[str]
    """A message for each file that `missing: warn` let go."""


def read_observations(paths: Path | str | Iterable[Path | str], calendar: str = "standard") -> Observations:
    """All that one or more files hold, sorted by id. Paths are expanded as a source's are, with any wildcards."""
    tables = []
    given = [paths] if isinstance(paths, Path | str) else paths
    for path in dict.fromkeys(match for name in given for match in find(str(name)) or [expand(str(name))]):
        for block in read_file(path, Request(calendar)):
            _refuse_absolute(block, path)
            tables.append(tabulate(block, block.present()))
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
    return WindowObservations(table, sum(result.outside_window for result in results), skipped)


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
            if job.path in firsts or (not job.reader and format_of(job.path) in ("CSV", "CF surface")):
                for block in read_file(job.path, replace(nothing, variables=job.variables), job.reader):
                    if block.variable in job.variables:
                        _refuse_absolute(block, job.path)
            elif job.reader:
                first_bytes(job.path, 1)


@dataclass
class _Job:
    """A file to read, for all the sources that name it."""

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
    jobs: dict[tuple[Path, str | None], _Job] = {}
    skipped = []
    for index, source in enumerate(sources):
        span = _within_period(request, source.period)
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
                job = jobs.setdefault((path.resolve(), source.reader), _Job(path, source.reader))
                job.sources += [] if index in job.sources else [index]
                job.variables |= _variables(source)
                job.needed |= source.missing == "error" and not neighbour
                job.neighbour &= neighbour
    return list(jobs.values()), skipped


def _read(job: _Job, sources: Sequence[SourceSettings], request: Request) -> WindowObservations:
    tables, outside, first, last = [], 0, math.inf, -math.inf
    try:
        status = job.path.stat()
        key = (
            job.path.absolute(),
            status.st_mtime_ns,
            status.st_size,
            job.reader,
            job.variables,
            request.calendar,
        )
        if key in _spans and not request.overlaps(*_spans[key]):
            return WindowObservations(Observations.empty(), 0, [])
        for block in read_file(job.path, replace(request, variables=job.variables), job.reader):
            time, present = np.asarray(block.time, float), block.present()
            first, last = np.nanmin(time, initial=first), np.nanmax(time, initial=last)
            for index in (index for index in job.sources if block.variable in _variables(sources[index])):
                _refuse_absolute(block, job.path)
                table = tabulate(block, present & _within_period(request, sources[index].period).wants(time))
                tables.append(_from_source(table, index, sources[index]))
                outside += int(np.count_nonzero(present & ~request.wants(time)))
    except (InputError, OSError) as error:
        if job.needed:
            raise InputError(str(error)) from None
        return WindowObservations(Observations.empty(), 0, [] if job.neighbour else [str(error)])
    _spans[key] = first, last
    return WindowObservations(
        Observations.concatenate(tables), outside if request.overlaps(first, last) else 0, []
    )


def _variables(source: SourceSettings) -> frozenset[Observed]:
    return frozenset(Observed[name] for name in source.variables or Observed.__members__)


def _from_source(table: Observations, index: int, source: SourceSettings) -> Observations:
    reason = table.reason
    if source.exclude_platforms:
        names, which = np.unique(table.platform, return_inverse=True)
        listed = np.isin(np.char.lower(names), np.char.lower(platform_names(source.exclude_platforms)))
        reason = np.where(listed[which] & table.used, Reason.excluded, reason).astype(np.int8)
    return replace(table, source=np.full_like(table.source, index), reason=reason)


def _within_period(request: Request, period: PeriodSettings) -> Request:
    def seconds(time: datetime.datetime) -> float:
        try:
            return to_seconds(cftime.datetime(*time.timetuple()[:6], calendar=request.calendar))
        except ValueError:
            raise InputError(
                f"observations.period: the {request.calendar} calendar has no {time.date()}"
            ) from None

    return replace(
        request,
        start=max(request.start, seconds(period.start)) if period.start else request.start,
        end=min(request.end, seconds(period.end)) if period.end else request.end,
    )


def _refuse_absolute(block: Measurements, path: Path) -> None:
    if block.absolute:
        raise InputError(
            f"{path}: its sea level is absolute dynamic topography, and oceanvar assimilates anomalies. "
            "Subtract the mean dynamic topography first, or leave sla out of the source's `variables`."
        )
