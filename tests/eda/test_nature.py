"""Twins whose truth is a stored nature run."""

import datetime

import numpy as np
import pytest

from oceanvar import load_grid, load_settings, load_state, run
from oceanvar.commands.assembly import chooser_of, source_of
from oceanvar.commands.experiment import Experiment
from oceanvar.dates import to_seconds
from oceanvar.errors import InputError
from oceanvar.files.states import write_state
from oceanvar.observations.kinds import Observed
from oceanvar.parallel.mpi import MPI
from oceanvar.report.report import report
from tests.jobs import PLAIN, configure, summary

WORLD = MPI.COMM_WORLD
BASIN = {"generate": "basin", "degrees": 1.0, "levels": 5, "longitudes": [-60, -44], "latitudes": [30, 42]}
FINER = BASIN | {"degrees": 0.25, "levels": 9}
EXACT = {"floats": None, "altimeters": None, "sst": {"error": 1e-9}}
CASE = PLAIN | {"grid": BASIN, "ensemble": {"members": 0}, "analysis": {"iterations": 10}}


def temperature(longitude, depth, days):
    return 15 + 0.2 * (longitude + 50) - depth / 1000 + days


def stored(folder, grid, days=(0, 0.5, 1, 2), comm=MPI.COMM_SELF, **changes):
    """The settings of a twin whose truth is linear in space and time, but for ripples between the members' points."""
    twin = {"nature": {"files": str(folder / "nature-*.nc"), "grid": None if grid == BASIN else grid}}
    path = (
        configure(folder / "out", CASE, twin=twin | changes.pop("twin", {}), **changes)
        if comm.rank == 0
        else None
    )
    settings = load_settings(comm.bcast(path))
    domain = load_grid(**grid, comm=comm)
    state = load_state(domain)
    depth = domain.grid.gdept_1d[:, None, None]
    for day in days:
        state["temperature"] = temperature(domain.metric("glamt"), depth, day) * domain.mask()
        if grid != BASIN:
            state["ssh"] = 0.1 * np.sin(2 * np.pi * domain.metric("glamt")) * domain.mask()[0]
        date = settings.first_window.start + datetime.timedelta(days=day)
        write_state(folder / f"nature-{9 - day}.nc", domain, state, date)
    return settings


def source(settings, comm=MPI.COMM_SELF):
    experiment = Experiment(settings, comm)
    return experiment.domain, source_of(experiment, None, None)


@pytest.mark.parametrize("grid", [BASIN, FINER])
def test_observations_come_from_their_own_place_and_time(tmp_path, grid):
    settings = stored(
        tmp_path, grid, twin={"networks": EXACT | {"floats": {"temperature_error": [[0, 1e-9]]}}}
    )
    window = settings.first_window
    table = source(settings)[1].observe(window)[0].table
    inside = (abs(table.longitude + 52) < 7.4) & (table.depth > 50) & (table.depth < 1500)
    table = table[inside & (table.variable == Observed.temperature)]
    days = (table.time - to_seconds(window.start)) / 86400
    assert np.ptp(days) > 0.5
    assert table.value == pytest.approx(temperature(table.longitude, table.depth, days), abs=1e-6)


@pytest.mark.mpi
def test_a_finer_truth_is_scored_by_its_means_over_the_members_cells(mpi_tmp_path):
    settings = stored(mpi_tmp_path, FINER, comm=WORLD)
    domain, twin = source(settings, WORLD)
    truth = twin.truth(settings.first_window.start + datetime.timedelta(hours=3))
    expected = temperature(domain.metric("glamt"), domain.grid.gdept_1d[:, None, None], 0.125)
    assert truth["temperature"][:3] == pytest.approx((expected * domain.mask())[:3], abs=1e-6)
    assert np.abs(truth["ssh"]).max() < 1e-6
    table = twin.observe(settings.first_window)[0].table
    sea_levels = np.concatenate(WORLD.allgather(table.value[table.variable == Observed.sla]))
    assert sea_levels.std() > 0.05


def test_a_twin_comes_nearer_to_its_stored_truth(tmp_path):
    free = configure(tmp_path / "free", CASE, ensemble={"members": 1}, cycles=3, keep={"members": [1]})
    run(load_settings(free, ["assimilate=false"]), comm=MPI.COMM_SELF)
    nature = {"files": str(tmp_path / "free/cycles/*/member-01/state.nc")}
    errors = {}
    for name in ("true", "false"):
        path = configure(tmp_path / name, CASE, start="2025-01-02", twin={"nature": nature})
        run(load_settings(path, [f"assimilate={name}"]), comm=MPI.COMM_SELF)
        errors[name] = summary(tmp_path / name)[-1]["truth"]["sst"]["end_rms"]
    assert errors["true"] < 0.8 * errors["false"]
    report([tmp_path / "false", tmp_path / "true"], tmp_path / "report")
    assert "Against the truth" in (tmp_path / "report/report.html").read_text()


def test_a_twin_does_not_convert_what_it_takes_from_a_conservative_ocean(tmp_path):
    settings = stored(tmp_path, BASIN, temperature="conservative", twin={"networks": {"sst": None}})
    window = settings.first_window
    offered = source(settings)[1].observe(window)[0]
    chosen = chooser_of(Experiment(settings, MPI.COMM_SELF)).select(offered, 0, window).table
    rows = chosen.used & chosen.profiled
    assert rows.sum() > 50
    assert np.array_equal(chosen.value[rows], offered.table.value[rows])


@pytest.mark.parametrize(
    ("grid", "days", "message"),
    [
        (BASIN, (), "no state matches"),
        (BASIN, (0, 1), "does not cover the window from 2025-01-02"),
        (BASIN, (0, 2), "2 days are more than a window"),
        (FINER | {"longitudes": [-60, -52]}, (0, 1, 2), "has sea in only 5.% of"),
    ],
)
def test_a_nature_run_must_span_the_experiment(tmp_path, grid, days, message):
    with pytest.raises(InputError, match=message):
        source(stored(tmp_path, grid, days))
