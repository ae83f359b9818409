import tarfile
from pathlib import Path

import pytest
import yaml

from oceanvar import load_settings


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


@pytest.mark.parametrize(("preset", "depth"), [(None, 2000), ("oras5", None), ("oras6", None)])
def test_only_the_papers_presets_keep_the_sea_floor(tmp_path, released, preset, depth):
    assert migrated(tmp_path, released, preset).covariance.balance.reference_depth_m == depth


def test_a_depth_that_was_chosen_is_kept(tmp_path, released):
    settings = migrated(tmp_path, released, balance={"reference_depth_m": 1500})
    assert settings.covariance.balance.reference_depth_m == 1500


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
