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


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name.partition(".")[0])
def released(request, tmp_path, monkeypatch):
    """Unpack a release's folders here, and give the cycles that the release itself went on to."""
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("next.json").read_text())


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
