"""Copies of the user's forcing files that carry a member's anomalies of stress, heat and fresh water."""

import logging
import re
import shutil
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
from scipy.spatial import KDTree

from oceanvar.arrays import Array
from oceanvar.dates import Window, to_seconds
from oceanvar.errors import InputError
from oceanvar.files.atomic import atomic, write_failure
from oceanvar.files.cf import attribute, describe, has_numbered_dates, read_times, read_values, units_of
from oceanvar.files.layouts import NemoLayout
from oceanvar.files.lonlat import find_variable
from oceanvar.files.netcdf import open_netcdf
from oceanvar.grid.grid import Grid
from oceanvar.grid.regrid import i_axis_direction
from oceanvar.grid.sphere import unit_vectors
from oceanvar.models.forcing.air import AIR_DENSITY, DRAG
from oceanvar.models.forcing.anomaly import ForcingAnomaly
from oceanvar.models.forcing.quantities import KINDS, conversion
from oceanvar.models.forcing.records import files_for
from oceanvar.models.forcing.settings import ForcingFile

log = logging.getLogger(__name__)

# Stress goes as speed squared: it changes by 2ρCU for a change along the wind, and by ρCU for one across it.
_WIND_PER_STRESS = 1 / (1.5 * AIR_DENSITY * DRAG * 8.0)  # at a usual 8 m/s
_FILL = float(netCDF4.default_fillvals["f4"])
_NEIGHBOURS = 2  # records on each side of the window that NEMO may interpolate from
_PACKING = (
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
    "valid_range",
    "valid_min",
    "valid_max",
)


class _Carrier(NamedTuple):
    """A quantity that takes `factor` times an anomaly. It is recognised by names, and has the units of `kind`."""

    anomaly: str
    factor: float
    kind: str
    standard_name: str = ""
    names: str = ""


_CARRIERS = {
    "wind_east": _Carrier("stress_east", _WIND_PER_STRESS, "wind_east"),
    "wind_north": _Carrier("stress_north", _WIND_PER_STRESS, "wind_north"),
    "stress_east": _Carrier("stress_east", 1, "stress_east", "surface_downward_x_stress", "sozotaux tauuo"),
    "stress_north": _Carrier(
        "stress_north", 1, "stress_north", "surface_downward_y_stress", "sometauy tauvo"
    ),
    "longwave": _Carrier("heat", 1, "longwave"),
    "net_heat": _Carrier("heat", 1, "longwave", "surface_downward_heat_flux_in_sea_water", "qtot sohefldo"),
    "precipitation": _Carrier("freshwater", 1, "precipitation", names="prc_mod prc_mod1"),
    "net_evaporation": _Carrier(
        "freshwater", -1, "precipitation", "water_flux_out_of_sea_water", "emp sowaflup"
    ),
}
_POSITIVE = ("longwave", "precipitation")


class Target(NamedTuple):
    """A variable to perturb: for each record to change, how far through the window it is."""

    quantity: str
    variable: str
    shares: dict[int, float]
    entry: ForcingFile


def find_targets(entries: Sequence[ForcingFile], window: Window) -> dict[Path, list[Target]]:
    """By file, what can carry the anomalies of `window`."""
    targets: dict[Path, list[Target]] = {}
    for entry in entries:
        found = {}
        for path in files_for(entry.path, window):
            with open_netcdf(path) as file:
                found[path] = [
                    Target(quantity, variable.name, _shares(variable, entry, window), entry)
                    for quantity, variable in _carriers(file, entry).items()
                ]
        every = [target for each in found.values() for target in each]
        if every and not any(target.shares for target in every):
            raise InputError(
                f"{entry.path}: has no record near {window.start}. If it is a climatology, set climatology: true"
            )
        for path, each in found.items():
            if each := [target for target in each if target.shares]:
                targets[path] = list({t.variable: t for t in (*targets.get(path, ()), *each)}.values())
    names = [path.name for path in targets]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"forcing.files: two files are named {twice[0]}, and their copies share a folder")
    return targets


def warn_of_lost_anomalies(targets: dict[Path, list[Target]], anomalies: Iterable[str]) -> None:
    carried = {_CARRIERS[target.quantity].anomaly for each in targets.values() for target in each}
    if lost := [name for name in anomalies if name not in carried]:
        log.warning("Members get no anomaly of %s: nothing in forcing.files can carry it.", ", ".join(lost))


class ForcingCopier:
    """It works on whole fields, and never communicates."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def copy(self, source: Path, targets: list[Target], anomaly: ForcingAnomaly, folder: Path) -> None:
        """Write `source` under its own name in `folder`, with the whole grid's `anomaly` added."""
        try:
            with atomic(folder / source.name) as temporary, open_netcdf(source) as original:
                _duplicate(original, temporary, [target.variable for target in targets])
                with netCDF4.Dataset(temporary, "a") as file:
                    for target in targets:
                        if _CARRIERS[target.quantity].anomaly in anomaly.start:
                            self._perturb(original[target.variable], file[target.variable], target, anomaly)
        except RuntimeError as error:  # how netCDF4 reports a full disk
            raise write_failure(folder / source.name, error) from None

    def check(self, targets: dict[Path, list[Target]]) -> None:
        """Refuse a variable whose units or places are unknown."""
        for path, each in targets.items():
            with open_netcdf(path) as file:
                for target in each:
                    _scale(file[target.variable], target)
                    self._places(file[target.variable])

    def _perturb(
        self, old: netCDF4.Variable, new: netCDF4.Variable, target: Target, anomaly: ForcingAnomaly
    ) -> None:
        first, last = (
            self._at(old, target, end) * _scale(old, target) for end in (anomaly.start, anomaly.end)
        )
        for record, share in target.shares.items():
            index = (record, ...) if old.ndim > 2 else ...
            values, change = read_values(old, index), (1 - share) * first + share * last
            if target.quantity in _POSITIVE:  # limited both ways, so that the mean is kept
                change = np.clip(change, -values.clip(0), values.clip(0))
            new[index] = np.ma.masked_invalid(values + change)

    def _at(self, variable: netCDF4.Variable, target: Target, fields: dict[str, Array]) -> Array:
        """The anomaly of the nearest sea point. Vectors on the model's grid are along its axes, as NEMO reads them."""
        longitude, latitude, axes = self._places(variable)
        nearest, name = (
            self._sea.query(unit_vectors(longitude, latitude))[1],
            _CARRIERS[target.quantity].anomaly,
        )
        values = {key: field[self._grid.wet][nearest] for key, field in fields.items()}
        if (
            axes is None
            or not name.startswith("stress")
            or "ward_" in attribute(variable, "standard_name").replace("downward_", "")
        ):
            return values[name]
        (cosine, sine), east, north = axes, values["stress_east"], values["stress_north"]
        return cosine * east + sine * north if name == "stress_east" else cosine * north - sine * east

    def _places(self, variable: netCDF4.Variable) -> tuple[Array, Array, list[Array] | None]:
        """The longitude and latitude of its points, and on the model's grid the direction of the i axis."""
        grid, topology, shape = self._grid, self._grid.topology, variable.shape[-2:]
        # ERA5 and ERA5T share the dimension expver, and both are perturbed.
        between = zip(variable.dimensions[1:-2], variable.shape[1:-2], strict=True)
        if any(length > 1 and name != "expver" for name, length in between):
            raise InputError(f"{describe(variable)} has several levels, but forcing is at the surface")
        east, north = (_coordinate(variable, name) for name in ("longitude", "latitude"))
        if east is None or north is None or east.ndim == 2:
            for layout in map(NemoLayout, (False, True)):
                if layout.shape(topology) == shape:
                    j, i = np.ogrid[: shape[0], : shape[1]]
                    i = i - layout.margins(topology)[1]
                    axes = [topology.take(part, j, i, vector=True) for part in self._direction]
                    return topology.take(grid.glamt, j, i), topology.take(grid.gphit, j, i), axes
        if east is None or north is None:
            raise InputError(
                f"{describe(variable)} is not on the model's grid, and has no longitudes and latitudes"
            )
        longitude, latitude = (
            np.broadcast_to(
                read_values(axis)[:, None]
                if axis.dimensions == variable.dimensions[-2:-1]
                else read_values(axis),
                shape,
            )
            for axis in (east, north)
        )
        return longitude, latitude, None

    @cached_property
    def _direction(self) -> tuple[Array, Array]:
        return i_axis_direction(self._grid)

    @cached_property
    def _sea(self) -> KDTree:
        grid = self._grid
        return KDTree(unit_vectors(grid.glamt[grid.wet], grid.gphit[grid.wet]))


def _carriers(file: netCDF4.Dataset, entry: ForcingFile) -> dict[str, netCDF4.Variable]:
    """Those that `entry` names, or else all that are recognised."""
    if entry.variables:
        if absent := [name for name in entry.variables.values() if name not in file.variables]:
            raise InputError(f"{file.filepath()}: has no variable {absent[0]}, which forcing.files names")
        return {quantity: file[name] for quantity, name in entry.variables.items() if quantity in _CARRIERS}
    found = {}
    for quantity, carrier in _CARRIERS.items():
        known: list[Any] = [KINDS[quantity], carrier] if quantity in KINDS else [carrier]
        standard_names = [each.standard_name for each in known if each.standard_name]
        names = [name for each in known for name in each.names.split()]
        names += KINDS[quantity].spare_names.split() if quantity in _POSITIVE else []
        if (variable := find_variable(file, standard_names, names)) is not None:
            found[quantity] = variable
    return found


def _scale(variable: netCDF4.Variable, target: Target) -> float:
    """From an anomaly to the file's numbers. With no units they are SI, as NEMO reads them."""
    carrier = _CARRIERS[target.quantity]
    labelled = units_of(variable) or carrier.kind in target.entry.units
    return carrier.factor / (conversion(carrier.kind, variable, target.entry).scale if labelled else 1.0)


def _coordinate(variable: netCDF4.Variable, name: str) -> netCDF4.Variable | None:
    names, plane = (name, name[:3], f"nav_{name[:3]}"), variable.dimensions[-2:]
    units = "east" if name == "longitude" else "north"
    for other in variable.group().variables.values():
        fits = other.dimensions in (plane, plane[:1], plane[1:])
        if fits and (other.name.lower() in names or units_of(other) in (f"degrees{units}", f"degree{units}")):
            return other
    return None


def _shares(variable: netCDF4.Variable, entry: ForcingFile, window: Window) -> dict[int, float]:
    """Undated records all take the anomaly of the window's middle."""
    count = variable.shape[0] if variable.ndim > 2 else 1
    axis = variable.group().variables.get(variable.dimensions[0])
    if axis is None or count == 1 or not ("since" in units_of(axis) or has_numbered_dates(axis)):
        return dict.fromkeys(range(count), 0.5)
    if _repeats(axis) if entry.climatology is None else entry.climatology:
        return dict.fromkeys(range(count), 0.5)
    shares = (read_times(axis, window.calendar) - to_seconds(window.start)) / window.seconds
    reach = _NEIGHBOURS * np.nanmax(np.diff(shares))
    return {
        int(n): float(shares[n].clip(0, 1)) for n in np.flatnonzero((shares > -reach) & (shares < 1 + reach))
    }


def _repeats(axis: netCDF4.Variable) -> bool:
    """Whether a time axis is marked as a climatology's, or counts from year 0 or 1."""
    return bool({"climatology", "modulo"} & set(axis.ncattrs()) or re.search(r"since0*[01]-", units_of(axis)))


def _duplicate(original: netCDF4.Dataset, path: Path, changing: list[str]) -> None:
    """A copy, in which those of the `changing` variables that are packed become floats, with room to change."""
    packed = [name for name in changing if original[name].dtype.kind != "f"]
    if not packed:
        shutil.copyfile(original.filepath(), path)
        return
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({name: original.getncattr(name) for name in original.ncattrs()})
        for name, dimension in original.dimensions.items():
            file.createDimension(name, None if dimension.isunlimited() else len(dimension))
        for name, old in original.variables.items():
            attributes = {
                key: old.getncattr(key) for key in old.ncattrs() if name not in packed or key not in _PACKING
            }
            fill = _FILL if name in packed else attributes.pop("_FillValue", None)
            new = file.createVariable(
                name, "f4" if name in packed else old.dtype, old.dimensions, fill_value=fill
            )
            new.setncatts(attributes)
            new.set_auto_maskandscale(False)
            for index in range(len(old)) if old.ndim > 2 else [...]:
                new[index] = (
                    np.nan_to_num(read_values(old, index), nan=_FILL) if name in packed else old[index]
                )
