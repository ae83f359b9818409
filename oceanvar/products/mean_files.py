"""The file of a period's means, on the model's grid."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import netCDF4
import numpy as np

from oceanvar.dates import Window
from oceanvar.files.atomic import discard, partial_name, publish, write_failure
from oceanvar.files.writing import FieldWriter, storage
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.ocean.state import Fields
from oceanvar.parallel.failing import on_root
from oceanvar.products import conventions
from oceanvar.products.cells import corners, degrees_of, level_edges, stretch
from oceanvar.products.variables import COVARIANCE, GEOGRAPHIC, MEAN, MEANS, SPREAD, Mean, described

TITLE = "Time means of an ocean reanalysis"
SUMMARY = (
    "Time means of the control of an ensemble of ocean data assimilations. With two or more perturbed members, "
    "also the mean and the standard deviation of their time means."
)
_THICKNESS = Mean("T", "m", "cell_thickness", "thickness of the cells")
_MEASURES = {"cell_measures": "area: areacello"}
_ABOUT_COVARIANCE = {
    "long_name": "covariance of the eastward and northward velocities over the members",
    "units": "m2 s-2",
    "coverage_content_type": "modelResult",
}


def write_means(
    path: Path, domain: Domain, fields: Fields, covered: Window, doubts: Sequence[str], own: Mapping[str, str]
) -> None:
    """Write the `fields` of `means.statistics`, with the user's `own` attributes. Collective on the domain."""
    attributes = conventions.global_attributes(TITLE, SUMMARY, covered, own)
    if doubts:
        attributes["approximations"] = " ".join(doubts)
    draft = partial_name(path)
    with FieldWriter(draft, domain, attributes, covered.start) as out:
        for name, mean in (MEANS | GEOGRAPHIC).items():
            for ending in ("", MEAN, SPREAD):
                if name + ending in fields:
                    about = described(mean, ending) | (_MEASURES if mean.point == "T" else {})
                    vector = mean.point != "T" and ending != SPREAD
                    out.write(name + ending, fields[name + ending], mean.point, np.float32, vector, **about)
        if COVARIANCE in fields:
            out.write(COVARIANCE, fields[COVARIANCE], "T", np.float32, False, **_ABOUT_COVARIANCE | _MEASURES)
        at_rest = np.stack([domain.thickness(k) for k in range(domain.shape[0])])
        thickness = at_rest * stretch(domain, fields["zos"])
        out.write("thkcello", thickness, "T", np.float32, False, **described(_THICKNESS, "") | _MEASURES)
    on_root(domain.comm, lambda: _finish(draft, path, domain.grid, covered))


def _finish(draft: Path, path: Path, grid: Grid, covered: Window) -> None:
    """Add the cells' bounds and areas, which one rank can write alone, and give the file its name."""
    try:
        with netCDF4.Dataset(draft, "a") as file:
            conventions.add_time(file, [covered], 0.5)
            conventions.add_axis(file, "depth", grid.gdept_1d, conventions.bounds_between(level_edges(grid)))
            _add_cells(file, grid)
        publish(draft, path)
    except (OSError, RuntimeError) as error:
        raise write_failure(path, error) from error
    finally:
        discard(draft)


def _add_cells(file: netCDF4.Dataset, grid: Grid) -> None:
    for name in file.variables:
        if name.startswith(("longitude", "latitude")):
            conventions.describe_coordinate(file[name])
    longitude, latitude = degrees_of(corners(grid))
    centre = grid.glamt[..., None]
    file.createDimension("vertices", 4)
    for name, values in (
        ("longitude", centre + (longitude - centre + 180) % 360 - 180),
        ("latitude", latitude),
    ):
        file[name].bounds = f"vertices_{name}"
        file.createVariable(f"vertices_{name}", np.float32, ("y", "x", "vertices"), zlib=True)[:] = values
    area = file.createVariable("areacello", np.float64, ("y", "x"), **storage(grid.shape[1:]))
    words = "area of the sea's cells, and zero on land and at the north fold's copies"
    area.setncatts(conventions.AREA | {"long_name": words, "coordinates": "longitude latitude"})
    area[:] = grid.e1t * grid.e2t * grid.wet
