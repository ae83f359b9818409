import tarfile
from pathlib import Path

import pytest
import yaml

from oceanvar import load_settings
from oceanvar.config.migration import with_kept_defaults


@pytest.fixture(scope="module")
def released():
    """The record of a run of fb4204b, with no preset and a hybrid B."""
    with tarfile.open(Path(__file__).parents[1] / "releases/fb4204b.tar.xz") as archive:
        return archive.extractfile("./run/config.yaml").read()


def migrated(tmp_path, released, preset=None, **covariance):
    record = yaml.safe_load(released) | {"preset": preset}
    record["covariance"] |= covariance
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(record))
    return load_settings(tmp_path / "config.yaml")


def test_a_stored_run_keeps_the_sea_floor_unless_its_configuration_names_a_depth(tmp_path, released):
    recorded = migrated(tmp_path, released)
    assert load_settings("demo").covariance.balance.reference_depth_m == 2000
    for overrides, depth in [([], None), (["covariance.balance.reference_depth_m=2000"], 2000)]:
        kept = with_kept_defaults(load_settings("demo", overrides), recorded)
        assert kept.covariance.balance.reference_depth_m == depth


def test_a_hybrid_b_with_no_climatology_goes_on_under_its_own_name(tmp_path, released):
    settings = migrated(tmp_path, released, "oras6", climatology=None)
    assert (settings.preset, settings.covariance.variances) == (None, "hybrid")


def test_options_that_the_fused_solver_ignored_are_dropped(tmp_path, released):
    assert migrated(tmp_path, released, petsc_options={"pc_type": "jacobi"}).covariance.petsc_options == {}


@pytest.mark.parametrize(("lacking", "trusted"), [(("sss", "u", "v"), 8), ((), 5)])
def test_a_record_that_trusted_every_files_errors_still_does(tmp_path, released, lacking, trusted):
    record = yaml.safe_load(released)
    errors = {key: value for key, value in record["screening"]["errors"].items() if key not in lacking}
    record["screening"]["errors"] = errors | {"from_file": errors["from_file"][:5]}
    assert len(migrated(tmp_path, yaml.safe_dump(record)).screening.errors.from_file) == trusted
