"""A swath of any size, for the memory and time that dense data take."""

from pathlib import Path

import numpy as np
from netCDF4 import Dataset

from oceanvar.config.settings import RunSettings
from oceanvar.constants import DAY
from oceanvar.parallel.noise import Noise

_PIXELS = 1000  # across the swath
_LINES_AT_ONCE = 250
_WEST, _EAST, _SOUTH, _NORTH = -170.0, -100.0, -30.0, 30.0


def swath_settings(folder: Path) -> RunSettings:
    """One analysis of `swath.nc` and `background.nc` in `folder`, on a grid so small that the data decide the cost."""
    return RunSettings.model_validate(
        {
            "grid": {"generate": "tripolar", "degrees": 4, "levels": 10},
            "start": "2025-01-01",
            "state": {"file": str(folder / "background.nc")},
            "observations": [{"files": str(folder / "swath.nc")}],
            "covariance": {"solver": "fused", "normalisation": {"method": "analytic"}},
            "output": str(folder / "output"),
        }
    )


def write_swath(path: Path, count: int) -> None:
    """About `count` SSTs of one day over the tropical Pacific, packed and flagged as GHRSST's are."""
    lines = max(count // _PIXELS, 1)
    with Dataset(path, "w") as file:
        file.createDimension("nj", lines)
        file.createDimension("ni", _PIXELS)
        chunk = (min(lines, _LINES_AT_ONCE), _PIXELS)
        kinds = {"lon": "f4", "lat": "f4", "sea_surface_temperature": "i2", "quality_level": "i1"}
        lon, lat, sst, quality = (
            file.createVariable(name, kind, ("nj", "ni"), zlib=True, complevel=1, chunksizes=chunk)
            for name, kind in kinds.items()
        )
        time = file.createVariable("time", "f8", ("nj",))
        time.units = "seconds since 2025-01-02"
        time[:] = DAY * (np.arange(lines) + 0.5) / lines
        lon.units = "degrees_east"
        lat.units = "degrees_north"
        sst.setncatts({"units": "kelvin", "scale_factor": 0.01, "add_offset": 273.15})
        for variable in (lon, lat, sst, quality):
            variable.set_var_chunk_cache(0)
        for first in range(0, lines, _LINES_AT_ONCE):
            rows = slice(first, min(first + _LINES_AT_ONCE, lines))
            line, pixel = np.mgrid[rows, :_PIXELS]
            index = line * _PIXELS + pixel
            latitude = _SOUTH + (_NORTH - _SOUTH) * (line + 0.5) / lines
            lon[rows] = _WEST + (_EAST - _WEST) * (pixel + 0.5) / _PIXELS
            lat[rows] = latitude
            sst[rows] = 301.0 - 7e-3 * latitude**2 + 0.4 * Noise(0, "swath").normal(index)
            quality[rows] = np.where(Noise(0, "clouds").uniform(index) < 0.02, 1, 5)
