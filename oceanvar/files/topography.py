"""The mean dynamic topography, against which sea level anomalies are compared."""

from pathlib import Path
from typing import Self

import numpy as np
from pydantic import model_validator

from oceanvar import paths
from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute
from oceanvar.files.layouts import NemoLayout
from oceanvar.files.lonlat import find_variable, is_lonlat, read_lonlat
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.reading import read_field
from oceanvar.files.units import scaling
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.grid.regrid import regrid
from oceanvar.parallel.failing import on_root
from oceanvar.settings import Settings

MEAN_SSH_FILE = "mean_ssh.nc"
_REACH_M = 200e3  # sea farther than this from the data has no topography, and its SLA is not used
_HIGHEST_M = 5.0
_NAMES = ("mdt", "sossheig", "zos", "ssh", "eta_t")
_STANDARD_NAME = "sea_surface_height_above_geoid"


class TopographySettings(Settings):
    file: str | None = None
    """A field in m or cm, on the model's grid or on a longitude-latitude one."""
    variable: str | None = None
    """Its name in that file. Default: `mdt`, `sossheig`, `zos`, `ssh`, `eta_t`, or by its standard name."""
    from_run: str | None = None
    """Instead, an earlier run's output folder, whose mean sea level is taken."""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.file is None) == (self.from_run is None):
            raise ValueError("give one of `file` and `from_run`")
        return self


def read_topography(settings: TopographySettings, domain: Domain) -> Array:
    """This rank's part, in m. Collective."""
    path = (
        paths.expand(settings.file) if settings.file else paths.expand(str(settings.from_run)) / MEAN_SSH_FILE
    )
    name, metres, on_model_grid = on_root(domain.comm, lambda: _find(path, settings.variable, domain.grid))
    if on_model_grid:
        level = metres * read_field(path, domain, name).reshape(domain.box.shape)
    else:
        level = metres * regrid(on_root(domain.comm, lambda: read_lonlat(path, [name])), domain, _REACH_M)
    # Lakes lie at their own levels, so only a field that is too high nearly everywhere is refused.
    sea = (domain.bottom_level() > 0) & np.isfinite(level)
    if domain.sum(1.0 * (sea & (np.abs(level) > _HIGHEST_M))) > domain.sum(1.0 * sea) / 2:
        raise InputError(
            f"{path}: {name} is beyond {_HIGHEST_M:g} m over most of the sea, as no mean dynamic topography is. "
            "It may be a mean sea surface, or in cm with no `units` that say so."
        )
    return level


def _find(path: Path, variable: str | None, grid: Grid) -> tuple[str, float, bool]:
    """The field's name, the metres in its unit, and whether it is meant to be on the model's grid."""
    with open_netcdf(path) as file:
        wanted = (variable,) if variable else _NAMES
        field = next((file[name] for name in wanted if name in file.variables), None)
        if field is None and not variable:
            field = find_variable(file, [_STANDARD_NAME], _NAMES)
        if field is None:
            held = ", ".join(name for name, each in file.variables.items() if each.ndim >= 2)
            raise InputError(
                f"{path}: has no {' or '.join(wanted)}, but has {held or 'no field'}. "
                "Name the field in mean_dynamic_topography.variable."
            )
        if (metres := scaling(units := attribute(field, "units") or "m", "m")) is None:
            raise InputError(f"{path}: {field.name} is in {units}, and should be in m or cm")
        axes = [file[axis] for axis in field.dimensions[-2:] if axis in file.variables]
        labelled = any("degree" in attribute(axis, "units") for axis in axes)
        # A model's own regular grid has axes too, but needs no interpolation.
        fits = field.shape[-2:] in (NemoLayout(halos).shape(grid.topology) for halos in (False, True))
        is_nemos = fits and not {"lon", "longitude"} & {name.lower() for name in file.variables}
        return field.name, metres.scale, not labelled and (is_nemos or not is_lonlat(field))
