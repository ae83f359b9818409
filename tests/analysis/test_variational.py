from dataclasses import replace

import gsw
import numpy as np
import pytest

from oceanvar.analysis.safeguards import safeguard
from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.analysis.variational import Variational
from oceanvar.files.grids import read_grid
from oceanvar.grid.domain import Domain
from oceanvar.observations.kinds import Observed
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.table import Observations
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import VARIABLES
from oceanvar.parallel.mpi import MPI
from tests import dense
from tests.covariance.test_correlation import matern
from tests.small_grids import flat_grid, rough_grid
from tests.states import parameterised_b, stratified

LEVELS = (10.0, 30.0, 60.0, 100.0, 200.0)


def operator_at(domain, variable, longitude, latitude, depth=0.0, error=0.5):
    columns = dict(
        zip(
            ("variable", "longitude", "latitude", "depth", "error"),
            np.broadcast_arrays(np.atleast_1d(variable), longitude, latitude, depth, error),
            strict=True,
        )
    )
    count = len(columns["variable"])
    blank = Observations(*(np.zeros(count, column.dtype) for column in vars(Observations.empty()).values()))
    table = replace(
        blank,
        id=np.arange(count, dtype=np.uint64),
        **{name: x.astype(getattr(blank, name).dtype) for name, x in columns.items()},
    )
    return ObservationOperator(domain, Locator(domain.grid), table)


def analyse(b, state, operator, innovation, **settings):
    return Variational(b, Seawater(), AnalysisSettings(**settings)).analyse(
        state, operator, np.atleast_1d(innovation)
    )


@pytest.mark.mpi
@pytest.mark.parametrize("pivot", "TF")
def test_rpcg_matches_a_dense_solve_on_a_folded_grid(pivot):
    grid, random = rough_grid(pivot, thickness=LEVELS), np.random.default_rng(0)
    k, j, i = random.permutation(np.argwhere(dense.unknowns(grid)[:3, 1:-2, 1:-1]))[:30].T + np.array(
        [[0], [1], [1]]
    )
    variable, error = np.arange(30) % 5, np.array([0.3, 0.05, 0.3, 0.02, 0.05] * 6)
    places = (
        variable,
        grid.glamt[j, i] + 0.1,
        grid.gphit[j, i] + 0.2,
        0.8 * grid.gdepw_1d[k] * (variable < 2),
        error,
    )
    innovation = 0.2 * error * random.normal(size=30)

    def setting(comm):
        domain = Domain(grid, comm)
        state = stratified(domain)
        state["sic"] += 0.5
        state["temperature"][0] = -1.0 * domain.mask()[0]
        return state, operator_at(domain, *places), parameterised_b(domain, state)

    _, h, b = setting(MPI.COMM_SELF)
    columns = [b.apply(h.adjoint(unit)) for unit in np.eye(30)]
    weights = np.linalg.solve(
        np.array([h.apply(column) for column in columns]) + np.diag(error**2), innovation
    )

    state, h, b = setting(MPI.COMM_WORLD)
    analysis = analyse(b, state, h, innovation, tolerance=1e-13, fastest_current_m_per_s=100)
    for name in VARIABLES:
        expected = h.domain.local(
            sum(w * column[name] for w, column in zip(weights, columns, strict=True)),
            0,
            VARIABLES[name].point,
            name in "uv",
        )
        np.testing.assert_allclose(analysis.increment[name], expected, atol=1e-11)
    _, background_cost, observation_cost, gradient, converged = analysis.minimum
    assert converged
    assert len(gradient) <= 31, "re-orthogonalised, it must end within the number of observations"
    assert background_cost[-1] + observation_cost[-1] == pytest.approx(innovation @ weights / 2, rel=1e-10)


def test_one_observation_gives_the_matern_shape_and_the_textbook_amplitude():
    domain = Domain(flat_grid(61, 61, LEVELS, spacing=4e4, south=30))
    state, grid = stratified(domain, mixed_layer=150), domain.grid
    b = parameterised_b(domain, state, parameterised={"rossby_radius_km": (160, 160)})
    h = operator_at(domain, Observed.sst, grid.glamt[30, 30], grid.gphit[30, 30], error=0.4)
    analysis = analyse(b, state, h, 0.2)
    j, i = np.mgrid[-30:31, -30:31]
    gain = 0.5**2 / (0.5**2 + 0.4**2)
    np.testing.assert_allclose(
        analysis.increment["temperature"][0] / (0.2 * gain), matern(np.hypot(i, j), 4, 2), atol=0.012
    )
    assert len(analysis.minimum.gradient) == 2
    assert Variational(b, Seawater(), AnalysisSettings()).background_error(h) == pytest.approx([0.5])


def test_nothing_crosses_panama(data):
    domain = Domain(read_grid(data / "orca_grid/mesh_mask_ORCA2.nc4"))
    state, longitude, latitude = stratified(domain), domain.grid.glamt, domain.grid.gphit
    b = parameterised_b(domain, state, normalisation={"method": "analytic"})
    h = operator_at(domain, [Observed.sst, Observed.sla], -80.5, 7.0, error=0.1)
    increment = analyse(b, state, h, [1.0, 0.1]).increment
    caribbean = (latitude > 10) & (latitude < 25) & (longitude > -83) & (longitude < -60) & domain.grid.wet
    assert increment["temperature"].max() > 0.5 and caribbean.sum() > 30
    for name in ("temperature", "ssh"):
        assert np.abs(increment[name][..., caribbean]).max() < 1e-30


@pytest.mark.mpi
def test_no_observations_give_no_increment():
    domain = Domain(rough_grid("T", thickness=LEVELS))
    state, h = stratified(domain), ObservationOperator(domain, Locator(domain.grid), Observations.empty())
    assert analyse(parameterised_b(domain, state), state, h, np.empty(0)).increment == {}


def guarded(state, domain, **changes):
    increment = {name: np.zeros_like(state[name]) for name in VARIABLES}
    for name, (where, values) in changes.items():
        increment[name][where] = values
    return increment, safeguard(domain, Seawater(), state, increment, AnalysisSettings())


def test_inversions_are_limited_alike_however_many_columns_go_together(monkeypatch):
    domain = Domain(flat_grid(4, 5, (10.0,) * 4))
    state = stratified(domain)
    warming = (3, np.linspace(5, 15, 20).reshape(4, 5))
    together, counts = guarded(state, domain, temperature=warming)
    monkeypatch.setattr("oceanvar.analysis.safeguards._COLUMNS_AT_ONCE", 3)
    in_pieces, _ = guarded(state, domain, temperature=warming)
    assert counts["unstable"] == 20 and (together["temperature"][2] > 0).all()
    np.testing.assert_array_equal(in_pieces["temperature"], together["temperature"])


def test_salinity_ice_and_freezing_are_bounded_and_counted():
    domain = Domain(flat_grid(3, 3, (10.0,)))
    state = stratified(domain) | {"sic": np.full((3, 3), 0.3)}
    state["temperature"][0, 0, 1:] = -1.5
    state["temperature"][0, 2, 2] = -3  # already too cold, which is not the increment's to mend
    increment, counts = guarded(
        state,
        domain,
        temperature=((0, 0, 0), -40),
        salinity=((0, 1, 1), -50),
        sic=(0, [-1, 0.1, 1]),
        u=((0, 1), [-3, 0.5, 0]),
    )
    assert counts == {"unstable": 0, "fresh": 1, "frozen": 1, "ice_range": 2, "warm_water": 0, "fast": 1}
    np.testing.assert_array_equal(increment["u"][0, 1], [-1, 0.5, 0])
    np.testing.assert_allclose((state["sic"] + increment["sic"])[0], [0, 0.4, 1])
    assert (state["salinity"] + increment["salinity"])[0, 1, 1] == pytest.approx(0.1)
    freezing = gsw.t_freezing(gsw.SR_from_SP(state["salinity"][0, 0, 0]), 5, 0)
    assert (state["temperature"] + increment["temperature"])[0, 0, 0] == pytest.approx(freezing, abs=0.002)
    assert increment["temperature"][0, 2, 2] == 0


def test_new_instability_is_limited_and_heat_is_kept():
    domain = Domain(flat_grid(3, 3, (10.0,) * 12))
    state = stratified(domain, mixed_layer=80)
    increment, counts = guarded(state, domain, temperature=((0, 0, slice(None)), [-5, -0.2, 5]))
    assert counts["unstable"] == 1
    np.testing.assert_allclose(increment["temperature"][:, 0].sum(axis=0), [-5, -0.2, 5])
    np.testing.assert_array_equal(increment["temperature"][0, 0, 1:], [-0.2, 5])
    salinity = gsw.SR_from_SP(state["salinity"][:12, 0, 0])
    density = gsw.sigma0(
        salinity, gsw.CT_from_pt(salinity, (state["temperature"] + increment["temperature"])[:12, 0, 0])
    )
    assert 0.07 < -np.diff(density).min() <= 0.1
