"""The time means, against analytic answers and stored states, and through kills, branches and layouts."""

import os
import shutil

import netCDF4
import numpy as np
import pytest

from oceanvar.errors import InputError
from oceanvar.parallel.mpi import MPI
from tests.eda.test_losses import sabotage
from tests.jobs import summary
from tests.outputs import contents, differences
from tests.products.cases import Ramp, cycled, read, states

WORLD = MPI.COMM_WORLD
FREE = {"twin": None, "assimilate": False, "bias_correction": None}


def ramp(**options):
    model = {"name": "tests.products.cases:Ramp", "options": options}
    return FREE | {"model": model, "ensemble": {"members": 0}}


def test_a_window_is_shared_between_the_months_that_it_spans(tmp_path):
    folder = cycled(tmp_path / "run", **ramp())
    rate = Ramp.KELVIN_PER_SQUARED_DAY
    at_new_year = states(folder, "temperature")[0] - rate * 30.5**2
    for month, (first, last) in {"01": (29.5, 31), "02": (31, 32.5)}.items():
        path = folder / f"products/monthly/2025-{month}.nc"
        true = at_new_year + rate * (last**3 - first**3) / (3 * (last - first))
        # The mean of the first and last states would be off by 4e-4.
        np.testing.assert_allclose(read(path, "thetao")[0], true, 0, 5e-6)
        assert np.diff(read(path, "time_bnds")) == 1.5 * 86400


def test_a_model_that_shows_no_steps_gets_means_only_on_request_and_they_say_so(tmp_path):
    blind = ramp(watches=False) | {"start": "2025-01-05", "cycles": 2}
    with pytest.raises(InputError, match=r"no time means of temperature.*products\.approximate"):
        cycled(tmp_path / "run", **blind)
    folder = cycled(tmp_path / "run", **blind, products={"approximate": True})
    assert any("no time means of temperature" in text for text in summary(folder)[0]["warnings"])
    with netCDF4.Dataset(folder / "products/monthly/2025-01.nc") as file:
        assert "interpolate" in file.approximations


def test_daily_means_and_their_spread_are_those_of_the_states_of_every_step(tmp_path):
    same = FREE | {
        "ensemble": {"members": 3, "perturb_forcing": False},
        "model": {"name": "builtin", "time_step_seconds": 3600},
        "start": "2025-03-01T18:00",
    }
    hourly = cycled(tmp_path / "hourly", **same, window_days=1 / 24, cycles=9, products=None)
    daily = cycled(tmp_path / "daily", **same, window_days=9 / 24, cycles=1, products={"period": "day"})
    path = daily / "products/daily/2025-03-02.nc"
    names = {"thetao": "temperature", "so": "salinity", "zos": "ssh", "siconc": "sic", "uo": "u", "vo": "v"}
    for name, own in names.items():
        steps = np.array([states(hourly, own, member)[5:] for member in range(4)])
        means = np.trapezoid(steps, axis=1) / 3 * (100 if own == "sic" else 1)
        rounding = 3e-7 * np.nanmax(np.abs(means))
        true = {"": means[0], "_ensemble_mean": means[1:].mean(0), "_spread": means[1:].std(0, ddof=1)}
        for ending, field in true.items():
            assert np.nanmax(np.abs(field)) > 100 * rounding
            np.testing.assert_allclose(read(path, name + ending)[0], field, 0, rounding, err_msg=name)


class Killed(BaseException):
    pass


def test_a_job_that_dies_as_any_product_appears_changes_no_bit(unbroken, tmp_path, monkeypatch):
    folder, replace, seen = tmp_path / "run", os.replace, set()

    def die_once(source, target):
        replace(source, target)
        moment = str(target), len(list(folder.glob("cycles/*")))
        if "products" in target.parts and moment not in seen:
            seen.add(moment)
            raise Killed

    monkeypatch.setattr(os, "replace", die_once)
    while True:
        try:
            cycled(folder)
            break
        except Killed:
            continue
    assert len(seen) >= 5
    assert not differences(contents(folder), contents(unbroken))


def test_a_run_that_is_extended_completes_its_open_month(unbroken, tmp_path):
    folder = cycled(tmp_path / "run", cycles=1)
    assert np.diff(read(folder / "products/monthly/2025-01.nc", "time_bnds")) == 86400
    assert not differences(contents(cycled(folder) / "products"), contents(unbroken / "products"))


def test_products_cannot_start_in_the_middle_of_a_run_but_their_attributes_may_change(unbroken, tmp_path):
    plain = cycled(tmp_path / "plain", cycles=1, products=None)
    assert not (plain / "products").exists()
    assert summary(plain) == summary(unbroken)[:1]
    with pytest.raises(InputError, match="products"):
        cycled(plain)
    copy = cycled(shutil.copytree(unbroken, tmp_path / "copy"), products={"attributes": {"license": "CC0"}})
    with netCDF4.Dataset(copy / "products/series.nc") as file:
        assert file.license == "CC0"


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("grouped", [False, True])
def test_any_layout_gives_the_same_products_though_a_member_is_lost(mpi_tmp_path, monkeypatch, grouped):
    sabotage(monkeypatch, {3}, times=999)
    groups = (3 if WORLD.size % 3 == 0 else 2) if grouped else 1
    ensemble = {"members": 3, "least_members": 2}
    shared = cycled(mpi_tmp_path / "shared", WORLD, cycles=2, ensemble=ensemble | {"groups": groups})
    if WORLD.rank == 0:
        alone = contents(cycled(mpi_tmp_path / "alone", cycles=2, ensemble=ensemble) / "products")
        assert "monthly/2025-02.nc:thetao_spread" in alone
        assert not differences(contents(shared / "products"), alone)
