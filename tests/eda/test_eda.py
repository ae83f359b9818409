import numpy as np
import pytest
import xarray

from oceanvar.api import load_grid
from oceanvar.commands.calibrate import calibrate
from oceanvar.commands.run import run
from oceanvar.config.loading import load_settings
from oceanvar.diffusion.petsc import have_petsc, start_petsc
from oceanvar.errors import InputError
from oceanvar.parallel.mpi import MPI
from tests.jobs import configure, fields, summary
from tests.outputs import contents, differences

pytestmark = pytest.mark.usefixtures("the_same_noise_on_any_processor")
WORLD = MPI.COMM_WORLD
INCREMENTS = "assim_background_increments.nc"
PARAMETERISED = {"variances": "parameterised", "tensor": "parameterised"}


def finished(folder, comm=WORLD, **changes):
    run(load_settings(comm.bcast(configure(folder, **changes) if comm.rank == 0 else None)), comm=comm)
    return folder


def covariance_file(folder, cycle=-1):
    return xarray.load_dataset(sorted((folder / "cycles").iterdir())[cycle] / "covariance.nc")


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    to_the_minimum = {"iterations": 60, "tolerance": 1e-6}
    return finished(tmp_path_factory.mktemp("eda") / "twin", cycles=3, analysis=to_the_minimum)


def test_a_twin_ends_nearer_the_truth_than_a_free_run(twin, tmp_path):
    free = summary(finished(tmp_path / "free", cycles=3, assimilate=False, ensemble={"members": 0}))[-1]
    last = summary(twin)[-1]
    for name in ("temperature", "salinity", "sst", "ssh"):
        assert last["truth"][name]["end_rms"] < 0.95 * free["truth"][name]["end_rms"]
    assert set(last["observations"]) == {"temperature", "salinity", "sst", "sla", "sic"}
    for name, scores in last["observations"].items():
        assert scores["analysis_rms"] < scores["background_rms"]
        assert scores["read"] == scores["used"] + sum(scores["rejected"].values())
        assert free["observations"][name]["analysis_rms"] is None


def test_a_twins_true_errors_are_pinned(twin):
    """Any change to B, H or the cost shows here. Pin new values only for a change that is meant."""
    pinned = {
        "temperature": 0.273951,
        "salinity": 0.0660261,
        "ssh": 0.0270352,
        "sic": 0.00827493,
        "sst": 0.285831,
        "u": 0.0108331,
        "v": 0.011154,
    }
    errors = {
        name: scores["end_rms"] for name, scores in summary(twin)[-1]["truth"].items() if name in pinned
    }
    assert errors == pytest.approx(pinned, rel=1e-4)


def test_the_files_of_a_cycle_agree_with_each_other(twin):
    background, increment, analysis = (
        fields(twin, "state.nc", 1),
        fields(twin, INCREMENTS, 2),
        fields(twin, "analysis.nc", 2),
    )
    for name, nemo in {
        "temperature": "bckint",
        "salinity": "bckins",
        "ssh": "bckineta",
        "u": "bckinu",
    }.items():
        assert increment[nemo].any()
        np.testing.assert_allclose(analysis[name], background[name] + increment[nemo], atol=1e-13)
    b = covariance_file(twin)
    assert (
        b.temperature_sigma_hybrid
        >= np.maximum(b.temperature_sigma_parameterised, b.temperature_sigma_ensemble)
    ).sum() == b.temperature_sigma.count()
    assert {"salinity_length_i", "salinity_length_j", "salinity_length_k", "ssh_length_i"} <= set(b)


@pytest.mark.mpi
@pytest.mark.parametrize("solver", ["fused", *["petsc"] * have_petsc()])
def test_a_run_is_the_same_on_any_layout(solver, mpi_tmp_path):
    settings = {
        "covariance": {"solver": solver},
        "keep": {"members": [0, 4], "files": ["increments", "state"]},
        "window_days": 0.5,
    }
    if solver == "petsc":  # its small messages are slow on more ranks than cores
        start_petsc(WORLD)
        settings |= {"cycles": 1, "analysis": {"iterations": 2}}
    reference = mpi_tmp_path / "alone"
    if WORLD.rank == 0:
        finished(reference, MPI.COMM_SELF, **settings)
    for groups in (n for n in (1, 2, 3) if WORLD.size % n == 0):
        folder = finished(mpi_tmp_path / f"groups{groups}", ensemble={"groups": groups}, **settings)
        assert solver == "petsc" or summary(folder) == summary(reference)
        for member, name in (("member-00", INCREMENTS), ("member-04", INCREMENTS), ("member-04", "state.nc")):
            found, expected = (fields(each, name, member=member) for each in (folder, reference))
            for key, field in expected.items():
                assert np.abs(found[key] - field).max() <= (
                    1e-10 * np.abs(field).max() if solver == "petsc" else 0
                )


@pytest.mark.mpi
def test_a_regional_run_is_the_same_on_subdomains(mpi_tmp_path):
    grid = {"generate": "basin", "degrees": 0.3, "levels": 5, "longitudes": [-60, -48], "latitudes": [30, 34]}
    settings = {"grid": grid, "cycles": 1, "window_days": 0.125, "analysis": {"iterations": 2}}
    split = finished(mpi_tmp_path / "split", ensemble={"groups": 1}, **settings)
    if WORLD.rank == 0:
        alone = finished(mpi_tmp_path / "alone", MPI.COMM_SELF, **settings)
        assert fields(alone, INCREMENTS)["bckint"].any()
        assert not differences(contents(split), contents(alone))


@pytest.mark.parametrize("source", [None, "initial_spread", "perturb_observations", "perturb_forcing"])
def test_each_perturbation_alone_makes_spread_and_none_makes_none(source, tmp_path):
    switches = {
        name: int(name == source) for name in ("initial_spread", "perturb_observations", "perturb_forcing")
    }
    folder = finished(
        tmp_path / "run",
        cycles=1,
        ensemble={"members": 2, **switches},
        covariance=PARAMETERISED,
        keep={"members": "all"},
    )
    control, first, second = (fields(folder, "state.nc", member=f"member-0{n}") for n in range(3))
    for name in ("temperature", "salinity", "ssh", "u"):
        differences = [np.abs(a[name] - b[name]).max() for a, b in ((control, first), (first, second))]
        assert min(differences) > 1e-5 if source else max(differences) == 0


def test_single_precision_agrees_with_double(tmp_path):
    single, double = (
        fields(
            finished(
                tmp_path / precision,
                cycles=1,
                covariance={"precision": precision},
                analysis={"iterations": 40},
            ),
            INCREMENTS,
        )
        for precision in ("single", "double")
    )
    for name, field in double.items():
        assert single[name].dtype == np.float32
        assert np.abs(single[name] - field).max() < 1e-4 * np.abs(field).max()


def test_a_climatology_from_a_run_serves_the_papers_four_experiments(twin, tmp_path):
    climatology = str(calibrate(load_settings(twin.with_suffix(".yaml"))))
    with pytest.raises(InputError, match="--overwrite"):
        calibrate(load_settings(twin.with_suffix(".yaml")))
    with pytest.raises(InputError, match="not both"):
        calibrate(
            load_settings(twin.with_suffix(".yaml"), ["calibrate={files: a.nc, runs: [b]}"]), overwrite=True
        )
    b = {}
    for variances in ("parameterised", "hybrid"):
        for tensor in ("parameterised", "hybrid"):
            choice = {"variances": variances, "tensor": tensor, "climatology": climatology}
            b[variances[0] + tensor[0]] = covariance_file(
                finished(tmp_path / (variances + tensor), cycles=1, covariance=choice)
            )
    for name, same, other in (
        ("temperature_sigma", "ph", "hp"),
        ("ssh_length_i", "hp", "ph"),
        ("salinity_length_k", "hp", "ph"),
    ):
        assert b["pp"][name].equals(b[same][name]) and b["hh"][name].equals(b[other][name])
        assert not b["pp"][name].equals(b["hh"][name])
    assert "ssh_sigma_climatological" in b["hh"]
    with pytest.raises(InputError, match="no climatology for MAM"):
        finished(tmp_path / "spring", start="2025-02-28", covariance={"climatology": climatology})
    assert not (tmp_path / "spring/cycles").exists()


def test_a_run_listed_twice_is_calibrated_from_once(twin, tmp_path, caplog):
    (tmp_path / "link").symlink_to(twin)
    once, twice = (
        xarray.load_dataset(calibrate(load_settings(configure(tmp_path / name, calibrate={"runs": runs}))))
        for name, runs in (("once", [str(twin)]), ("twice", [str(twin), str(tmp_path / "link")]))
    )
    assert twice.attrs["DJF_cycles"] == once.attrs["DJF_cycles"]
    assert "lists a run more than once" in caplog.text


def test_a_climatology_from_member_files_equals_the_runs_own(tmp_path):
    folder = finished(tmp_path / "run", cycles=3, keep={"members": "all", "files": ["state"]})
    # A cycle's state.nc is the next cycle's background, and January is all one season.
    files = {"files": f"{folder}/cycles/{{date:%Y%m%dT%H%M}}/member-{{member:02}}/state.nc"}
    own, streamed = (
        xarray.load_dataset(calibrate(load_settings(path)))
        for path in (folder.with_suffix(".yaml"), configure(tmp_path / "files", calibrate=files, cycles=2))
    )
    assert streamed.attrs["DJF_cycles"] == 2
    xarray.testing.assert_equal(own, streamed)


def test_bias_correction_learns_a_persistent_error(tmp_path):
    # The members lack the strong mixing of the truth, and so drift from it in the same way on every cycle.
    biased = {
        "twin": {"initial_spread": 0, "model": {"vertical_diffusivity_m2_s": 1e-2}},
        "analysis": {"iterations": 40},  # an unfinished analysis would flatter the correction
        "cycles": 8,
        "window_days": 2,
    }
    settings = {"ensemble": {"members": 0}, "covariance": PARAMETERISED, "keep": {"files": []}, **biased}
    plain, corrected = (
        summary(finished(tmp_path / name, bias_correction=correction, **settings))[-1]["truth"][
            "temperature"
        ]["end_rms"]
        for name, correction in (("plain", None), ("corrected", {"gain": 0.2}))
    )
    assert corrected < 0.95 * plain


def test_a_runs_increments_keep_the_volume(twin):
    grid = xarray.load_dataset(twin / "grid.nc").squeeze()
    change = np.nan_to_num(fields(twin, INCREMENTS, 2)["bckineta"]).squeeze()
    wet = load_grid(twin / "grid.nc").grid.wet
    area = (grid.e1t * grid.e2t).values * wet
    assert change.shape == area.shape
    assert abs(np.average(change, weights=area)) < 1e-12 * change.max()


def test_a_regional_runs_increments_and_first_perturbations_leave_its_open_boundary_alone(tmp_path):
    basin = {"generate": "basin", "degrees": 2, "levels": 5}
    analysis = {"open_boundaries": ["east"], "taper_cells": 3}
    plain = {"grid": basin, "cycles": 1, "covariance": PARAMETERISED, "ensemble": {"members": 2}}
    folder = finished(tmp_path / "open", analysis=analysis, **plain)
    for field in (fields(folder, INCREMENTS, 0)["bckint"], covariance_file(folder).temperature_spread.values):
        largest = np.abs(np.nan_to_num(field)).reshape(-1, field.shape[-1]).max(axis=0)
        assert largest[1] > 0.01  # the western wall
        assert largest[-2] < 1e-6 < largest[-3]
