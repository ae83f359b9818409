"""H against the bilinear values in NEMO's feedback files. `pytest -s` prints the differences."""

from dataclasses import replace

import cftime
import netCDF4
import numpy as np
import pytest

from oceanvar.dates import Window
from oceanvar.files.grids import read_grid
from oceanvar.observations.operator.locator import Locator
from tests.observations.made_up import serial_operator, table

WINDOW = Window.of_days(cftime.datetime(2020, 1, 3, calendar="standard"), 0.5)
STATE = {"temperature": "tn", "salinity": "sn", "ssh": "sshn", "sic": "iceconc"}
# The file, NEMO's value, its rounding to single precision, and the most that the methods may differ by.
KINDS = {
    "temperature": ("profb", "POTM_Hx", 3e-6, 0.02),
    "salinity": ("profb", "PSAL_Hx", 3e-6, 0.025),
    "sst": ("sstfb", "SST_Hx", 3e-6, 0.02),
    "sla": ("slafb", "SLA_SSH", 2e-7, 0.02),
    "sic": ("sicfb", "ICECONC_Hx", 2e-7, 0.003),
}


def read(path):
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        return {name: variable[:] for name, variable in file.variables.items()}


def accepted_by_nemo(folder, variable):
    name, entry, *_ = KINDS[variable]
    file = read(folder / "feedback_h3_msshc1" / f"{name}_fdbk_0000.nc")
    n, k = np.nonzero((file[entry] != 99999) & (file[entry.split("_")[0] + "_LEVEL_QC"] & 4 == 0))
    place = file["LONGITUDE"][n], file["LATITUDE"][n], file["DEPTH"][n, k] if name == "profb" else 0.0
    return table(variable, *place, time=np.round(86400 * file["JULD"][n]), value=file[entry][n, k])


def sample(locator, rows, states):
    sampler = serial_operator(locator, rows).sampler(WINDOW)
    for step in range(13):
        sampler(step, 12, {name: field[step] for name, field in states.items()})
    return sampler.result()


def on_moving_levels(locator, rows, states):
    """H with each corner's levels stretched by 1 + ssh / depth, as NEMO's are."""
    grid, (columns, weights, _) = locator.grid, locator.stencil(rows.longitude, rows.latitude, rows.depth)
    n, column = np.nonzero(weights)[0], columns[weights > 0]
    corners = replace(rows[n], longitude=grid.glamt.take(column), latitude=grid.gphit.take(column))
    ssh = sample(locator, replace(corners, variable=np.full(n.size, 3, "i1")), states)
    depth = np.minimum(corners.depth / (1 + ssh / grid.depth.take(column)), grid.depth.take(column))
    return np.bincount(n, weights[weights > 0] * sample(locator, replace(corners, depth=depth), states))


@pytest.mark.parametrize("run", ["nemo4.0.4/Tpivot", "nemo4.2/Tpivot", "nemo4.2/Fpivot"])
@pytest.mark.parametrize("variable", KINDS)
def test_h_is_nemos_but_for_its_fixed_levels_and_polar_plane(data, run, variable):
    folder, (*_, rounding, most) = data / "nemo" / run, KINDS[variable]
    grid, trajectory = read_grid(folder / "mesh_mask.nc"), read(folder / "trajectory.nc")
    inside = np.s_[..., :-1, 1:-1] if "4.0" in run else ...
    states = {name: trajectory[stored][inside] for name, stored in STATE.items()}
    locator, rows = Locator(grid), accepted_by_nemo(folder, variable)
    difference = np.abs(sample(locator, rows, states) - rows.value)
    assert len(rows) > 130
    assert difference.max() < most

    # With both taken away, only rounding is left. That leaves out the cell that holds the pole, and data at the
    # first level's depth, which NEMO's own first level can sink below.
    locator._cells = locator._cells._replace(cap=1e-9)
    found = locator.stencil(rows.longitude, rows.latitude).home >= 0
    rest = rows[found & (rows.depth != grid.gdept_1d[0])]
    left = np.abs(on_moving_levels(locator, rest, states) - rest.value)
    polar = np.abs(rows.latitude) > 67.5
    print(
        f"\n{run} {variable}: {len(rows)} values, RMS {np.sqrt(np.mean(difference**2)):.1e}, largest polar "
        f"{difference[polar].max():.1e}, elsewhere {difference[~polar].max():.1e}, left {left.max():.1e}"
    )
    assert left.size > 0.85 * len(rows)
    assert left.max() < rounding
