import numpy as np
import pytest

from oceanvar.eda.scores import ensemble_spread, truth_scores
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import mask_of, zero_state
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.mpi import MPI
from tests.small_grids import flat_grid, rough_grid


def test_currents_are_scored_at_their_own_wet_points():
    domain = Domain(rough_grid("T"), MPI.COMM_SELF)
    truth = zero_state(domain)
    ours = truth | {"u": 0.3 * mask_of(domain, "u"), "v": np.where(mask_of(domain, "v"), -0.1, 9.0)}
    scores = truth_scores(domain, "truth", {"end_rms": ours}, truth)["truth"]
    assert scores["u"] == pytest.approx({"end_rms": 0.3})
    assert scores["v"] == pytest.approx({"end_rms": 0.1})


def test_each_range_of_depth_has_its_own_true_error():
    thickness = (100.0, 100.0, 800.0, 2000.0, 1000.0)
    bottom = np.array([[5, 5, 4, 1]] * 2)
    domain = Domain(flat_grid(2, 4, thickness=thickness, bottom_level=bottom), MPI.COMM_SELF)
    truth = zero_state(domain)
    errors = np.resize([1.0, 2, 3, 4, 5], domain.shape[0])[:, None, None] * np.ones(domain.shape)
    scores = truth_scores(domain, "truth", {"end_rms": truth | {"temperature": errors}}, truth)
    found = {label: each["end_rms"] for label, each in scores["truth_by_depth"]["temperature"].items()}
    upper = np.sqrt((4 * 1 + 3 * 4) / 7)
    assert found == pytest.approx({"0-200 m": upper, "200-1000 m": 3, "1000-3000 m": 4, "below 3000 m": 5})
    whole = np.sqrt(np.average([1, 4, 9, 16, 25], weights=[4, 3, 3, 3, 2]))
    assert scores["truth"]["temperature"]["end_rms"] == pytest.approx(whole)


def test_the_spread_leaves_out_each_seas_mean_level():
    domain = Domain(flat_grid(2, 5, bottom_level=np.array([[1, 1, 0, 1, 1]] * 2)), MPI.COMM_SELF)
    tilt, drift = np.array([[1, -1, 0, 2, -2]] * 2), np.array([[5, 5, 0, -7, -7]] * 2)
    members = {n: zero_state(domain) | {"ssh": 0.01 * n * tilt + 0.01 * n**2 * drift} for n in range(4)}
    spread = ensemble_spread(Layout(MPI.COMM_SELF, 4), domain, members)
    np.testing.assert_allclose(spread["ssh"], 0.01 * np.abs(tilt))
