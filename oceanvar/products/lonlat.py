"""A period's means on a longitude-latitude grid."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import netCDF4
import numpy as np

from oceanvar.arrays import Array
from oceanvar.dates import Window, from_seconds
from oceanvar.errors import InputError
from oceanvar.files.cf import attribute, read_values
from oceanvar.files.formats import check_stamp
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.writing import storage
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.parallel.mpi import MPI
from oceanvar.products import conventions
from oceanvar.products.cells import Compass, level_edges
from oceanvar.products.currents import CurrentOverlaps
from oceanvar.products.mean_files import SUMMARY, TITLE
from oceanvar.products.overlaps import overlaps_of
from oceanvar.products.variables import COVARIANCE, GEOGRAPHIC, MEAN, MEANS, SPREAD, described

_CURRENTS = {"uo": "eastward", "vo": "northward"}
_FILL = netCDF4.default_fillvals["f4"]


def covered_by(path: Path) -> Window:
    """The time that a file's means are over."""
    with open_netcdf(path) as file:
        if not {"time_bnds", *MEANS} <= file.variables.keys():
            raise InputError(f"{path}: is not oceanvar's file of time means")
        return Window(*from_seconds(file["time_bnds"][0], attribute(file["time"], "calendar")))


class Regridder:
    """Averages over the sea in each new cell, so that integrals are kept. It works on one rank, a level at a time."""

    def __init__(self, grid: Grid, degrees: float) -> None:
        self._domain = Domain(grid, MPI.COMM_SELF)
        self._compass = Compass(self._domain)
        self._overlaps = overlaps_of(grid, degrees)
        self._currents = CurrentOverlaps(grid, self._overlaps)
        self._levels = range(int(grid.bottom_level.max()))

    def convert(self, source: Path, target: Path, own: Mapping[str, str]) -> None:
        """Regrid the file `source`, and give it the user's `own` attributes."""
        covered = covered_by(source)
        attributes = conventions.global_attributes(TITLE, SUMMARY, covered, own)
        with open_netcdf(source) as old:
            check_stamp(source, old.__dict__, self._domain.grid)
            if doubts := attribute(old, "approximations"):
                attributes["approximations"] = doubts
            with conventions.new_file(target, attributes) as new:
                self._add_cells(new, covered)
                for ending in ("", MEAN, SPREAD):
                    if "thetao" + ending in old.variables:
                        self._add_fields(old, new, ending)

    def _add_fields(self, old: netCDF4.Dataset, new: netCDF4.Dataset, ending: str) -> None:
        for name, mean in MEANS.items():
            deep = "depth" in old[name].dimensions
            mean = GEOGRAPHIC[_CURRENTS[name]] if name in _CURRENTS else mean
            measures = "area: areacello volume: volcello" if deep else "area: areacello"
            about = described(mean, ending, "area: mean where sea time: mean") | {"cell_measures": measures}
            _define(new, name + ending, ("time", *("depth", "lat", "lon")[not deep :]), about)
        sea = self._domain.grid.wet.astype(float)
        for k in (None, *self._levels):
            weights = sea if k is None else self._domain.thickness(k)
            total = self._overlaps.integral(weights)
            for name, integral in self._integrals(old, ending, k, weights):
                mean_value = np.divide(integral, total, out=np.full(total.shape, _FILL), where=total > 0)
                new[name + ending][(0,) if k is None else (0, k)] = mean_value

    def _integrals(
        self, old: netCDF4.Dataset, ending: str, k: int | None, weights: Array
    ) -> Iterator[tuple[str, Array]]:
        """Over each new cell, those of the fields of level `k`, or else of the surface's, times the `weights`."""

        def read(name: str) -> Array:
            return np.nan_to_num(read_values(old[name], (0,) if k is None else (0, k)))

        for name in MEANS:
            if name not in _CURRENTS and ("depth" in old[name].dimensions) == (k is not None):
                yield name, self._overlaps.integral(weights * read(name + ending))
        if k is None:
            return
        if ending == SPREAD:
            east, north = (read(name + SPREAD) for name in _CURRENTS.values())
            covariance = read(COVARIANCE) if COVARIANCE in old.variables else np.zeros(east.shape)
            currents = self._currents.of_spreads(weights, east, north, covariance)
        else:
            east, north = self._compass.turn(*(read(name + ending) for name in _CURRENTS))
            currents = self._currents.of_means(weights, east, north)
        yield from zip(_CURRENTS, currents, strict=True)

    def _add_cells(self, file: netCDF4.Dataset, covered: Window) -> None:
        grid, overlaps = self._domain.grid, self._overlaps
        conventions.add_time(file, [covered], 0.5)
        depths = conventions.bounds_between(level_edges(grid))
        conventions.add_axis(file, "depth", grid.gdept_1d[self._levels], depths[self._levels])
        for name, edges in (("lat", overlaps.latitude_edges), ("lon", overlaps.longitude_edges)):
            bounds = conventions.bounds_between(edges)
            conventions.add_axis(file, name, bounds.mean(axis=1), bounds)
        about = conventions.AREA | {"long_name": "area of the sea in each cell"}
        _define(file, "areacello", ("lat", "lon"), about)[:] = overlaps.integral(grid.wet.astype(float))
        about |= {
            "standard_name": "ocean_volume",
            "units": "m3",
            "long_name": "volume of the sea in each cell, at rest",
        }
        volume = _define(file, "volcello", ("depth", "lat", "lon"), about)
        for k in self._levels:
            volume[k] = overlaps.integral(self._domain.thickness(k))


def _define(
    file: netCDF4.Dataset, name: str, dimensions: tuple[str, ...], attributes: Mapping[str, str]
) -> netCDF4.Variable:
    shape = tuple(len(file.dimensions[dimension]) for dimension in dimensions)
    variable = file.createVariable(name, np.float32, dimensions, fill_value=_FILL, **storage(shape))
    variable.setncatts(dict(attributes))
    variable.set_var_chunk_cache(1)  # whole levels are written, so a cache would only hold memory
    return variable
