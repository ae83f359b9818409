"""Find the flags of a NetCDF variable: by CF's `ancillary_variables`, by their names, and as the source asks."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from netCDF4 import Variable

from oceanvar.arrays import Array
from oceanvar.files.cf import attribute, describe, read_text, read_values
from oceanvar.ingest.bands import Bands, Steps
from oceanvar.ingest.flags import GENERAL_FLAGS, Flag, Role, is_flag_of, passing, rule_for
from oceanvar.ingest.options import advice
from oceanvar.ingest.reading import Request
from oceanvar.ingest.sampling import align, fits, part_of
from oceanvar.ingest.schemes import Scheme
from oceanvar.ingest.variables import is_text, named, visible
from oceanvar.observations.kinds import Observed

# GTSPP names its flags after codes, and not after its variables.
_OTHER_STEMS = {"temperature": ("TEMP",), "salinity": ("PSAL",), "depth": ("DEPH",), "z": ("z_variable",)}
_POSITION = ("POSITION_QC", "POSITION_SEADATANET_QC", "position_quality_flag", "q_pos")
_OF_AXIS = {"time": ("q_date_time",), "longitude": _POSITION, "latitude": _POSITION}
_FLAG_LIKE = re.compile(r"flag|qc|qual|(^|_)qa(_|$)")
# These have codes that tell how a value was made, or whose meanings differ from one cast to the next.
_NO_VERDICT = re.compile(r"mask|.*(_dm|data_mode|_origflag|_qc_tests|interpolation_flag)")


class FlagReader:
    """The flags that bear on the measurements of `target`, or on its `steps`, which may be one of `bands`."""

    def __init__(
        self,
        observed: Observed,
        target: Variable,
        request: Request,
        steps: Steps | None = None,
        bands: Bands | None = None,
    ) -> None:
        self._observed = observed
        self._target = target
        self._request = request
        self._steps = steps or {}
        self._bands = bands
        self._seen: set[str] = set()

    def of_value(self, variable: Variable, present: Array, product_flags: str = "") -> Array:
        """Where the flags of `variable` pass it. `product_flags` matches the names of further ones."""
        pattern = f"{GENERAL_FLAGS.pattern}|{product_flags}"
        status = f"{attribute(variable, 'standard_name')} status_flag"
        general = [
            flag
            for name, flag in visible(variable.group()).items()
            if (re.fullmatch(pattern, name.lower()) or attribute(flag, "standard_name") == status)
            and self._is_general(flag, variable)
        ]
        found = {flag.name: flag for flag in (*self._linked(variable), *general)}
        if "quality_level" in found:
            found.pop("l2p_flags", None)  # GHRSST's level sums up its bits
        return self._passing([self._read(flag, Role.verdict) for flag in found.values()], present)

    def of_coordinate(self, coordinate: Variable, present: Array, axis: str = "") -> Array:
        """Where no flag rejects a coordinate. Moorings' nominal depths and positions pass."""
        usual = (named(coordinate.group(), name) for name in _OF_AXIS.get(axis, ()))
        found = {flag.name: flag for flag in (*self._linked(coordinate), *usual) if flag is not None}
        return self._passing([self._read(flag, Role.veto) for flag in found.values()], present)

    def of_format(self, flag: Variable, present: Array, role: Role, scheme: Scheme) -> Array:
        """Where a flag whose scheme its format fixes passes a value."""
        return self._passing([self._read(flag, role, scheme)], present)

    def as_asked(self, present: Array, rivals: Sequence[str] = ()) -> Array:
        """Where the source's `flags` pass a value, for those that no earlier call found.

        Those whose names begin with the name of one of the `rivals` are about that measurement.
        """
        asked = {key.lower() for key in self._request.reading.flags}
        prefixes = tuple(f"{name}_".lower() for name in rivals)
        flags = [
            self._read(flag, Role.veto)
            for name, flag in visible(self._target.group()).items()
            if name.lower() in asked
            and name not in self._seen
            and not name.lower().startswith(prefixes)
            and self._fits(flag)
        ]
        return self._passing(flags, present)

    def name_the_rest(self) -> None:
        """Note what else looks like a flag of these values, and is of no other variable."""
        variables = visible(self._target.group())
        others = tuple(f"{name}_".lower() for name in variables if name != self._target.name)
        rest = [
            name
            for name, flag in variables.items()
            if name not in self._seen
            and _FLAG_LIKE.search(name.lower())
            and flag.ndim
            and flag.dimensions[-1] in self._target.dimensions
            and not name.lower().startswith(others)
            and self._fits(flag)
        ]
        if rest:
            self._request.notes.remark(self._observed.name, f"other flags, not applied: {', '.join(rest)}")

    def _passing(self, flags: Iterable[Flag], present: Array) -> Array:
        return passing(flags, present, self._observed, self._request, describe(self._target))

    def _linked(self, variable: Variable) -> list[Variable]:
        """The flags that are named after `variable`, and those that it names."""
        variables = visible(variable.group())
        stems = (variable.name, *_OTHER_STEMS.get(variable.name.lower(), ()))
        stems = tuple(stem for stem in stems if stem == variable.name or stem not in variables)
        flags = [flag for name, flag in variables.items() if any(is_flag_of(name, stem) for stem in stems)]
        flags = [flag for flag in flags if not _NO_VERDICT.fullmatch(flag.name.lower())]
        for name in attribute(variable, "ancillary_variables").replace(",", " ").split():
            flag = variables.get(name)
            if flag is None and _FLAG_LIKE.search(name.lower()):
                self._request.notes.remark(
                    self._observed.name, f"flag {name} is listed, but is not in the file"
                )
            elif flag is not None and _is_flag(flag) and flag not in flags:
                if self._fits(flag):
                    flags.append(flag)
                elif not flags:
                    self._request.notes.warn(
                        f"the flag {name} does not have the dimensions of {variable.name}, and is not applied. "
                        f"To apply another, {advice('flags.NAME=[the codes that pass]')}."
                    )
        return flags

    def _is_general(self, flag: Variable, variable: Variable) -> bool:
        """Whether a flag with a general name is about `variable`, and not another in the file."""
        if not self._fits(flag):
            return False
        if rule_for(flag.name, self._request) is None and flag.name.lower() in ("quality_level", "l2p_flags"):
            return self._observed == Observed.sst
        variables = visible(flag.group()).values()
        owners = [v for v in variables if is_flag_of(flag.name, v.name)]
        owners += [v for v in variables if flag.name in attribute(v, "ancillary_variables").split()]
        about = attribute(flag, "standard_name").partition(" ")
        if about[2] and attribute(variable, "standard_name") not in ("", about[0]):
            return False
        return not owners or variable in owners

    def _fits(self, flag: Variable) -> bool:
        return fits(flag, self._target, flag.ndim - self._holds_words(flag))

    def _holds_words(self, flag: Variable) -> bool:
        """Whether the last dimension runs along each code's characters."""
        if flag.dtype is str or flag.dtype.kind != "S" or not flag.ndim or flag.shape[-1] == 1:
            return False
        return not fits(flag, self._target, flag.ndim)

    def _read(self, flag: Variable, role: Role, scheme: Scheme | None = None) -> Flag:
        self._seen.add(flag.name)
        attributes = {
            key.lower(): " ".join(map(str, np.ravel(flag.getncattr(key)))) for key in flag.ncattrs()
        }
        met = (
            self._bands.codes_met(flag.name, lambda steps: self._codes(flag, steps)) if self._bands else None
        )
        return Flag(flag.name, self._codes(flag, self._steps), role, attributes, scheme, met)

    def _codes(self, flag: Variable, steps: Steps) -> Array:
        index = part_of(flag, steps)
        if not is_text(flag):
            codes = read_values(flag, index)
        elif self._holds_words(flag) and self._fits(flag):
            codes = read_text(flag)[index[:-1]]
        else:
            codes = np.asarray(flag[index] if index else flag[...])
            codes = codes.astype(str) if codes.dtype.kind == "O" else codes
            if codes.dtype.kind == "S" and "_FillValue" in flag.ncattrs():
                codes = np.where(codes == np.array(flag.getncattr("_FillValue"), "S1"), b"", codes)
        return align(codes, flag, self._target)


def _is_flag(variable: Variable) -> bool:
    """Whether an ancillary variable is a flag, and not an error or a count."""
    if _NO_VERDICT.fullmatch(variable.name.lower()):
        return False
    declares = any("flag_" in name for name in variable.ncattrs())
    return declares or bool(
        _FLAG_LIKE.search(f"{variable.name} {attribute(variable, 'standard_name')}".lower())
    )
