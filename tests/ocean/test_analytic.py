import cftime
import gsw
import numpy as np
import pytest

from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import tripolar
from oceanvar.ocean.analytic import analytic_ocean
from oceanvar.ocean.freezing import freezing_point
from oceanvar.ocean.state import VARIABLES, mask_of
from oceanvar.parallel.mpi import MPI


@pytest.mark.parametrize("month", [2, 8])
def test_the_analytic_ocean_is_stable_and_icy_at_both_ends(month):
    grid = tripolar(5)
    domain = Domain(grid, MPI.COMM_SELF)
    state = analytic_ocean(domain, cftime.datetime(2025, month, 15))
    for name in VARIABLES:
        assert not state[name][~mask_of(domain, name)].any()
    absolute = gsw.SR_from_SP(state["salinity"])
    water = np.array([absolute, gsw.CT_from_pt(absolute, state["temperature"])])
    upper, lower = (gsw.rho(*part, grid.gdepw_1d[1:, None, None]) for part in (water[:, :-1], water[:, 1:]))
    assert (upper - lower)[domain.mask()[1:]].max() < 1e-3
    winter = grid.gphit if month == 2 else -grid.gphit
    assert state["sic"][winter > 60].max() > 0.9
    assert state["sic"][winter < -60].any()
    assert not state["sic"][np.abs(grid.gphit) < 55].any()
    subtropics, south = (grid.wet & (np.abs(grid.gphit - latitude) < 5) for latitude in (-25, -65))
    assert 1 < state["ssh"][subtropics].mean() - state["ssh"][south].mean() < 2.2


def test_the_freezing_point_is_near_teos10s():
    salinity = np.linspace(5, 40, 8)
    np.testing.assert_allclose(
        freezing_point(salinity), gsw.t_freezing(gsw.SR_from_SP(salinity), 0, 0), atol=0.04
    )
