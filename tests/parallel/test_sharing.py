"""Large messages, sums over groups, and memory that a node's ranks share."""

from pathlib import Path

import numpy as np
import pytest

from oceanvar.errors import InputError
from oceanvar.parallel import layout, messages, sharing
from oceanvar.parallel.mpi import MPI

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


class Narrow(MPI.Intracomm):
    """Refuses a message of more than 100 bytes."""

    def Bcast(self, array, root=0):
        assert array.nbytes <= 100
        super().Bcast(array, root)

    def Allgatherv(self, own, whole):
        assert whole[0].nbytes <= 100
        super().Allgatherv(own, whole)


@pytest.mark.parametrize("kind", ["f8", "S16", "?"])
def test_blocks_too_large_for_a_message_are_joined_in_several(monkeypatch, kind):
    monkeypatch.setattr(messages, "MOST_BYTES", 100)
    blocks = [np.arange(rank, rank + 131 * (rank != 1)).astype(kind) for rank in range(WORLD.size)]
    assert np.array_equal(messages.join_blocks(Narrow(WORLD), blocks[WORLD.rank]), np.concatenate(blocks))
    field = np.arange(60.0).reshape(3, 20)
    assert np.array_equal(messages.broadcast(Narrow(WORLD), field + WORLD.rank), field)


def test_a_sum_over_groups_has_a_serial_loops_bits_in_any_number_of_rounds(monkeypatch):
    monkeypatch.setattr(layout, "_POINTS_AT_ONCE", 17)
    groups = layout.Layout(WORLD, 7, WORLD.size)
    terms = np.random.default_rng(1).normal(size=(7, 5, 7)) * 10.0 ** np.arange(7)[:, None, None]
    mine = (terms[member] for member in groups.members if member)
    assert np.array_equal(groups.sum_members(mine, (5, 7)), sum(terms[1:]))


def value():
    assert WORLD.rank == 0
    return {"name": "grid", "odd": np.arange(3, dtype="i1"), "field": np.arange(6e3).reshape(2, -1)}


def file_behind(array):
    """The inode and name of the mapping that holds `array`, as the kernel lists it."""
    for line in Path("/proc/self/maps").read_text().splitlines():
        first, last = (int(address, 16) for address in line.split()[0].split("-"))
        if first <= array.ctypes.data < last:
            return line.split()[4:]


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux")
@pytest.mark.parametrize("has_room", [True, False])
def test_a_node_maps_one_copy_or_else_each_rank_has_its_own(monkeypatch, has_room):
    if not has_room:
        monkeypatch.setattr(sharing, "SHARED_FOLDER", Path("/no/such/folder"))
    held = sharing.shared(WORLD, value)
    assert held["name"] == "grid" and held["odd"].tolist() == [0, 1, 2]
    held["field"][0, 0] = WORLD.rank
    files = WORLD.allgather(file_behind(held["field"]))
    assert held["field"].ravel().tolist() == [WORLD.rank, *range(1, 6000)]
    if has_room and WORLD.size > 1:
        assert len({file[0] for file in files}) == 1
        assert files[0][-1] == "(deleted)"


def test_the_first_ranks_error_reaches_all():
    def refuse():
        raise InputError("no such grid")

    with pytest.raises(InputError, match="no such grid"):
        sharing.shared(WORLD, refuse)
