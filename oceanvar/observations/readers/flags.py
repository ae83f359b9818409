"""The quality flags of CF in situ files, whose schemes differ but are mostly spelled out in `flag_meanings`."""

import re

import numpy as np
from netCDF4 import Variable

from oceanvar.arrays import Array
from oceanvar.files.cf import attribute, read_values
from oceanvar.observations.readers.sampling import align
from oceanvar.observations.readers.variables import named

_SUFFIXES = ("_QC", "_quality_control", "_SEADATANET_QC", "_WODflag", "_IQUODflag", "_WODprofileflag")
_GOOD = re.compile(r"(probably_?)?good(_?data|_?value)?|accepted|pass(ed)?")
_UNJUDGED = re.compile(r"no_?(qc|quality).*|not_?evaluated|unknown|nominal.*|value_changed|changed_value")


def value_passes(variable: Variable) -> Array:
    """Where the variable's own flags call it good, and no further test that it lists fails it."""
    passes = np.array(True)
    for flag in _own_flags(variable):
        passes = passes & align(_judge(flag)[0], flag, variable)
    for name in attribute(variable, "ancillary_variables").split():
        test = variable.group().variables.get(name)
        if test is not None and attribute(test, "standard_name").endswith("quality_flag"):
            passes = passes & align(_judge(test)[1], test, variable)
    return passes


def coordinate_passes(coordinate: Variable, target: Variable, *other_flags: str) -> Array:
    """Where no flag fails a coordinate of `target`. Moorings' nominal depths and positions pass."""
    passes = np.array(True)
    for flag in (*_own_flags(coordinate), named(coordinate.group(), *other_flags)):
        if flag is not None:
            passes = passes & align(_judge(flag)[1], flag, target)
    return passes


def _own_flags(variable: Variable) -> list[Variable]:
    flags = (named(variable.group(), variable.name + suffix) for suffix in _SUFFIXES)
    return [flag for flag in flags if flag is not None]


def _judge(flag: Variable) -> tuple[Array, Array]:
    """Where the flag says good, and where it says good or nothing."""
    codes = _codes(flag)
    meanings = attribute(flag, "flag_meanings").lower().split()
    values = np.ravel(flag.getncattr("flag_values")) if "flag_values" in flag.ncattrs() else np.empty(0)
    if values.dtype.kind in "iuf" and len(values) == len(meanings) and any(map(_GOOD.fullmatch, meanings)):
        good, unjudged = (
            [value for value, meaning in zip(values, meanings, strict=True) if pattern.fullmatch(meaning)]
            for pattern in (_GOOD, _UNJUDGED)
        )
    elif flag.name.endswith("flag"):  # the World Ocean Database's scheme
        good, unjudged = [0], []
    else:  # the scheme of Argo, OceanSITES and Copernicus
        good, unjudged = [1, 2], [0, 5, 7]
    return np.isin(codes, good), np.isin(codes, good + unjudged) | np.isnan(codes)


def _codes(flag: Variable) -> Array:
    if flag.dtype is not str and flag.dtype.kind != "S":
        return read_values(flag)
    digits = np.asarray(flag[...]).astype("S1").view(np.uint8).astype(float) - ord("0")
    return np.where(digits >= 0, digits, np.nan)
