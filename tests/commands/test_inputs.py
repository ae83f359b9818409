"""Whole runs on awkward layouts and bad input. Every rank takes part, in one group or in two."""

import os
import shutil

import netCDF4
import numpy as np
import pytest

from oceanvar.commands.run import run
from oceanvar.config.loading import load_settings
from oceanvar.errors import InputError
from oceanvar.files.grids import write_grid
from oceanvar.files.joint import SERIAL_SWITCH
from oceanvar.files.states import write_state
from oceanvar.grid import domain as domains
from oceanvar.grid.partition import Box, regular_boxes
from oceanvar.grid.settings import GridSettings
from oceanvar.ocean.analytic import analytic_ocean
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from tests.jobs import configure, fields, summary
from tests.lonlat_files import write_lonlat
from tests.outputs import contents, differences, run_here

pytestmark = pytest.mark.mpi

WORLD = MPI.COMM_WORLD
BASIN = {"generate": "basin", "degrees": 2.5, "levels": 5}
HEADER = "variable,time,longitude,latitude,depth,value,error\n"
ROW = "temperature,2025-01-02T12:00,-40,40,100,14,0.5\n"
BASE = {
    "grid": BASIN,
    "start": "2025-01-01",
    "window_days": 1,
    "cycles": 2,
    "ensemble": {"members": 1},
    "covariance": {"solver": "fused", "normalisation": {"method": "analytic"}},
    "screening": {"background_check": None},
}


def with_a_rank_of_land(grid, count, land_cost):
    """The last rank has the basin's western rim, and nothing else."""
    _, nj, ni = grid.shape
    if count == 1:
        return [Box(0, nj, 0, ni)]
    assert not grid.wet[:, 0].any()
    return [*(box._replace(i0=1) for box in regular_boxes(grid, count - 1, 1)), Box(0, nj, 0, 1)]


@pytest.mark.parametrize("serial", ["0", "1"])
def test_no_observation_then_one_with_a_rank_of_land(mpi_tmp_path, monkeypatch, serial):
    monkeypatch.setenv(SERIAL_SWITCH, serial)
    monkeypatch.setattr(domains, "balanced_boxes", with_a_rank_of_land)
    folder, table = mpi_tmp_path / "à tous", mpi_tmp_path / "une donnée.csv"

    def alone():
        table.write_text(HEADER + ROW)
        run_here(configure(mpi_tmp_path / "alone", BASE, observations=str(table)))
        return configure(folder, BASE, observations=str(table))

    run(load_settings(on_root(WORLD, alone), ["ensemble.groups=1"]))
    first, second = (cycle["observations"] for cycle in summary(folder))
    assert first == {} and second["temperature"]["used"] == 1
    assert [fields(folder, "assim_background_increments.nc", n)["bckint"].any() for n in (0, 1)] == [
        False,
        True,
    ]
    assert not differences(contents(folder), contents(mpi_tmp_path / "alone"))


def set_value(path, name, value):
    with netCDF4.Dataset(path, "r+") as file:
        file[name][(0,) * (file[name].ndim - 2) + (5, 5)] = value


def winds(folder, days=3, units="m/s"):
    time = (np.arange(days + 1.0), {"units": "days since 2025-01-01"})
    write_lonlat(folder / "winds.nc", {"u10": (5.0, {"units": units}), "v10": (0.0, {"units": "m/s"})}, time)


FAULTS = {
    "state-1.nc: no such file": lambda folder: (folder / "state-1.nc").unlink(),
    "state-1.nc: the file is truncated": lambda folder: os.truncate(folder / "state-1.nc", 9000),
    "state-1.nc: .*temperature": lambda folder: set_value(folder / "state-1.nc", "temperature", np.nan),
    "state-0.nc: .*salinity": lambda folder: set_value(folder / "state-0.nc", "salinity", np.ma.masked),
    "mesh.nc: the file is empty": lambda folder: os.truncate(folder / "mesh.nc", 0),
    "mesh.nc: .*e1t": lambda folder: set_value(folder / "mesh.nc", "e1t", 0),
    r"obs/\*.csv": lambda folder: shutil.rmtree(folder / "obs"),
    "a.csv.*line 3": lambda folder: (folder / "obs/a.csv").write_text(HEADER + ROW + ROW.replace("14", "x")),
    "winds.nc.*u10.*furlongs": lambda folder: winds(folder, units="furlongs"),
    "winds.nc.*2025-01-02": lambda folder: winds(folder, days=1),
}


def sound_inputs(folder):
    settings = {
        "grid": str(folder / "mesh.nc"),
        "state": str(folder / "state-{member}.nc"),
        "forcing": {"files": str(folder / "winds.nc"), "climate": "seasonal"},
        "observations": str(folder / "obs/*.csv"),
        "cycles": 3,
    }
    config = configure(folder / "run", BASE, **settings)
    domain = domains.Domain(GridSettings(**BASIN).generated(), MPI.COMM_SELF)
    start = load_settings(config).first_window.start
    write_grid(folder / "mesh.nc", domain)
    for member in (0, 1):
        write_state(folder / f"state-{member}.nc", domain, analytic_ocean(domain, start), start, "potential")
    winds(folder)
    (folder / "obs").mkdir()
    (folder / "obs/a.csv").write_text(HEADER + ROW)
    return config


def refused(config, message, *overrides):
    steps = []
    with pytest.raises(InputError, match=message):
        settings = load_settings(config, [f"ensemble.groups={2 - WORLD.size % 2}", *overrides])
        run(settings, progress=lambda done, step: steps.append(step))
    assert "observations" not in steps  # a cycle's first step


@pytest.mark.parametrize("message", FAULTS)
def test_bad_input_is_found_on_every_rank_before_the_first_forecast(mpi_tmp_path, message):
    config = on_root(WORLD, lambda: sound_inputs(mpi_tmp_path))
    on_root(WORLD, lambda: FAULTS[message](mpi_tmp_path) and None)
    refused(config, message)


def test_a_job_that_cannot_fit_is_refused(mpi_tmp_path, monkeypatch):
    config = on_root(WORLD, lambda: configure(mpi_tmp_path / "run", BASE))
    monkeypatch.setattr("oceanvar.parallel.memory.node_memory", lambda: 8 * 2**30)
    refused(config, "this grid alone would need", "grid={generate: tripolar, degrees: 0.01}")
    refused(config, "this job would need", "grid.degrees=0.2", "grid.levels=500", "ensemble.members=99")
    refused(config, "does not divide", "ensemble.groups=7")
    if WORLD.size > 1:
        refused(config, "at most 1 ranks", "grid.degrees=10", "ensemble.groups=1")


def test_going_on_without_a_file_is_asked_for_and_recorded(mpi_tmp_path):
    def prepare():
        (mpi_tmp_path / "20250101.csv").write_text(HEADER + ROW.replace("01-02", "01-01"))
        source = str(mpi_tmp_path / "{date:%Y%m%d}.csv")
        return configure(mpi_tmp_path / "run", BASE, observations=source, ensemble={"members": 0})

    config = on_root(WORLD, prepare)
    run(load_settings(config, ["cycles=1"]))
    refused(config, "20250102.csv.*missing: warn", "ensemble.groups=1")
    first, second = run(load_settings(config, ["observations.0.missing=warn"]))["cycles"]
    assert not first["skipped_files"] and "20250102.csv" in second["skipped_files"][0]


def test_the_summary_tells_what_the_readers_left_out(mpi_tmp_path):
    def write():
        rows = [
            "time,lon,lat,depth,temp,flag",
            "2025-01-01T12:00,-40,40,50,14,0",
            "2025-01-01T12:00,-40,40,,15,1",
        ]
        (mpi_tmp_path / "casts.csv").write_text("\n".join(rows))
        return configure(mpi_tmp_path / "run", BASE, cycles=1, observations=str(mpi_tmp_path / "casts.csv"))

    config = on_root(WORLD, write)
    refused(config, "the flag flag is not understood")
    run(load_settings(config, ["observations.0.flags.flag=[0, 1]"]))
    (cycle,) = on_root(WORLD, lambda: summary(mpi_tmp_path / "run"))
    assert cycle["left_out"] == {"temperature": {"no depth": 1}}
