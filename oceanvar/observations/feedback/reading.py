"""Read feedback files: oceanvar's own, NEMO's output, and anyone's input to NEMO."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from netCDF4 import Dataset

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, convert_times, describe, read_text, read_times, read_values, required
from oceanvar.files.formats import check_version
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.units import KELVIN, likely_temperature_units
from oceanvar.observations.feedback.names import BAD, MISSING, NEMO_NAMES, SALINITY, SOURCE, VERSION
from oceanvar.observations.kinds import PROFILED, Observed
from oceanvar.observations.measurements import Measurements, identify, pick, tabulate
from oceanvar.observations.table import Observations
from oceanvar.ocean import conversions

_PROBABLY_BAD = 3
_MODEL_ENTRIES = ("Hx", "SSH", "MDT")


def is_feedback(dataset: Dataset) -> bool:
    return "N_OBS" in dataset.dimensions and {"VARIABLES", "JULD_REFERENCE"} <= dataset.variables.keys()


def read_feedback_values(dataset: Dataset, calendar: str) -> Iterator[Measurements]:
    """The file as a source of observations: whatever it flags, for any reason, is flagged.

    Values that it calls conservative or absolute are converted back, or a run would convert them twice.
    """
    blocks = list(_stored_values(dataset, calendar))
    observed_salinity = next((block.value for block in blocks if block.variable == Observed.salinity), np.nan)
    for block in blocks:
        name, value = NEMO_NAMES[block.variable], block.value
        meaning = attribute(dataset[f"{name}_OBS"], "long_name")
        if meaning.startswith("absolute salinity"):
            place = conversions.Place(block.longitude, block.latitude, block.depth)
            value = conversions.practical_salinity(value, place)
        elif meaning.startswith("conservative temperature"):
            # A file without the entry was converted with its casts' own salinity.
            has_entry = SALINITY in _names(dataset, "ENTRIES")
            salinity = _numbers(dataset, f"{name}_{SALINITY}") if has_entry else observed_salinity
            standard = conversions.STANDARD_SALINITY * conversions.ABSOLUTE_PER_PRACTICAL
            value = conversions.potential_from_conservative(value, np.nan_to_num(salinity, nan=standard))
        yield replace(block, value=value)


def _stored_values(dataset: Dataset, calendar: str) -> Iterator[Measurements]:
    held = _names(dataset, "VARIABLES")
    if not set(held) & set(NEMO_NAMES.values()):
        raise InputError(
            f"{dataset.filepath()}: it holds {', '.join(held)}, and nothing that oceanvar assimilates"
        )
    if not len(dataset.dimensions["N_OBS"]):
        return
    own = _is_own(dataset)
    time = _times(dataset, calendar)[:, None]
    longitude, latitude = (_numbers(dataset, name)[:, None] for name in ("LONGITUDE", "LATITUDE"))
    platform = read_text(required(dataset, "PLATFORM" if own else "STATION_IDENTIFIER"))[:, None]
    located = np.all([_passes(dataset, name) for name in ("OBSERVATION", "POSITION", "JULD")], axis=0)
    for variable, name in NEMO_NAMES.items():
        if name in held:
            value = _numbers(dataset, f"{name}_OBS")
            if variable == Observed.sst and not own and likely_temperature_units(value) == "K":
                value = value - KELVIN
            good = (located & _passes(dataset, name))[:, None] & _passes(dataset, f"{name}_LEVEL")
            depth: Array | float = 0.0
            if variable in PROFILED:
                depth, good = _numbers(dataset, "DEPTH"), good & _passes(dataset, "DEPTH")
            error = _numbers(dataset, f"{name}_ERROR") if own else np.nan
            absolute = dataset["ABSOLUTE"][:][:, None] == 1 if "ABSOLUTE" in dataset.variables else False
            duration = _numbers(dataset, "DURATION")[:, None] if "DURATION" in dataset.variables else 0.0
            yield Measurements(
                variable,
                value,
                time,
                longitude,
                latitude,
                depth,
                good,
                error,
                platform,
                absolute=absolute,
                duration=duration,
            )


def read_feedback(
    paths: Iterable[Path | str], calendar: str = "standard"
) -> tuple[Observations, dict[str, Array]]:
    """The files' rows, sorted by id, and their entries, with NaN where a row has none.

    oceanvar's own files give back the table that was written. In NEMO's output, a row that it rejected has
    the reason `file_flag` and no model values.
    """
    rows = _Rows.read(paths, calendar)
    return rows.table, rows.entries


def match_feedback(
    given: Iterable[Path | str], output: Iterable[Path | str], calendar: str = "standard"
) -> tuple[Observations, dict[str, Array]]:
    """The rows of the files `given` to NEMO, sorted by id, with the entries of its `output` for each.

    "Hx" is always there. It is NaN for the rows that NEMO dropped or rejected.
    """
    given, output = list(given), list(output)
    ours, theirs = _Rows.read(given, calendar), _Rows.read(output, calendar)
    keys, which = np.unique(np.concatenate([ours.keys, theirs.keys]), return_inverse=True)
    own_key, their_key = np.split(which, [len(ours.keys)])
    if len(np.unique(own_key)) < len(own_key):
        raise InputError(
            f"{given[0]}: records share a STATION_IDENTIFIER, so NEMO's output cannot be matched to them"
        )
    row_of_key = np.full(len(keys), -1)
    row_of_key[own_key] = np.arange(len(own_key))
    rows = row_of_key[their_key]
    fits = rows >= 0
    for column in ("value", "latitude"):  # NEMO keeps these, to single precision
        fits[fits] = np.isclose(
            getattr(ours.table, column)[rows[fits]], getattr(theirs.table, column)[fits], 1e-6, 1e-5
        )
    if not fits.all():
        raise InputError(
            f"{Path(output[0]).parent}: {np.count_nonzero(~fits)} of the {len(fits)} observations in NEMO's feedback "
            "files are not in the files that it was given. They may be from another window or member."
        )
    entries = {name: np.full(len(own_key), np.nan) for name in ("Hx", *theirs.entries)}
    for name, values in theirs.entries.items():
        entries[name][rows] = values
    return ours.table, entries


@dataclass(frozen=True, eq=False)
class _Rows:
    table: Observations
    entries: dict[str, Array]
    keys: Array
    """Each row's station, variable and level, all of which NEMO keeps."""

    @classmethod
    def read(cls, paths: Iterable[Path | str], calendar: str) -> "_Rows":
        parts = []
        for path in dict.fromkeys(map(Path, paths)):
            with open_netcdf(path) as dataset:
                if not is_feedback(dataset):
                    raise InputError(f"{path}: not a NEMO feedback file")
                parts += [cls._of(dataset, block, calendar) for block in _stored_values(dataset, calendar)]
        table, order = identify(Observations.concatenate([part.table for part in parts]))
        entries = {
            name: np.concatenate(
                [part.entries.get(name, np.full(len(part.table), np.nan)) for part in parts]
            )[order]
            for name in dict.fromkeys(name for part in parts for name in part.entries)
        }
        return cls(
            table, entries, np.concatenate([np.empty(0, "S16"), *(part.keys for part in parts)])[order]
        )

    @classmethod
    def _of(cls, dataset: Dataset, block: Measurements, calendar: str) -> "_Rows":
        name, chosen = NEMO_NAMES[block.variable], block.present()
        table = tabulate(block, chosen)
        entries = {
            entry: _numbers(dataset, f"{name}_{entry}")[chosen] for entry in _names(dataset, "ENTRIES")
        }
        if _is_own(dataset):
            ids = required(dataset, f"{name}_ID")[:][chosen]
            table = replace(
                table,
                id=ids,
                cast=pick(dataset["CAST"][:][:, None], chosen) if "CAST" in dataset.variables else ids,
                depth=_numbers(dataset, "DEPTH")[chosen],
                source=pick(required(dataset, "SOURCE")[:][:, None], chosen),
                reason=required(dataset, f"{name}_REASON")[:][chosen],
            )
        else:
            if block.variable == Observed.sla and "MDT" in _names(dataset, "EXTRA"):
                entries["MDT"] = _numbers(dataset, "MDT")[chosen]
            for entry in entries.keys() & _MODEL_ENTRIES:
                entries[entry][~table.used] = np.nan
        keys = np.empty(len(table), [("station", "S8"), ("variable", "u4"), ("level", "u4")])
        keys["station"] = pick(read_text(required(dataset, "STATION_IDENTIFIER"))[:, None], chosen)
        keys["variable"], keys["level"] = block.variable, np.nonzero(chosen)[1]
        return cls(table, entries, keys.view("S16"))


def _is_own(dataset: Dataset) -> bool:
    if attribute(dataset, "source") != SOURCE:
        return False
    check_version(Path(dataset.filepath()), getattr(dataset, "format_version", None), VERSION)
    return True


def _times(dataset: Dataset, calendar: str) -> Array:
    if _is_own(dataset):
        time = required(dataset, "TIME")
        return read_values(time) if attribute(time, "calendar") == calendar else read_times(time, calendar)
    reference = read_text(dataset["JULD_REFERENCE"]).item().decode(errors="replace")
    origin = re.sub(r"^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3 \4:\5:\6", reference)
    where = describe(required(dataset, "JULD"))
    return convert_times(_numbers(dataset, "JULD"), f"days since {origin}", "standard", calendar, where)


def _names(dataset: Dataset, name: str) -> list[str]:
    if name not in dataset.variables:
        return []
    return [text.decode(errors="replace") for text in read_text(dataset[name]).ravel() if text]


def _numbers(dataset: Dataset, name: str) -> Array:
    """Many files mark their missing values without saying so."""
    values = read_values(required(dataset, name))
    values[np.abs(values) == MISSING] = np.nan
    return values


def _passes(dataset: Dataset, name: str) -> Array:
    """Higher bits say why NEMO rejected a value, and come with the bit for bad. Fill values have neither."""
    quality = np.asarray(required(dataset, f"{name}_QC")[:]).astype(np.int32)
    return ((quality & BAD) == 0) & (quality != _PROBABLY_BAD)
