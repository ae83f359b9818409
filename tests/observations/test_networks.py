from dataclasses import astuple, replace

import cftime
import numpy as np
import pytest

from oceanvar.dates import Window
from oceanvar.grid.generate import basin
from oceanvar.observations.kinds import Observed
from oceanvar.observations.networks import NetworkSettings, twin_network
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.screening.selection import Selector
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Observations, Reason
from oceanvar.parallel.noise import Noise
from tests.observations.made_up import alone, globe

WINDOW = Window.of_days(cftime.datetime(2020, 1, 1, calendar="noleap"), 5)


def network(window=WINDOW, seed=1, cycle=0, locator=None, **settings):
    locator = locator or globe()
    return twin_network(locator.grid, locator, NetworkSettings(**settings), window, Noise(seed, cycle=cycle))


@pytest.mark.parametrize("regional", [False, True])
def test_defaults_suit_a_globe_and_a_basin(regional):
    locator = Locator(basin(0.25)) if regional else globe()
    rows = network(locator=locator)
    assert (rows.id[1:] > rows.id[:-1]).all()
    assert WINDOW.contains(rows.time).all()
    assert np.isnan(rows.value).all()
    assert rows.depth.max() <= 2000
    assert np.abs(rows.longitude).max() <= 180
    assert not locator.place(rows.longitude, rows.latitude, rows.depth)[0].any()
    counts, columns = np.bincount(rows.variable), locator.grid.wet.sum()
    assert counts.size == (4 if regional else 5)
    assert counts.min() > 0.05 * columns
    assert counts.max() < 10 * columns

    filled = replace(rows, value=np.full(len(rows), 0.5))
    chosen = Selector(alone(locator.grid), locator, ScreeningSettings()).select(filled)
    assert set(chosen.reason) <= {Reason.used, Reason.merged, Reason.shallow}
    assert chosen.used.mean() > 0.9


def test_windows_join_up_and_only_the_seed_matters():
    halves = Observations.concatenate([network(WINDOW.shifted(n), cycle=n) for n in (0, 1)])
    whole = network(Window.of_days(WINDOW.start, 10))
    np.testing.assert_equal(astuple(halves[np.argsort(halves.id)]), astuple(whole))
    assert not np.array_equal(network(seed=2).id, network().id)


def test_floats_report_every_ten_days_and_drift_slowly():
    rows = network(Window.of_days(WINDOW.start, 20), altimeters=None, sst=None, sic=None)
    assert set(rows.variable) == {Observed.temperature, Observed.salinity}
    casts = rows[np.unique(rows.cast, return_index=True)[1]]
    casts = casts[np.lexsort((casts.time, casts.platform))]
    assert np.array_equal(casts.platform[::2], casts.platform[1::2])
    assert (casts.time[1::2] - casts.time[::2] == 864000).all()
    assert 0.01 < np.median(np.abs(casts.latitude[1::2] - casts.latitude[::2])) < 0.5


def test_tracks_repeat_and_turn_at_the_orbits_inclination():
    only = {"floats": None, "sst": None, "sic": None, "altimeters": {"spacing_km": 300, "error": 0.02}}
    repeat = Window.of_days(WINDOW.start, 9.9156)
    first, second = (network(window, **only) for window in (repeat, repeat.shifted(1)))
    assert np.array_equal(np.sort(first.longitude), np.sort(second.longitude))
    assert np.abs(first.latitude).max() == pytest.approx(66.04, abs=0.05)
    assert (first.error == 0.02).all()


def test_every_network_can_be_left_out():
    assert len(network(floats=None, altimeters=None, sst=None, sic=None)) == 0


def test_a_window_may_be_too_short_for_any_report():
    assert len(network(Window.of_days(WINDOW.start, 1 / 86400), floats={"spacing_km": 5000})) == 0
