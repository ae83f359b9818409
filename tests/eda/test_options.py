"""Whole runs with the options that no preset sets: the full tensor and stochastic physics."""

import numpy as np
import pytest

from oceanvar.config.loading import load_settings
from oceanvar.errors import InputError
from oceanvar.parallel.mpi import MPI
from tests.eda.test_adaptive import ADAPTIVE, finished
from tests.jobs import configure, fields, summary
from tests.outputs import contents, differences

WORLD = MPI.COMM_WORLD


def with_all(folder, comm=MPI.COMM_SELF, groups=1, **changes):
    return finished(
        folder,
        comm,
        covariance={"full_tensor": True, "normalisation": {"spacing": 1}},
        ensemble={"model_noise": {}, "groups": groups},
        analysis={"iterations": 2},
        keep={"members": [0]},
        **changes,
    )


@pytest.mark.mpi
def test_a_run_that_is_split_and_resumed_has_the_same_bits(mpi_tmp_path):
    groups = 2 - WORLD.size % 2
    with_all(mpi_tmp_path / "split", WORLD, groups, cycles=1)
    split = with_all(mpi_tmp_path / "split", WORLD, groups)
    if WORLD.rank == 0:
        assert not differences(contents(split), contents(with_all(mpi_tmp_path / "alone")))
        assert fields(split, "../covariance.nc")["temperature_tilt"].any()
        assert fields(split, "../covariance.nc")["temperature_long_sigma"].std() > 0.01
        assert summary(split)[-1]["learnt"]["long_amplitudes"]["temperature"][0] != 1


def test_the_physics_alone_makes_spread_and_leaves_the_control_be(tmp_path):
    def ends(name, noise):
        ensemble = {"members": 2, "initial_spread": 0, "perturb_forcing": False, "model_noise": noise}
        folder = finished(tmp_path / name, preset=None, cycles=1, assimilate=False, ensemble=ensemble)
        return [fields(folder, "state.nc", member=f"member-0{n}")["temperature"] for n in range(3)]

    (plain, alike, _), (control, first, second) = ends("plain", None), ends("noisy", {})
    np.testing.assert_array_equal(alike, plain)
    np.testing.assert_array_equal(control, plain)
    assert 1e-3 < np.abs(first - control).max() < 1
    assert 1e-3 < np.abs(first - second).max() < 1


@pytest.mark.parametrize(
    ("namelist", "words"),
    [([0.07, 0.14], "needs `model: {name: nemo}`"), ([0.14, 0.07], "give the lower end")],
)
def test_ranges_that_cannot_serve_are_refused(namelist, words, tmp_path):
    ensemble = {"model_noise": {"namelist": {"namzdf_tke": {"rn_ediff": namelist}}}}
    with pytest.raises(InputError, match=words):
        load_settings(configure(tmp_path / "run", ADAPTIVE, ensemble=ensemble))
