from dataclasses import replace

import numpy as np
import pytest

from oceanvar.grid.sphere import unit_vectors
from oceanvar.observations.screening import offsets as fitting
from oceanvar.observations.screening.neighbours import cubes
from oceanvar.observations.screening.offsets import Offsets
from oceanvar.observations.table import Observations
from tests.observations.made_up import anywhere, screened, table

OCEAN = 3.6e14  # m²
LONGITUDE, LATITUDE = anywhere(8000)
REGION = (abs(LONGITUDE + 130) < 25) & (abs(LATITUDE) < 12)
EVERYWHERE = np.ones(8000, bool)


def sla(values, rows=EVERYWHERE, **columns):
    values = np.broadcast_to(values, rows.shape)
    return table("sla", LONGITUDE[rows], LATITUDE[rows], value=values[rows], error=0.03, **columns)


def fitted(known, *missions):
    """The offsets five days later, and each mission's."""
    rows = Observations.concatenate(missions)
    known, offsets = known.drifted(5, OCEAN, 0).fitted(rows, rows.value, ["a", "b"])
    return known, offsets[np.cumsum([len(each) for each in missions]) - 1]


@pytest.mark.parametrize("datum", [0.0, 1.6, -40.0])
@pytest.mark.parametrize("gross", [0.8, 2.0])
def test_offsets_come_from_the_accepted_data_whatever_the_datum(datum, gross):
    random = np.random.default_rng(1)
    mission, wild, ice = np.arange(8000) % 2, random.random(8000) < 0.03, random.random(8000) < 0.1
    rows = sla(0.03 * random.normal(size=8000) + 0.3 * mission + gross * wild + 0.1 * ice, platform=mission)
    result = screened(rows, ice=ice, mdt=datum)
    assert np.array_equal(result.table.used, ~wild & ~ice)
    assert result.background == pytest.approx(0.3 * mission, abs=0.003)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("count", [2, 4, 19, 20])
def test_a_datum_is_taken_off_however_few_the_values(count, absolute):
    rows = sla(0.15, np.arange(8000) < count, absolute=absolute)
    assert screened(rows).background == pytest.approx(rows.value, abs=1e-4)


def test_a_lone_anomaly_is_not_cancelled_by_its_own_offset():
    lone = sla(0.1, np.arange(8000) < 1)
    assert screened(lone).background == 0
    assert screened(replace(lone, absolute=np.ones(1, bool))).background == pytest.approx(0.1, abs=1e-4)
    assert not screened(sla(0.2), sla_offset=False).background.any()


@pytest.mark.parametrize("signal", [0.12, 0.4])
@pytest.mark.parametrize("second", [{"platform": b"b"}, {"source": 1}])
@pytest.mark.parametrize("bias", [0.0, -0.08])
def test_a_regional_mission_keeps_the_signal_and_loses_its_bias(signal, second, bias):
    sea = signal * (REGION - REGION.mean())
    _, offsets = fitted(Offsets({}), sla(0.5 + sea), sla(0.5 + bias + sea, REGION, **second))
    assert offsets == pytest.approx([0.5, 0.5 + bias], abs=0.05 * signal)


@pytest.mark.parametrize("rows", [REGION, np.arange(8000) < 3, np.arange(8000) < 1])
def test_what_earlier_windows_taught_holds_in_one_with_few_data(rows):
    known = Offsets({})
    for _ in range(3):
        known, _ = fitted(known, sla(0.5), sla(0.56, platform=b"b"))
    known, offsets = fitted(known, sla(0.56 + 0.12, rows, platform=b"b"))
    assert offsets == pytest.approx([0.56], abs=0.01)
    assert known.by_mission() == pytest.approx({"a/": 0.5, "a/b": 0.56}, abs=0.01)


def test_the_offsets_follow_a_steric_rise_and_the_models_own_level():
    known = Offsets({})
    for window in range(12):
        known, offsets = fitted(known, sla(0.002 * window))
    assert offsets == pytest.approx([0.022], abs=0.003)
    assert known.drifted(5, OCEAN, 0.3).by_mission() == pytest.approx({"a/": offsets[0] - 0.3})


@pytest.mark.parametrize("jumps", [(0.0, 0.3), (0.7, 0.7)])
def test_a_reprocessed_mission_or_a_new_topography_is_followed_at_once(jumps):
    known = Offsets({})
    for jump in (0, 0), (0, 0), (0, 0), jumps:
        known, offsets = fitted(known, sla(jump[0]), sla(0.05 + jump[1], platform=b"b"))
    assert offsets == pytest.approx([jumps[0], 0.05 + jumps[1]], abs=0.002)


def test_thousands_of_gauges_share_one_offset():
    known, _ = fitted(Offsets({}), sla(0.2, platform=np.arange(8000).astype("S16")))
    assert known.by_mission() == pytest.approx({"a/": 0.2})


def test_a_passive_source_has_its_own_offset_and_moves_no_other():
    assimilated = sla(0.5 + 0.1 * REGION)
    both = screened(Observations.concatenate([assimilated, sla(0.7, REGION, source=1)]), passive=[1])
    assert np.array_equal(both.background[:8000], screened(assimilated).background)
    assert both.background[8000:] == pytest.approx(0.6, abs=0.01)


def test_the_fit_is_the_dense_least_squares_solution():
    random = np.random.default_rng(2)
    longitude, latitude = random.uniform(0, 25, (2, 150))
    mission = np.arange(300) // 150
    values = 0.4 + 0.07 * mission + random.normal(0, 0.03, 300)
    rows = table(
        "sla", np.tile(longitude, 2), np.tile(latitude, 2), value=values, error=0.03, platform=mission
    )
    place = cubes(unit_vectors(rows.longitude, rows.latitude), 100e3)
    once = np.unique(np.vstack([place, mission]), axis=1, return_index=True)[1]
    rows, place, mission = rows[once], place[:, once], mission[once]

    def same(labels):
        return (labels[:, :, None] == labels[:, None, :]).all(axis=0)

    def middle(sample):
        return np.quantile(sample, 0.5, method="lower")

    by_mission = [rows.value[mission == n] for n in (0, 1)]
    spread = np.array([1.4826 * middle(abs(each - middle(each))) for each in by_mission])
    offset = 10.0**2 + 0.1**2 * same(mission[None])
    signal = sum(sd**2 * same(place // side) for side, sd in fitting._SIGNAL.items())
    noise = np.diag(0.03**2 + (0.5 * spread[mission]) ** 2)
    expected = offset @ np.linalg.solve(offset + signal + noise, rows.value)
    assert Offsets({}).fitted(rows, rows.value, ["a"])[1] == pytest.approx(expected, abs=1e-8)
