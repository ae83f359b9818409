"""JEDI's IODA files, with groups or with the older `name@Group` variables."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oceanvar.errors import InputError
from oceanvar.files.units import likely_temperature_units
from oceanvar.ingest.measuring import measure_together
from oceanvar.ingest.products import PRODUCTS
from oceanvar.ingest.quantities import UNITS
from oceanvar.ingest.reading import Reading, advice
from oceanvar.ingest.scenes import Scene
from oceanvar.ingest.variables import Contents, Variable, squeezed
from oceanvar.observations.kinds import Observed
from oceanvar.observations.measurements import Measurements


def read_ioda(contents: Contents, reading: Reading) -> Iterator[Measurements]:
    """Each ocean variable in ObsValue. Where a location has it under two names, only the first is taken."""
    scenes = list(_scenes(contents, reading))
    if not scenes:
        raise InputError(
            f"{contents.path}: ObsValue has nothing that oceanvar knows. The file has {contents}. "
            f"To take one as SST, for example, {advice('names.sst=NAME')}."
        )
    taken = dict.fromkeys(Observed, np.array(False))
    for block in measure_together(scenes):
        given, earlier = np.isfinite(block.value), taken[block.variable]
        taken[block.variable] = earlier | given
        reading.notes.leave_out(block.variable.name, "a better value at the same location", given & earlier)
        measured = None if block.measured is None else np.where(earlier, np.nan, block.measured)
        yield replace(block, value=np.where(earlier, np.nan, block.value), measured=measured)


def _scenes(contents: Contents, reading: Reading) -> Iterator[Scene]:
    groups: defaultdict[str, dict[str, Variable]] = defaultdict(dict)
    # Of `dateTime` and `date_time`, the one that holds numbers is kept.
    for variable in sorted(contents.variables, key=lambda each: not each.is_text):
        name, _, group = variable.name.partition("@")
        variable.name = squeezed(name)  # each version spells them differently
        groups[(group or variable.title.partition("/")[0]).lower()][variable.name] = variable
    metadata, values = list(groups["metadata"].values()), groups["obsvalue"]
    for observed in Observed:
        named = contents.as_named(observed.name, reading, list(values.values()))
        for variable in (
            [named]
            if named
            else filter(None, map(values.get, map(squeezed, reading.usual_names(observed.name))))
        ):
            reading.notes.remark(observed.name, f"from {variable.title}")
            if UNITS[observed.name] == "degC" and not variable.attributes["units"]:
                variable.attributes["units"] = likely_temperature_units(variable.numbers())
            flags = [flag] if (flag := groups["preqc"].get(variable.name)) else []
            error = groups["obserror"].get(variable.name)
            for flag in flags:
                flag.name = "PreQC"
            own = (
                _for_salinity(contents, flags[0], reading) if flags and observed == Observed.sss else reading
            )
            # A file's attributes describe the converter's input, and name no platform.
            bare = Contents(contents.path, defaultdict(str), contents.variables)
            yield Scene(
                observed, variable, bare, [*metadata, *flags], own, roles={"error": error}, floats=False
            )


def _for_salinity(contents: Contents, flag: Variable, reading: Reading) -> Reading:
    """The converters copy the mission's own flag into PreQC. SMAP's is 0 if good, and SMOS's is an index of quality."""
    said = " ".join(contents.attributes.values()).lower()
    rule = PRODUCTS["smos"].fields["sss"].flags["Dg_quality_SSS_corr"]
    if "smos" in said:
        return replace(reading, products=(replace(reading.products[0], flags={"PreQC": rule}),))
    codes = flag.numbers()
    if "smap" not in said and not reading.settings.flags and (codes >= 1).any() and not (codes < 1).any():
        raise InputError(
            f"{flag.where} passes no value, and the file does not name its mission. "
            f"For SMOS, {advice(f'flags.PreQC={rule}')}, and for any other, `flags.PreQC=0`."
        )
    return reading
