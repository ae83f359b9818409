import numpy as np
import pytest
import xarray

from oceanvar.commands.run import run
from oceanvar.config.loading import load_settings
from oceanvar.errors import InputError
from oceanvar.ingest.settings import SourceSettings
from oceanvar.observations.feedback.reading import read_feedback
from oceanvar.parallel.mpi import MPI
from oceanvar.report.bias_figures import bias_figures
from oceanvar.report.geography import Geography
from oceanvar.report.runs import Comparison
from tests.jobs import configure, summary
from tests.outputs import contents, differences

BASIN = {
    "grid": {"generate": "basin", "degrees": 1.5, "levels": 5},
    "start": "2025-01-01T00:00",
    "window_days": 1,
    "cycles": 2,
    "covariance": {"solver": "fused", "normalisation": {"method": "analytic"}},
    "observation_bias": {"length_km": 300},
}
NOISE = {"length_km": 300, "share": 0.3}
WARM = {"name": "warm", "bias": 0.5, "correct_bias": True}
EVERYTHING = {
    "drifters": {},
    "sss": {},
    "sensors": [
        WARM | {"correlated_noise": NOISE, "correlated_errors": NOISE},
        {
            "name": "altimeter",
            "variable": "sla",
            "correct_bias": True,
            "error_factor": 2,
            "correlated_errors": NOISE | {"along": "track"},
        },
    ],
}


def twin(folder, networks, comm=MPI.COMM_SELF, **changes):
    config = configure(folder, BASIN, twin={"networks": networks}, **changes) if comm.rank == 0 else None
    run(load_settings(comm.bcast(config)), comm=comm)
    return folder


@pytest.fixture(scope="module")
def corrected(tmp_path_factory):
    return twin(tmp_path_factory.mktemp("treatment") / "twin", EVERYTHING, cycles=4)


def test_a_sensors_bias_is_learnt_written_and_taken_off(corrected):
    last = summary(corrected)[-1]
    assert last["observation_bias"]["sst_warm"]["mean"] == pytest.approx(0.5, abs=0.1)
    assert abs(last["sources"]["warm"]["sst"]["background_mean"]) < 0.2
    written = xarray.load_dataset(corrected / "observation_bias.nc")
    assert float(written.sst_warm.mean()) == pytest.approx(
        last["observation_bias"]["sst_warm"]["mean"], abs=0.01
    )
    assert 0 < abs(written.sla).max() < 0.02
    comparison = Comparison.of([corrected])
    assert len(list(bias_figures(comparison, Geography(comparison.runs[0].grid)))) == 1


def test_every_kind_is_fitted_and_the_sources_shares_add_up(corrected):
    last = summary(corrected)[-1]
    for name in ("u", "v", "sss"):
        assert last["observations"][name]["analysis_rms"] < last["observations"][name]["background_rms"]
    assert list(last["influence"]) == ["0", "warm", "altimeter"]
    assert sum(each["share"] for each in last["influence"].values()) == pytest.approx(1)
    assert not [warning for warning in last["warnings"] if "anchor" in warning]


def test_an_error_factor_scales_its_own_source_alone(corrected):
    table, _ = read_feedback(sorted(corrected.glob("cycles/*/member-00/slafb.nc"))[-1:])
    assert [np.median(table.error[table.source == source]) for source in (0, 2)] == pytest.approx(
        [0.03, 0.06]
    )


def test_a_bias_with_no_anchor_is_held(corrected, tmp_path):
    networks = {"floats": None, "sst": None, "sensors": [WARM]}
    alone = twin(
        tmp_path / "alone", networks, cycles=1, start="2025-01-05", state={"from_run": str(corrected)}
    )
    (entry,) = summary(alone)
    assert any("sst_warm has no anchor" in warning for warning in entry["warnings"])
    assert entry["observation_bias"]["sst_warm"] == summary(corrected)[-1]["observation_bias"]["sst_warm"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"correct_bias": True}, "no SST, SSS or sea level"),
        ({"correlated_errors": NOISE}, "no surface data"),
        ({"correlated_errors": {"length_km": 5000}}, "over 16 cells"),
    ],
)
def test_a_treatment_that_the_data_cannot_have_is_refused_before_the_forecast(tmp_path, settings, message):
    path = tmp_path / "floats.csv"
    path.write_text(
        "variable,time,longitude,latitude,depth,value\ntemperature,2025-01-01T12:00,-45,38,50,18\n"
    )
    base = BASIN | {"observation_bias": {}}
    config = configure(tmp_path / "out", base, observations=[{"name": "a", "files": str(path), **settings}])
    with pytest.raises(InputError, match=message):
        run(load_settings(config))
    assert not list(tmp_path.glob("out/cycles/*/*"))


@pytest.mark.mpi
def test_the_bits_are_the_same_on_any_layout_and_through_a_resume(mpi_tmp_path):
    world = MPI.COMM_WORLD
    ensemble = {"members": 1, "observation_noise": 1, "perturb_forcing": False}
    for cycles in (1, 2):
        twin(mpi_tmp_path / "resumed", EVERYTHING, world, cycles=cycles, ensemble=ensemble)
    if world.rank == 0:
        twin(mpi_tmp_path / "whole", EVERYTHING, ensemble=ensemble)
        assert not differences(contents(mpi_tmp_path / "whole"), contents(mpi_tmp_path / "resumed"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"correct_bias": True}, "needs a `name`"),
        ({"correct_bias": True, "name": "a/b"}, "needs a `name`"),
        ({"correct_bias": True, "name": "a", "passive": True}, "never assimilated"),
        ({"correlated_errors": {"length_km": 100, "share": 1}}, "less than 1"),
    ],
)
def test_a_treatment_that_cannot_work_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        SourceSettings(files="a.nc", **settings)
