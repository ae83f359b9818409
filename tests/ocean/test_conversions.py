import gsw
import numpy as np
import pytest

from oceanvar.ocean import conversions
from oceanvar.ocean.conversions import Place

WATERS = {
    "Bothnian Bay": (0.0, 3.0, Place(23.0, 65.0, 5.0)),
    "Baltic in summer": (21.0, 7.0, Place(20.0, 57.0, 1.0)),
    "Black Sea": (9.1, 22.3, Place(34.0, 43.0, 2000.0)),
    "Red Sea": (21.6, 40.6, Place(38.0, 21.0, 2000.0)),
    "Persian Gulf": (35.0, 43.0, Place(51.0, 26.0, 2.0)),
    "North Pacific": (2.0, 34.6, Place(-160.0, 40.0, 2000.0)),
    "Mariana Trench": (2.5, 34.7, Place(142.2, 11.3, 10900.0)),
    "North Pole": (-1.7, 31.0, Place(0.0, 90.0, 10.0)),
    "Ross Sea": (-2.2, 34.8, Place(-170.0, -84.0, 600.0)),
}


@pytest.mark.parametrize("name", WATERS)
def test_real_water_is_converted_as_teos10_says(name):
    in_situ, practical, place = WATERS[name]
    pressure = gsw.p_from_z(-place.depth, place.latitude)
    absolute = gsw.SA_from_SP(practical, pressure, place.longitude, place.latitude)
    conservative = gsw.CT_from_t(absolute, in_situ, pressure)
    assert conversions.absolute_salinity(practical, place) == pytest.approx(absolute, abs=1e-9)
    potential = gsw.pt0_from_t(absolute, in_situ, pressure)
    assert conversions.conservative_from_potential(potential, absolute) == pytest.approx(
        conservative, abs=1e-9
    )
    again = conversions.potential_temperature(conservative, "conservative", practical, place)
    assert again == pytest.approx(potential, abs=1e-9)
    # The correction for pressure leaves out the anomaly of composition.
    corrected = conversions.potential_temperature(in_situ, "in_situ", practical, place)
    assert corrected == pytest.approx(gsw.pt0_from_t(gsw.SR_from_SP(practical), in_situ, pressure), abs=1e-9)
    assert corrected == pytest.approx(potential, abs=1e-3)


def test_salinity_goes_there_and_back_anywhere():
    random = np.random.default_rng(0)
    latitude = np.r_[-90, 90, random.uniform(-90, 90, 19998)]
    place = Place(random.uniform(-360, 720, 20000), latitude, random.uniform(0, 11000, 20000))
    practical = random.uniform(0, 45, 20000)
    absolute = conversions.absolute_salinity(practical, place)
    assert np.abs(absolute - practical * 35.16504 / 35).max() < 0.09
    np.testing.assert_allclose(conversions.practical_salinity(absolute, place), practical, atol=1e-10)


@pytest.mark.parametrize("salinity", [19.6, np.nan, 99999.0])
def test_a_failed_salinity_does_not_spoil_a_deep_temperature(salinity):
    in_situ, practical, place = WATERS["North Pacific"]
    right, found = (
        conversions.potential_temperature(in_situ, "in_situ", each, place) for each in (practical, salinity)
    )
    assert found == pytest.approx(right, abs=0.002)


def test_impossible_values_are_left_for_screening():
    place, wild = Place(0.0, 0.0, 100.0), np.array([-999.0, 99999.0, np.nan])
    np.testing.assert_array_equal(conversions.absolute_salinity(wild, place), wild)
    np.testing.assert_array_equal(conversions.practical_salinity(wild, place), wild)
    np.testing.assert_array_equal(conversions.potential_temperature(wild, "in_situ", 35.0, place), wild)
    np.testing.assert_array_equal(conversions.conservative_from_potential(wild, 35.0), wild)
