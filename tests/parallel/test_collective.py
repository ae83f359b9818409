import pytest

from oceanvar.parallel.collective import collective
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI

WORLD = MPI.COMM_WORLD


class Sums:
    comm = WORLD

    @collective("comm")
    def heat(self):
        return self.comm.allreduce(1)

    @collective("comm")
    def salt(self):
        return self.comm.allreduce(100)


def read_grid():
    return on_root(WORLD, lambda: "grid")


def read_state():
    return on_root(WORLD, lambda: "state")


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize(("one", "other"), [(Sums().heat, Sums().salt), (read_grid, read_state)])
def test_ranks_that_are_out_of_step_all_fail_instead_of_mixing_their_messages(one, other):
    assert one() != other()
    with pytest.raises(RuntimeError, match=f"out of step.*{one.__name__}.*{other.__name__}"):
        (other if WORLD.rank else one)()
