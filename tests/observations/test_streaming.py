"""Dense data that are read in bands and reduced in rounds must give what the whole table gives."""

import cftime
import numpy as np
import pytest

from oceanvar.commands.run import run
from oceanvar.config.loading import load_settings
from oceanvar.dates import Window
from oceanvar.errors import InputError, OceanvarError
from oceanvar.files import spool
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import tripolar
from oceanvar.ingest import cache, netcdf, sources
from oceanvar.ingest.settings import SourceSettings
from oceanvar.ingest.sources import Spooling, read_window
from oceanvar.observations import spooled
from oceanvar.observations.dealing import collected
from oceanvar.observations.feedback.reading import read_feedback
from oceanvar.observations.kinds import Observed
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.screening.selection import Selector
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Reason
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from tests.jobs import PLAIN, configure, fields, summary
from tests.observations.small_files import assert_same_table, write_csv, write_netcdf
from tests.outputs import run_here

SELF, WORLD = MPI.COMM_SELF, MPI.COMM_WORLD
WINDOW = Window.of_days(cftime.datetime(2025, 1, 1, calendar="standard"), 2)
DAYS = {"units": "days since 2025-01-01"}
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}


def small_pieces(monkeypatch):
    monkeypatch.setattr(cache, "_remembered", {})
    monkeypatch.setattr(netcdf, "BAND_VALUES", 500)
    monkeypatch.setattr(spooled, "ROWS_AT_ONCE", 300)
    monkeypatch.setattr(spool, "_IN_MEMORY", 1000)


def write_swath(path, **changes):
    """It crosses Central America and the window's end, and has gaps, flags, spikes and pixels with no place."""
    random = np.random.default_rng(5)
    latitude, longitude = np.meshgrid(np.linspace(-10, 30, 70), np.linspace(-130, -60, 60), indexing="ij")
    sst = 300 + random.normal(0, 0.3, latitude.shape) - 6 * (random.random(latitude.shape) < 0.02)
    sst[random.random(sst.shape) < 0.1] = np.nan
    sst[3, 4] = 400
    longitude[9, :5] = np.nan
    variables = {
        "time": ("y", np.linspace(0.2, 2.3, 70), DAYS),
        "lon": ("y x", longitude, EAST),
        "lat": ("y x", latitude, NORTH),
        "sst": ("y x", sst, {"units": "K"}),
        "sses_standard_deviation": ("y x", random.uniform(0.2, 0.6, sst.shape), {"units": "K"}),
        "quality_level": ("y x", random.choice(np.array([1, 5, 5, 5], "i1"), sst.shape)),
    }
    return write_netcdf(path, variables | changes)


def write_maps(path):
    sla = np.random.default_rng(6).normal(0, 0.05, (3, 30, 40))
    variables = {
        "time": ("time", [0.5, 1.5, 2.5], DAYS),
        "lon": ("lon", np.linspace(-60, 0, 40), EAST),
        "lat": ("lat", np.linspace(-89, 40, 30), NORTH),
        "adt": ("time lat lon", sla, {"units": "m"}),
    }
    return write_netcdf(path, variables)


def mixed_sources(folder):
    """With copies in one source and in a later one, a passive source, and a cast with several samples a level."""

    def write():
        for name in ("swath1.nc", "swath2.nc"):
            write_swath(folder / name)
        write_maps(folder / "maps.nc")
        write_csv(
            folder / "cast.csv", *(f"temperature,2025-01-01T12:00,-140,0,{z},25," for z in range(1, 60))
        )

        copies = [f"temperature,2025-01-01T06:00,{x},20,5,25," for x in np.arange(-179, -120, 0.01)[::40]]
        write_csv(folder / "first.csv", *copies)
        write_csv(folder / "again.csv", *(line.replace("06:00", "06:10") for line in copies[::2]))

    on_root(WORLD, write)
    return [
        {"files": str(folder / "swath*.nc"), "name": "first"},
        {"files": [str(folder / name) for name in ("swath1.nc", "maps.nc", "cast.csv")]},
        {"files": str(folder / "swath2.nc"), "passive": True},
        {"files": str(folder / "first.csv")},
        {"files": str(folder / "again.csv")},
    ]


@pytest.mark.mpi
@pytest.mark.parametrize("write", [write_swath, write_maps])
def test_ranks_share_a_file_in_bands_and_get_the_rows_of_the_whole(mpi_tmp_path, monkeypatch, write):
    source = [SourceSettings(files=on_root(WORLD, lambda: write(mpi_tmp_path / "file.nc")))]
    whole = read_window(source, WINDOW, SELF)
    small_pieces(monkeypatch)
    banded = read_window(source, WINDOW, WORLD)
    assert_same_table(banded.observations, whole.observations)
    assert (banded.left_out, banded.warnings) == (whole.left_out, whole.warnings)
    dense = read_window(source, WINDOW, WORLD, Spooling(0)).dense
    assert dense.count() == len(whole.observations) > 2000
    assert sum(WORLD.allgather(bool(dense.pieces))) >= min(WORLD.size, 3)


def test_a_band_is_judged_by_the_units_and_flags_of_its_whole_field(tmp_path, monkeypatch):
    sst, flag = np.full((70, 60), 300.0), np.ones((70, 60), "i1")
    sst[:8] = np.nan
    sst[0, 0] = 999  # alone in its band, it would contradict the units
    flag[-1, -1] = 4
    flag[8:40] = 0  # alone, these would be a flag that is wholly unset, which passes all
    changes = {"sst": ("y x", sst, {"units": "K"}), "sst_qc": ("y x", flag)}
    path = write_swath(tmp_path / "swath.nc", **changes, quality_level=("y x", 0 * flag + 5))
    source = [SourceSettings(files=path, flags={"quality_level": "any"})]
    whole = read_window(source, WINDOW, SELF)
    assert np.count_nonzero(whole.observations.reason == Reason.file_flag) > 1000
    small_pieces(monkeypatch)
    banded = read_window(source, WINDOW, SELF)
    assert_same_table(banded.observations, whole.observations)
    assert banded.warnings == whole.warnings
    write_swath(path, sst=("y x", sst, {"units": "degC"}))
    with pytest.raises(InputError, match="its median is 300"):
        read_window(source, WINDOW, SELF)


@pytest.mark.mpi
@pytest.mark.parametrize("box_km", [None, 700])
def test_rounds_give_the_bits_and_counts_of_a_whole_table(mpi_tmp_path, monkeypatch, box_km):
    settings = [SourceSettings(**source) for source in mixed_sources(mpi_tmp_path)]
    locator = Locator(tripolar(6))

    def selector(comm):
        return Selector(Domain(locator.grid, comm), locator, ScreeningSettings(box_km=box_km), [2])

    whole, serial = read_window(settings, WINDOW, SELF).observations, selector(SELF)
    small_pieces(monkeypatch)
    read, streaming = read_window(settings, WINDOW, WORLD, Spooling(100, mpi_tmp_path), SELF), selector(WORLD)
    assert WORLD.allreduce(len(read.observations)) == 59 + 148 + 74
    for noise in (None, Noise(1, "member")):
        expected = serial.select(whole, noise, 50)
        found = WORLD.bcast(collected(WORLD, streaming.select(read.observations, noise, 50, read.dense)))
        assert_same_table(found, expected[expected.used | expected.profiled])
        assert found.tally()[4, Observed.temperature, Reason.duplicate] == 74
        assert found.tally() + streaming.unlisted == expected.tally()
    hours = np.concatenate(WORLD.allgather(np.rec.fromarrays(streaming.hours)))
    assert hours.size and np.array_equal(np.sort(hours), np.sort(np.rec.fromarrays(serial.hours)))
    met = {reason.name for _, _, reason in streaming.unlisted}
    assert met >= {"file_flag", "out_of_range", "duplicate", "outside_grid", "land", "merged", "buddy_check"}


@pytest.mark.mpi
def test_a_streamed_run_differs_from_one_ranks_only_in_what_its_feedback_lists(mpi_tmp_path, monkeypatch):
    changes = {"twin": None, "cycles": 1, "window_days": 0.5, "ensemble": {"members": 1}}
    changes |= {"observations": mixed_sources(mpi_tmp_path), "analysis": {"iterations": 2}}
    changes["covariance"] = {"normalisation": {"method": "analytic"}}
    changes["observations"][0] |= {"correct_bias": True}
    changes["observations"][1] |= {"correlated_errors": {"length_km": 500, "along": "track"}}
    small_pieces(monkeypatch)
    whole, streamed = mpi_tmp_path / "whole", mpi_tmp_path / "streamed"
    on_root(WORLD, lambda: run_here(configure(whole, PLAIN, **changes)))
    changes |= {"keep": {"surface_rows": 100}, "ensemble": {"members": 1, "groups": 2 - WORLD.size % 2}}
    run(load_settings(on_root(WORLD, lambda: configure(streamed, PLAIN, **changes))), comm=WORLD)
    assert summary(streamed) == summary(whole)
    increments = [fields(folder, "assim_background_increments.nc")["bckint"] for folder in (whole, streamed)]
    assert increments[0].any() and np.array_equal(*increments)
    all_rows, few = (
        read_feedback(sorted(folder.glob("cycles/*/member-00/sstfb.nc")), "standard")[0]
        for folder in (whole, streamed)
    )
    assert 0 < len(few) < len(all_rows) / 20
    assert_same_table(few[few.used], all_rows[all_rows.used])


@pytest.mark.mpi
def test_a_file_that_fails_in_one_band_is_skipped_whole(mpi_tmp_path, monkeypatch):
    path = on_root(WORLD, lambda: write_swath(mpi_tmp_path / "swath.nc"))
    small_pieces(monkeypatch)
    read_file = sources.read_file

    def failing(path, reading, span, share):
        yield from read_file(path, reading, span, share)
        if share.start == share.step - 1:
            raise InputError("a damaged band")

    monkeypatch.setattr(sources, "read_file", failing)
    read = read_window([SourceSettings(files=path, missing="warn")], WINDOW, WORLD)
    assert (len(read.observations), read.skipped) == (0, ["a damaged band"])


@pytest.mark.mpi
def test_a_scratch_folder_that_fails_is_not_blamed_on_a_file(mpi_tmp_path, monkeypatch):
    source = SourceSettings(
        files=on_root(WORLD, lambda: write_swath(mpi_tmp_path / "swath.nc")), missing="warn"
    )
    small_pieces(monkeypatch)
    with pytest.raises(OceanvarError, match="gone: a scratch file cannot be kept there"):
        read_window([source], WINDOW, WORLD, Spooling(0, mpi_tmp_path / "gone"))
