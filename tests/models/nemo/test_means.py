"""NEMO's own time means, from real files of XIOS and from made-up ones of its older output."""

import cftime
import numpy as np
import pytest

from oceanvar import load_grid
from oceanvar.dates import Window
from oceanvar.models.nemo.means import read_means
from tests.nemo_cases import read
from tests.observations.small_files import write_netcdf

START = cftime.datetime(1, 1, 1, calendar="360_day")


@pytest.mark.parametrize("name", ["gyre_4.2.0", "gyre_5.0"])
def test_a_real_yearly_mean_serves_only_a_window_of_that_year(data, name):
    folder = data / "nemo_regional" / name
    domain, year = load_grid(folder / "mesh_mask.nc"), Window.of_days(START, 360)
    mean = read_means(folder, domain, year, year)
    assert mean.fields.keys() == {"temperature", "salinity"} and not mean.doubts
    stored = read(next(folder.glob("*grid_T.nc")), "toce")
    assert np.array_equal(mean.fields["temperature"], stored * domain.mask())
    assert "spans two" in read_means(folder, domain, year, Window.of_days(START, 30)).doubts[0]
    month = Window.of_days(START, 30)
    assert not read_means(folder, domain, month, month).fields


@pytest.mark.parametrize("operation", ["ave(X)", "inst(X)"])
def test_daily_records_are_shared_out_and_freed_of_their_thickness(data, tmp_path, operation):
    domain = load_grid(data / "nemo_regional/gyre_4.2.0/mesh_mask.nc")
    thickness = np.full((3, *domain.shape), 12.0)
    temperature = np.array([1.0, 2.0, 6.0])[:, None, None, None]
    about = {"online_operation": operation, "interval_write": np.float32(86400)}
    variables = {
        name: ("time_counter deptht y x", values, about)
        for name, values in {"votemper": temperature * thickness, "vovvle3t": thickness}.items()
    }
    write_netcdf(tmp_path / "GYRE_1d_00010101_00010103_grid_T.nc", variables)
    window = Window.of_days(START, 3)
    mean = read_means(tmp_path, domain, window, Window(Window.of_days(START, 1).end, window.end))
    assert not mean.doubts
    if operation == "inst(X)":
        assert not mean.fields
    else:
        assert np.array_equal(mean.fields["temperature"], 4.0 * domain.mask())
