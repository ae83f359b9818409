import json
import runpy
import sys
from pathlib import Path

import pytest

from oceanvar.cli.commands import app
from tests.jobs import configure

STUDY = runpy.run_path(str(Path(__file__).parents[1] / "launch/study.py"))


def test_a_small_study_shares_one_truth_and_is_not_done_twice(tmp_path, monkeypatch):
    def command(self, *arguments, shown=True):
        app(list(map(str, arguments)), standalone_mode=False)

    # Starting processes and drawing figures take most of the time, and have their own tests.
    monkeypatch.setattr(STUDY["Study"], "command", command)
    monkeypatch.setattr("oceanvar.report.report._sections", lambda *_: {})
    config = configure(
        tmp_path / "study",
        grid={"generate": "basin", "degrees": 2, "levels": 5},
        start="2025-01-05",
        covariance={"variances": "parameterised", "tensor": "parameterised"},
        keep={"files": ["state", "feedback"]},
    )
    monkeypatch.setattr(sys, "argv", ["study", str(config), "--spin-up=2", "--cycles=2", "--skip=0"])
    STUDY["main"]()
    path = tmp_path / "study/report/scores.json"
    scores = json.loads(path.read_bytes())
    assert scores["cycles"] == ["2025-01-07T00:00:00", "2025-01-08T00:00:00"]
    assert not scores["notes"]  # which would tell of another truth, or other observations
    first, second = zip(*(run["observations"]["sst"]["cycles"] for run in scores["runs"]), strict=True)
    assert len({cycle["background_rms"] for cycle in first[:-1]}) == 1  # all but the free run start alike
    assert len({cycle["background_rms"] for cycle in second}) == len(second) == 9

    made = {file: file.stat().st_mtime_ns for file in tmp_path.glob("study/*/cycles/*/*/*.nc")}
    STUDY["main"]()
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
    assert STUDY["fitted"](sigmas, scores) == pytest.approx(expected)
