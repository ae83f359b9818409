"""The lines with which a report opens."""

import numpy as np

from oceanvar.report.runs import Comparison
from oceanvar.report.verdict import headline, verdicts
from oceanvar.report.warnings import warnings_of
from tests.report.synthetic import Folder, observations, score

TABLE = observations(400)
QUIET = {"warnings": []}


def judged(*folders):
    comparison = Comparison.of([folder.path for folder in folders])
    return verdicts(comparison, score(*folders) | {"warnings": warnings_of(comparison)})


def test_a_run_whose_errors_are_as_expected_is_healthy_and_claims_no_gain(tmp_path):
    (verdict,) = judged(Folder(tmp_path / "a").cycle(TABLE, 2**0.5, 0.1, sigb=1.0, spread=1.0, summary=QUIET))
    assert headline(verdict) == "a looks healthy."
    assert "The departures are 1.0 times the size that B and R expect." in verdict["passed"]
    assert "%" not in "".join(verdict["gains"])


def test_a_spread_that_cannot_be_judged_is_not_passed_over(tmp_path):
    (verdict,) = judged(Folder(tmp_path / "a").cycle(TABLE, 0.9, 0.1, sigb=0.5, spread=0.5, summary=QUIET))
    assert "The spread cannot be judged for SST, whose departures are smaller than σo." in verdict["passed"]


def test_each_ailment_is_named(tmp_path):
    folder = Folder(tmp_path / "a")
    for cycle in range(6):
        summary = {"warnings": ["It rained."]} if cycle == 2 else QUIET
        folder.cycle(TABLE, 3.0 + cycle, 1.0, sigb=1.0, spread=0.1, summary=summary)
    (verdict,) = judged(folder)
    assert headline(verdict) == "a needs a look." and not verdict["passed"]
    expected = ("1 of its 6 cycle(s) gave", "2.1 times for SST", "4.1 times for SST", "0.018 times for SST")
    for words, concern in zip(expected, verdict["concerns"], strict=True):
        assert words in concern
    assert "no observation" in judged(Folder(tmp_path / "idle").cycle())[0]["concerns"][0]


def test_only_a_closer_background_is_a_gain(tmp_path):
    noise = np.random.default_rng(0).normal(size=(2, 400))
    runs = {"base": (noise[0], 0.9), "overfit": (noise[1], 0.01), "better": (0.8 * noise[0], 0.7)}
    runs["worse"] = 1.2 * noise[0], 0.01
    found = judged(*(Folder(tmp_path / name).cycle(TABLE, *fits) for name, fits in runs.items()))
    for verdict, words in zip(
        found[1:],
        ("not clearly different for SST", "smaller for SST (-20.0%)", "larger for SST (+20.0%)"),
        strict=True,
    ):
        (gain,) = verdict["gains"]
        assert words in gain and "may not hold on other dates" in gain


def test_an_analysis_gains_against_withheld_data(tmp_path):
    sources = [{"name": None, "passive": False}, {"name": "floats-withheld", "passive": True}]
    passive = np.arange(400) % 2
    folder = Folder(tmp_path / "a", observations=sources)
    folder.cycle(observations(400, source=passive), 1.0, np.where(passive, 0.9, 0.1))
    gain = judged(folder)[0]["gains"][0]
    assert "floats-withheld" in gain and "-10.0% for SST" in gain
