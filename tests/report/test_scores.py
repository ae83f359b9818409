import numpy as np
import pytest
import yaml
from pytest import approx

from oceanvar.errors import InputError
from oceanvar.observations.table import Observations, Reason
from oceanvar.report.runs import Comparison
from tests.report.synthetic import Folder, observations, score, truth_entry


@pytest.fixture
def pair(tmp_path):
    return Folder(tmp_path / "a"), Folder(tmp_path / "b")


def test_runs_are_compared_on_the_observations_that_both_accepted(pair):
    ids = np.arange(1, 301)
    wild = (ids <= 50) | (ids > 250)  # only one run has, or accepts, each of these
    for size in (1.0, 3.0):
        pair[0].cycle(observations(300), np.where(wild, 99, size), size / 2)
        rejected = np.where(ids[50:] > 250, Reason.background_check, 0)
        pair[1].cycle(observations(250, first_id=51, reason=rejected), -0.75 * size, size)
    baseline, other = (run["observations"]["sst"] for run in score(*pair)["runs"])
    assert baseline["count"] == other["count"] == 400
    assert (baseline["background_rms"], baseline["analysis_rms"]) == approx((5**0.5, 5**0.5 / 2))
    assert (baseline["background_mean"], other["background_mean"]) == (2, -1.5)
    assert (other["background_change_percent"], other["analysis_change_percent"]) == approx((-25, 100))
    assert other["background_interval_percent"] == approx([-25, -25])
    assert other["resampled"].endswith("regions")
    assert [(x["start"], x["count"], x["background_rms"]) for x in other["cycles"]] == [
        ("2025-02-25T00:00:00", 200, 0.75),
        ("2025-02-30T00:00:00", 200, 2.25),
    ]


def test_every_score_that_two_runs_share_is_kept(tmp_path):
    floats, tracks = observations(20, "temperature"), observations(30, "sla", first_id=101)
    maps = observations(40, "sst", first_id=201)
    given = {"a": [floats], "b": [floats[:10], tracks], "c": [tracks[:5], maps], "d": [floats, tracks]}
    folders = [
        Folder(tmp_path / name).cycle(Observations.concatenate(tables), size)
        for size, (name, tables) in enumerate(given.items(), 1)
    ]
    folders.append(Folder(tmp_path / "e").cycle(floats, 5.0, keep=False))
    found = {
        (run["name"], name): (x["count"], x.get("compared_with"), x.get("background_change_percent"))
        for run in score(*folders)["runs"]
        for name, x in run["observations"].items()
    }
    assert found == {
        ("a", "temperature"): (20, None, None),
        ("b", "temperature"): (10, "a", 100),
        ("b", "sla"): (30, None, None),
        ("c", "sla"): (5, "b", 50),
        ("c", "sst"): (40, None, None),
        ("d", "temperature"): (20, "a", 300),
        ("d", "sla"): (30, "b", 100),
        ("e", "temperature"): (20, None, None),
    }


def test_twins_that_share_only_their_truth_are_compared_and_so_are_their_depths(tmp_path):
    plain = Folder(tmp_path / "real").cycle(observations(5))
    first = Folder(tmp_path / "a").cycle(summary=truth_entry(1.0, abyss=0.1), errors={"temperature": 1.0})
    second = Folder(tmp_path / "b").cycle(summary=truth_entry(0.5, abyss=0.3))
    none, own, other = (run["truth"] for run in score(plain, first, second)["runs"])
    assert not none and "states" in own["sst"] and "states" not in other["sst"]
    deep = other["temperature"]["ranges"]["below 3000 m"]
    assert (other["temperature"]["end_change_percent"], deep["end_change_percent"]) == (-50, 200)
    assert deep["compared_with"] == "a"


def test_a_gain_in_one_corner_is_less_sure_than_one_everywhere(tmp_path):
    table = observations(2000)
    corner = (table.longitude < 2) & (table.latitude < 22)
    departures = {"a": 1.0, "corner": ~corner * 1.0, "everywhere": np.sqrt(1 - corner.mean())}
    runs = score(*(Folder(tmp_path / name).cycle(table, d) for name, d in departures.items()))["runs"]
    local, even = (run["observations"]["sst"] for run in runs[1:])
    assert local["background_change_percent"] == approx(even["background_change_percent"], rel=1e-4)
    assert local["background_interval_percent"][1] > 0 > even["background_interval_percent"][1]
    assert local["cycles"][0]["background_interval_percent"] == local["background_interval_percent"]


def test_enough_cycles_are_resampled_in_blocks_and_the_same_way_each_time(pair):
    for cycle in range(13):
        pair[0].cycle(summary=truth_entry(1.0), table=observations(5), before=1.0)
        pair[1].cycle(summary=truth_entry(0.5), table=observations(5), before=0.5 + cycle / 50)
    scores = score(*pair, skip=1)
    assert scores == score(*pair, skip=1)
    sst, true = scores["runs"][1]["observations"]["sst"], scores["runs"][1]["truth"]["ssh"]
    assert sst["resampled"] == true["resampled"] == "12 cycles in blocks of 3"
    assert sst["background_rms"] == approx(np.sqrt(np.mean((0.5 + np.arange(1, 13) / 50) ** 2)))
    assert sst["background_interval_percent"][0] < sst["background_change_percent"] - 3
    assert (true["end_rms"], *true["end_interval_percent"]) == approx((0.125, -50, -50))


def test_ranges_and_layers_of_depth(pair):
    table = observations(4, "salinity", depth=[5, 199, 200, 7000])
    found = score(pair[0].cycle(table, np.array([1.0, 7, 2, 3])))["runs"][0]["observations"]["salinity"]
    assert {name: (x["count"], x["background_rms"]) for name, x in found["ranges"].items()} == {
        "0-200 m": (2, 5),
        "200-1000 m": (1, 2),
        "below 3000 m": (1, 3),
    }
    assert [(x["depth_m"], x["background_rms"]) for x in found["profile"]] == [
        (5, 1),
        (175, 7),
        (250, 2),
        (4500, 3),
    ]


def test_desroziers_statistics_find_the_errors_of_an_optimal_analysis(pair):
    random = np.random.default_rng(0)
    before = random.normal(0, 0.3, 20_000) - random.normal(0, 0.4, 20_000)
    pair[0].cycle(observations(20_000, error=0.3), before, before * 0.09 / 0.25, sigb=0.7, spread=0.2)
    found = score(pair[0])["runs"][0]["observations"]["sst"]
    assert (found["sigma_o"], found["sigma_b"], found["spread"]) == approx((0.3, 0.7, 0.2))
    diagnosed = [
        found[key] for key in ("desroziers_sigma_o", "desroziers_sigma_b", "implied_background_error")
    ]
    assert diagnosed == approx([0.3, 0.4, 0.4], rel=0.02)


def test_passive_rows_count_though_a_run_rejected_them(tmp_path):
    active, passive = {"name": None, "passive": False}, {"name": "buoys", "passive": True}
    source = [0, 0, 1, 1, 1]
    reason = [Reason.used, Reason.background_check, Reason.used, Reason.background_check, Reason.land]
    far = Folder(tmp_path / "far", observations=[active, passive])
    far.cycle(observations(5, source=source, reason=reason), np.array([1, 7, 1, 7, np.nan]))
    near = Folder(tmp_path / "near", observations=[active, passive])
    near.cycle(observations(5, source=source, reason=[0, 0, 0, 0, Reason.land]), 2.0)
    for run, assimilated, withheld in zip(score(far, near)["runs"], (1, 2), (5, 2), strict=True):
        assert (run["observations"]["sst"]["count"], run["passive"]["buoys"]["sst"]["count"]) == (1, 2)
        assert run["observations"]["sst"]["background_rms"] == approx(assimilated)
        assert run["passive"]["buoys"]["sst"]["background_rms"] == approx(withheld)


def test_passive_sources_are_scored_apart_whatever_their_numbers(tmp_path):
    active, passive = {"name": None, "passive": False}, {"name": "buoys", "passive": True}
    source = np.arange(30) < 10
    first = Folder(tmp_path / "a", observations=[active, passive]).cycle(
        observations(30, source=source), 1 + source
    )
    second = Folder(tmp_path / "b").cycle(observations(30, source=~source), 1 + 2 * source)
    # As `analyse` leaves it: the cycle has its own sources.
    own = second.settings | {"observations": [passive, active]}
    (second.latest / "config.yaml").write_text(yaml.safe_dump(own))
    scores = score(first, second)
    fits = scores["runs"][1]["observations"]["sst"], scores["runs"][1]["passive"]["buoys"]["sst"]
    assert [(x["count"], x["background_change_percent"]) for x in fits] == [(20, 0), (10, 50)]
    assert not scores["notes"]
    (second.latest / "config.yaml").unlink()
    assert score(first, second)["notes"] == [
        "b assimilated some of the observations that are scored as passive."
    ]


def test_a_free_baseline_and_a_window_without_observations(pair):
    pair[0].cycle(observations(9), 2.0).cycle().cycle(observations(9), 2.0)
    pair[1].cycle(observations(9), 1.0, 0.5).cycle().cycle(observations(9, value=3), 1.0, 0.5)
    scores = score(*pair)
    free, other = (run["observations"]["sst"] for run in scores["runs"])
    assert (free["analysis_rms"], other["analysis_rms"], other["analysis_change_percent"]) == (
        None,
        0.5,
        None,
    )
    assert [(x["count"], x["background_change_percent"]) for x in other["cycles"]] == [
        (9, -50),
        (0, None),
        (9, -50),
    ]
    assert "other values in b than in a" in scores["notes"][0]


def test_cycles_whose_feedback_was_not_kept_are_left_out_and_named(pair):
    pair[0].cycle(observations(9), 2.0).cycle(observations(9), 7.0)
    pair[1].cycle(observations(9), 1.0).cycle(observations(9), 1.0, keep=False)
    scores = score(*pair)
    assert scores["runs"][0]["observations"]["sst"]["background_rms"] == 2
    assert scores["notes"][0].startswith("1 cycle(s) are left out")


def test_without_any_feedback_each_run_has_its_own_fit_and_no_change(pair):
    pair[0].cycle(observations(3), 1.0, keep=False).cycle().cycle(observations(1), -5.0, keep=False)
    pair[1].cycle(observations(9), 1.0).cycle().cycle(observations(9), 1.0)
    scores = score(*pair)
    first, second = (run["observations"]["sst"] for run in scores["runs"])
    assert (first["count"], first["background_rms"], first["background_mean"]) == approx((4, 7**0.5, -0.5))
    assert not scores["common_observations"]
    assert "background_change_percent" not in second


def test_states_are_scored_by_depth_and_sea_level_loses_its_mean(pair):
    levels, stripes = np.array([1.0, 7, 3, 99])[:, None, None], np.arange(16) % 2 * 2.0
    for folder, size in zip(pair, (1.0, 0.5), strict=True):
        errors = {"temperature": size * levels, "ssh": 10 + size * stripes}
        folder.cycle(observations(1), summary=truth_entry(1.0), errors=errors)
        folder.cycle(observations(1), summary=truth_entry(1.0))
    first, second = ({name: x["states"] for name, x in run["truth"].items()} for run in score(*pair)["runs"])
    assert (first["sst"]["count"], first["sst"]["end_rms"], first["ssh"]["end_rms"]) == approx((1, 1, 1))
    assert [x["end_rms"] for x in first["temperature"]["ranges"].values()] == approx([5, 3])
    assert [(x["depth_m"], x["end_rms"]) for x in second["temperature"]["profile"]] == [
        (50, 0.5),
        (150, 3.5),
        (600, 1.5),
    ]
    assert second["temperature"]["end_interval_percent"] == approx([-50, -50])
    assert second["salinity"]["end_change_percent"] is None


def test_runs_that_cannot_be_compared_are_refused(tmp_path):
    table = observations(5)
    first = Folder(tmp_path / "a").cycle(table)
    for other, message in (
        (Folder(tmp_path / "later", first=1).cycle(table), "later: shares no cycle"),
        (Folder(tmp_path / "short", window_days=1.0).cycle(table), "its window_days is 1.0"),
        (Folder(tmp_path / "other").cycle(observations(5, first_id=6)), "share no observation"),
        (Folder(tmp_path / "none").cycle(Observations.empty()), "share no observation"),
        (Folder(tmp_path / "unfinished"), "it has no summary.json"),
    ):
        with pytest.raises(InputError, match=message):
            score(first, other)
    with pytest.raises(InputError, match="--skip 1 leaves none of the 1"):
        score(first, skip=1)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("summary.json", '{"format": 1, "cyc', "summary.json: is damaged"),
        (
            "summary.json",
            '{"format": 1, "cycles": [{"start": "2025-02-25T00:00:00"}]}',
            "is damaged.*observations",
        ),
        ("summary.json", '{"format": 2, "cycles": []}', "Upgrade oceanvar"),
        ("config.yaml", "{", "config.yaml: is damaged"),
        ("cycles/20250225T0000/member-00/sstfb.nc", "text", "sstfb.nc: not a NetCDF file"),
    ],
)
def test_damaged_files_are_named(tmp_path, name, text, message):
    folder = Folder(tmp_path / "a").cycle(observations(5))
    (folder.path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        score(folder)


def test_names_are_as_short_as_tells_runs_apart(tmp_path):
    paths = [Folder(tmp_path / name).cycle().path for name in ("x/run", "y/run", "z\n")]
    names = [run.name for run in Comparison.of([*paths, paths[0]]).runs]
    assert names == ["x/run", "y/run", "z\ufffd", "x/run (4)"]


def test_a_long_twin_is_mapped_from_states_that_are_spread_through_it(tmp_path, monkeypatch):
    monkeypatch.setattr("oceanvar.report.truth.MOST_STATES", 2)
    folder = Folder(tmp_path / "a")
    for error in (9.0, 1.0, 9.0, 7.0):
        folder.cycle(errors={"temperature": error}, summary=truth_entry(1.0))
    scores = score(folder)
    states = scores["runs"][0]["truth"]["temperature"]["states"]
    assert (states["count"], states["end_rms"]) == (2, 5)
    assert "The true errors are mapped from 2 of the 4 cycles with states." in scores["notes"]
