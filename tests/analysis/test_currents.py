import numpy as np
import pytest

from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.analysis.variational import Variational
from oceanvar.covariance.currents import UnbalancedCurrents
from oceanvar.covariance.settings import UnbalancedCurrentSettings
from oceanvar.covariance.surface import SurfaceCorrelations
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import basin
from oceanvar.observations.kinds import Observed
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import VARIABLES
from oceanvar.ocean.vectors import adjoint_error
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.mpi import MPI
from tests.analysis.test_variational import LEVELS, operator_at
from tests.small_grids import rough_grid
from tests.states import parameterised_b, stratified

FLOW = UnbalancedCurrentSettings(length_km=200)


def unbalanced(domain):
    return UnbalancedCurrents(
        SurfaceCorrelations(Layout(domain.comm), domain).of_length(FLOW.length_km), FLOW
    )


@pytest.mark.mpi
@pytest.mark.parametrize("pivot", "TF")
def test_an_analysis_of_currents_matches_a_dense_solve_with_the_same_bits_on_any_layout(pivot):
    grid, random = rough_grid(pivot, thickness=LEVELS, south=20.0), np.random.default_rng(1)
    j, i = random.permutation(np.argwhere(grid.bottom_level[1:-2, 1:-1] > 2))[:12].T + 1
    variable = np.array([Observed.u, Observed.v, Observed.sla, Observed.sss] * 3)
    places = variable, grid.glamt[j, i] + 0.1, grid.gphit[j, i] + 0.2, 15.0, 0.03
    innovation = 0.01 * random.normal(size=12)
    settings = AnalysisSettings(tolerance=1e-13, fastest_current_m_per_s=100)

    def analysed(comm):
        domain = Domain(grid, comm)
        state, h, flow = stratified(domain), operator_at(domain, *places), unbalanced(domain)
        b = parameterised_b(domain, state)
        assert adjoint_error(domain, flow, "uv") < 1e-12
        increment = Variational(b, Seawater(), settings, None, flow).analyse(state, h, innovation).increment
        return h, b, flow, {name: domain.gather(field) for name, field in increment.items()}

    h, b, flow, increment = analysed(MPI.COMM_SELF)
    columns = [b.apply(h.adjoint(unit)) for unit in np.eye(12)]
    for unit, column in zip(np.eye(12), columns, strict=True):
        for name, field in flow.apply(h.adjoint(unit)).items():
            column[name] += field
    weights = np.linalg.solve([h.apply(column) for column in columns] + 0.03**2 * np.eye(12), innovation)
    parallel = analysed(MPI.COMM_WORLD)[-1]
    for name in VARIABLES.keys() - {"sic"}:
        expected = sum(weight * column[name] for weight, column in zip(weights, columns, strict=True))
        assert expected.any()
        np.testing.assert_allclose(increment[name], expected, atol=1e-11)
        np.testing.assert_array_equal(parallel[name], increment[name])


@pytest.fixture(scope="module")
def open_sea():
    domain = Domain(basin(0.6, (0, 15), (30, 42), levels=8), MPI.COMM_SELF)
    state = stratified(domain)
    return domain, state, parameterised_b(domain, state, balance={"reference_depth_m": None})


def test_an_eastward_current_raises_the_sea_on_its_right(open_sea):
    domain, state, b = open_sea
    h = operator_at(domain, Observed.u, domain.grid.glamt[12, 12], domain.grid.gphit[12, 12], error=0.02)
    increment = Variational(b, Seawater(), AnalysisSettings()).analyse(state, h, np.array([0.1])).increment
    assert increment["ssh"][10, 12] > 0.01 > -0.01 > increment["ssh"][14, 12]
    assert 0.05 < h.apply(increment)[0] < 0.1


def test_the_unbalanced_flow_has_its_sigma_and_the_rough_sigma_of_all_is_near_the_true_one(open_sea):
    domain, _, b = open_sea
    flow, depth = unbalanced(domain), domain.grid.gdept_1d[[0, 4]]
    h = operator_at(domain, [Observed.u, Observed.v], 7.4, 36.1, depth)
    own = [h.apply(flow.apply(h.adjoint(unit))) @ unit for unit in np.eye(2)]
    assert np.sqrt(own) == pytest.approx([0.05 * np.exp(-((depth[0] / 40) ** 2)), 0], rel=0.05)
    true = np.sqrt(np.add(own, [h.apply(b.apply(h.adjoint(unit))) @ unit for unit in np.eye(2)]))
    variational = Variational(b, Seawater(), AnalysisSettings(), None, flow)
    assert variational.background_error(h) / true == pytest.approx([1.25, 1.25], abs=0.5)
