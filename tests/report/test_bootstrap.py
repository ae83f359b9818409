import numpy as np
import pytest
from scipy.signal import lfilter

from oceanvar.report.bootstrap import compare


def sums(*mean_squares, weight=1.0):
    """As (unit, run, sum), from each run's mean square in each unit."""
    squares = np.stack(mean_squares, axis=1)
    return np.stack([np.ones_like(squares), squares], axis=-1) * np.reshape(weight, (-1, 1, 1))


def interval(by_cycle, by_region=None):
    return compare(["x"], by_cycle, by_region)[1]["x_interval_percent"]


def test_runs_are_resampled_in_pairs():
    baseline = np.random.default_rng(0).lognormal(size=30)
    first, second = compare(["x"], sums(baseline, 0.81 * baseline), None)
    assert first == {"x_rms": pytest.approx(np.sqrt(baseline.mean()))}
    assert second["x_change_percent"] == pytest.approx(-10)
    assert second["x_interval_percent"] == pytest.approx([-10, -10])


def test_the_width_is_that_of_the_normal_theory():
    other = 1 + 0.2 * np.random.default_rng(1).normal(size=400)
    low, high = interval(None, sums(np.ones(400), other))
    assert (high - low) / 2 == pytest.approx(100 * 1.96 * other.std() / np.sqrt(400) / 2, rel=0.05)


@pytest.mark.parametrize(("cycles", "memory"), [(12, 0.0), (12, 0.4), (36, 0.5), (146, 0.7)])
def test_the_interval_holds_the_true_change_in_about_95_percent_of_trials(cycles, memory):
    noise = np.random.default_rng(2).normal(size=(1000, 2, cycles + 50))
    trials = np.exp(0.1 * lfilter([1], [1, -memory], noise)[..., 50:])
    ends = np.array([interval(sums(baseline, 0.81 * other)) for baseline, other in trials])
    assert 0.91 < np.mean((ends[:, 0] < -10) & (ends[:, 1] > -10)) < 0.985


def test_a_few_heavy_regions_count_as_few():
    weight = np.array([100.0] * 5 + [1.0] * 45)
    trials = np.exp(0.1 * np.random.default_rng(3).normal(size=(400, 2, 50)))
    ends = np.array([interval(None, sums(baseline, other, weight=weight)) for baseline, other in trials])
    assert 0.92 < np.mean((ends[:, 0] < 0) & (ends[:, 1] > 0)) < 0.995


@pytest.mark.parametrize(
    ("cycles", "regions", "said"), [(16, 9, "16 cycles in blocks of 4"), (11, 9, "9 regions"), (11, 4, None)]
)
def test_it_says_what_was_resampled_and_counts_only_units_with_data(cycles, regions, said):
    def units(count):
        return sums(np.ones(20), np.linspace(1, 2, 20), weight=np.arange(20) < count)

    score = compare(["x"], units(cycles), units(regions))[1]
    assert score["resampled"] == said
    assert (score["x_interval_percent"] is None) == (said is None)
