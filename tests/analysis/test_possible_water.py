"""No change that the cycle makes leaves water below freezing, or ice over warm water."""

import gsw
import netCDF4
import numpy as np
import pytest

from oceanvar.analysis.safeguards import safeguard
from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.grid.domain import Domain
from oceanvar.observations.table import Reason
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import zero_state
from oceanvar.parallel.mpi import MPI
from tests.jobs import fields
from tests.observations.small_files import write_csv
from tests.small_grids import flat_grid
from tests.still_model import run_still


def freezing(kind, salinity, depth):
    absolute = salinity if kind == "conservative" else gsw.SR_from_SP(salinity)
    conservative = gsw.CT_freezing(absolute, depth, 0)
    return conservative if kind == "conservative" else gsw.pt_from_CT(absolute, conservative)


@pytest.mark.parametrize("kind", ["potential", "conservative"])
@pytest.mark.parametrize("names", [["salinity"], ["temperature"], ["temperature", "salinity"]])
def test_no_increment_leaves_water_below_freezing(kind, names):
    domain, random = Domain(flat_grid(9, 9, (10.0, 100.0, 900.0)), MPI.COMM_SELF), np.random.default_rng(0)
    depth = np.array([domain.gdept(k) for k in range(domain.shape[0])])
    state = zero_state(domain) | {"salinity": random.uniform(2, 40, domain.shape)}
    state["temperature"] = freezing(kind, state["salinity"], depth) + random.uniform(
        0.001, 0.05, domain.shape
    )
    increment = {name: random.normal(0, 1, domain.shape) for name in names}
    counts = safeguard(domain, Seawater(kind), state, increment, AnalysisSettings())
    temperature, salinity = (state[name] + increment[name] for name in ("temperature", "salinity"))
    assert counts["frozen"] > 20
    assert (temperature - freezing(kind, salinity, depth))[domain.mask()].min() == pytest.approx(0, abs=1e-3)


def test_ice_is_added_only_near_freezing_and_removed_anywhere():
    domain = Domain(flat_grid(2, 5, (10.0,)), MPI.COMM_SELF)
    state = zero_state(domain) | {"salinity": np.full(domain.shape, 34.0), "sic": np.full((2, 5), 0.2)}
    state["temperature"][:] = [-1.8, 0.0, 3.0, 15.0, -1.8]
    increment = {"sic": np.array([[0.6], [-0.1]]) * np.ones(5), "temperature": np.zeros(domain.shape)}
    increment["temperature"][0, :, 4] = 6.0
    assert safeguard(domain, Seawater(), state, increment, AnalysisSettings())["warm_water"] == 3
    np.testing.assert_array_equal(increment["sic"], [[0.6, 0.6, 0, 0, 0], [-0.1] * 5])


def test_false_ice_in_warm_water_is_rejected_and_true_ice_at_the_edge_is_used(tmp_path):
    values = {40: 0.6, 20: 0.05, -64: 0.9}
    rows = [f"sic,2025-01-01T12:00,-40,{latitude},,{value}," for latitude, value in values.items()]
    sources = [{"files": str(write_csv(tmp_path / "ice.csv", *rows))}]
    table, _ = run_still(tmp_path / "out", assimilate=True, observations=sources)
    found = dict(zip(table.latitude, table.reason, strict=True))
    assert found == {40: Reason.warm_water, 20: Reason.used, -64: Reason.used}
    added = fields(tmp_path / "out", "assim_background_increments.nc")["bckinseaice"]
    sst = fields(tmp_path / "out", "analysis.nc")["temperature"][0]
    assert added.max() > 0.02 and not added[sst > 2.3].any()


def test_a_learnt_bias_does_not_cool_water_below_freezing(tmp_path):
    """The first analysis cools the sea to freezing, and the correction would go on cooling it."""
    rows = [
        f"temperature,2025-01-0{day}T12:00,{longitude},-66,20,-2.4,0.05"
        for day in (1, 3)
        for longitude in range(-170, -90, 10)
    ]
    sources = [{"files": str(write_csv(tmp_path / "cold.csv", *rows))}]
    changes = {"screening": {"background_check": None}, "bias_correction": {"gain": 0.9}, "cycles": 3}
    run_still(tmp_path / "out", assimilate=True, observations=sources, **changes)
    assert fields(tmp_path / "out", "assim_background_increments.nc", 0)["bckint"].min() < -0.2
    for path in (tmp_path / "out/cycles").glob("*/member-00/state.nc"):
        with netCDF4.Dataset(path) as file:
            temperature, salinity = (file[name][0, 0].compressed() for name in ("temperature", "salinity"))
        # The top level is some metres down, where water freezes a little colder.
        assert (temperature - freezing("potential", salinity, 0)).min() > -0.03


def test_recentring_does_not_cool_members_below_freezing(tmp_path):
    """The control is at freezing under its ice, and the members' mean is warmer."""
    ensemble = {"members": 3, "recentre": "members", "perturb_forcing": False}
    sources = [{"files": str(write_csv(tmp_path / "one.csv", "sst,2025-01-01T12:00,-150,0,,27,"))}]
    changes = {"ensemble": ensemble, "keep": {"members": "all"}}
    run_still(tmp_path / "out", assimilate=True, observations=sources, **changes)
    for member in ("member-01", "member-02", "member-03"):
        analysis = fields(tmp_path / "out", "analysis.nc", member=member)
        temperature, salinity = analysis["temperature"][0], analysis["salinity"][0]
        cooled = fields(tmp_path / "out", "assim_background_increments.nc", member=member)["bckint"][0] < 0
        assert (temperature - freezing("potential", salinity, 0))[cooled].min() == pytest.approx(0, abs=0.03)
