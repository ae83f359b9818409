"""Open any file of observations, and read each of its parts once."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from oceanvar.dates import Span
from oceanvar.errors import InputError
from oceanvar.files.netcdf import first_bytes, is_netcdf, open_netcdf
from oceanvar.ingest.cache import Entries
from oceanvar.ingest.ioda import read_ioda
from oceanvar.ingest.netcdf import netcdf_parts
from oceanvar.ingest.reading import Notes, Part, Reading
from oceanvar.ingest.variables import Contents, require_size
from oceanvar.observations.feedback.reading import read_feedback_values
from oceanvar.observations.measurements import Measurements, platform_names
from oceanvar.plugins import import_plugin

MOST_TEXT_BYTES = 2**32
_ARCHIVES = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"PK\x03\x04": "zip, or is a spreadsheet"}


def read_file(
    path: Path, reading: Reading, span: Span | None = None, share: slice = slice(None)
) -> Iterator[Measurements]:
    """The measurements of those parts of a file that reach into `span`, or of a `share` of its parts.

    Their notes are added to those of `reading`. A part with no time at all reaches into any span.
    """
    _require_readable(path, reading)
    span, own = span or Span(), replace(reading, notes=Notes())
    way = f"{reading.settings.way_of_reading} {reading.calendar} {sorted(reading.variables)}"
    cache = Entries(
        path, way, last=not reading.settings.reader
    )  # a user's code may change, or read other files
    with contextlib.ExitStack() as stack:
        opened = functools.cache(lambda: (stack.enter_context(open_parts(path, own)), own.notes.take()))
        if (index := cache.get("index", small=True)) is None:
            parts, notes = opened()
            cache.put("index", index := ([part.times for part in parts], notes), small=True)
        reading.notes.add(index[1])
        for number, declared in list(enumerate(index[0]))[share]:
            if not span.overlaps(*declared):
                continue
            if (times := cache.get(f"times {number}", small=True)) and not span.overlaps(*times):
                continue
            if (stored := cache.get(f"rows {number}")) is not None:
                blocks, notes, times = stored
                yield from blocks
            else:
                blocks, first, last = [], math.inf, -math.inf
                for block in _completed(opened()[0][number].read(), own):
                    first, last = np.nanmin(block.time, initial=first), np.nanmax(block.time, initial=last)
                    blocks += [block] if cache.capacity else []
                    yield block
                notes, times = own.notes.take(), (first, last) if first <= last else declared
                if times != declared:
                    cache.put(f"times {number}", times, small=True)
                cache.put(f"rows {number}", (blocks, notes, times))
            if span.overlaps(*times):
                reading.notes.add(notes)


@contextlib.contextmanager
def open_parts(path: Path, reading: Reading) -> Iterator[list[Part]]:
    """The parts of a file, unread. Raises InputError if it is missing, empty, truncated or of no known kind."""
    _require_readable(path, reading)
    if reader := reading.settings.reader:
        reading.notes.format = reader
        yield [Part(lambda: import_reader(reader)(path, reading.calendar))]
    elif not is_netcdf(path):
        from oceanvar.ingest.csv_table import read_csv  # here, since Arrow is slow to load

        reading.notes.format = "CSV"
        yield [Part(lambda: read_csv(path, reading))]
    else:
        with open_netcdf(path) as dataset:
            contents = Contents.of(dataset)
            _refuse_argos_other_files(contents)
            names = [*dataset.dimensions, *dataset.groups, *(each.name for each in contents.variables)]
            if reading.settings.names:  # a feedback file with names of its own is read as any other
                names = [name for name in names if name != "JULD_REFERENCE"]
            reading = reading.of_file(names, "cf", str(path))
            if reading.products[0].name == "feedback":
                for variable in contents.variables:
                    require_size(variable, variable.size)
                yield [Part(lambda: read_feedback_values(dataset, reading.calendar))]
            elif reading.products[0].name == "ioda":
                yield [Part(lambda: read_ioda(contents, reading))]
            else:
                yield netcdf_parts(contents, reading)


def _require_readable(path: Path, reading: Reading) -> None:
    start = first_bytes(path, 4)
    if reading.settings.reader or is_netcdf(path):
        return
    for signature, packing in _ARCHIVES.items():
        if start.startswith(signature):
            raise InputError(f"{path}: the file is packed with {packing}; oceanvar reads NetCDF and CSV")
    if (size := path.stat().st_size) > MOST_TEXT_BYTES:
        raise InputError(
            f"{path}: has {size:,} bytes, and the limit for text is {MOST_TEXT_BYTES:,}. Split it."
        )


def import_reader(reader: str) -> Callable[[Path, str], Iterable[Measurements]]:
    return import_plugin(reader, "observations.reader")


def _completed(blocks: Iterable[Measurements], reading: Reading) -> Iterator[Measurements]:
    """The blocks of the variables that are wanted, with the source's default platform."""
    for block in blocks:
        if not isinstance(block, Measurements):
            raise InputError(
                f"the reader {reading.settings.reader} gave {type(block).__name__}, not Measurements"
            )
        if block.variable in reading.variables:
            names = platform_names(block.platform)
            if (default := reading.settings.defaults.platform) is not None:
                names = np.where(names == b"", platform_names(default), names)
            if np.isfinite(block.value).any():
                reading.notes.rules.update(dict.fromkeys(reading.settings.flags, 0))
            reading.notes.leave_out(block.variable.name, "no time", block.untimed())
            yield replace(block, platform=names)


def _refuse_argos_other_files(contents: Contents) -> None:
    """A float's trajectory, technical and metadata files lie beside its profiles."""
    for variable in contents.variables:
        if variable.name == "DATA_TYPE" and variable.has_characters and len(variable.shape) == 1:
            kind = variable.texts().item().decode(errors="replace")
            if "argo" in kind.lower() and any(word in kind.lower() for word in ("traj", "tech", "meta")):
                raise InputError(f"{contents.path}: this is an '{kind}' file, which holds no profiles")
