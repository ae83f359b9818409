"""What each release stored is resumed, branched from and reported on. `make.py` made the archives."""

import json
import tarfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest

import oceanvar
from oceanvar.report.report import report
from tests.jobs import summary
from tests.outputs import contents

ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.xz"))
VARIABLES = ("temperature", "salinity", "sst", "ssh")


def unpack(archive, folder, monkeypatch):
    """Unpack a release's folders, and give the cycles that the release itself went on to."""
    with tarfile.open(archive) as file:
        file.extractall(folder, filter="data")
    monkeypatch.chdir(folder)
    return json.loads(Path("next.json").read_text())


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name.partition(".")[0])
def released(request, tmp_path, monkeypatch):
    return unpack(request.param, tmp_path, monkeypatch)


@pytest.fixture
def adaptive_release(tmp_path, monkeypatch):
    """The first release that had the adaptive preset, products, biases of sensors and two scales."""
    return unpack(Path(__file__).with_name("fb4204b.tar.xz"), tmp_path, monkeypatch)


def stored_cycles(folder):
    return {name: digest for name, digest in contents(Path(folder)).items() if name.startswith("cycles")}


@pytest.mark.parametrize("config", ["run.yaml", "run/config.yaml"])
def test_a_stored_run_is_resumed(released, config):
    entries, files = summary(Path("run")), stored_cycles("run")
    *earlier, third = oceanvar.run(oceanvar.load_settings(config, ["cycles=3"]))["cycles"]
    assert earlier == entries
    assert files.items() <= stored_cycles("run").items()
    for name in VARIABLES:
        ours, theirs = third["truth"][name], released["run"]["truth"][name]
        assert ours["background_rms"] == pytest.approx(theirs["background_rms"], rel=1e-12)
        # Corrected results apply to resumed runs too, so the analysis is near the release's, not equal to it.
        assert ours["end_rms"] == pytest.approx(theirs["end_rms"], rel=0.03)
    assert third["spread"]["temperature"] == pytest.approx(
        released["run"]["spread"]["temperature"], rel=1e-12
    )


def test_a_branch_keeps_the_stored_states_bias_and_forcing_noise(released):
    branch = ["state.from_run=run", "start=2025-01-03", "cycles=1", "assimilate=false", "output=free"]
    (cycle,) = oceanvar.run(oceanvar.load_settings("run.yaml", branch))["cycles"]
    for name in VARIABLES:
        assert cycle["truth"][name] == pytest.approx(released["free"]["truth"][name], rel=1e-9)


def test_a_stored_workflow_goes_on_from_its_prepared_cycle(released):
    entries, files = summary(Path("steps")), stored_cycles("steps")
    *earlier, third = oceanvar.analyse(oceanvar.load_settings("steps.yaml"), cycle=3)["cycles"]
    assert earlier == entries
    assert files.items() <= stored_cycles("steps").items()
    ours, theirs = third["observations"]["sst"], released["steps"]["observations"]["sst"]
    assert ours["used"] == theirs["used"] > 0
    assert ours["background_rms"] == pytest.approx(theirs["background_rms"], rel=1e-12)
    assert ours["analysis_rms"] == pytest.approx(theirs["analysis_rms"], rel=0.01)


@pytest.mark.parametrize("folder", ["run", "steps"])
def test_a_stored_run_is_reported_on(released, folder):
    scores = report([Path(folder)])
    assert scores["cycles"] == [entry["start"] for entry in summary(Path(folder))]
    assert "sst" in scores["runs"][0]["observations"]
    assert "<img" in Path(folder, "report/report.html").read_text()


def test_stored_statistics_give_a_climatology(released):
    made = oceanvar.calibrate(oceanvar.load_settings("run.yaml", ["covariance.climatology=new.nc"]))
    with netCDF4.Dataset(made) as file:
        assert file.DJF_cycles == 1
        assert file["DJF_temperature_variance"][:].max() > 0


def test_a_stored_climatology_tilts_the_full_tensor(released):
    tilted = ["covariance.full_tensor=true", "ensemble.members=0", "cycles=1", "output=tilted"]
    oceanvar.run(oceanvar.load_settings("run.yaml", tilted))
    with netCDF4.Dataset("climatology.nc") as file:
        h11, h22, h12 = (file[f"DJF_ssh_{name}"][:].astype(float) for name in ("h11", "h22", "h12"))
    with netCDF4.Dataset("tilted/cycles/20250101T0000/covariance.nc") as file:
        tilt = file["ssh_tilt"][:].squeeze()
    expected = -h12 / np.ma.sqrt(h11 * h22)
    assert np.abs(expected).max() > 0.2
    assert np.ma.abs(tilt - expected).max() < 1e-6


@pytest.mark.parametrize("config", ["adaptive.yaml", "adaptive/config.yaml"])
def test_a_stored_adaptive_run_goes_on_with_its_products_and_its_sensors_bias(adaptive_release, config):
    entries, files = summary(Path("adaptive")), stored_cycles("adaptive")
    with netCDF4.Dataset("adaptive/products/series.nc") as file:
        heat = file["heat_content"][:]
    *earlier, third = oceanvar.run(oceanvar.load_settings(config, ["cycles=3"]))["cycles"]
    assert earlier == entries
    assert files.items() <= stored_cycles("adaptive").items()
    theirs = adaptive_release["adaptive"]
    for name in VARIABLES:
        assert third["truth"][name]["background_rms"] == pytest.approx(
            theirs["truth"][name]["background_rms"], rel=1e-12
        )
    # The stored bias is taken off the sensor's values before the analysis changes it.
    assert entries[-1]["observation_bias"]["sst_warm"]["mean"] > 0.05
    assert third["sources"]["warm"]["sst"]["background_mean"] == pytest.approx(
        theirs["sources"]["warm"]["sst"]["background_mean"], abs=0.02
    )
    with netCDF4.Dataset("adaptive/products/series.nc") as file:
        assert len(file["heat_content"]) == len(heat) + 1
        assert np.array_equal(file["heat_content"][:-1], heat)
    # The record is now this release's, and the same configuration must still match it.
    assert len(oceanvar.run(oceanvar.load_settings(config, ["cycles=3"]))["cycles"]) == 3


def test_a_branch_of_a_stored_adaptive_run_has_the_releases_forecast(adaptive_release):
    branch = ["state.from_run=adaptive", "start=2025-01-03", "cycles=1", "assimilate=false", "output=free"]
    (cycle,) = oceanvar.run(oceanvar.load_settings("adaptive.yaml", branch))["cycles"]
    for name in VARIABLES:
        for score in ("background_rms", "end_rms"):
            theirs = adaptive_release["adaptive-free"]["truth"][name][score]
            assert cycle["truth"][name][score] == pytest.approx(theirs, rel=1e-9)


def test_a_stored_run_with_two_scales_is_resumed(adaptive_release):
    third = oceanvar.run(oceanvar.load_settings("bands/config.yaml", ["cycles=3"]))["cycles"][-1]
    ours, theirs = third["observations"]["sst"], adaptive_release["bands"]["observations"]["sst"]
    assert third["truth"]["sst"]["background_rms"] == pytest.approx(
        adaptive_release["bands"]["truth"]["sst"]["background_rms"], rel=1e-12
    )
    assert ours["analysis_rms"] < theirs["background_rms"]


def test_stored_adaptive_and_two_scale_runs_are_reported_on(adaptive_release):
    scores = report([Path("bands"), Path("adaptive")], Path("both"))
    assert [len(run["observations"]) > 0 for run in scores["runs"]] == [True, True]
    assert "<img" in Path("both/report.html").read_text()
