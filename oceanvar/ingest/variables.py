"""Find variables in a NetCDF file: as the source names them, or by their usual names or CF attributes."""

from collections.abc import Iterator, Sequence

import numpy as np
from netCDF4 import Dataset, Variable

from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, read_values, units_of
from oceanvar.files.units import scaling
from oceanvar.ingest.options import advice
from oceanvar.ingest.reading import Request
from oceanvar.ingest.sampling import fits
from oceanvar.observations.kinds import KINDS, Observed

_AXES = {
    "longitude": (("longitude", "lon", "nav_lon"), ("degreeseast", "degreeeast", "degreese", "degreee")),
    "latitude": (("latitude", "lat", "nav_lat"), ("degreesnorth", "degreenorth", "degreesn", "degreen")),
    "time": (("time", "juld", "time_counter"), ()),
}
_MOST_NAMES = 20  # in one message


def is_text(variable: Variable) -> bool:
    return variable.dtype is str or variable.dtype.kind == "S"


def root(group: Dataset) -> Dataset:
    """The file that a group is in, which holds the global attributes."""
    return group if group.parent is None else root(group.parent)


def visible(group: Dataset) -> dict[str, Variable]:
    """The variables of a group and of those around it, by name. The nearest wins, as in CF."""
    outer = {} if group.parent is None else visible(group.parent)
    return outer | dict(group.variables)


def every_variable(group: Dataset) -> Iterator[Variable]:
    yield from group.variables.values()
    for inner in group.groups.values():
        yield from every_variable(inner)


def full_name(variable: Variable) -> str:
    """Its name after those of its groups, as in `data_01/ku/ssha`."""
    return f"{variable.group().path}/{variable.name}".lstrip("/")


def contents(dataset: Dataset) -> str:
    """The file's variables, for a message."""
    names = [full_name(variable) for variable in every_variable(dataset) if variable.ndim]
    return (", ".join(names[:_MOST_NAMES]) or "none") + (", ..." if len(names) > _MOST_NAMES else "")


def named(group: Dataset, *names: str) -> Variable | None:
    """The first of `names` that the group can see, in any letter case."""
    variables = {name.lower(): variable for name, variable in visible(group).items()}
    return next((variables[name.lower()] for name in names if name.lower() in variables), None)


def as_named(group: Dataset, role: str, request: Request) -> Variable | None:
    """The variable that the source's `names` gives for `role`, if it gives one."""
    if (name := request.name_of(role)) is None:
        return None
    dataset = root(group)
    variables = [*visible(group).values(), *every_variable(dataset)]
    for spelled in (full_name, lambda v: v.name, lambda v: v.name.lower(), lambda v: full_name(v).lower()):
        for variable in variables:
            if spelled(variable) in (name.lstrip("/"), name.lstrip("/").lower()):
                return variable
    raise InputError(
        f"{dataset.filepath()}: has no variable {name}, which names.{role} gives. It has {contents(dataset)}"
    )


def candidates(dataset: Dataset, names: Sequence[str], standard_names: Sequence[str]) -> list[list[Variable]]:
    """The variables with each of `names`, and then with each of `standard_names`, leaving out empty lists."""
    variables = [variable for variable in every_variable(dataset) if not is_text(variable)]
    found = [[v for v in variables if v.name.lower() == name.lower()] for name in names]
    found += [[v for v in variables if attribute(v, "standard_name") == name] for name in standard_names]
    # An adjusted copy goes with its original.
    found = [[v for v in group if not v.name.lower().endswith("_adjusted")] or group for group in found]
    return [group for group in found if group]


def choose(dataset: Dataset, role: str, found: list[list[Variable]], request: Request) -> Variable | None:
    """The variable that the source names for `role`, or else the best of the `candidates`."""
    if (variable := as_named(dataset, role, request)) is not None:
        return variable
    if not found:
        return None
    # Hourly or daily means may lie beside the series that they were made from.
    longest = max(variable.size for variable in found[0])
    return _only([variable for variable in found[0] if variable.size == longest], role)


def note_choice(role: str, chosen: Variable, found: list[list[Variable]], request: Request) -> None:
    """Note which variable is read, and which others might have been."""
    request.notes.remark(role, f"from {full_name(chosen)}")
    others = {full_name(v): v for group in found for v in group if v is not chosen}
    for name, other in others.items():
        count, total = 0, 0.0
        if request.notes.thorough:
            target = KINDS[Observed[role]].units
            to_table = None if target == "psu" else scaling(attribute(other, "units"), target)
            for index in range(len(other)) if other.ndim > 2 and other.size > 1e7 else [...]:
                values = read_values(other, index)
                values = values[np.isfinite(values)]
                count += values.size
                total += float((to_table.apply(values) if to_table else values).sum())
        request.notes.pass_over(role, name, count, total)


def companion(
    variable: Variable, role: str, names: Sequence[str], standard_names: Sequence[str], request: Request
) -> Variable | None:
    """Such a thing as the depth or pressure of `variable`. Of several, it is the one that fits it."""
    if (given := as_named(variable.group(), role, request)) is not None:
        return given
    found = candidates(root(variable.group()), names, standard_names)
    found = [fitting for group in found if (fitting := [v for v in group if fits(v, variable)])] or found
    if not found:
        return None
    listed = attribute(variable, "coordinates").split()
    return _only([v for v in found[0] if v.name in listed] or found[0], role)


def coordinate(variable: Variable, axis: str, request: Request) -> Variable | None:
    """The "longitude", "latitude" or "time" of `variable`: one that the source or it names, or else the file's."""
    if (given := as_named(variable.group(), axis, request)) is not None:
        return given
    names, units = _AXES[axis]
    variables = visible(variable.group()).values()
    edges = {attribute(v, "bounds") for v in variables}
    found = [
        v
        for v in variables
        if v.name not in edges
        and (
            attribute(v, "standard_name") == axis
            or v.name.lower() in names
            or units_of(v) in units
            or (axis == "time" and v.dimensions == (v.name,) and ("since" in units_of(v) or v.name == "date"))
        )
    ]
    if not found and axis == "time":
        found = [v for v in variables if "since" in units_of(v) and v.name not in edges and fits(v, variable)]
    if len(found) > 1:
        found = [v for v in found if fits(v, variable)] or found
    own = [name.rpartition("/")[2] for name in attribute(variable, "coordinates").split()]
    found = [v for v in found if v.name in (*own, *variable.dimensions)] or found
    found = [v for name in names for v in found if v.name.lower() == name][:1] or found
    return _only(found, axis) if found else None


def _only(found: list[Variable], role: str) -> Variable:
    if len(found) > 1:
        raise InputError(
            f"{found[0].group().filepath()}: {' and '.join(map(full_name, found))} could each be the {role}. "
            f"To choose, {advice(f'names.{role}={full_name(found[0])}')}."
        )
    return found[0]
