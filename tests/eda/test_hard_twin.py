import numpy as np
import pytest

from tests.eda.hard_twin import HardTwin
from tests.jobs import summary


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    return HardTwin(tmp_path_factory.mktemp("hard"))


@pytest.fixture(scope="module")
def adaptive(twin):
    return twin.errors("adaptive", preset="adaptive")


def test_the_preset_beats_the_parameterised_b_even_when_that_has_the_right_errors(twin, adaptive):
    np.testing.assert_array_less(adaptive, 0.85 * twin.errors("default"))


@pytest.mark.parametrize(("stated", "in_file"), [(1 / 3, False), (1 / 3, True), (3, False)])
def test_wrong_observation_errors_cost_the_preset_little(twin, adaptive, stated, in_file):
    found = twin.errors(f"stated-{round(3 * stated)}-{in_file}", stated, in_file, preset="adaptive")
    np.testing.assert_array_less(found, 1.15 * adaptive)


def test_the_drift_is_learnt(twin, adaptive):
    found = twin.errors("drifting", preset="adaptive", bias_correction=None)
    np.testing.assert_array_less(adaptive, 0.9 * found)
    assert min(summary(twin.folder / "adaptive")[-1]["bias_correction"]["relaxation"]["salinity"][:3]) > 0.02
