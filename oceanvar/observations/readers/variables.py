"""Find variables in a NetCDF file by their names or their CF attributes."""

from collections.abc import Sequence

from netCDF4 import Dataset, Variable

from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, describe, units_of

_AXES = {
    "longitude": (("longitude", "lon", "nav_lon"), ("degreeseast", "degreeeast", "degreese", "degreee")),
    "latitude": (("latitude", "lat", "nav_lat"), ("degreesnorth", "degreenorth", "degreesn", "degreen")),
    "time": (("time", "juld", "time_counter"), ()),
}


def required(dataset: Dataset, name: str) -> Variable:
    """A variable that the file's format must have."""
    if name not in dataset.variables:
        raise InputError(f"{dataset.filepath()}: the variable {name} is missing")
    return dataset.variables[name]


def named(dataset: Dataset, *names: str) -> Variable | None:
    """The first of `names` that the file has, in any letter case."""
    variables = {name.lower(): variable for name, variable in dataset.variables.items()}
    return next((variables[name.lower()] for name in names if name.lower() in variables), None)


def find(dataset: Dataset, names: Sequence[str], standard_names: Sequence[str]) -> Variable | None:
    """The first of `names` that the file has, or else its only variable with one of `standard_names`."""
    if (variable := named(dataset, *names)) is not None:
        return variable
    for standard_name in standard_names:
        found = [v for v in dataset.variables.values() if attribute(v, "standard_name") == standard_name]
        # An adjusted copy goes with its original.
        found = [v for v in found if not v.name.lower().endswith("_adjusted")] or found
        if found:
            return _only(found, standard_name)
    return None


def coordinate(variable: Variable, axis: str) -> Variable | None:
    """The "longitude", "latitude" or "time" of `variable`: one that it names, or else the file's."""
    dataset, (names, units) = variable.group(), _AXES[axis]
    edges = {attribute(v, "bounds") for v in dataset.variables.values()}
    found = [
        v
        for v in dataset.variables.values()
        if v.name not in edges
        and (
            attribute(v, "standard_name") == axis
            or v.name.lower() in names
            or units_of(v) in units
            or (axis == "time" and v.dimensions == (v.name,) and "since" in units_of(v))
        )
    ]
    own = (*attribute(variable, "coordinates").split(), *variable.dimensions)
    found = [v for v in found if v.name in own] or found
    found = [v for name in names for v in found if v.name.lower() == name][:1] or found
    return _only(found, axis) if found else None


def required_coordinate(variable: Variable, axis: str) -> Variable:
    """As `coordinate`, for a variable that is useless without it."""
    if (found := coordinate(variable, axis)) is None:
        raise InputError(f"{describe(variable)} has no {axis}")
    return found


def _only(found: list[Variable], meaning: str) -> Variable:
    if len(found) > 1:
        raise InputError(
            f"{found[0].group().filepath()}: {' and '.join(v.name for v in found)} could each be the {meaning}. "
            "Keep one of them in the file."
        )
    return found[0]
