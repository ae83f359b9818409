"""Tell a file's format from its content, and read it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from netCDF4 import Dataset

from oceanvar.errors import InputError
from oceanvar.files.netcdf import first_bytes, is_netcdf, open_netcdf
from oceanvar.ingest.argo import is_argo, read_argo, refuse_other_argo_files
from oceanvar.ingest.csv_table import read_csv
from oceanvar.ingest.en4 import is_en4, read_en4
from oceanvar.ingest.in_situ import has_currents, has_temperature, is_in_situ, read_currents, read_in_situ
from oceanvar.ingest.ioda import is_ioda, read_ioda
from oceanvar.ingest.options import advice
from oceanvar.ingest.reading import Request
from oceanvar.ingest.surface import has_first_kinds, is_surface, read_beside_profiles, read_surface
from oceanvar.ingest.variables import contents
from oceanvar.observations.feedback.reading import is_feedback, read_feedback_values
from oceanvar.observations.measurements import Measurements, platform_names
from oceanvar.plugins import import_plugin


@dataclass(frozen=True)
class _Format:
    name: str
    recognises: Callable[[Dataset, Request], bool]
    read: Callable[[Dataset, Request], Iterator[Measurements]]
    has_fixed_names: bool = False
    """If so, a source that names variables in such a file has it read as any other CF file."""


def _read_cf_in_situ(dataset: Dataset, request: Request) -> Iterator[Measurements]:
    request = replace(request, parts=1)  # the file's other ranks leave it alone
    yield from read_in_situ(dataset, request)
    yield from read_beside_profiles(dataset, request, has_temperature(dataset, request))
    yield from read_currents(dataset, request, beside=True)


def _read_cf_surface(dataset: Dataset, request: Request) -> Iterator[Measurements]:
    yield from read_surface(dataset, request)
    yield from read_currents(dataset, request, beside=has_first_kinds(dataset, request))


# The first to recognise a file reads it, so the general formats come last.
_FORMATS = (
    _Format(
        "NEMO feedback",
        lambda dataset, _: is_feedback(dataset),
        lambda dataset, request: read_feedback_values(dataset, request.calendar),
        True,
    ),
    _Format("EN4", is_en4, read_en4, True),
    _Format("Argo", is_argo, read_argo, True),
    _Format("IODA", is_ioda, read_ioda),
    _Format("CF in situ", is_in_situ, _read_cf_in_situ),
    _Format("CF surface", is_surface, _read_cf_surface),
    _Format("CF currents", has_currents, read_currents),
)
_ARCHIVES = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"PK\x03\x04": "zip, or is a spreadsheet"}


def format_of(path: Path, request: Request) -> str:
    """The name of the file's format. Raises InputError if it is missing, empty, truncated or unknown NetCDF."""
    if is_text(path):
        return "CSV"
    with open_netcdf(path) as dataset:
        return _recognise(dataset, request).name


def read_file(path: Path, request: Request, reader: str | None = None) -> Iterator[Measurements]:
    """The file's measurements, by its format's reader or by the user's own, `package.module:function`."""
    request.notes.rules_used.clear()
    has_values = False
    for block in _blocks(path, request, reader):
        has_values = has_values or bool(np.isfinite(block.value).any())
        if (default := request.reading.defaults.platform) is not None:
            names = platform_names(block.platform)
            block = replace(block, platform=np.where(names == b"", platform_names(default), names))
        yield block
    # Only a file's first rank meets all its variables.
    for key in request.reading.flags if request.part == 0 and (has_values or request.notes.has_bands) else ():
        if key not in request.notes.rules_used:
            request.notes.warn(f"flags.{key} is not applied: the file has no such flag for its values.")


def _blocks(path: Path, request: Request, reader: str | None) -> Iterator[Measurements]:
    if request.part:
        yield from () if reader or is_text(path) else _later_part(path, request)
    elif reader:
        first_bytes(path, 1)
        for block in import_reader(reader)(path, request.calendar):
            if not isinstance(block, Measurements):
                raise InputError(f"{path}: the reader {reader} gave {type(block).__name__}, not Measurements")
            yield block
    elif is_text(path):
        yield from read_csv(path, request)
    else:
        with open_netcdf(path) as dataset:
            yield from _recognise(dataset, request).read(dataset, request)


def _later_part(path: Path, request: Request) -> Iterator[Measurements]:
    """Only surface products are read in bands, so of any other file the first rank reads all."""
    with open_netcdf(path) as dataset:
        if _recognise(dataset, request).read is _read_cf_surface:
            yield from read_surface(dataset, request)


def import_reader(reader: str) -> Callable[[Path, str], Iterable[Measurements]]:
    return import_plugin(reader, "observations.reader")


def is_text(path: Path) -> bool:
    """Whether the file is to be read as CSV."""
    start = first_bytes(path, 4)
    for signature, name in _ARCHIVES.items():
        if start.startswith(signature):
            raise InputError(f"{path}: the file is packed with {name}; oceanvar reads NetCDF and CSV")
    return not is_netcdf(path)


def _recognise(dataset: Dataset, request: Request) -> _Format:
    refuse_other_argo_files(dataset)
    for candidate in _FORMATS:
        if not (candidate.has_fixed_names and request.reading.names) and candidate.recognises(
            dataset, request
        ):
            return candidate
    raise InputError(
        f"{dataset.filepath()}: not a known kind of observation file: it has no temperature or salinity at "
        f"points, and no current, SST, SSS, ice concentration or sea level. Its variables are {contents(dataset)}. "
        f"To take one, {advice('names.sst=NAME')}, or the same for any other variable."
    )
