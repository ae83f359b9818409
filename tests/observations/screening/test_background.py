"""The background check, with the neighbours' say in it, and the platform check."""

from dataclasses import replace

import numpy as np
import pytest

from oceanvar.observations.screening.background import Background, BackgroundScreening, Memory
from oceanvar.observations.screening.neighbours import consensus
from oceanvar.observations.screening.platforms import Sensor, Standing
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Observations, Reason
from oceanvar.parallel.mpi import MPI
from tests.observations.made_up import anywhere, screened, table

DEPTHS = np.array([10.0, 120, 500, 1000, 1800])


def floats(count=60, seed=0, variable="salinity", error=0.03, centre=(0, 0)):
    """Casts in a square of 20°, whose values are their noise alone."""
    random, places = np.random.default_rng(seed), np.random.default_rng(0).uniform(-10, 10, (2, count))
    number = np.repeat(np.arange(count), DEPTHS.size)
    longitude, latitude = (places[axis, number] + centre[axis] for axis in (0, 1))
    return table(
        variable,
        (longitude + 180) % 360 - 180,
        latitude,
        np.tile(DEPTHS, count),
        value=random.normal(0, error, number.size),
        error=error,
        platform=number.astype("S16"),
        time=86400.0 * (number % 5),
    )


def shifted(rows, change):
    return replace(rows, value=rows.value + change)


def cycled(windows, passive=(), memory=None, comm=MPI.COMM_SELF, days=5):
    """Each window's table, and the memory after it."""
    screening = BackgroundScreening(ScreeningSettings(), ["a", "b"], passive, comm)
    memory = memory or Memory()
    for rows in windows:
        zeros = np.zeros(len(rows))
        result = screening.screen(rows, Background(zeros, zeros + 0.04, zeros, zeros), memory)
        memory = screening.judge_platforms(result, days)
        yield result._replace(memory=memory)


def out(memory):
    return [sensor for sensor, standing in memory.standings.items() if standing.left_out]


def test_reasons():
    rows = table([0, 0, 0, 0, 2, 2, 3, 4, 0], 0, 0, value=[2.4, -2.6, 0, 9, 0, 0, 0, 1, 0], error=0.3)
    rows.reason[3], rows.error[7] = Reason.land, 0.01
    equivalents, ice = [0, 0, np.nan, np.nan, 0, 0, 0, 0, 0], [0, 0, 0, np.nan, 0.1, 0.2, 0.2, 0, 1]
    result = screened(rows, equivalents, [0.4] * 7 + [0.01, 0.4], ice)
    assert [Reason(reason).name for reason in result.table.reason] == [
        *["used", "background_check", "no_model_value", "land", "used"],
        *["under_ice", "under_ice", "used", "used"],
    ]
    assert rows.used.sum() == 8
    assert screened(rows, background_check=None).table.used.sum() == 8
    assert len(screened(Observations.empty()).table) == 0


def test_sla_needs_a_mean_dynamic_topography():
    rows = table([3, 3, 2], 0, 0, value=0.1, error=0.1)
    assert screened(rows, mdt=None).table.reason.tolist() == [Reason.no_mdt, Reason.no_mdt, 0]
    result = screened(rows, 0.3, mdt=[np.nan, 0.25, np.nan])
    assert result.table.reason.tolist() == [Reason.no_mdt, 0, 0]
    assert result.background[1:] == pytest.approx([0.05, 0.3])


@pytest.mark.parametrize("centre", [(0, 0), (180, 30), (90, 79)])
@pytest.mark.parametrize("sd", [1e-4, 0.1])
def test_floats_that_agree_are_used_however_far_off_the_model_is_and_one_that_does_not_is_not(centre, sd):
    rows = floats(centre=centre)
    wrong = (rows.platform == b"7") | ((rows.platform == b"8") & (rows.depth == 500))
    result = screened(shifted(rows, 2.0 + 1.5 * wrong), sd=sd)
    assert np.array_equal(result.table.used, ~wrong)


def test_neither_a_platforms_own_reports_nor_other_depths_vouch_for_it():
    hours = np.arange(0, 120, 3.0)
    ship = table("sst", 0.2 * hours, 0, value=6.0, error=0.3, time=3600 * hours, platform=b"ship")
    assert not screened(ship).table.used.any()
    rows = floats()
    deep = rows.depth == 1000
    rows = shifted(rows, 2.0 * (deep | (rows.platform == b"7")))
    assert np.array_equal(screened(rows).table.used, deep | (rows.platform != b"7"))


def test_a_gross_error_that_many_share_is_rejected():
    assert not screened(floats(variable="temperature", error=0.3), equivalents=26.0).table.used.any()


def test_an_eddy_along_one_track_is_used_and_a_spike_in_it_is_not():
    along = np.arange(200.0)
    eddy, spike = 0.7 * np.exp(-np.square((along - 100) / 12)), np.isin(along, (30, 104))
    track = table(
        "sla", 0, 0.25 * along, value=eddy - 0.8 * spike, error=0.03, time=4 * along, platform=b"s6"
    )
    assert (eddy > 0.25).sum() > 20
    assert np.array_equal(screened(track, sd=0.02).table.used, ~spike)


@pytest.mark.parametrize("name", [b"", b"modis"])
@pytest.mark.parametrize("degrees", [0.5, 2.0])
def test_a_satellite_cannot_vouch_for_itself_against_other_data_but_can_between_them(name, degrees):
    east, north = np.mgrid[-10:10:0.25, 20:40:0.25].reshape(2, -1)
    others = table(
        "sst", *np.mgrid[-10:10:degrees, 20:40:degrees].reshape(2, -1), value=0, error=0.3, source=1
    )

    def used(values):
        image = table("sst", east, north, value=values, error=0.3, platform=name)
        return screened(Observations.concatenate([image, others]), sd=0.3).table.used[: east.size]

    assert not used(4.0).any()
    if degrees > 1:
        filament = abs(north - 31) < 0.6
        assert used(4.0 * filament)[filament].mean() > 0.8


def test_passive_data_vouch_only_for_their_own_source():
    rows = shifted(floats(), 2.0)
    lone = rows.platform == b"7"
    assert np.array_equal(screened(replace(rows, source=~lone * np.int16(1)), passive=[1]).table.used, ~lone)
    assert screened(replace(rows, source=lone * np.int16(1)), passive=[1]).table.used.all()


def test_the_consensus_is_that_of_a_search_through_all_pairs():
    longitude, latitude = anywhere(1500)
    values = np.random.default_rng(1).normal(3, 1, 1500)
    rows, everyone = (
        table("sst", longitude, latitude, platform=np.arange(1500).astype("S16")),
        values < np.inf,
    )
    found = consensus(rows, values, everyone, everyone, MPI.COMM_SELF, satellites=False)
    lon, lat = np.radians([longitude, latitude])
    cosines = np.outer(np.sin(lat), np.sin(lat)) + np.outer(np.cos(lat), np.cos(lat)) * np.cos(
        lon - lon[:, None]
    )
    chords = 6371.229 * np.sqrt(np.maximum(2 - 2 * cosines, 0)) + np.diag(np.full(1500, np.inf))
    for row, distances in enumerate(chords):
        near = np.sort(values[[n for n in np.argsort(distances)[:8] if distances[n] < 1200]])
        assert (found.votes[row], found.median[row]) == (near.size, near[(near.size - 1) // 2])


@pytest.mark.parametrize(
    ("variable", "error", "fault"), [("salinity", 0.03, -0.17), ("temperature", 0.3, 1.5)]
)
@pytest.mark.parametrize("model_error", [0.0, 20.0])
def test_a_faulty_float_is_left_out_after_three_reports_and_let_back_after_three(
    variable, error, fault, model_error
):
    windows = [floats(seed=n, variable=variable, error=error) for n in range(10)]
    bad = windows[0].platform == b"7"
    windows = [shifted(rows, model_error * error + fault * bad * (n < 5)) for n, rows in enumerate(windows)]
    results = list(cycled(windows))
    assert [out(each.memory) for each in results] == [[]] * 2 + [[("a", "7", variable)]] * 5 + [[]] * 3
    for n, each in enumerate(results):
        assert np.array_equal(each.table.reason == Reason.platform_check, bad & (3 <= n < 8))
    assert results[4].memory.standings["a", "7", variable].difference == pytest.approx(fault, rel=0.2)


@pytest.mark.parametrize(("gross", "expected"), [((1, 0, 0), (0, 0, 0)), ((1, 1, 0), (0, 1, 1))])
def test_two_gross_casts_leave_a_float_out_and_one_does_not(gross, expected):
    rows = floats()
    results = cycled(shifted(rows, -11.0 * fault * (rows.platform == b"7")) for fault in gross)
    assert tuple(len(out(each.memory)) for each in results) == expected


@pytest.mark.parametrize("stated", [0.01, 0.03, 0.1])
def test_sound_floats_stay_in_whatever_errors_they_state(stated):
    windows = [floats(200, seed) for seed in range(12)]
    windows = [replace(rows, error=np.full(len(rows), stated)) for rows in windows]
    assert not any(out(each.memory) for each in cycled(windows))


def test_a_biased_satellite_condemns_no_buoy_and_a_biased_buoy_is_found_beneath_it():
    buoys = floats(variable="sst", error=0.2)
    buoys = buoys[buoys.depth == 10]
    buoys = shifted(buoys, 2.0 * (buoys.platform == b"7"))
    east, north = np.mgrid[-10:10:0.5, -10:10:0.5].reshape(2, -1)
    for name in (b"", b"amsr"):
        image = table("sst", east, north, value=2.0, error=0.3, platform=name, source=1)
        *_, last = cycled([Observations.concatenate([buoys, image])] * 3)
        assert out(last.memory) == [("a", "7", "sst")]


def test_a_faulty_passive_float_is_named_and_still_scored():
    rows = floats()
    bad = rows.platform == b"7"
    *_, last = cycled([replace(shifted(rows, 0.17 * bad), source=bad * np.int16(1))] * 4, passive=[1])
    assert out(last.memory) == [("b", "7", "salinity")]
    assert last.table.used.all()


def test_a_silent_platform_is_forgotten_after_a_year():
    memory = Memory(standings={Sensor("a", "dead", "salinity"): Standing(3, True)})
    results = cycled([floats()] * 2, memory=memory, days=200)
    assert [len(out(each.memory)) for each in results] == [1, 0]


@pytest.mark.mpi
def test_the_bits_are_the_same_however_the_ranks_divide_the_rows():
    east, north = np.mgrid[-20:20:1.0, 20:40:1.0].reshape(2, -1)  # many neighbours are equally near
    wave = 0.6 * np.sin(0.3 * east) + np.random.default_rng(0).standard_t(2, east.size) * 0.05
    casts = floats(centre=(0, 30))
    rows = Observations.concatenate(
        [
            shifted(casts, 0.3 + 0.5 * (casts.platform == b"7")),
            table("sla", east, north, value=wave, error=0.03, platform=(east > 0).astype("S16")),
            table("sla", east, north + 0.2, value=wave + 0.1, error=0.03, source=1),
        ]
    )
    rows, world = replace(rows, id=np.arange(len(rows), dtype=np.uint64)), MPI.COMM_WORLD
    # The last of several ranks has no rows.
    mine = rows.id % np.uint64(max(world.size - 1, 1)) == world.rank
    *_, whole = cycled([rows] * 4, [1])
    *_, part = cycled([rows[mine]] * 4, [1], comm=world)
    assert {Reason.used, Reason.background_check, Reason.platform_check} == set(whole.table.reason)
    assert np.array_equal(part.table.reason, whole.table.reason[mine])
    assert np.array_equal(part.background, whole.background[mine])
    assert part.memory == whole.memory
