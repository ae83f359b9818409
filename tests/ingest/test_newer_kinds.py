"""Currents, satellite salinity and absolute sea level."""

import numpy as np
import pytest

from oceanvar.errors import InputError
from oceanvar.ingest.sources import read_observations
from oceanvar.observations.feedback.reading import read_feedback
from oceanvar.observations.feedback.writing import write_feedback
from oceanvar.observations.kinds import Observed
from oceanvar.observations.screening.selection import Selector
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Reason
from tests.observations.made_up import alone, globe, screened, table
from tests.observations.small_files import (
    assert_same_table,
    read_with,
    rows_of,
    seconds,
    write_csv,
    write_netcdf,
)


def mooring(path, **variables):
    place = {
        "time": ("time", [1.0], {"units": "days since 2025-01-01"}),
        "lon": ("", 10.0),
        "lat": ("", 20.0),
    }
    return write_netcdf(path, place | variables)


def current(direction, units="cm s-1"):
    return "time z", [[10.0, 30.0]], {"standard_name": f"{direction}ward_sea_water_velocity", "units": units}


def test_a_source_that_lists_nothing_takes_everything(tmp_path):
    depth, temperature = ("z", [5.0, 50.0], {"units": "m"}), ("time z", [[9.0, 8.0]], {"units": "degC"})
    path = mooring(tmp_path / "a.nc", depth=depth, TEMP=temperature, east=current("east"))
    assert rows_of(read_with(path)[0], Observed.u, "depth", "value") == [(5, 0.1), (50, 0.3)]
    assert set(read_with(path, variables="temperature")[0].variable) == {Observed.temperature}


def test_a_profile_of_currents_needs_its_depths(tmp_path):
    with pytest.raises(InputError, match="has no depth or pressure"):
        read_with(mooring(tmp_path / "a.nc", north=current("north")))


def test_centimetres_that_are_called_metres_are_refused(tmp_path):
    rows = [f"u,2025-01-02,{n},0,15,{20 + n}," for n in range(6)]
    with pytest.raises(InputError, match=r"units\.u=cm/s"):
        read_with(write_csv(tmp_path / "a.csv", *rows))


def test_csv_and_feedback_files_hold_every_kind(tmp_path):
    rows = ["u,2025-01-02,1,2,15,0.2,0.1", "v,2025-01-02,1,2,15,-0.3,", "sss,2025-01-02,1,2,,35.5,"]
    rows += ["adt,2025-01-02,1,2,,0.7,", "sla,2025-01-02,1,2,,0.1,"]
    taken = read_observations(write_csv(tmp_path / "a.csv", *rows))
    assert rows_of(taken, Observed.v, "depth", "value") == [(15, -0.3)]
    assert rows_of(taken, Observed.sla, "value", "absolute") == [(0.1, False), (0.7, True)]
    write_feedback(tmp_path, taken, "standard", {})
    assert sorted(path.name for path in tmp_path.glob("*.nc")) == ["slafb.nc", "sssfb.nc", "velfb.nc"]
    assert_same_table(read_feedback(tmp_path.glob("*.nc"))[0], taken)


def test_the_swaths_have_their_own_times_and_smos_its_quality(data):
    smap, _ = read_with(data / "field/sss/not_empty_smap.h5")
    assert smap.time.min() == pytest.approx(seconds("2015-03-31T16:42:42"), abs=1)
    smos, _ = read_with(
        data / "field/sss/sss_smos_1.nc", flags={"Dg_quality_SSS_corr": ["< 150", "not unset"]}
    )
    assert smos.time.min() == pytest.approx(seconds("2021-06-30T21:14"), abs=60)
    assert (smos.used.sum(), smos.value[smos.used].mean()) == (7, pytest.approx(36.5186, abs=5e-5))


def test_a_map_gives_its_anomaly_unless_its_absolute_level_is_named(data):
    path = data / "field/adt/dt_blacksea_allsat_phy_l4_20160707_20200801.nc"
    assert not read_with(path)[0].absolute.any()
    taken, _ = read_with(path, names={"sla": "adt"})
    assert (taken.absolute.sum(), taken.value.mean()) == (2957, pytest.approx(0.372463, abs=1e-6))


@pytest.mark.parametrize("mdt", [None, np.full(2, 0.4)])
def test_an_absolute_level_is_compared_with_the_whole_sea_level(mdt):
    rows = table("sla", 0, 0, error=0.1, absolute=[True, False])
    rows, model, _ = screened(rows, 0.6, sd=1, mdt=mdt, sla_offset=False)
    assert (rows.reason[0], model[0]) == (Reason.used, 0.6)
    assert rows.reason[1] == Reason.no_mdt if mdt is None else model[1] == pytest.approx(0.2)


def test_hourly_currents_become_daily_means_in_each_level():
    hours = np.arange(1, 25)
    tide = 0.1 + 0.3 * np.sin(2 * np.pi * hours / 12)
    rows = table("u", -30, 30, np.repeat([3, 500], 24), time=np.tile(3600 * hours, 2), value=[*tide, *-tide])
    selected = Selector(alone(globe().grid), globe(), ScreeningSettings()).select(rows)
    assert rows_of(selected[selected.used], Observed.u, "depth", "value") == [(3, 0.1), (500, -0.1)]
