"""One observation's increment is a column of B, times d / (σb² + σo²)."""

import numpy as np
import pytest
from matplotlib.image import imread

from oceanvar import InputError, build_covariance, load_grid, load_settings, load_state
from oceanvar.commands.single_observation import Probe, single_observation
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from tests.jobs import configure, oceanvar
from tests.nemo_cases import read

GRID = {"generate": "tripolar", "degrees": 10, "levels": 8}
B = {"solver": "fused", "normalisation": {"method": "analytic"}}
CASE = {"grid": GRID, "start": "2025-01-01", "covariance": B, "analysis": {"keep_volume": False}}


def test_the_command_gives_a_column_of_b_and_its_figure(tmp_path):
    domain = load_grid(**GRID, comm=MPI.COMM_SELF)
    grid = domain.grid
    j, i = np.unravel_index(np.argmin(np.hypot(grid.glamt % 360 - 185, grid.gphit + 30)), grid.wet.shape)
    place = ("--longitude", grid.glamt[j, i], "--latitude", grid.gphit[j, i], "--depth", grid.gdept_1d[1])
    config = configure(tmp_path / "run", CASE)
    done = oceanvar("single-observation", config, *place, "--innovation", -0.5, "--error", 0.4, cwd=tmp_path)

    impulse = np.zeros(grid.shape)
    impulse[1, j, i] = 1
    column = build_covariance(domain, load_state(domain), **B).apply({"temperature": impulse})
    variance = column["temperature"][1, j, i]
    for name, stored in {"temperature": "bckint", "salinity": "bckins", "ssh": "bckineta"}.items():
        true = -0.5 * column[name] / (variance + 0.4**2)
        found = read(tmp_path / "single-observation/increment.nc", stored)
        np.testing.assert_allclose(found, true, 0, 1e-4 * np.abs(true).max())
    assert f"σb = {variance**0.5:.3g}." in done.stdout
    assert imread(tmp_path / "single-observation/increment.png").std() > 0.1
    assert not (tmp_path / "run").exists()


@pytest.mark.mpi
def test_every_rank_has_the_answer_for_a_current_or_the_refusal(mpi_tmp_path):
    world = MPI.COMM_WORLD
    ensemble = {"members": 1, "groups": 2 - world.size % 2}
    settings = load_settings(on_root(world, lambda: configure(mpi_tmp_path / "run", CASE, ensemble=ensemble)))
    response = single_observation(settings, Probe("u", -150, -30, 15, 0.1), mpi_tmp_path / "u")
    assert 0 < response.fitted < 0.1
    with pytest.raises(InputError, match="rejected as `land`"):
        single_observation(settings, Probe("sst", 20, 10), mpi_tmp_path / "land")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"variable": "oxygen"}, "is not one of"),
        ({"latitude": 91}, "--latitude"),
        ({"longitude": np.nan}, "--longitude"),
        ({"variable": "sla", "depth": 10}, "of the surface"),
        ({"innovation": 0}, "--innovation"),
        ({"error": 0}, "--error"),
    ],
)
def test_an_impossible_observation_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Probe(**{"variable": "temperature", "longitude": 0, "latitude": 0} | changes)
