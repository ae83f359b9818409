import contextlib
import resource
import shutil

import netCDF4
import numpy as np
import pytest

from oceanvar.errors import InputError, OceanvarError
from oceanvar.files import joint
from oceanvar.files.atomic import atomic
from oceanvar.files.hdf5 import write_arrays
from oceanvar.files.reading import read_attributes, read_field
from oceanvar.files.writing import FieldWriter
from oceanvar.grid.domain import Domain
from oceanvar.parallel.mpi import MPI, Comm
from tests.small_grids import flat_grid, rough_grid

WORLD = MPI.COMM_WORLD


def incompressible(domain, names):
    random = np.random.default_rng(WORLD.rank)
    return {name: random.normal(size=domain.shape) for name in names}


def write_netcdf(path, domain, fields):
    with FieldWriter(path, domain) as out:
        for name in fields:
            out.write(name, fields[name], dtype=np.float64)


def write_hdf5(path, domain, fields):
    write_arrays(path, domain, fields, {})


@contextlib.contextmanager
def file_size_limit(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.mpi
def test_groups_write_their_own_files_at_once(mpi_tmp_path, either_route, monkeypatch):
    monkeypatch.setattr(joint, "_BLOCK_VALUES", 100)  # several batches of levels
    grid, group = rough_grid("F"), int(WORLD.rank >= 2)
    mine, everyone = Domain(grid, Comm(WORLD.Split(group))), Domain(grid)
    whole = 1e25 * np.random.default_rng(0).normal(size=grid.shape)
    attributes = {"group": group, "rank": mine.comm.rank, "hybrid": True, "scales": [1.5, 2.0]}
    with FieldWriter(mpi_tmp_path / f"{group}.nc", mine, attributes) as out:
        out.write("deep", mine.local(whole + 1e25 * group), dtype=np.float64, units="m")
        out.write("flow", mine.local(whole[0]), "V", vector=True)
    WORLD.Barrier()
    for group in range(1 + (WORLD.size > 2)):
        path = mpi_tmp_path / f"{group}.nc"
        expected = everyone.local(whole + 1e25 * group) * everyone.mask()
        np.testing.assert_array_equal(read_field(path, everyone, "deep"), expected)
        expected = everyone.local(whole[0].astype(np.float32), 0, "V", True) * everyone.mask("V")[0]
        np.testing.assert_array_equal(read_field(path, everyone, "flow", "V", vector=True), expected)
        found = read_attributes(path, WORLD)
        assert [found[name] for name in attributes] == [group, 0, 1, [1.5, 2.0]]
        assert (found["format_version"], found["grid_fingerprint"]) == (1, grid.fingerprint)


@pytest.mark.mpi
def test_ranks_that_are_all_land_take_part(mpi_tmp_path, either_route):
    levels = np.zeros((12, 12), int)
    levels[0] = 1
    domain = Domain(flat_grid(12, 12, bottom_level=levels), split=(WORLD.size, 1))
    for path in (mpi_tmp_path / "field.nc", mpi_tmp_path / "12:00" / "field.nc"):
        write_netcdf(path, domain, {"a": np.ones(domain.shape)})
        np.testing.assert_array_equal(read_field(path, domain, "a"), domain.mask())


@pytest.mark.mpi
@pytest.mark.parametrize("write", [write_netcdf, write_hdf5])
def test_a_failed_write_raises_everywhere_and_keeps_the_old_file(
    mpi_tmp_path, either_route, monkeypatch, write
):
    class FailingOnTheLastRank(dict):
        def __getitem__(self, name):
            if name == "b" and WORLD.rank == WORLD.size - 1:
                raise InputError("b cannot be made")
            return super().__getitem__(name)

    domain, path = Domain(flat_grid(100, 100)), mpi_tmp_path / "out" / "file"
    fields = incompressible(domain, "abcd")
    write(path, domain, {"a": fields["a"]})
    old = path.read_bytes()
    with pytest.raises(InputError, match="b cannot be made"):
        write(path, domain, FailingOnTheLastRank(fields))
    with (
        file_size_limit(300_000),
        pytest.raises(OceanvarError, match="file: could not be written: File too large"),
    ):
        write(path, domain, fields)
    with pytest.raises(OceanvarError, match="below: could not be written"):
        write(path / "below", domain, fields)
    full = shutil.disk_usage(path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    with pytest.raises(OceanvarError, match="file: could not be written: No space left"):
        write(path, domain, fields)
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == old


@pytest.mark.mpi
@pytest.mark.parametrize("write", [write_netcdf, write_hdf5])
def test_a_failure_inside_the_library_is_shared_too(mpi_tmp_path, monkeypatch, write):
    monkeypatch.setenv(joint.SERIAL_SWITCH, "1")
    monkeypatch.setattr(joint.JointFile, "require_room", lambda *_: None)  # as with a quota
    domain = Domain(flat_grid(100, 100))
    fields = incompressible(domain, "abcdef")
    with file_size_limit(300_000), pytest.raises(OceanvarError, match="file: could not be written"):
        write(mpi_tmp_path / "file", domain, fields)
    assert not list(mpi_tmp_path.iterdir())
    write(mpi_tmp_path / "file", domain, fields)
    assert (mpi_tmp_path / "file").stat().st_size > 300_000


def test_a_later_format_is_refused_by_name(tmp_path):
    domain, path = Domain(flat_grid(6, 6), MPI.COMM_SELF), tmp_path / "new.nc"
    write_netcdf(path, domain, {"a": np.ones(domain.shape)})
    with pytest.raises(InputError, match="has no field b"):
        read_field(path, domain, "b")
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = 2
    for read in (lambda: read_field(path, domain, "a"), lambda: read_attributes(path, domain.comm)):
        with pytest.raises(
            InputError, match=r"new\.nc: its format_version is 2, and this oceanvar reads up to 1"
        ):
            read()


def test_a_file_appears_only_when_its_block_succeeds(tmp_path):
    path = tmp_path / "new" / "summary.json"
    with atomic(path) as temporary:
        temporary.write_text("old")
        assert not path.exists()
    with (
        pytest.raises(OceanvarError, match="File too large"),
        file_size_limit(10**6),
        atomic(path) as temporary,
    ):
        temporary.write_bytes(bytes(2 * 10**6))
    assert list(path.parent.iterdir()) == [path] and path.read_text() == "old"
