"""What CF and ACDD ask of every file of products."""

import contextlib
import importlib.metadata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from oceanvar.arrays import Array
from oceanvar.dates import TIME_UNITS, Window, to_seconds
from oceanvar.files.atomic import atomic, write_failure
from oceanvar.files.formats import FORMAT_VERSION

_AXES = {
    "time": {"standard_name": "time", "units": TIME_UNITS, "axis": "T"},
    "depth": {"standard_name": "depth", "units": "m", "positive": "down", "axis": "Z"},
    "lat": {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"},
    "lon": {"standard_name": "longitude", "units": "degrees_east", "axis": "X"},
}
AREA = {"standard_name": "cell_area", "units": "m2", "coverage_content_type": "auxiliaryInformation"}


def global_attributes(title: str, summary: str, covered: Window, own: Mapping[str, str]) -> dict[str, Any]:
    """They hold no time of writing, so that a run gives the same files whenever it is made."""
    return {
        "Conventions": "CF-1.8, ACDD-1.3",
        "title": title,
        "summary": summary,
        "keywords": "ocean reanalysis, ensemble data assimilation, temperature, salinity, sea level, sea ice",
        "source": "oceanvar",
        "history": f"Written by oceanvar {importlib.metadata.version('oceanvar')}",
        "time_coverage_start": f"{covered.start.isoformat()}Z",
        "time_coverage_end": f"{covered.end.isoformat()}Z",
        **own,
        "format_version": FORMAT_VERSION,
    }


@contextlib.contextmanager
def new_file(path: Path, attributes: Mapping[str, Any]) -> Iterator[netCDF4.Dataset]:
    """A file for one rank to write, which appears only when it is whole."""
    try:
        with atomic(path) as temporary, netCDF4.Dataset(temporary, "w") as file:
            file.setncatts(dict(attributes))
            yield file
    except RuntimeError as error:
        raise write_failure(path, error) from error


def add_axis(file: netCDF4.Dataset, name: str, values: Array, bounds: Array) -> None:
    """Give a file an axis with the `bounds` of its cells, or complete one that it has."""
    if "bnds" not in file.dimensions:
        file.createDimension("bnds", 2)
    if name not in file.variables:
        file.createDimension(name, None if name == "time" else len(values))
        file.createVariable(name, np.float64, (name,))
    file[name].setncatts(_AXES[name] | {"bounds": f"{name}_bnds"})
    describe_coordinate(file[name])
    file[name][:] = values
    file.createVariable(f"{name}_bnds", np.float64, (name, "bnds"))[:] = bounds


def add_time(file: netCDF4.Dataset, spans: Sequence[Window], share: float) -> None:
    """Each time is a `share` of the way through its span."""
    bounds = np.array([[to_seconds(span.start), to_seconds(span.end)] for span in spans])
    add_axis(file, "time", (1 - share) * bounds[:, 0] + share * bounds[:, 1], bounds)
    file["time"].calendar = spans[0].calendar


def describe_coordinate(variable: netCDF4.Variable) -> None:
    variable.setncatts({"long_name": variable.standard_name, "coverage_content_type": "coordinate"})


def bounds_between(edges: Array) -> Array:
    """The two bounds of each cell, from the edges of them all."""
    return np.stack([edges[:-1], edges[1:]], axis=1)
