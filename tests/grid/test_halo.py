import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oceanvar.errors import InputError
from oceanvar.grid.domain import Domain
from oceanvar.grid.partition import balanced_boxes
from oceanvar.parallel.mpi import MPI
from tests.small_grids import flat_grid, rough_grid

SIZE = MPI.COMM_WORLD.size
SPLITS = [None, *((rows, SIZE // rows) for rows in range(1, SIZE + 1) if SIZE % rows == 0)]
ORACLES = [("4.0.4", 1), ("4.2", 1), ("4.2", 2), ("5.0", 2)]


@pytest.mark.mpi
@pytest.mark.parametrize("pivot", "TF")
@pytest.mark.parametrize(("version", "width"), ORACLES)
def test_halos_equal_nemos(data, pivot, version, width):
    with netCDF4.Dataset(data / f"nemo/fold/lbc_lnk_nemo{version}_{pivot}pivot_halo{width}.nc") as file:
        arrays = {name: np.squeeze(variable[:].data) for name, variable in file.variables.items()}
    if version == "4.0.4":  # has no southern halo
        arrays = {name: np.pad(array, ((1, 0), (0, 0))) for name, array in arrays.items() if array.ndim == 2}
    before = arrays["before"][width:-width, width:-width]
    nj, ni = before.shape
    compared = np.ones(arrays["before"].shape, bool)
    compared[: width + 1] = False  # 4.0 clears the southern row
    if version != "5.0":  # earlier versions differ at the poles, which are land
        i = np.arange(-width, ni + width) % (ni // 2)
        compared[-width - 1 :, (i == 0) | (i == ni // 2 - 1)] = False
    for split in SPLITS:
        domain = Domain(flat_grid(nj, ni, pivot=pivot), split=split)
        j0, j1, i0, i1 = domain.box
        here = np.s_[j0 : j1 + 2 * width, i0 : i1 + 2 * width]
        for point in "TUVF":
            for name, vector in (("plus", False), ("minus", True)):
                ours = domain.pad(before[domain.box.slices].copy(), width, point, vector)
                theirs = arrays[f"after_{point}_{name}"][here]
                np.testing.assert_array_equal(ours[compared[here]], theirs[compared[here]])


@pytest.mark.mpi
@given(
    pivot=st.sampled_from(["T", "F", None]),
    nj=st.integers(8, 12),
    half=st.integers(6, 8),
    width=st.integers(0, 20),
    point=st.sampled_from("TUVF"),
    vector=st.booleans(),
    split=st.sampled_from(SPLITS),
)
def test_exchange_of_any_width_follows_the_fold_map(pivot, nj, half, width, point, vector, split):
    domain = Domain(flat_grid(nj, 2 * half, pivot=pivot), split=split)
    whole = np.random.default_rng(0).normal(size=(3, nj, 2 * half))
    padded = domain.pad(whole[:, *domain.box.slices], width, point, vector)
    np.testing.assert_array_equal(padded, domain.local(whole, width, point, vector))


@pytest.mark.parametrize("count", [1, 2, 3, 7, 30, 300])
def test_boxes_tile_the_grid(count):
    grid = rough_grid("T", 60, 80)
    covered = np.zeros((60, 80), int)
    for box in balanced_boxes(grid, count):
        assert min(box.shape) > 0
        covered[box.slices] += 1
    assert (covered == 1).all()


def test_boxes_share_the_wet_points_evenly():
    levels = np.ones((60, 80), int)
    levels[:30, :40] = 0
    grid = flat_grid(60, 80, bottom_level=levels)
    wet = [levels[box.slices].sum() for box in balanced_boxes(grid, 6)]
    assert max(wet) < 1.15 * np.mean(wet)


def test_too_many_ranks_are_refused():
    with pytest.raises(InputError, match="at most 7 ranks, not 8"):
        balanced_boxes(flat_grid(10, 12), 8)


def test_no_box_of_land_is_many_times_the_mean_area():
    levels = np.ones((120, 160), int)
    levels[:, :60] = 0
    boxes = balanced_boxes(flat_grid(120, 160, bottom_level=levels), 100)
    assert max(np.prod(box.shape) for box in boxes) < 4 * levels.size / 100
    assert max(levels[box.slices].sum() for box in boxes) < 1.35 * levels.sum() / 100
