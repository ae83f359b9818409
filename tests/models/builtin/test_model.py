import copy
import re

import numpy as np
import pytest

from oceanvar.errors import ModelError
from oceanvar.files.grids import read_grid
from oceanvar.files.hydrography import read_hydrography
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import basin, tripolar
from oceanvar.models.builtin.model import BuiltinModel
from oceanvar.models.builtin.settings import BuiltinSettings
from oceanvar.models.forcing.settings import ForcingSettings
from oceanvar.models.forcing.surface import Forcing
from oceanvar.ocean.analytic import analytic_ocean
from oceanvar.ocean.state import VARIABLES, mask_of
from oceanvar.parallel.mpi import MPI
from tests.models.builtin.oceans import NEW_YEAR, alone, days, layered, model_on, noise, steady
from tests.small_grids import flat_grid, rough_grid

SIZE = MPI.COMM_WORLD.size


def kicked(domain):
    model = model_on(domain, "seasonal")
    increment = noise(domain, temperature=1, salinity=0.1, u=0.1, v=0.1, ssh=0.1, sic=0.2)
    anomaly = steady(domain, heat=-30.0, stress_north=0.05)
    return model.run(model.start(analytic_ocean(domain, NEW_YEAR)), days(0.4), anomaly, increment)


@pytest.mark.mpi
@pytest.mark.parametrize("pivot", "TF")
def test_every_layout_gives_the_same_bits(pivot):
    grid = tripolar(10, pivot, levels=8)
    expected = kicked(alone(grid))
    for split in (None, (SIZE, 1)):
        domain = Domain(grid, split=split)
        for name, field in kicked(domain).items():
            assert domain.gather(field).tobytes() == expected[name].tobytes(), name


@pytest.mark.mpi
def test_a_closed_basin_may_be_cut_either_way():
    """Its fine cells take a hundred short steps in each long one, enough for a fault in a halo to overflow."""
    grid = basin(0.3, levels=4, longitudes=(-60, -48), latitudes=(30, 34))

    def stirred(domain):
        model = model_on(domain, "double_gyre", time_step_seconds=4800)
        return model.run(model.start(layered(domain)), days(0.1), increment=noise(domain, ssh=0.1))

    expected = stirred(alone(grid))
    for split in ((1, SIZE), (SIZE, 1)):
        domain = Domain(grid, split=split)
        for name, field in stirred(domain).items():
            assert domain.gather(field).tobytes() == expected[name].tobytes(), name


@pytest.mark.mpi
def test_a_subdomain_may_be_all_land():
    levels = np.full((8, 24), 2)
    levels[:, :13] = 0
    grid = flat_grid(8, 24, (20.0, 50.0), bottom_level=levels)
    domain, expected = Domain(grid, split=(1, SIZE)), kicked(alone(grid))
    for name, field in kicked(domain).items():
        np.testing.assert_array_equal(domain.gather(field), expected[name])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("temperature", 180.0, "at step 3 of 12 .*: temperature is 6.* at k=0, j=5, i=9"),
        ("v", np.nan, "increment for step 1 of 12 .*: v is nan at k=0, j=5, i=9"),
        ("sic", np.nan, "increment for step 1 of 12 .*: sic is nan at j=5, i=9"),
    ],
)
def test_a_blow_up_is_named_on_every_rank(name, value, message):
    domain = Domain(flat_grid(10, 12, (50.0, 5.0), 1e6))
    model, whole = model_on(domain, time_step_seconds=7200), np.zeros(domain.grid.shape)
    whole[0, 5, 9] = value
    increment = {name: domain.local(whole if VARIABLES[name].has_levels else whole[0])}
    with pytest.raises(ModelError) as error:
        model.run(model.start(layered(domain)), days(1), increment=increment)
    assert re.search(message + r" \(longitude 80.94, latitude 6[49].\d\d\)", str(error.value))


def test_too_long_a_step_is_reported():
    domain = alone(rough_grid("T", south=50))
    model = model_on(domain, "seasonal", time_step_seconds=86400)
    with pytest.raises(ModelError, match="time_step_seconds"):
        model.run(model.start(layered(domain)), days(100))


def test_the_state_is_all_that_a_run_goes_on_from():
    domain = alone(tripolar(10, levels=8))
    model = model_on(domain, "seasonal")
    start = model.start(analytic_ocean(domain, NEW_YEAR))
    kept = copy.deepcopy(start)
    unbroken = model.run(start, days(2))
    halfway = model.run(start, days(1))
    resumed = model_on(domain, "seasonal").run(halfway, days(1).shifted(1))
    for name in start:
        np.testing.assert_array_equal(start[name], kept[name])
        np.testing.assert_allclose(resumed[name], unbroken[name], rtol=0, atol=1e-9)
    for name, variable in VARIABLES.items():
        assert not resumed[name][~mask_of(domain, name)].any()
        consistent = domain.pad(resumed[name], 0, variable.point, vector=variable.point != "T")
        np.testing.assert_array_equal(resumed[name], consistent)


def test_an_increment_goes_in_evenly_and_sea_level_changes_no_tracer():
    domain = alone(rough_grid("T"))
    model, wet = model_on(domain, vertical_diffusivity_m2_s=0, time_step_seconds=5000), domain.mask()
    start, seen = model.start(layered(domain)), []
    increment = {
        "temperature": np.full(domain.shape, 0.5, np.float32),
        "ssh": np.full(domain.shape[1:], 0.25),
    }

    def watch(step, steps, fields):
        seen.append((step, steps))
        np.testing.assert_allclose(fields["ssh"][wet[0]], 0.25 * step / steps, atol=1e-12)
        warming = fields["temperature"] - start["temperature"]
        np.testing.assert_allclose(warming[wet], 0.5 * step / steps, atol=1e-11)
        np.testing.assert_allclose(fields["salinity"][wet], 35, rtol=1e-13)

    model.run(start, days(0.25), increment=increment, watch=watch)
    assert seen == [(step, 5) for step in range(6)]


def test_an_increment_cools_no_water_below_freezing():
    domain = alone(flat_grid(4, 4, (10.0, 10.0)))
    model = model_on(domain)
    start = model.start(layered(domain, surface=-1.5, lapse=0))
    end = model.run(start, days(1), increment={"temperature": np.full(domain.shape, -1.0)})
    np.testing.assert_allclose(end["temperature"][:2], -1.918, atol=1e-9)
    assert end["ice_volume"].max() < 1e-9


def test_an_increment_that_freshens_freezing_water_makes_no_ice():
    domain = alone(flat_grid(4, 4, (10.0, 10.0)))
    model = model_on(domain)
    start = model.start(layered(domain, surface=-3, lapse=0))
    end = model.run(start, days(1), increment={"salinity": np.full(domain.shape, -5.0)})
    np.testing.assert_allclose(end["temperature"][:2], -0.0548 * 30, atol=1e-9)
    assert end["ice_volume"].max() < 1e-9


def test_orca2_survives_a_violent_increment(data):
    domain = alone(read_grid(data / "orca_grid/mesh_mask_ORCA2.nc4"))
    settings = ForcingSettings(files=[str(data / "forcing/coads_climatology.cdf")])
    model = BuiltinModel(domain, BuiltinSettings(), Forcing(domain, settings, "standard"))
    start = model.start(read_hydrography(data / "climatology/levitus_climatology.cdf", domain, NEW_YEAR))
    end = model.run(start, days(2), increment=noise(domain, temperature=1.5, u=0.5, v=0.5, ssh=0.3))
    assert max(np.abs(end[name]).max() for name in "uv") < 2.5
    assert np.abs(end["ssh"]).max() < 3
