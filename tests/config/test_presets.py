import pytest

from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.config.loading import load_settings
from oceanvar.config.presets import PRESETS
from oceanvar.config.settings import RunSettings
from oceanvar.errors import InputError
from oceanvar.store.record import write_record
from tests.jobs import PLAIN, configure


def test_a_preset_sets_defaults_and_any_given_key_wins(tmp_path):
    path = configure(tmp_path / "run", PLAIN, preset="Adaptive", ensemble={"inflation": 0})
    settings = load_settings(path, ["covariance.localised=null"])
    assert (settings.covariance.variances, settings.ensemble.observation_noise) == ("adaptive", 1)
    assert (settings.covariance.localised, settings.ensemble.inflation) == (None, 0)
    assert load_settings(path, ["preset=oras6"]).covariance == CovarianceSettings(
        variances="hybrid", tensor="hybrid", solver="fused", balance={"reference_depth_m": None}
    )
    built = RunSettings(**PLAIN | {"covariance": CovarianceSettings(steps=4)}, preset="adaptive", output="x")
    assert (built.covariance.steps, built.covariance.variances) == (4, "adaptive")


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_leaves_the_members_solver_and_precision_and_is_recorded_whole(preset, tmp_path):
    bare = {key: PLAIN[key] for key in ("grid", "start")}
    settings = load_settings(configure(tmp_path / "run", bare, preset=preset))
    covariance = settings.covariance
    assert (settings.ensemble.members, covariance.solver, covariance.precision) == (0, "petsc", "double")
    write_record(tmp_path / "config.yaml", settings, "run")
    assert load_settings(tmp_path / "config.yaml").covariance == covariance
    with pytest.raises(InputError, match="a preset would change none"):
        load_settings(tmp_path / "config.yaml", ["preset=adaptive"])


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("preset=oras7", "preset: should be"),
        ("ensemble.inflation=0.3", "no effect without covariance.variances"),
    ],
)
def test_bad_choices_are_named(override, words, tmp_path):
    with pytest.raises(InputError, match=words):
        load_settings(configure(tmp_path / "run"), [override])
