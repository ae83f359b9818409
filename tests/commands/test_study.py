import json
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from oceanvar.cli.commands import application
from oceanvar.commands.twin_study import RUNS, fitted
from oceanvar.errors import InputError
from tests.jobs import PLAIN, configure


def study(config, *options):
    application()(
        ["study", str(config), "--spin-up=2", "--cycles=2", "--skip=0", *options], standalone_mode=False
    )


def test_a_small_study_shares_one_truth_and_is_not_done_twice(tmp_path, monkeypatch):
    # Drawing figures takes most of the time, and has its own tests.
    monkeypatch.setattr("oceanvar.report.report._sections", lambda *_: {})
    config = configure(
        tmp_path / "study",
        PLAIN,
        grid={"generate": "basin", "degrees": 2, "levels": 5},
        start="2025-01-05",
        covariance={"solver": "fused"},
        keep={"files": ["state", "feedback"]},
    )
    study(config)
    path = tmp_path / "study/report/scores.json"
    scores = json.loads(path.read_bytes())
    assert scores["cycles"] == ["2025-01-07T00:00:00", "2025-01-08T00:00:00"]
    assert not scores["notes"]  # which would tell of another truth, or other observations
    first, second = zip(*(run["observations"]["sst"]["cycles"] for run in scores["runs"]), strict=True)
    assert len({cycle["background_rms"] for cycle in first[:-1]}) == 1  # all but the free run start alike
    assert len({cycle["background_rms"] for cycle in second}) == len(second) == 11
    assert [bool(run["truth_of_mean"]) for run in scores["runs"]][-4:] == [True, False, True, False]

    made = {file: file.stat().st_mtime_ns for file in tmp_path.glob("study/*/cycles/*/*/*.nc")}
    study(config)
    assert made and all(file.stat().st_mtime_ns == time for file, time in made.items())
    assert json.loads(path.read_bytes()) == scores


def test_rescaling_makes_the_specified_errors_the_implied_ones():
    def score(implied, specified):
        return {"implied_background_error": implied, "sigma_b": specified}

    sigmas = {
        "temperature_mixed_layer_k": 0.5,
        "displacement_m": 10,
        "temperature_most_k": 1.5,
        "temperature_deep_k": 0.08,
        "salinity_psu": 0.25,
        "ssh_m": 0.03,
    }
    scores = {
        "sst": score(0.2, 0.5),
        "temperature": score(0.3, 0.6),
        "salinity": score(None, 0.2),  # the innovations are below the observations' errors
        "sla": score(0.02, 0.08),
    }
    expected = dict(zip(sigmas, (0.2, 5, 0.75, 0.02, 0.05, 0.0075), strict=True))
    assert fitted(sigmas, scores) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--only=best", "a study's runs are"),
        ("--set=preset=oras6", "no `preset`"),
        ("--skip=2", "leaves none"),
        ("--fold=1", "for real observations"),
    ],
)
def test_a_study_that_cannot_be_made_is_refused_before_it_writes(option, words, tmp_path):
    with pytest.raises(InputError, match=words):
        study(configure(tmp_path / "study"), option)
    assert not (tmp_path / "study").exists()


def test_each_run_on_request_changes_one_part_of_the_adaptive_preset(tmp_path, monkeypatch):
    made = {}
    monkeypatch.setattr(
        "oceanvar.commands.study.run",
        lambda settings, comm: made.update({Path(settings.output).name: settings.model_dump()}),
    )
    monkeypatch.setattr("oceanvar.commands.study.report", lambda *_, comm: None)
    names = RUNS[RUNS.index("one-scale") :]
    study(configure(tmp_path / "study", PLAIN), *(f"--only={name}" for name in ("adaptive", *names)))
    changed = {
        name: [
            key
            for section in ("covariance", "ensemble")
            for key, value in made[name][section].items()
            if value != made["adaptive"][section][key]
        ]
        for name in names
    }
    assert changed.pop("displaced") == ["perturb_observations", "observation_noise"]
    keys = "scales full_tensor model_noise localised adaptive inflation recentre tensor valid_at"
    assert list(changed.values()) == [[key] for key in keys.split()]


@pytest.fixture
def floats(tmp_path):
    """A configuration with sixty made-up floats, of which one is far off."""
    random = np.random.default_rng(0)
    lines = ["platform,time,longitude,latitude,depth,temperature"]
    for name, (x, y) in enumerate(random.uniform((-55, 29), (-35, 46), (60, 2))):
        for day in (1, 2):
            value = 16 + random.normal(0, 0.3) + 15 * (name == 7)
            lines.append(f"f{name},2025-01-0{day}T12:00,{x:.3f},{y:.3f},100,{value:.3f}")
    (tmp_path / "floats.csv").write_text("\n".join(lines))
    return configure(
        tmp_path / "study",
        PLAIN,
        grid={"generate": "basin", "degrees": 3, "levels": 4},
        twin=None,
        preset="adaptive",
        ensemble={"members": 0},
        observations=[{"name": "floats", "files": str(tmp_path / "floats.csv"), "withhold": 0.5}],
        keep={"files": []},
    )


def test_real_observations_are_scored_once_each_over_the_folds(floats, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("oceanvar.report.report._sections", lambda *_: {})
    application()(["study", str(floats), "--fold=1", "--only=free"], standalone_mode=False)
    made = {file: file.stat().st_mtime_ns for file in tmp_path.glob("study/*/*/cycles/*/*/*.nc")}
    application()(["study", str(floats)], standalone_mode=False)
    assert made and all(file.stat().st_mtime_ns == time for file, time in made.items())
    assert "Against floats-withheld, over fold(s) 0, 1, beside parameterised" in capsys.readouterr().out

    runs = json.loads((tmp_path / "study/study.json").read_bytes())["runs"]
    assert [run["name"] for run in runs] == ["parameterised", "adaptive", "free"]
    found = {run["name"]: run["passive"]["floats-withheld"]["temperature"] for run in runs}
    for name, score in found.items():
        departures = []
        for path in tmp_path.glob(f"study/fold-*/{name}/cycles/*/member-00/profb.nc"):
            with netCDF4.Dataset(path) as file:
                withheld = file["SOURCE"][:].ravel() == 1
                departures += (file["POTM_OBS"][:] - file["POTM_Hx"][:])[withheld].compressed().tolist()
        assert score["count"] == len(departures) == 120
        assert score["background_rms"] == pytest.approx(np.sqrt(np.mean(np.square(departures))), rel=1e-5)
    assert len({score["background_rms"] for score in found.values()}) == 3
    assert found["free"]["resampled"] == "60 platforms"


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--fold=2", "folds are 0 to 1"),
        ("--spin-up=3", "is for a twin"),
        ("--unscored=f7:heat", "the variables are"),
        ("--set=observations=[]", "`observations` to assimilate"),
    ],
)
def test_a_real_study_that_cannot_be_made_is_refused_before_it_writes(floats, option, words, tmp_path):
    with pytest.raises(InputError, match=words):
        application()(["study", str(floats), option], standalone_mode=False)
    assert not (tmp_path / "study").exists()
