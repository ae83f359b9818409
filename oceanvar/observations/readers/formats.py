"""Tell a file's format from its content, and read it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from netCDF4 import Dataset

from oceanvar.errors import InputError
from oceanvar.files.netcdf import first_bytes, is_netcdf, open_netcdf
from oceanvar.observations.feedback.reading import is_feedback, read_feedback_values
from oceanvar.observations.readers.argo import is_argo, read_argo, refuse_other_argo_files
from oceanvar.observations.readers.csv_table import read_csv
from oceanvar.observations.readers.en4 import is_en4, read_en4
from oceanvar.observations.readers.in_situ import is_in_situ, read_in_situ
from oceanvar.observations.readers.ioda import is_ioda, read_ioda
from oceanvar.observations.readers.measurements import Measurements, Request
from oceanvar.observations.readers.surface import is_surface, read_surface
from oceanvar.plugins import import_plugin


@dataclass(frozen=True)
class _Format:
    name: str
    recognises: Callable[[Dataset], bool]
    read: Callable[[Dataset, Request], Iterator[Measurements]]


# The first to recognise a file reads it, so the general formats come last.
_FORMATS = (
    _Format("NEMO feedback", is_feedback, read_feedback_values),
    _Format("EN4", is_en4, read_en4),
    _Format("Argo", is_argo, read_argo),
    _Format("IODA", is_ioda, read_ioda),
    _Format("CF in situ", is_in_situ, read_in_situ),
    _Format("CF surface", is_surface, read_surface),
)
_ARCHIVES = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"PK\x03\x04": "zip, or is a spreadsheet"}


def format_of(path: Path) -> str:
    """The name of the file's format. Raises InputError if it is missing, empty, truncated or unknown NetCDF."""
    if _is_text(path):
        return "CSV"
    with open_netcdf(path) as dataset:
        return _recognise(dataset).name


def read_file(path: Path, request: Request, reader: str | None = None) -> Iterator[Measurements]:
    """The file's measurements, by its format's reader or by the user's own, `package.module:function`."""
    if reader:
        first_bytes(path, 1)
        for block in import_reader(reader)(path, request.calendar):
            if not isinstance(block, Measurements):
                raise InputError(f"{path}: the reader {reader} gave {type(block).__name__}, not Measurements")
            yield block
    elif _is_text(path):
        yield from read_csv(path, request)
    else:
        with open_netcdf(path) as dataset:
            yield from _recognise(dataset).read(dataset, request)


def import_reader(reader: str) -> Callable[[Path, str], Iterable[Measurements]]:
    return import_plugin(reader, "observations.reader")


def _is_text(path: Path) -> bool:
    start = first_bytes(path, 4)
    for signature, name in _ARCHIVES.items():
        if start.startswith(signature):
            raise InputError(f"{path}: the file is packed with {name}; oceanvar reads NetCDF and CSV")
    return not is_netcdf(path)


def _recognise(dataset: Dataset) -> _Format:
    refuse_other_argo_files(dataset)
    for candidate in _FORMATS:
        if candidate.recognises(dataset):
            return candidate
    names = list(dataset.variables)
    raise InputError(
        f"{dataset.filepath()}: not a known kind of observation file: it has no temperature or salinity at "
        f"points, and no SST, ice concentration or sea-level anomaly. Its variables are "
        f"{', '.join(names[:12]) or 'none'}{', ...' if len(names) > 12 else ''}"
    )
