"""The scores of withheld platforms, pooled over folds."""

import numpy as np
import pytest

from oceanvar.report.folds import pooled_scores
from tests.report.synthetic import Folder, observations

WITHHELD = [{"name": "floats-withheld", "passive": True}]


def pooled(folder, platforms, *departures, **options):
    table = observations(len(platforms), "temperature", platform=platforms)
    runs = [
        Folder(folder / str(n), observations=WITHHELD).cycle(table, each) for n, each in enumerate(departures)
    ]
    scores = pooled_scores({0: [run.path for run in runs]}, 0, **options)
    return [run["passive"]["floats-withheld"]["temperature"] for run in scores["runs"]]


def test_a_platforms_repeated_values_do_not_narrow_the_intervals(tmp_path):
    first, second = np.random.default_rng(0).normal(size=(2, 200))
    names = np.arange(200).astype("S16")
    once = pooled(tmp_path / "once", names, first, second)[1]
    often = pooled(tmp_path / "often", *(np.tile(each, 25) for each in (names, first, second)))[1]
    assert (once["count"], often["count"], often["resampled"]) == (200, 5000, "200 platforms")
    for key in ("background_rms_interval", "background_interval_percent"):
        assert often[key] == pytest.approx(once[key], rel=1e-5)
    # The logarithm of the RMS of n normal values has a standard error of 1 / √(2n).
    low, high = once["background_rms_interval"]
    assert np.log(high / low) / 2 == pytest.approx(1.96 / np.sqrt(400), rel=0.2)
    low, high = 100 + np.array(once["background_interval_percent"])
    assert np.log(high / low) / 2 == pytest.approx(1.96 / np.sqrt(200), rel=0.2)


def test_a_lone_satellite_is_resampled_by_region_and_a_faulty_platform_can_be_left_out(tmp_path):
    names = np.repeat([b"jason", b"faulty"], [300, 100])
    departures = np.where(names == b"faulty", 9.0, 1.0)
    (score,) = pooled(tmp_path / "a", names, departures, unscored=["faulty:temperature", "jason:salinity"])
    assert (score["count"], score["background_rms"]) == (300, 1)
    assert score["resampled"].endswith("regions")
