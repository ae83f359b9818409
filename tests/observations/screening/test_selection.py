from dataclasses import astuple, replace

import numpy as np
import pytest
from pydantic import ValidationError

from oceanvar.constants import EARTH_RADIUS
from oceanvar.grid.domain import Domain
from oceanvar.grid.sphere import unit_vectors
from oceanvar.observations.dealing import collected
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.screening.selection import Selector
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Observations, Reason
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from tests.observations.made_up import alone, anywhere, globe, serial_operator, table
from tests.small_grids import flat_grid

STEP = np.degrees(1e5 / EARTH_RADIUS)
LEVELS = np.full((20, 20), 3)
LEVELS[:, 16] = 0  # a wall one cell thick
LEVELS[:3, :3] = 1  # a shelf
LOCATOR = Locator(
    flat_grid(
        20,
        20,
        (100.0, 200.0, 700.0),
        south=0.0,
        bottom_level=LEVELS,
        bottom_e3t=np.where(LEVELS == 1, 100.0, 700.0),
    )
)


def rows_at(variable, i, j, depth=0.0, **columns):
    return table(variable, STEP * np.asarray(i), STEP * np.asarray(j), depth, **columns)


def selector(passive=(), **settings):
    return Selector(alone(LOCATOR.grid), LOCATOR, ScreeningSettings(**settings), passive)


def reasons(rows):
    return [Reason(reason).name for reason in rows.reason]


def metres_between(one, other):
    chord = unit_vectors(one.longitude, one.latitude) - unit_vectors(other.longitude, other.latitude)
    return EARTH_RADIUS * np.linalg.norm(chord, axis=1)


def test_each_row_gets_its_reason():
    cases = [
        ("used", rows_at("temperature", 8, 8, 50)),
        ("duplicate", rows_at("temperature", 8, 8, 50)),
        ("file_flag", rows_at("sst", 16, 8, value=99, reason=Reason.file_flag)),
        ("out_of_range", rows_at("sst", 8, 8, value=290)),
        ("out_of_range", rows_at("sic", 8, 8, value=1.01)),
        ("used", rows_at("sic", 8, 8, value=1.1, error=0.1)),
        ("out_of_range", rows_at("sic", 8, 8, value=1.4, error=1.0)),
        ("out_of_range", rows_at("salinity", 8, 8, value=np.nan)),
        ("out_of_range", rows_at("salinity", 8, 8, np.nan)),
        ("out_of_range", rows_at("sla", np.nan, 8)),
        ("outside_grid", rows_at("sst", 50, 8)),
        ("land", rows_at("sst", 15.7, 8)),
        ("below_sea_floor", rows_at("salinity", 1, 1, 150)),
        ("shallow", rows_at("sla", 1, 1)),
    ]
    rows = Observations.concatenate([row for _, row in cases])
    rows = replace(rows, cast=np.arange(len(rows), dtype="u8"))
    before = astuple(rows)
    assert reasons(selector().select(rows)) == [name for name, _ in cases]
    np.testing.assert_equal(astuple(rows), before)


@pytest.mark.parametrize("surface", ["average", "thin", "keep"])
def test_no_rows(surface):
    choose = selector(surface=surface)
    assert len(choose.select(Observations.empty(), Noise(1), 50)) == 0


def test_a_cast_that_two_archives_hold_is_used_once_unless_one_is_passive():
    first = rows_at("temperature", 8, 8, [50, 200], cast=1)
    second = rows_at("temperature", 8.005, 8, [51, 260], cast=2, source=1, time=1200)
    later = replace(second, time=second.time + 7200, cast=second.cast + 1)
    rows = Observations.concatenate([second, first, later])
    assert reasons(selector().select(rows)) == ["duplicate"] * 2 + ["used"] * 4
    for passive in (0, 1):
        assert selector({passive}).select(rows).used.all()


def test_a_passive_copy_changes_nothing():
    active = rows_at("sst", np.linspace(7, 9, 30), 8, value=np.linspace(10, 12, 30), source=1)
    both = selector({0}).select(Observations.concatenate([replace(active, source=active.source * 0), active]))
    np.testing.assert_equal(astuple(both[30:]), astuple(selector().select(active)))
    assert np.array_equal(both.reason[:30], both.reason[30:])


def test_profiles_keep_one_sample_a_level_and_members_draw_their_own():
    depth = np.arange(5.0, 1000, 10)
    rows, choose = rows_at("temperature", 8, 8, depth, cast=1), selector()
    assert depth[choose.select(rows).used].tolist() == [45, 195, 645]
    drawn = np.array([depth[choose.select(rows, Noise(1, member=n)).used] for n in range(200)])
    assert (np.digitize(drawn, [100, 300]) == [0, 1, 2]).all()
    assert set(drawn[:, 0]) == set(depth[:10])
    assert set(reasons(choose.select(rows))) == {"used", "thinned"}


def test_super_observations():
    rows = rows_at("sst", [7.7, 8.1, 8.2, 9], 8, value=[10, 11, 15, 3], time=[100, 200, 600, 100])
    chosen = selector().select(rows)
    assert reasons(chosen) == ["merged", "used", "merged", "used"]
    assert (chosen.value[1], chosen.time[1]) == pytest.approx((12, 300))
    assert chosen.longitude[1] == pytest.approx(8 * STEP, abs=1e-5)
    assert chosen.error[[1, 3]] == pytest.approx([0.5 * np.sqrt(0.5 + 0.5 / 3), 0.5])
    assert (chosen.longitude[3], chosen.value[3]) == (rows.longitude[3], 3)

    own = selector().select(rows_at("sst", [8, 8.1], 8, value=[10, 15], error=[1, 2]))
    assert (own.value[own.used], own.error[own.used]) == pytest.approx((11, np.sqrt(0.8)))
    swath = selector().select(rows_at("sst", np.linspace(7.6, 8.4, 100), 8, error=0.2))
    assert swath.error[swath.used] == pytest.approx(np.sqrt(0.2**2 / 100 + 0.99 * 0.5**2 / 2))


def test_boxes_keep_days_missions_and_variables_apart():
    columns = {"time": [10, 86400, 86401, 20, 10], "platform": [b"a", b"a", b"a", b"b", b"a"]}
    rows = rows_at([3, 3, 3, 3, 4], 8, 8, **columns)
    assert selector().select(rows).used.sum() == 4
    assert selector(box_hours=48).select(rows).used.sum() == 3
    assert selector(surface="keep").select(rows).used.all()


def test_a_large_box_whose_middle_is_land_stays_at_sea():
    rows = rows_at("sst", [15, 17], 8, value=[10, 12])
    chosen = selector(box_km=1000).select(rows)
    assert chosen.value[chosen.used] == 11
    assert np.array_equal(chosen.longitude, rows.longitude)


def test_stratified_thinning():
    rows, choose = rows_at("sst", np.linspace(6.6, 8.4, 10), 8), selector(surface="thin")
    assert np.flatnonzero(choose.select(rows).used).tolist() == [2, 7]
    drawn = np.array([np.flatnonzero(choose.select(rows, Noise(1, member=n)).used) for n in range(50)])
    assert set(drawn[:, 0]) == set(range(5))
    assert set(drawn[:, 1]) == set(range(5, 10))


def test_errors_by_type_depth_coast_and_file():
    variable, depth = [0, 0, 1, 2, 3, 4, 0, 0], [0, 37.5, 0, 0, 0, 0, 0, 0]
    rows = rows_at(variable, [8, 9, 8, 8, 8, 8, 14, 15], 9, depth, error=[np.nan] * 7 + [0.123])
    errors = selector().select(rows).error
    assert errors == pytest.approx([0.78, 0.89, 0.18, 0.5, 0.05, 0.2, 0.78 * (1 + 5 / 4), 0.123], rel=0.02)
    assert selector(errors={"from_file": ["sst"], "coast_factor": 1}).select(rows).error[-1] == 0.78
    with pytest.raises(ValidationError, match="shallowest"):
        ScreeningSettings(errors={"temperature": [[100, 1], [0, 1]]})


def test_displacement_is_uniform_in_a_disc_and_moves_casts_whole():
    cast = np.repeat(np.arange(4000), 3)
    rows = rows_at(np.tile([0, 0, 1], 4000), 8, 9, np.tile([40, 50, 50], 4000), cast=cast, time=cast + 1.0)
    choose = selector(series_hours=None)
    moved = choose.select(rows, Noise(1, member=1), 50)
    assert (moved.longitude.reshape(-1, 3) == moved.longitude[::3, None]).all()
    assert np.array_equal(moved.value, rows.value)
    area = np.sort(metres_between(moved, rows)[::3] / 50e3) ** 2
    assert np.abs(area - np.linspace(0, 1, 4000)).max() < 0.03
    quadrant = 2 * (moved.longitude > rows.longitude) + (moved.latitude > rows.latitude)
    assert np.bincount(quadrant) / len(rows) == pytest.approx([0.25] * 4, abs=0.025)
    assert (choose.select(rows, Noise(1, member=2), 50).longitude != moved.longitude).all()
    assert np.array_equal(choose.select(rows, None, 50).longitude, rows.longitude)


def test_displacement_avoids_land_shelves_and_the_far_side_of_an_isthmus():
    times = np.arange(1.0, 501)
    parts = [rows_at("sst", 15.3, 9, time=times), rows_at("sla", 3, 1, time=times)]
    rows = Observations.concatenate([*parts, rows_at("salinity", 3, 1, 500, time=3600 * times)])
    rows = replace(rows, cast=np.arange(1500, dtype="u8"))
    choose = selector(surface="keep", series_hours=None)
    moved = choose.select(rows, Noise(1), 300)
    assert moved.used.all()
    assert (metres_between(moved, rows) > 0).mean() > 0.99
    assert moved.longitude.max() < 15.5 * STEP
    assert choose.select(moved).used.all()


@pytest.mark.mpi
@pytest.mark.parametrize("surface", ["average", "thin"])
@pytest.mark.parametrize("count", [0, 1, 6000])
def test_any_layout_selects_the_same_rows_and_h_takes_them_all(surface, count):
    locator, random = globe(), np.random.default_rng(3)
    cast = np.arange(6000) // 6
    variable = np.where(cast % 2, cast % 3 + 2, np.arange(6000) % 2)
    longitude, latitude = (part[cast] + (variable > 1) * random.random(6000) for part in anywhere(1000, 5))
    cast = np.where(variable > 1, 1000 + np.arange(6000), cast)
    rows = table(variable, longitude, latitude, 3000 * random.random(6000) ** 4, cast=cast)[:count]
    world = MPI.COMM_WORLD
    mine = rows[world.rank :: world.size]
    settings = ScreeningSettings(surface=surface)
    spread, serial = (
        Selector(domain, locator, settings) for domain in (Domain(locator.grid), alone(locator.grid))
    )
    for noise in (None, Noise(1, member=1)):
        own = spread.select(mine, noise, 300)
        assert count < 6000 or 0.5 < len(own) * world.size / count < 1.5
        chosen = world.bcast(collected(world, own))
        np.testing.assert_equal(astuple(chosen), astuple(serial.select(rows, noise, 300)))
        assert chosen.used.sum() == serial.select(rows).used.sum() >= count // 6
        ones = serial_operator(locator, chosen[chosen.used]).interpolate(np.ones(locator.grid.shape[1:]))
        assert ones == pytest.approx(1)
