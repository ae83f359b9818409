import json
import os

import numpy as np
import pytest

from oceanvar.benchmarks.projection import Projector, project
from oceanvar.config.settings import RunSettings
from oceanvar.diffusion.schemes import Rates
from tests.jobs import PLAIN, TINY, configure, oceanvar
from tests.small_grids import flat_grid

RANKS = int(os.environ.get("OCEANVAR_PROJECTED_RANKS", "3"))


def settings_with(**ensemble):
    return RunSettings.model_validate(PLAIN | {"ensemble": ensemble, "output": "unused"})


def test_a_run_has_the_projected_counts(tmp_path):
    """Set OCEANVAR_PROJECTED_RANKS for more ranks than the suite can afford. With -s it shows the memory too."""
    config = configure(
        tmp_path / "run",
        PLAIN,
        preset="adaptive",
        cycles=1,
        window_days=0.25,
        ensemble={"groups": 1},
        analysis={"iterations": 2, "tolerance": 0},
        covariance={
            "localised": {"length_cells": 3},
            "parameterised": {"least_cells": 4},
            "normalisation": {"method": "analytic"},
        },
    )
    projected = json.loads(oceanvar("check", config, "--ranks", RANKS, "--json").stdout)
    oceanvar("run", config, ranks=RANKS)
    real = json.loads((tmp_path / "run/timings.json").read_text())
    print(projected["phases"]["B"], projected["memory_bytes"], real["peak_bytes_a_rank"])
    for name in ("messages", "bytes", "sweeps"):
        assert projected["phases"]["B"][name] == real["phases"]["analysis/B"][name] > 0
    assert (projected["ranks"], projected["groups"]) == (RANKS, 1)
    assert 0 < projected["efficiency_with_messages"] < projected["efficiency"] < 1


def test_the_projection_counts_what_a_square_split_needs():
    grid = flat_grid(40, 40, (10.0, 10.0), south=20)
    settings = RunSettings.model_validate(TINY | {"ensemble": {}, "output": "unused"})
    job = project(settings, grid, 4)
    # Scales of two cells give eigenvalues up to 3, and six iterations, of which the first needs no sweep.
    assert (job.subdomains, job.sweeps, job.wet_imbalance) == (4, 5, 1)
    assert job.messages == 3 * 20
    assert job.message_bytes == (25 * 25 - 20 * 20) * 3 * 8 * 20
    assert job.redundant_work == pytest.approx(np.mean([(20 + n) ** 2 for n in range(5)]) / 400 - 1)


def test_idle_groups_and_slow_messages_cost_efficiency():
    grid = flat_grid(40, 40, (10.0, 10.0), south=20)
    assert project(settings_with(members=2, groups=3), grid, 3).efficiency == pytest.approx(1)
    assert project(settings_with(members=2, groups=2), grid, 2).efficiency == pytest.approx(3 / 4)
    usual = project(settings_with(), grid, 4)
    slow = Projector(settings_with(), grid, rates=Rates(message_seconds=1e-3)).on(4)
    assert slow.efficiency == usual.efficiency
    added = slow.phases["B"]["seconds"] - usual.phases["B"]["seconds"]
    assert added == pytest.approx(usual.phases["B"]["messages"] * (1e-3 - 2e-6), rel=0.01)


def test_a_nearby_count_is_suggested_only_if_it_is_better():
    projector = Projector(settings_with(members=10), flat_grid(40, 40, (10.0, 10.0), south=20))
    better = projector.better_than(projector.on(23))
    assert (better.ranks, better.groups) == (22, 11)
    assert projector.better_than(better) is None


def test_a_rate_must_be_positive(tmp_path):
    done = oceanvar("check", configure(tmp_path / "run"), "--bytes-per-second", 0, status=2)
    assert "--bytes-per-second must be a positive number" in done.stderr
