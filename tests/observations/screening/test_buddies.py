"""Gross errors, fronts, time series and partial duplicates, on a grid of 100 km cells and three levels."""

from dataclasses import replace

import numpy as np
import pytest

from oceanvar.observations.table import Observations, Reason
from oceanvar.parallel.noise import Noise
from tests.observations.screening.test_selection import STEP, reasons, rows_at, selector

HOURS = 3600.0 * np.arange(1, 49)
ACROSS = np.linspace(7.55, 8.45, 10)


def swath(values, variable="sst", **columns):
    """Ten by ten pixels in one cell."""
    i, j = np.meshgrid(ACROSS, ACROSS)
    return rows_at(variable, i.ravel(), j.ravel(), value=np.ravel(values), **columns)


def used_values(chosen):
    return sorted(chosen.value[chosen.used])


def every_draw(choose, rows):
    return [choose.select(rows), *(choose.select(rows, Noise(1, member=n)) for n in range(40))]


@pytest.mark.parametrize(("variable", "good", "bad"), [("sst", 20, 16), ("sst", 20, 27), ("sla", 0.1, 0.7)])
@pytest.mark.parametrize("surface", ["average", "thin"])
def test_a_few_errors_in_a_full_box_are_rejected(surface, variable, good, bad):
    values = np.full(100, float(good))
    values[[0, 44, 45, 87]] = bad
    for chosen in every_draw(selector(surface=surface), swath(values, variable)):
        assert np.flatnonzero(chosen.reason == Reason.buddy_check).tolist() == [0, 44, 45, 87]
        assert used_values(chosen) == pytest.approx([good])


@pytest.mark.parametrize(("good", "bad"), [(9, 1), (1, 1), (2, 1), (1, 2), (5, 5), (3, 30)])
def test_values_beyond_any_front_stand_apart_whoever_is_the_majority(good, bad):
    rows = rows_at("sst", np.linspace(7.6, 8.4, good + bad), 8, value=[20] * good + [0] * bad, error=0.4)
    assert used_values(selector().select(rows)) == pytest.approx([0, 20])


def test_errors_that_cancel_in_the_mean_do_not_hide():
    rows = rows_at("sst", ACROSS, 8, value=[2, 38] + [20] * 8)
    assert used_values(selector().select(rows)) == pytest.approx([2, 20, 38])


@pytest.mark.parametrize("bad", [14, 26])
def test_a_pair_that_disagrees_is_left_to_the_background_check(bad):
    rows = rows_at("sst", [8.3, 8.4], 8, value=[bad, 20])
    assert used_values(selector().select(rows)) == pytest.approx(sorted([bad, 20]))


@pytest.mark.parametrize("cloudy", [2, 3, 5, 7])
def test_a_patch_of_cloud_is_never_averaged_with_the_clear_pixels(cloudy):
    values = np.tile([13.0] * cloudy + [20.0] * (10 - cloudy), 10)
    chosen = selector().select(swath(values))
    assert used_values(chosen) == pytest.approx([20] if cloudy == 2 else [13, 20])


def test_each_side_of_a_sharp_front_stands_at_its_own_place():
    chosen = selector().select(swath(np.tile([12.0] * 4 + [20.0] * 6, 10)))
    assert chosen.value[chosen.used] == pytest.approx([12, 20])
    assert chosen.longitude[chosen.used] / STEP == pytest.approx([ACROSS[:4].mean(), ACROSS[4:].mean()])


@pytest.mark.parametrize("rise", [0, 4, 12])
def test_noise_and_a_steep_gradient_are_averaged_whole(rise):
    values = np.tile(np.linspace(10, 10 + rise, 10), 10) + np.random.default_rng(0).normal(0, 0.5, 100)
    assert used_values(selector().select(swath(values))) == pytest.approx([values.mean()])


def test_an_ice_edge_is_averaged_and_so_is_everything_without_a_background_check():
    values = np.arange(100) == 44
    assert used_values(selector().select(swath(values, "sic", error=0.05))) == pytest.approx([0.01])
    assert used_values(selector(background_check=None).select(swath(20 * values))) == pytest.approx([0.2])


def test_model_values_are_merged_as_the_observations_were():
    values = np.array([20, 21, 0, 20, 27, 21, 20, 21, 20, 21.0])
    choose = selector()
    chosen = choose.select(rows_at("sst", ACROSS, 8, value=values))
    assert sorted(choose.averaged(values + 1)[chosen.used]) == pytest.approx([1, 21.5])


def test_a_spike_never_stands_for_its_level_and_a_thermocline_is_no_spike():
    depth = np.arange(5.0, 300, 5)
    values = np.interp(depth, [75, 85, 300], [25, 18, 10])
    rows = rows_at("temperature", 8, 8, depth, value=values, cast=1)
    assert set(reasons(selector().select(rows))) == {"used", "thinned"}
    assert selector().select(rows).used.sum() == 2
    for chosen in every_draw(selector(), replace(rows, value=values - 8 * (depth == 50))):
        assert not chosen.used[depth == 50]
        assert chosen.used.sum() == 2


def mooring(i=8, platform=b"moor", value=20.0):
    """Hourly for two days, at a depth in each of two levels."""
    hour = np.repeat(np.arange(48), 2)
    columns = {"time": HOURS[hour], "cast": hour, "platform": platform, "value": value, "error": 0.01}
    return rows_at("temperature", np.broadcast_to(i, 48)[hour], 8, np.tile([40, 180], 48), **columns)


@pytest.mark.parametrize("i", [8, np.linspace(8, 8.03, 48)], ids=["moored", "drifting"])
def test_a_time_series_keeps_a_sample_a_level_each_day(i):
    control, *members = every_draw(selector(), mooring(i))
    assert (control.time[control.used] / 3600).tolist() == [12, 12, 36, 36]
    assert set(reasons(control)) == {"used", "thinned"}
    assert {member.used.sum() for member in members} == {4}
    assert len({time for member in members for time in member.time[member.used]}) > 40
    assert selector(series_hours=6).select(mooring(i)).used.sum() == 16
    assert selector(series_hours=None).select(mooring(i)).used.all()


def test_a_section_and_separate_platforms_are_no_time_series():
    section = rows_at("temperature", [7.6, 7.87, 8.14, 8.41], 8, 50, time=HOURS[:4], platform=b"ship")
    fleet = rows_at("temperature", 8, 8, 50, time=HOURS[:4], platform=[b"a", b"b", b"c", b"d"])
    assert selector().select(section).used.all() and selector().select(fleet).used.all()


def test_a_spike_never_stands_for_its_day():
    values = np.where(np.arange(96) == 22, 18.0, 20.0)
    for chosen in every_draw(selector(), mooring(value=values)):
        assert used_values(chosen) == [20] * 4


@pytest.mark.parametrize(
    ("earlier", "repeated"), [([5], [50]), ([5, 900], [50, 600]), ([49, 201, 602], [50, 200, 600])]
)
def test_a_cast_repeats_only_the_levels_that_an_earlier_source_has(earlier, repeated):
    first = rows_at("temperature", 8, 8, earlier, cast=1)
    second = rows_at("temperature", 8.005, 8, [50, 200, 600], cast=2, source=1, time=1200)
    chosen = selector().select(Observations.concatenate([first, second]))
    assert chosen.depth[chosen.reason == Reason.duplicate].tolist() == repeated
    assert chosen.used.sum() == 3
