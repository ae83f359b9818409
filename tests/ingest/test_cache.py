"""A file is read once, whatever its name, and nothing that happens to the cache changes a result."""

import os
import shutil

import cftime
import numpy as np
import pytest

from oceanvar.dates import Window
from oceanvar.errors import InputError
from oceanvar.ingest import cache, files
from oceanvar.ingest.settings import SourceSettings
from oceanvar.ingest.sources import read_observations, read_window
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from tests.observations.small_files import HEADER, assert_same_table, used, write_csv, write_netcdf

WORLD = MPI.COMM_WORLD
WINDOW = Window.of_days(cftime.datetime(2025, 1, 1, calendar="standard"), 2)


def use_cache(monkeypatch, folder):
    """Keep a cache in `folder`. Return the files that are opened."""
    monkeypatch.setenv("OCEANVAR_CACHE_GIB", "1")
    monkeypatch.setattr(cache, "cache_folder", lambda: folder)
    opened, open_parts = [], files.open_parts
    monkeypatch.setattr(
        files, "open_parts", lambda path, how: opened.append(path.name) or open_parts(path, how)
    )
    return opened


def write_days(path, offset=0):
    rows = [f"sst,2025-01-{day:02}T12:00,0,0,,{offset + day},,{77 if day == 8 else 1}" for day in range(1, 9)]
    return write_csv(path, *rows, header=HEADER + ",sst_qc")


@pytest.mark.mpi
def test_ranks_and_cycles_share_one_reading(mpi_tmp_path, monkeypatch):
    opened = use_cache(monkeypatch, mpi_tmp_path)
    source = [SourceSettings(files=on_root(WORLD, lambda: write_days(mpi_tmp_path / "a.csv")))]
    reads = [read_window(source, WINDOW, WORLD)]
    opened.clear()
    cache._remembered.clear()
    reads += [
        read_window(source, WINDOW.shifted(1), WORLD),
        read_window(source, WINDOW.shifted(2), MPI.COMM_SELF),
    ]
    assert [sorted(read.observations.value) for read in reads] == [[1, 2], [3, 4], [5, 6]]
    assert reads[0].warnings and reads[2].warnings == reads[0].warnings
    assert not opened


@pytest.mark.parametrize("settling", [2.0, -1.0])
def test_the_content_and_the_settings_are_the_key(tmp_path, monkeypatch, settling):
    opened = use_cache(monkeypatch, tmp_path)
    monkeypatch.setattr(cache, "SETTLING_SECONDS", settling)
    path = write_days(tmp_path / "a.csv", 10)
    assert_same_table(read_observations(path), read_observations(shutil.copy(path, tmp_path / "b.csv")))
    assert opened == ["a.csv"]
    before = path.stat()
    os.utime(write_days(path, 20), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert used(path)[0] == 21
    assert used(path, units={"sst": "degF"})[0] == -6.1
    assert read_observations(path, "360_day").time.min() != read_observations(path).time.min()


@pytest.mark.parametrize("harm", ["delete", "truncate", "empty", "flip", "block"])
def test_a_damaged_cache_changes_nothing(tmp_path, monkeypatch, harm):
    opened = use_cache(monkeypatch, tmp_path)
    expected = read_observations(path := write_days(tmp_path / "a.csv"))
    for entry in (tmp_path / "observations").iterdir():
        stored = entry.read_bytes()
        flipped = stored.replace(np.float64(7).tobytes(), np.float64(9).tobytes())
        entry.write_bytes({"truncate": stored[:-9], "flip": flipped}.get(harm, b""))
    if harm in ("delete", "block"):
        shutil.rmtree(tmp_path / "observations")
    if harm == "block":
        (tmp_path / "observations").touch()
    cache._remembered.clear()
    assert_same_table(read_observations(path), expected)
    assert len(opened) == 2


def test_the_cache_keeps_its_size_and_what_was_used_last(tmp_path, monkeypatch):
    opened = use_cache(monkeypatch, tmp_path)
    monkeypatch.setenv("OCEANVAR_CACHE_GIB", "0.0003")
    (tmp_path / "observations").mkdir()
    (left := tmp_path / "observations/left.by_a_kill").write_bytes(bytes(100_000))
    place = {"time": ("", 1.0, {"units": "days since 2025-01-01"}), "lon": ("", 0.0), "lat": ("", 0.0)}
    for n in range(12):
        write_netcdf(tmp_path / f"{n}.nc", place | {"sst": ("n", np.full(5000, 1.0 + n), {"units": "degC"})})
        assert used(tmp_path / f"{n}.nc")[0] == 1 + n
        assert used(tmp_path / "0.nc")[0] == 1
        assert sum(entry.stat().st_size for entry in left.parent.iterdir()) <= 0.0003 * 2**30
    assert (opened.count("0.nc"), left.exists()) == (1, False)
    monkeypatch.setenv("OCEANVAR_CACHE_GIB", "plenty")
    with pytest.raises(InputError, match="OCEANVAR_CACHE_GIB is 'plenty'"):
        used(tmp_path / "0.nc")
