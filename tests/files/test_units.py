import pytest

from oceanvar.files.units import scaling


@pytest.mark.parametrize(
    ("target", "spellings", "expected"),
    [
        ("degC", "degree_Celsius|degrees Celsius|deg. C|DEG C|C|°C|celcius|ITS-90", (1, 0)),
        ("degC", "K|kelvin|degrees_K|Kelvin(K)", (1, -273.15)),
        ("m", "m|M|METERS|metre|m of water equivalent", (1, 0)),
        ("m", "cm|centimeters|centi_metres", (0.01, 0)),
        ("dbar", "db|DBAR|decibars", (1, 0)),
        ("dbar", "Pa|PA", (1e-4, 0)),
        ("1", "%|percent|Percentage", (0.01, 0)),
        ("1", "1|(0 - 1)|Fraction|kg kg**-1", (1, 0)),
        ("m/s", "m s**-1|ms-1|M/S|m.s-1|meters per second", (1, 0)),
        ("W/m2", "W m**-2|w/m^2|Wm-2|W/m²|watts/m2", (1, 0)),
        ("N/m2", "dyn/cm2|dynes/cm^2", (0.1, 0)),
        ("kg/m2/s", "kg m**-2 s**-1|Kg/m2/s|kg.m-2.s-1", (1, 0)),
    ],
)
def test_spellings(target, spellings, expected):
    assert {scaling(spelling, target) for spelling in spellings.split("|")} == {expected}


def test_units_that_only_the_library_knows():
    assert scaling("degrees Fahrenheit", "degC").apply(212) == pytest.approx(100)
    assert scaling("knots", "m/s").scale == pytest.approx(1852 / 3600)


@pytest.mark.parametrize(
    ("units", "target"),
    [("s/m", "m/s"), ("degrees", "1"), ("degrees Rankine", "degC"), ("", "m"), ("unknown", "1"), ("?!", "m")],
)
def test_what_measures_something_else_has_no_scaling(units, target, capfd):
    assert scaling(units, target) is None
    assert not capfd.readouterr().err
