import pytest

from oceanvar.commands.check import check
from oceanvar.commands.experiment import Experiment
from oceanvar.config.loading import load_settings, shipped_configurations
from oceanvar.covariance.geostrophy import Geostrophy
from oceanvar.covariance.localised import LocalisedEnsemble
from oceanvar.covariance.normalisation import Normaliser
from oceanvar.eda.twin import network_of
from oceanvar.parallel.mpi import MPI
from tests.jobs import PLAIN, configure, oceanvar
from tests.observations.small_files import write_csv


def failures(folder, **changes):
    path = MPI.COMM_WORLD.bcast(configure(folder, **changes) if MPI.COMM_WORLD.rank == 0 else None)
    findings = list(check(Experiment(load_settings(path))))
    assert sum(finding.passed is not None for finding in findings) >= 5
    return [finding.subject for finding in findings if finding.passed is False]


@pytest.mark.mpi
@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_sound_configuration_passes_and_nothing_is_written(precision, mpi_tmp_path):
    assert failures(mpi_tmp_path / "run", covariance={"precision": precision, "correlation": "nested"}) == []
    assert not (mpi_tmp_path / "run").exists()


def test_a_wrong_adjoint_and_wrong_factors_are_found(tmp_path, monkeypatch):
    adjoint, estimate = Geostrophy.adjoint, Normaliser._estimate
    monkeypatch.setattr(
        Geostrophy, "adjoint", lambda *a: {name: x * (1 + 1e-7) for name, x in adjoint(*a).items()}
    )
    monkeypatch.setattr(Normaliser, "_estimate", lambda *a: 1.05 * estimate(*a))
    assert failures(tmp_path / "run") == [
        "Adjoint of K",
        "Symmetry of B",
        "Diagonal of C, ssh",
        "Diagonal of C, sic",
    ]


def test_the_localised_term_is_tested_even_before_there_is_spread(tmp_path, monkeypatch):
    adaptive = {"base": PLAIN, "preset": "adaptive", "ensemble": {"initial_spread": 0}}
    assert failures(tmp_path / "run", **adaptive) == []
    combine, estimate = LocalisedEnsemble._combine, Normaliser._estimate
    monkeypatch.setattr(
        LocalisedEnsemble,
        "_combine",
        lambda *a: {name: -x * (name != "ssh") for name, x in combine(*a).items()},
    )
    monkeypatch.setattr(Normaliser, "_estimate", lambda *a: 1.05 * estimate(*a))
    found = failures(tmp_path / "run", **adaptive)
    assert {"Symmetry of B's localised ensemble", "Sign of B's localised ensemble"} <= set(found)
    assert "Diagonal of C, localisation" in found
    assert "Symmetry of B's diffusion" not in found


def test_the_command_sizes_a_job_for_ranks_that_it_does_not_have(tmp_path):
    printed = oceanvar("check", configure(tmp_path / "run", ensemble={"groups": 5}), "--ranks", 40).stdout
    assert "40 rank(s): 5 group(s) x 8 subdomain(s)" in printed
    assert "Adjoint" not in printed


def test_a_job_too_large_for_the_node_is_not_built(tmp_path, monkeypatch):
    experiment = Experiment(load_settings(configure(tmp_path / "run")))
    monkeypatch.setattr("oceanvar.parallel.memory.node_memory", lambda: 2**28)
    [(subject, text, passed)] = check(experiment)
    assert (subject, passed) == ("Not checked", None)
    assert "on a node that has 0.2" in text


@pytest.mark.parametrize("name", shipped_configurations())
def test_shipped_configurations_are_valid(name):
    assert load_settings(name).output == f"runs/{name}"


def test_the_estimate_of_memory_counts_a_twins_observations_and_those_in_files(tmp_path):
    def load(**changes):
        experiment = Experiment(load_settings(configure(tmp_path / "run", **changes)))
        return experiment, experiment.observation_load(reading=True)

    experiment, twin = load(twin={"networks": {"sst": {"spacing_km": 100}}})
    made = network_of(experiment.ensemble, experiment.settings.twin, experiment.settings.first_window)
    assert twin.used == pytest.approx(len(made), rel=0.02)
    assert experiment.needed_bytes(True) - load()[0].needed_bytes(True) > 1000 * len(made)

    rows = [f"sst,2025-01-01T12:00,{x / 10},0,,25," for x in range(1000)]
    rows += [f"temperature,2025-01-01T12:00,0,0,{depth},25," for depth in (1, 1.1, 1.2)]
    files = {"twin": None, "observations": [{"files": str(tmp_path / "seen.csv")}]}
    assert load(**files)[1].used == 0
    write_csv(tmp_path / "seen.csv", *rows)
    boxes = int(experiment.domain.grid.wet.sum())
    whole, streamed = load(**files)[1], load(**files, keep={"surface_rows": 10})[1]
    assert (whole.listed.total(), whole.used, whole.streamed) == (1003, boxes + 1, 0)
    assert (streamed.listed.total(), streamed.used, streamed.streamed) == (boxes + 3, boxes + 1, 1000)
