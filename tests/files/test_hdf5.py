import h5py
import numpy as np
import pytest

from oceanvar.errors import InputError
from oceanvar.files import joint
from oceanvar.files.hdf5 import read_arrays, write_arrays
from oceanvar.grid.domain import Domain
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from tests.small_grids import rough_grid

GRID = rough_grid("T")
RANDOM = np.random.default_rng(0)
WHOLE = {
    "member-01/temperature": RANDOM.normal(size=GRID.shape),
    "sums": RANDOM.normal(size=(2, 3, 10, 12)).astype(np.float32),
    "odd": RANDOM.choice([np.nan, -0.0, np.inf], (10, 12)),
    "counts": RANDOM.integers(0, 9, (10, 12), np.int16),
    "frozen": RANDOM.random((10, 12)) > 0.5,
    "none": np.zeros((0, 10, 12)),
}


def parts(domain):
    return {name: array[..., *domain.box.slices] for name, array in WHOLE.items()}


def bits(arrays):
    return [(name, array.dtype, array.shape, array.tobytes()) for name, array in arrays.items()]


@pytest.mark.mpi
def test_any_layout_reads_the_same_bits(mpi_tmp_path, either_route, monkeypatch):
    monkeypatch.setattr(joint, "_BLOCK_VALUES", 100)
    path, writer = mpi_tmp_path / "checkpoint.h5", Domain(GRID)
    write_arrays(
        path, writer, parts(writer), {"cycle": np.int64(3), "offsets": {"é": np.array([0.1, 1 / 3])}}
    )
    for reader in (Domain(GRID, split=(1, writer.comm.size)), Domain(GRID, MPI.COMM_SELF)):
        arrays, attributes = read_arrays(path, reader)
        assert bits(arrays) == bits(parts(reader))
        assert attributes == {"cycle": 3, "offsets": {"é": [0.1, 1 / 3]}}


def swap_two_values(path):
    with h5py.File(path, "r+") as file:
        file["arrays/sums"][1, 2, 9, 10:] = WHOLE["sums"][1, 2, 9, :9:-1]


def raise_the_version(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (swap_two_values, "sums does not match its checksum"),
        (raise_the_version, "format_version is 2"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b'"cycle": 3', b'"cycle": 4')), "manifest"),
        (lambda path: path.write_bytes(path.read_bytes()[:-1]), "truncated"),
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.unlink(), "no such file"),
    ],
)
def test_damage_is_found_on_every_rank(mpi_tmp_path, damage, message):
    path, domain = mpi_tmp_path / "checkpoint.h5", Domain(GRID)
    write_arrays(path, domain, parts(domain), {"cycle": 3})
    on_root(domain.comm, lambda: damage(path))
    with pytest.raises(InputError, match=f"checkpoint.h5: .*{message}"):
        read_arrays(path, domain)


def test_no_flipped_bit_changes_what_is_read(tmp_path):
    path, domain = tmp_path / "checkpoint.h5", Domain(GRID, MPI.COMM_SELF)
    write_arrays(path, domain, WHOLE, {"cycle": 3})
    good, refused = path.read_bytes(), 0
    for at in (places := range(0, len(good), 41)):
        path.write_bytes(good[:at] + bytes([good[at] ^ 1 << at % 8]) + good[at + 1 :])
        try:
            arrays, attributes = read_arrays(path, domain)
        except InputError:
            refused += 1
        else:  # the bit was in padding
            assert bits(arrays) == bits(WHOLE) and attributes == {"cycle": 3}
    assert refused > len(places) / 2


def test_another_grid_is_refused(tmp_path):
    write_arrays(tmp_path / "checkpoint.h5", Domain(GRID, MPI.COMM_SELF), WHOLE, {})
    with pytest.raises(InputError, match="was written on another grid"):
        read_arrays(tmp_path / "checkpoint.h5", Domain(rough_grid("T", seed=1), MPI.COMM_SELF))
