import numpy as np
import pytest

from oceanvar.commands.run import run
from oceanvar.config.loading import load_settings
from oceanvar.eda.finer import Nesting
from oceanvar.errors import InputError
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import basin
from oceanvar.parallel.mpi import MPI
from tests.jobs import PLAIN, configure, summary
from tests.outputs import contents, differences

WORLD = MPI.COMM_WORLD


@pytest.mark.mpi
@pytest.mark.parametrize("factor", [2, 3])
def test_fine_cells_tile_the_coarse_ones(factor):
    coarse, fine = (Domain(basin(1.7, levels=4, refinement=each)) for each in (1, factor))
    nesting = Nesting(coarse, fine, factor)
    for name, point, metric in (("ssh", "T", "glamt"), ("u", "U", "glamu"), ("v", "V", "gphiv")):
        mean = nesting.averaged(nesting.packed(fine.metric(metric)), name)
        wet = coarse.bottom_level(point) > 0
        np.testing.assert_allclose(mean.reshape(-1, *wet.shape)[0][wet], coarse.metric(metric)[wet])
    field = fine.index * fine.mask()
    np.testing.assert_array_equal(nesting.unpacked(nesting.packed(field)), field)
    inner = np.abs(fine.metric("glamt") + 45) < 14
    inner &= fine.bottom_level() > 0
    np.testing.assert_allclose(
        nesting.interpolated(coarse.metric("glamt"))[inner], fine.metric("glamt")[inner]
    )


@pytest.mark.mpi
def test_a_finer_truth_is_another_truth_and_resumes_on_any_layout(mpi_tmp_path):
    def finished(name, comm, refinement=2, **changes):
        grid, twin = {"generate": "basin", "degrees": 2, "levels": 4}, {"refinement": refinement}
        changes |= {"grid": grid, "twin": twin, "ensemble": {"members": 0}, "window_days": 0.25}
        path = comm.bcast(configure(mpi_tmp_path / name, PLAIN, **changes) if comm.rank == 0 else None)
        run(load_settings(path), comm=comm)
        return mpi_tmp_path / name

    finished("resumed", WORLD, cycles=1)
    resumed = finished("resumed", WORLD)
    if WORLD.rank == 0:
        assert not differences(contents(resumed), contents(finished("whole", MPI.COMM_SELF)))
        finer, same = (
            summary(each)[-1]["truth"]["temperature"]["end_rms"]
            for each in (resumed, finished("same", MPI.COMM_SELF, refinement=1))
        )
        assert finer != same and finer == pytest.approx(same, rel=0.5)


def test_only_a_basin_can_be_refined(tmp_path):
    with pytest.raises(InputError, match="needs a generated basin"):
        load_settings(configure(tmp_path / "run", twin={"refinement": 2}))
