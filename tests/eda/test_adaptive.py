import numpy as np
import pytest

from oceanvar.commands.analyse import analyse
from oceanvar.commands.run import run
from oceanvar.config.loading import load_settings
from oceanvar.diffusion.petsc import have_petsc
from oceanvar.observations.feedback.reading import read_feedback
from oceanvar.observations.kinds import Observed
from oceanvar.parallel.mpi import MPI
from tests.jobs import PLAIN, configure, fields, summary
from tests.outputs import contents, differences

WORLD = MPI.COMM_WORLD
INCREMENTS = "assim_background_increments.nc"
MEMBERS = [f"member-{number:02}" for number in range(1, 5)]
ADAPTIVE = PLAIN | {
    "preset": "adaptive",
    "grid": {"generate": "tripolar", "degrees": 12, "levels": 6},
    "window_days": 0.5,
    "twin": {"networks": {"sic": {"every_days": 0.5}}},
    "keep": {"members": "all"},
}


def finished(folder, comm=MPI.COMM_SELF, **changes):
    path = comm.bcast(configure(folder, ADAPTIVE, **changes) if comm.rank == 0 else None)
    run(load_settings(path), comm=comm)
    return folder


def feedback(folder, member):
    return read_feedback((sorted((folder / "cycles").iterdir())[-1] / member).glob("*fb.nc"))


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    return finished(tmp_path_factory.mktemp("adaptive") / "run")


def test_the_mean_is_written_and_scored(twin):
    for name in ("state.nc", "analysis.nc"):
        members = [fields(twin, name, member=member) for member in MEMBERS]
        for key, mean in fields(twin, name, member="mean").items():
            np.testing.assert_allclose(mean, np.mean([member[key] for member in members], axis=0), atol=1e-12)
    first, second = summary(twin)
    assert second["covariance"]["valid_at"] == "middle"
    assert second["truth_of_mean"].keys() == second["truth"].keys()
    before, after = (entry["truth_of_mean"]["temperature"] for entry in (first, second))
    assert after["background_rms"] == before["end_rms"] != first["truth"]["temperature"]["end_rms"]


def test_the_members_noise_has_the_size_of_the_errors_and_no_mean(twin):
    control, _ = feedback(twin, "member-00")
    tables = [feedback(twin, member)[0] for member in MEMBERS]
    noise = np.array([(table.value - control.value) / control.error for table in tables])
    rows = np.all([table.used for table in tables], axis=0)
    ice = control.variable == Observed.sic
    assert noise[:, rows & ~ice].var(axis=0, ddof=1).mean() == pytest.approx(1, rel=0.1)
    np.testing.assert_allclose(noise[:, rows].mean(axis=0), 0, atol=1e-3)
    assert ice.any() and not noise[:, ice].any()


def test_members_that_start_alike_take_the_formulas_until_they_have_spread(tmp_path):
    folder = finished(tmp_path / "run", cycles=1, ensemble={"initial_spread": 0})
    found = fields(folder, "../covariance.nc")
    alone = fields(finished(tmp_path / "alone", cycles=1, ensemble={"members": 0}), "../covariance.nc")
    np.testing.assert_allclose(found["salinity_sigma"], alone["salinity_sigma"])
    assert summary(folder)[0]["covariance"]["localisation_cells"] is None


def test_a_resumed_run_goes_on_from_what_it_had_learnt(twin, tmp_path):
    finished(tmp_path / "run", cycles=1)
    assert not differences(contents(finished(tmp_path / "run")), contents(twin))


def test_a_branch_keeps_the_amplitudes_only_if_they_scale_the_same_thing(twin, tmp_path):
    branch = {"state": {"from_run": str(twin)}, "start": "2025-01-02", "cycles": 1, "assimilate": False}
    [kept] = summary(finished(tmp_path / "kept", **branch))
    [alone] = summary(finished(tmp_path / "alone", ensemble={"members": 0}, **branch))
    assert kept["learnt"] == summary(twin)[-1]["learnt"]
    assert alone["learnt"]["amplitudes"]["ssh"] == 1 != kept["learnt"]["amplitudes"]["ssh"]


@pytest.mark.mpi
def test_an_adaptive_run_has_the_same_bits_on_any_layout(mpi_tmp_path):
    """Nothing observes the ice, whose normalisation all groups must still find together."""
    settings = {
        "keep": {"members": [0]},
        "analysis": {"iterations": 2},
        "twin": {"networks": {"sic": None}},
    }
    split = finished(mpi_tmp_path / "split", WORLD, ensemble={"groups": 2 - WORLD.size % 2}, **settings)
    if WORLD.rank == 0:
        assert not differences(contents(split), contents(finished(mpi_tmp_path / "alone", **settings)))


@pytest.mark.skipif(not have_petsc(), reason="needs petsc4py")
def test_petscs_solver_gives_the_same_increments(tmp_path):
    # With the preset's one polynomial, the solvers agree only as far as each meets the tolerance.
    found, fused = (
        fields(finished(tmp_path / solver, covariance={"solver": solver, "tolerance": 1e-11}), INCREMENTS)
        for solver in ("petsc", "fused")
    )
    for key, field in fused.items():
        np.testing.assert_allclose(found[key], field, atol=1e-7 * np.abs(field).max())


@pytest.mark.parametrize(("recentre", "moved"), [("control", ["member-00"]), ("members", MEMBERS)])
def test_recentring_alone_brings_the_control_and_the_mean_together(recentre, moved, tmp_path):
    folder = finished(
        tmp_path / "run",
        cycles=1,
        twin={"networks": dict.fromkeys(("floats", "altimeters", "sst", "sic"))},
        ensemble={"recentre": recentre, "initial_spread": 0.1, "centred_noise": False},
        covariance={"valid_at": "start"},
    )
    control, mean = (fields(folder, "analysis.nc", member=name) for name in ("member-00", "mean"))
    np.testing.assert_allclose(control["temperature"], mean["temperature"], atol=0.01)
    for member in ("member-00", *MEMBERS):
        largest = np.abs(fields(folder, INCREMENTS, member=member)["bckint"]).max()
        assert largest > 0.03 if member in moved else largest == 0


def test_recentring_gives_the_control_none_of_the_first_states_noise(tmp_path):
    folder = finished(
        tmp_path / "run",
        cycles=1,
        twin={"networks": dict.fromkeys(("floats", "altimeters", "sst", "sic"))},
        covariance={"valid_at": "start"},
    )
    member, mean = (fields(folder, "analysis.nc", member=name) for name in (MEMBERS[0], "mean"))
    perturbation = member["temperature"] - mean["temperature"]
    # The mean of four independent draws would be 0.58 of this. The limits on each draw leave a little.
    assert fields(folder, INCREMENTS)["bckint"].std() < 0.1 * perturbation.std()


@pytest.mark.parametrize(
    ("recentre", "member", "sign"), [("control", "member-00", 1), ("members", MEMBERS[0], -1)]
)
def test_ice_is_recentred_with_the_rest(twin, recentre, member, sign, tmp_path):
    first = twin / "cycles/20250101T0000"
    (tmp_path / "one.csv").write_text(
        "variable,time,longitude,latitude,value,error\nsst,2025-01-01T18:00,-150,-20,25,1000"
    )
    changes = {
        "twin": None,
        "start": "2025-01-01T12:00",
        "state": {"file": str(first / "member-{member:02}/state.nc")},
        "observations": str(tmp_path / "one.csv"),
        "ensemble": {"recentre": recentre},
    }
    analyse(load_settings(configure(tmp_path / "run", ADAPTIVE, **changes)))
    mean, control, own = (fields(twin, "state.nc", 0, name)["sic"] for name in ("mean", "member-00", member))
    assert np.abs(mean - control).max() > 1e-3
    found = fields(tmp_path / "run", "analysis.nc", member=member)["sic"]
    np.testing.assert_allclose(found, np.clip(own + sign * (mean - control), 0, 1), atol=1e-6)


def test_in_an_outage_nothing_is_learnt_and_the_spread_is_left_alone(twin, tmp_path):
    changes = {
        "state": {"from_run": str(twin)},
        "start": "2025-01-02",
        "twin": {"networks": dict.fromkeys(("floats", "altimeters", "sst", "sic"))},
        "ensemble": {"model_error": 0.3},
    }
    folder = finished(tmp_path / "run", **changes)
    for key in ("learnt", "bias_correction"):
        assert summary(folder)[-1][key] == summary(twin)[-1][key]
    # The first empty window still uses what the last data taught.
    first, second = (fields(folder, INCREMENTS, cycle, MEMBERS[0])["bckint"] for cycle in (0, 1))
    assert first.any() and not second.any()


def test_analyse_adds_the_bias_correction_to_the_increments_of_a_model_that_it_does_not_run(twin, tmp_path):
    cycles = twin / "cycles"
    base = ADAPTIVE | {
        "twin": None,
        "ensemble": {},
        "state": {"file": str(cycles / "20250101T0000/member-00/state.nc"), "wrong_date": "warn"},
        "observations": [{"files": str(cycles / "20250101T0000/member-00/profb.nc")}],
    }
    settings = load_settings(configure(tmp_path / "run", base, bias_correction={"gain": 0.25}))
    for cycle in (1, 2):
        analyse(settings, cycle=cycle)
    first, second = (fields(tmp_path / "run", INCREMENTS, cycle)["bckint"] for cycle in (0, 1))
    assert np.abs(first).max() > 0.01
    np.testing.assert_allclose(second, 0.25 * first, atol=1e-6)


def test_analyse_learns_from_the_members_files(twin, tmp_path):
    cycles = twin / "cycles"
    changes = {
        "twin": None,
        "start": "2025-01-01T12:00",
        "state": {"file": str(cycles / "20250101T0000/member-{member:02}/state.nc")},
        "observations": [{"files": str(cycles / "20250101T1200/member-00/profb.nc")}],
    }
    [entry] = analyse(load_settings(configure(tmp_path / "run", ADAPTIVE, **changes)))["cycles"]
    assert entry["covariance"]["valid_at"] == "start" and entry["covariance"]["localisation_cells"]
    assert entry["learnt"]["amplitudes"]["temperature"][0] != 1
    scores = entry["observations"]["temperature"]
    assert scores["analysis_rms"] < scores["background_rms"]
