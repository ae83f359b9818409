"""A setting that would have no effect is refused, but one `--set` can still switch a part off."""

import pytest

from oceanvar import InputError, load_settings
from oceanvar.config.loading import shipped_configurations
from oceanvar.store.record import require_same, write_record
from tests.jobs import PLAIN, configure

BARE = {key: PLAIN[key] for key in ("grid", "start", "twin")}
CASES = [
    ("covariance.hybrid.ssh.hardness=5", "covariance.variances=hybrid"),
    ("covariance.adaptive.rate=0.1", "preset=adaptive"),
    ("ensemble.inflation=0.3", "preset=adaptive ensemble.members=4"),
    ("covariance.long_band.share=0.5", "covariance.scales=2"),
    ("covariance.localised={}", "ensemble.members=4"),
    ("covariance.tensor=vertical", "ensemble.members=4"),
    ("covariance.full_tensor=true", "covariance.tensor=ensemble ensemble.members=4"),
    ("covariance.normalisation.samples=10", "covariance.normalisation.method=randomisation"),
    ("ensemble.model_noise={}", "ensemble.members=2"),
    ("ensemble.recentre=members", "ensemble.members=2"),
    ("observation_bias.sst_k=0.2", "twin.networks.sensors=[{name:_a,correct_bias:_true}]"),
    ("analysis.taper_cells=3", "analysis.open_boundaries=west"),
]


@pytest.mark.parametrize(("idle", "needed"), CASES)
def test_a_setting_is_refused_until_what_it_needs_is_given(tmp_path, idle, needed):
    path = configure(tmp_path / "run", BARE)
    group = ".".join(idle.partition("=")[0].split(".")[:2]).removesuffix(".sst_k")
    with pytest.raises(InputError, match=rf"{group}\S* would have no effect without"):
        load_settings(path, [idle])
    load_settings(path, [idle, *(word.replace(":_", ": ") for word in needed.split())])


def test_an_override_may_switch_off_what_the_file_sets_up(tmp_path):
    covariance = {"variances": "hybrid", "hybrid": {"ssh": {"hardness": 5}}, "localised": {}}
    path = configure(tmp_path / "run", PLAIN, covariance=covariance, ensemble={"model_noise": {}})
    load_settings(path, ["covariance.variances=parameterised", "ensemble.members=0"])
    with pytest.raises(InputError, match=r"covariance\.hybrid would have no effect"):
        load_settings(
            configure(tmp_path / "run", PLAIN, covariance=covariance | {"variances": "parameterised"})
        )


def test_a_run_that_recorded_an_idle_setting_opens_and_goes_on_without_it(tmp_path):
    path = configure(
        tmp_path / "run", PLAIN, covariance={"variances": "hybrid", "hybrid": {"ssh": {"hardness": 5}}}
    )
    record = tmp_path / "config.yaml"
    write_record(record, load_settings(path, ["covariance.variances=parameterised"]), "run")
    assert load_settings(record).covariance.hybrid.ssh.hardness == 5
    require_same(record, load_settings(configure(tmp_path / "run", PLAIN)), ())


@pytest.mark.parametrize("name", shipped_configurations())
def test_shipped_configurations_take_the_overrides_of_a_comparison(name):
    for overrides in (["preset=adaptive"], ["preset=oras5"], ["assimilate=false", "ensemble.members=0"]):
        assert load_settings(name, overrides).output
