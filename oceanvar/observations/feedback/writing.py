"""Write feedback files that NEMO accepts as input, and that hold every column of the table."""

import itertools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from netCDF4 import Dataset

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.dates import TIME_UNITS
from oceanvar.files.atomic import atomic, write_failure
from oceanvar.files.cf import convert_times
from oceanvar.grid.domain import Domain
from oceanvar.grid.partition import Box
from oceanvar.observations.dealing import Deal
from oceanvar.observations.feedback.names import (
    BAD,
    FILES,
    GOOD,
    MISSING,
    NEMO_NAMES,
    SALINITY,
    SOURCE,
    VERSION,
)
from oceanvar.observations.feedback.records import Records, profile_records, surface_records
from oceanvar.observations.kinds import KINDS, Observed
from oceanvar.observations.table import Observations, Reason
from oceanvar.ocean.state import TemperatureKind
from oceanvar.parallel.failing import together

_CF_UNITS = {"degC": "degree_C", "psu": "1", "m/s": "m s-1"}
_MEANINGS = {
    observed: (kind.meaning, _CF_UNITS.get(kind.units, kind.units)) for observed, kind in KINDS.items()
}
_CONSERVATIVE_MEANINGS = _MEANINGS | {
    Observed.temperature: ("conservative temperature", "degree_C"),
    Observed.salinity: ("absolute salinity", "g kg-1"),
    Observed.sst: ("conservative temperature at the sea surface", "degree_C"),
    Observed.sss: ("absolute salinity at the sea surface", "g kg-1"),
}
_OF_SALINITY: dict[str, Any] = {"long_name": "absolute salinity of the background", "units": "g kg-1"}
_STRINGS = {"STRINGNAM": 8, "STRINGWMO": 8, "STRINGTYP": 4, "STRINGJULD": 14, "STRINGPLATFORM": 32}
_RECORD, _LEVELS = ("N_OBS",), ("N_OBS", "N_LEVELS")
_CHUNK_CELLS = 1 << 17


def write_feedback(
    folder: Path,
    observations: Observations,
    calendar: str,
    entries: dict[str, Array],
    temperature: TemperatureKind = "potential",
    files: Iterable[str] = FILES,
) -> None:
    """Write each kind's file, such as profb.nc or sstfb.nc, leaving none for a kind that has no rows.

    `entries` are further columns, such as "Hx", with NaN where they have no value. They are stored in single
    precision, under names of at most 8 characters. Rejected rows are flagged, so that NEMO drops them.
    `temperature` is the kind that the values have been converted to. Only the `files` that are named are touched.
    """
    if long_names := [name for name in entries if len(name) > _STRINGS["STRINGNAM"]]:
        raise ValueError(f"NEMO allows 8 characters in the name of an entry, unlike {long_names}")
    meanings = _CONSERVATIVE_MEANINGS if temperature == "conservative" else _MEANINGS
    for name in files:
        variables = FILES[name]
        path, rows = Path(folder) / name, np.flatnonzero(np.isin(observations.variable, variables))
        if not rows.size:
            path.unlink(missing_ok=True)
            continue
        records = (profile_records if KINDS[variables[0]].profiled else surface_records)(observations, rows)
        try:
            with atomic(path) as temporary, Dataset(temporary, "w") as dataset:
                _write_header(dataset, records, variables, entries)
                _write_records(dataset, observations, records, calendar)
                for variable in variables:
                    _write_variable(dataset, observations, records, variable, entries, meanings[variable])
        except RuntimeError as error:  # how netCDF4 reports a full disk
            raise write_failure(path, error) from None


def writers(boxes: Sequence[Box]) -> dict[str, int]:
    """The rank that collects and writes each file. The smallest subdomains have the most memory to spare."""
    by_size = sorted(range(len(boxes)), key=lambda rank: math.prod(boxes[rank].shape))
    return dict(zip(FILES, itertools.cycle(by_size), strict=False))


def write_divided(
    folder: Path,
    domain: Domain,
    observations: Observations,
    calendar: str,
    entries: dict[str, Array],
    temperature: TemperatureKind,
) -> None:
    """`write_feedback` for a table that the domain's ranks divide. Collective."""
    comm, writer_of = domain.comm, writers(domain.boxes)
    ranks = np.zeros(len(Observed), int)
    for name, variables in FILES.items():
        ranks[list(variables)] = writer_of[name]
    deal = Deal(comm, observations.id, ranks[observations.variable])
    table = deal.table(observations)
    entries = {name: deal.forward(values) for name, values in entries.items()}
    with together(comm):
        own = [name for name, rank in writer_of.items() if rank == comm.rank]
        write_feedback(folder, table, calendar, entries, temperature, own)


def _write_header(
    dataset: Dataset, records: Records, variables: tuple[Observed, ...], entries: Iterable[str]
) -> None:
    dataset.set_auto_maskandscale(False)
    dataset.setncatts(
        {
            "title": "oceanvar observation feedback",
            "Convention": "NEMO unified observation operator output",
            "source": SOURCE,
            "format_version": np.int32(VERSION),
        }
    )
    for name, length in (dict(zip(_LEVELS, records.shape, strict=True)) | {"N_QCF": 2} | _STRINGS).items():
        dataset.createDimension(name, length)
    # NEMO 4 crashes on profiles that have no extra variable.
    extras = ["TEMP"] if KINDS[variables[0]].profiled else []
    lists = (
        ("VARIABLES", "N_VARS", [NEMO_NAMES[v] for v in variables]),
        ("ENTRIES", "N_ENTRIES", list(entries)),
        ("EXTRA", "N_EXTRA", extras),
    )
    for name, dimension, items in lists:
        if items:
            dataset.createDimension(dimension, len(items))
            _put_text(
                dataset, name, (dimension, "STRINGNAM"), np.array([item.ljust(8) for item in items], "S8")
            )
    for name in extras:
        _define(
            dataset,
            name,
            "f4",
            _LEVELS,
            MISSING,
            long_name="in situ temperature, not given",
            units="degree_C",
        )
    _put_text(dataset, "JULD_REFERENCE", ("STRINGJULD",), np.array([b"19500101000000"]))


def _write_records(dataset: Dataset, table: Observations, records: Records, calendar: str) -> None:
    heads, count = records.heads, records.shape[0]
    numbers = np.arange(1, count + 1, dtype=np.int32)
    # NEMO's output keeps nothing else that says which record is which.
    digits = numbers[:, None] // 10 ** np.arange(7, -1, -1, dtype=np.int32) % 10 + ord("0")
    _put_text(dataset, "STATION_IDENTIFIER", ("N_OBS", "STRINGWMO"), digits.astype(np.uint8))
    _put_text(dataset, "STATION_TYPE", ("N_OBS", "STRINGTYP"), np.full(count, b"   0"))
    _put_text(dataset, "PLATFORM", ("N_OBS", "STRINGPLATFORM"), table.platform[heads].astype("S32"))
    _define(dataset, "ORIGINAL_FILE_INDEX", "i4", _RECORD)[:] = numbers
    _define(dataset, "LONGITUDE", "f8", _RECORD, units="degrees_east")[:] = table.longitude[heads]
    _define(dataset, "LATITUDE", "f8", _RECORD, units="degrees_north")[:] = table.latitude[heads]
    # NEMO counts Gregorian days, whatever the model's calendar.
    days = convert_times(table.time[heads], TIME_UNITS, calendar, "standard", "time") / DAY
    _define(dataset, "JULD", "f8", _RECORD, MISSING, units="days since 1950-01-01 00:00:00")[:] = _filled(
        days
    )
    _define(dataset, "TIME", "f8", _RECORD, units=TIME_UNITS, calendar=calendar)[:] = table.time[heads]
    _define(dataset, "SOURCE", "i2", _RECORD, long_name="index in the observations setting")[:] = (
        table.source[heads]
    )
    if not np.array_equal(table.cast[heads], table.id[heads]) or len(heads) < len(records.rows):
        _define(dataset, "CAST", "u8", _RECORD, long_name="id of the cast")[:] = table.cast[heads]

    if table.absolute[heads].any():
        meaning = "1 for a sea level above the geoid, and 0 for an anomaly"
        _define(dataset, "ABSOLUTE", "i1", _RECORD, long_name=meaning)[:] = table.absolute[heads]
    if table.duration[heads].any():
        meaning = "time over which the value is a mean"
        _define(dataset, "DURATION", "f4", _RECORD, long_name=meaning, units="s")[:] = table.duration[heads]

    depth = np.full(records.shape, MISSING)
    depth[records.record, records.level] = table.depth[records.rows]
    _define(dataset, "DEPTH", "f8", _LEVELS, MISSING, units="m")[:] = depth
    _put_quality(dataset, "DEPTH", depth != MISSING)
    _put_quality(dataset, "OBSERVATION", np.bincount(records.record, table.used[records.rows]) > 0)
    _put_quality(dataset, "POSITION", np.ones(count, bool))
    _put_quality(dataset, "JULD", np.ones(count, bool))


def _write_variable(
    dataset: Dataset,
    table: Observations,
    records: Records,
    variable: Observed,
    entries: dict[str, Array],
    described: tuple[str, str],
) -> None:
    name = NEMO_NAMES[variable]
    meaning, units = described
    own = table.variable[records.rows] == variable
    rows, cells = records.rows[own], (records.record * records.shape[1] + records.level)[own]

    def spread(column: Array, kind: str, fill: float) -> Array:
        padded = np.full(records.shape, fill, kind)
        padded.reshape(-1)[cells] = column[rows]
        return padded

    columns = {"OBS": (table.value, "f8", meaning), "ERROR": (table.error, "f8", f"error of {meaning}")}
    columns |= {entry: (values, "f4", f"{entry} of {meaning}") for entry, values in entries.items()}
    for suffix, (column, kind, long_name) in columns.items():
        labels = _OF_SALINITY if suffix == SALINITY else {"long_name": long_name, "units": units}
        stored = _define(dataset, f"{name}_{suffix}", kind, _LEVELS, MISSING, **labels)
        stored[:] = _filled(spread(np.asarray(column), kind, MISSING))
    # Ids are as good as random, so compressing them pays only where there is padding.
    padded = len(rows) < 0.9 * records.shape[0] * records.shape[1]
    _define(dataset, f"{name}_ID", "u8", _LEVELS, compress=padded, long_name="id of the observation")[:] = (
        spread(table.id, "u8", 0)
    )
    reasons = spread(table.reason, "i1", -1)
    meanings: dict[str, Any] = {
        "flag_values": np.array(list(Reason), "i1"),
        "flag_meanings": " ".join(Reason.__members__),
    }
    _define(dataset, f"{name}_REASON", "i1", _LEVELS, -1, long_name="why it was not used", **meanings)[:] = (
        reasons
    )
    _put_quality(dataset, f"{name}_LEVEL", reasons == Reason.used)
    _put_quality(dataset, name, (reasons == Reason.used).any(axis=1))


def _put_quality(dataset: Dataset, name: str, good: Array) -> None:
    dimensions = _LEVELS[: good.ndim]
    # NEMO reads them as integers whatever their type, and bytes are quicker to compress.
    _define(dataset, f"{name}_QC", "i1", dimensions, long_name="1 good, 4 bad")[:] = np.where(
        good, np.int8(GOOD), np.int8(BAD)
    )
    # NEMO needs the detailed flags to exist. Left unwritten, they read as 0 and take no space.
    _define(dataset, f"{name}_QC_FLAGS", "i4", (*dimensions, "N_QCF"), 0)


def _put_text(dataset: Dataset, name: str, dimensions: tuple[str, ...], text: Array) -> None:
    variable = _define(dataset, name, "S1", dimensions)
    variable[:] = text.view("S1").reshape(variable.shape)


def _define(
    dataset: Dataset,
    name: str,
    kind: str,
    dimensions: tuple[str, ...],
    fill: float | None = None,
    compress: bool = True,
    **attributes: Any,
) -> Any:
    first, *rest = (len(dataset.dimensions[dimension]) for dimension in dimensions)
    chunks = (min(first, max(1, _CHUNK_CELLS // int(np.prod(rest)))), *rest)
    variable = dataset.createVariable(
        name, kind, dimensions, zlib=compress, complevel=1, chunksizes=chunks, fill_value=fill
    )
    variable.set_auto_maskandscale(False)
    variable.setncatts(attributes)
    return variable


def _filled(values: Array) -> Array:
    return np.where(np.isfinite(values), values, MISSING)
