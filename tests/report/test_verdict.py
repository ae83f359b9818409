"""The lines with which a report opens."""

import numpy as np
import pytest

from oceanvar.observations.table import Reason
from oceanvar.report.runs import Comparison
from oceanvar.report.verdict import headline, verdicts
from oceanvar.report.warnings import warnings_of
from tests.report.synthetic import Folder, observations, score, truth_entry

TABLE = observations(400)
QUIET = {"warnings": []}
NOISE = np.resize([1.0, -1.0], 400)
"""Departures with no mean."""


def judged(*folders):
    comparison = Comparison.of([folder.path for folder in folders])
    return verdicts(comparison, score(*folders) | {"warnings": warnings_of(comparison)})


def test_a_run_whose_errors_are_as_expected_is_healthy_and_claims_no_gain(tmp_path):
    (verdict,) = judged(
        Folder(tmp_path / "a").cycle(TABLE, 2**0.5 * NOISE, 0.1, sigb=1.0, spread=1.0, summary=QUIET)
    )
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
        folder.cycle(TABLE, (3.0 + cycle) * NOISE, 1.0, sigb=1.0, spread=0.1, summary=summary)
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
    assert [verdict["concerns"] for verdict in found[:3]] == [[], [], []]
    assert found[3]["concerns"] == ["Against the observations, it is worse than base: +20% for SST."]


def test_an_analysis_gains_against_withheld_data(tmp_path):
    sources = [{"name": None, "passive": False}, {"name": "floats-withheld", "passive": True}]
    passive = np.arange(400) % 2
    folder = Folder(tmp_path / "a", observations=sources)
    folder.cycle(observations(400, source=passive), 1.0, np.where(passive, 0.9, 0.1))
    gain = judged(folder)[0]["gains"][0]
    assert "floats-withheld" in gain and "-10.0% for SST" in gain


def test_a_large_loss_is_never_let_off_by_its_own_wide_interval(tmp_path):
    base, worse = Folder(tmp_path / "base"), Folder(tmp_path / "worse")
    for cycle in range(12):
        base.cycle(TABLE, NOISE)
        worse.cycle(TABLE, NOISE * (5 if cycle == 4 else 1))
    assert score(base, worse)["runs"][1]["observations"]["sst"]["background_interval_percent"][0] < 0
    verdict = judged(base, worse)[1]
    assert "larger for SST (+73.2%)" in verdict["gains"][0] and "worse than base" in verdict["concerns"][0]
    assert "perhaps smaller for SST" in judged(worse, base)[1]["gains"][0]


def test_a_spoilt_abyss_is_named_alone_and_beside_a_free_run_in_either_order(tmp_path):
    twin = Folder(tmp_path / "twin").cycle(TABLE, NOISE, summary=truth_entry(0.5, abyss=0.2, analysed=1.1))
    free = Folder(tmp_path / "free", assimilate=False).cycle(
        TABLE, NOISE, summary=truth_entry(1.0, abyss=0.1)
    )
    rise = "Its analyses raise the true error: +10% for temperature below 3000 m."
    assert judged(twin)[0]["concerns"] == [rise]
    assert "worse than free: +100% for temperature below 3000 m" in judged(free, twin)[1]["concerns"][1]
    assert "free is better: -50% for temperature below 3000 m" in judged(twin, free)[0]["concerns"][1]


def sensors(*names, **settings):
    return [{"name": name, "passive": False, **settings} for name in names]


@pytest.mark.parametrize(
    ("means", "concern"),
    [
        # The model comes to lie between the sensors, and even nearer to the faulty one.
        (
            [(0.1, 0.9), (-0.4, 0.4), (-0.5, 0.3), (-0.5, 0.3)],
            "two looks biased: its SST is 0.8 K above that of one",
        ),
        ([(0, 0)] * 10 + [(-0.8, 0), (-0.4, 0.4), (-0.4, 0.4)], "one looks biased: its SST is 0.8 K below"),
        ([(0.7, 0.7)] * 4, "The SST of the source one stays 0.7 K above the background's"),
        ([(0.1, 0.9), (-0.2, 0.3), (0, 0.1), (0, 0)], None),
    ],
    ids=["from the start", "at the end", "with the model", "learnt"],
)
def test_a_biased_source_is_named(tmp_path, means, concern):
    folder, source = Folder(tmp_path / "a", observations=sensors("one", "two")), np.arange(400) // 200
    for pair in means:
        folder.cycle(observations(400, source=source), NOISE + np.take(pair, source))
    concerns = judged(folder)[0]["concerns"]
    assert concern in concerns[0] if concern else not concerns


@pytest.mark.parametrize(
    ("counts", "period", "since"),
    [
        ([200, 200, 200, 0], {}, "2025-03-10"),
        ([200, 200, 4, 4], {}, "2025-03-05"),
        ([200, 0, 0, 200, 0, 0, 200, 0, 0], {}, None),
        ([200, 0, 200, 0, 200, 0, 0], {}, "2025-03-20"),
        ([200, 200, 0, 0], {"end": "2025-03-06T00:00:00"}, None),
    ],
)
def test_a_source_that_has_missed_a_delivery_is_named(tmp_path, counts, period, since):
    folder = Folder(tmp_path / "a", observations=sensors("steady") + sensors("frail", period=period))
    for count in counts:
        folder.cycle(observations(200 + count, source=np.arange(200 + count) >= 200), NOISE[: 200 + count])
    concerns = judged(folder)[0]["concerns"]
    assert len(concerns) == bool(since)
    assert all("frail has stopped delivering SST" in text and f"from {since}" in text for text in concerns)


def test_a_source_that_is_largely_rejected_is_named(tmp_path):
    table = observations(400, reason=np.where(np.arange(400) < 160, Reason.background_check, 0))
    (verdict,) = judged(Folder(tmp_path / "a", observations=sensors("far")).cycle(table, NOISE))
    assert "rejected 40% of the SST of the source far" in verdict["concerns"][0]


def test_platforms_that_were_left_out_are_named_and_are_no_concern(tmp_path):
    faulty = {
        "platform": "2902203",
        "source": "argo",
        "variable": "salinity",
        "difference": 0.4,
        "left_out": True,
    }
    (verdict,) = judged(Folder(tmp_path / "a").cycle(TABLE, NOISE, summary={"suspect_platforms": [faulty]}))
    assert not verdict["concerns"] and "neighbours: 2902203." in verdict["passed"][-1]
