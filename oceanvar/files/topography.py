"""The mean dynamic topography, against which sea level anomalies are compared."""

from pathlib import Path
from typing import Self

from pydantic import model_validator

from oceanvar import paths
from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.lonlat import read_lonlat
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.reading import read_field
from oceanvar.grid.domain import Domain
from oceanvar.grid.regrid import regrid
from oceanvar.parallel.failing import on_root
from oceanvar.settings import Settings

MEAN_SSH_FILE = "mean_ssh.nc"
_REACH_M = 200e3  # sea farther than this from the data has no topography, and its SLA is not used
_NAMES = ("mdt", "sossheig", "zos", "ssh")


class TopographySettings(Settings):
    file: str | None = None
    """A field in m, on the model's grid or on a longitude-latitude one."""
    variable: str | None = None
    """Its name in that file. Default: `mdt`, `sossheig`, `zos` or `ssh`."""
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
    name, on_model_grid = on_root(domain.comm, lambda: _find(path, settings.variable))
    if on_model_grid:
        return read_field(path, domain, name).reshape(domain.box.shape)
    return regrid(on_root(domain.comm, lambda: read_lonlat(path, [name])), domain, _REACH_M)


def _find(path: Path, variable: str | None) -> tuple[str, bool]:
    """The field's name, and whether it lacks the one-dimensional axes of a longitude-latitude grid."""
    with open_netcdf(path) as file:
        wanted = (variable,) if variable else _NAMES
        name = next((name for name in wanted if name in file.variables), None)
        if name is None:
            raise InputError(
                f"{path}: has no {' or '.join(wanted)}. Name the field in mean_dynamic_topography.variable."
            )
        if (units := getattr(file[name], "units", "m")) not in ("m", "meter", "meters", "metre", "metres"):
            raise InputError(f"{path}: {name} is in {units}, and should be in m")
        axes = [file[axis] for axis in file[name].dimensions[-2:] if axis in file.variables]
        return name, not any("degree" in str(getattr(axis, "units", "")) for axis in axes)
