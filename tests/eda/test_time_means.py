"""Perfect data that are averaged over time depart by nothing from a model with a daily cycle."""

from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from oceanvar.commands.run import run
from oceanvar.dates import Window, from_seconds
from oceanvar.models.nemo import process
from oceanvar.observations.feedback.reading import read_feedback
from oceanvar.observations.feedback.writing import write_feedback
from oceanvar.observations.kinds import Observed
from oceanvar.observations.operator.instants import Hours, Instants
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from tests import stand_in
from tests.lonlat_files import write_lonlat
from tests.nemo_cases import read, settings_of, stand_in_case
from tests.observations.made_up import table
from tests.observations.small_files import seconds, write_csv, write_netcdf
from tests.still_model import daily_cycle, run_still

START = seconds("2025-01-01")
HOURS = {"all day": range(1, 24), "two passes": (2, 14), "afternoon": (13, 14, 15, 16), "once": (9,)}


def uniform_state(folder):
    fields = {"thetao": (20.0, {"units": "degC"}), "so": (35.0, {"units": "1e-3"})}
    return {"file": str(write_lonlat(folder / "climatology.nc", fields, depth=[0.0, 6000.0]))}


def hourly(folder):
    """Each pattern of hours in a cell of its own, with unequal errors: SST, and a mooring's current and temperature."""
    rows = []
    for number, hours in enumerate(HOURS.values()):
        for hour in hours:
            where = f"2025-01-01T{hour:02}:00,{-170 + 20 * number},-20"
            change, error = daily_cycle(3600 * hour), 0.2 + 0.1 * (hour % 3)
            rows += [f"sst,{where},,{20 + change},{error}", f"temperature,{where},5,{20 + change},"]
            rows.append(f"u,{where},15,{change},{error}")
    return {
        "state": uniform_state(folder),
        "observations": [{"files": str(write_csv(folder / "seen.csv", *rows))}],
    }


@pytest.mark.mpi
@pytest.mark.parametrize("held", [10**6, 1])
def test_a_super_observation_meets_the_models_mean_over_its_own_hours(mpi_tmp_path, held):
    world = MPI.COMM_WORLD
    settings = on_root(world, lambda: hourly(mpi_tmp_path))
    rows, entries = run_still(mpi_tmp_path / "out", True, world, **settings, keep={"surface_rows": held})
    for kind in (Observed.sst, Observed.temperature, Observed.u):
        slant = 0.005 * (kind == Observed.u)  # the grid's i axis is not quite eastward
        used = rows.used & (rows.variable == kind)
        assert used.sum() >= len(HOURS) and np.ptp(rows.value[used]) > 0.2
        np.testing.assert_allclose(entries["Hx"][used], rows.value[used], rtol=slant, atol=1e-5)


@pytest.mark.parametrize("hour", [12, 14, 23])
def test_a_daily_mean_meets_the_models_daily_mean_wherever_its_day_ends(tmp_path, hour):
    kinds, depths = [Observed.sst, Observed.temperature, Observed.temperature], [0, 5, 300]
    means = table(
        kinds, -150, -20, depths, time=START + 3600 * hour, value=20.0, cast=[0, 1, 1], duration=86400
    )
    write_feedback(tmp_path, means, "standard", {})
    sources = [{"files": str(tmp_path / "*fb.nc")}]
    rows, entries = run_still(tmp_path / "out", True, state=uniform_state(tmp_path), observations=sources)
    assert rows.used.sum() == 3 and abs(daily_cycle(3600 * hour)) > 0.1
    np.testing.assert_allclose(entries["Hx"], 20.0, atol=1e-5)


@pytest.mark.parametrize(
    ("methods", "expected"), [("TIME: mean", 20.0), ("time: point", 20 + daily_cycle(43200))]
)
def test_a_moorings_daily_means_meet_the_models(tmp_path, methods, expected):
    about = {"standard_name": "sea_water_potential_temperature", "units": "degC", "cell_methods": methods}
    variables = {
        "TIME": ("TIME", [0.5, 1.5, 2.5], {"units": "days since 2025-01-01"}),
        "DEPTH": ("DEPTH", [5.0, 300.0], {"units": "m"}),
        "LATITUDE": ("", -20.0, {"units": "degrees_north"}),
        "LONGITUDE": ("", -150.0, {"units": "degrees_east"}),
        "TEMP": ("TIME DEPTH", np.full((3, 2), 20.0), about),
    }
    sources = [{"files": str(write_netcdf(tmp_path / "mooring.nc", variables))}]
    rows, entries = run_still(tmp_path / "out", True, state=uniform_state(tmp_path), observations=sources)
    assert entries["Hx"][rows.used] == pytest.approx([expected] * 2, abs=1e-5)


def test_a_mean_needs_nearly_all_its_instants():
    window = Window(*(from_seconds(time, "standard") for time in (0, 86400)))
    hours = Hours(
        np.array([0, 0, 1, 1], "u8"), np.array([30.0, 7200, 30, 7200]), np.array([0.05, 0.95, 0.5, 0.5])
    )
    instants = Instants(table("sst", [0, 10, 20], 0), hours, window)
    values = np.where(instants.table.time < 60, np.nan, instants.table.longitude)
    np.testing.assert_array_equal(instants.mean(values), [0, np.nan, 20])
    short = replace(window, end=from_seconds(7200, "standard"))
    times = Instants(table("sst", 0, 0, duration=86400), Hours.concatenate(), short).table.time
    assert ((times >= 60) & (times <= 7200)).all()


def test_nemo_is_asked_for_each_hour_of_a_super_observation(data, tmp_path, monkeypatch):
    def launch(command, folder, *limits):
        stand_in.main(Path(folder), command[-1])
        for path in Path(folder).glob("sstfb_fdbk_*.nc"):
            with netCDF4.Dataset(path, "a") as file:
                file["SST_Hx"][:] += daily_cycle(86400 * file["JULD"][:])[:, None]

    monkeypatch.setattr(process, "launch", launch)
    case = stand_in_case(data, tmp_path, "4.2")
    j, i = np.argwhere(read(case["grid"]["file"], "tmask")[4, 8:12])[5] + (8, 0)
    place = ",".join(str(read(case["grid"]["file"], name)[j, i]) for name in ("glamt", "gphit"))
    sst = read(case["state"]["file"], "tn")[0, j, i]
    rows = [f"sst,2020-01-03T{hour:02}:00,{place},,{sst + daily_cycle(3600 * hour)}," for hour in (1, 2, 11)]
    seen = write_csv(tmp_path / "hourly.csv", *rows)
    run(settings_of(case, observations=[{"files": str(seen)}], assimilate=False))
    found, entries = read_feedback([tmp_path / "out/cycles/20200103T0000/member-00/sstfb.nc"])
    assert found.used.sum() == 1
    assert entries["Hx"][found.used] == pytest.approx(found.value[found.used], abs=1e-4)
