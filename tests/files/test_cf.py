import numpy as np
import pytest

from oceanvar.errors import InputError
from oceanvar.files.cf import convert_times, read_text, read_times, read_values
from oceanvar.files.netcdf import open_netcdf
from tests.observations.small_files import characters, seconds, write_netcdf

NAN = np.nan


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.int8([100, -128]), {"scale_factor": np.float32(0.01), "_FillValue": -128}, [1, NAN]),
        (np.int16([2, 9, 8]), {"add_offset": 0.5, "missing_value": np.int16([8, 9])}, [2.5, NAN, NAN]),
        (np.int8([-56, -1]), {"_Unsigned": "true", "_FillValue": -1}, [200, NAN]),
        (np.int8([-97, -127]), {"missing_value": 99999}, [-97, -127]),
        (np.float32([-1, 99999]), {"valid_min": 0, "_Fillvalue": 99999.0}, [-1, NAN]),
        (np.float32([1, -1e34]), {"missing_value": -1e34}, [1, NAN]),
        (np.float32([1, 9.96921e36]), {}, [1, NAN]),
    ],
)
def test_values_are_unpacked_exactly(tmp_path, stored, attributes, expected):
    with open_netcdf(write_netcdf(tmp_path / "a.nc", {"v": ("x", stored, attributes)})) as dataset:
        np.testing.assert_array_equal(read_values(dataset["v"]), expected)


def test_a_zero_scale_factor_is_refused(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", {"v": ("x", [1], {"scale_factor": 0.0})})
    with pytest.raises(InputError, match=r"a\.nc: v .*scale_factor"), open_netcdf(path) as dataset:
        read_values(dataset["v"])


def test_text_loses_its_padding(tmp_path):
    variables = {"chars": ("n width", characters("ab", " cde")), "strings": ("n", ["ab ", "cde"])}
    with open_netcdf(write_netcdf(tmp_path / "a.nc", variables)) as dataset:
        assert (
            read_text(dataset["chars"]).tolist() == read_text(dataset["strings"]).tolist() == [b"ab", b"cde"]
        )


@pytest.mark.parametrize(
    ("value", "units", "expected"),
    [
        (0.5, "days since 1950-01-01 00:00:00 UTC", "1950-01-01T12:00"),
        (-60, "seconds since 2018-04-15T12:00:00Z", "2018-04-15T11:59"),
        (25, "Hours since 1800-1-1 00:00:0.0", "1800-01-02T01:00"),
        (0, "minutes since 1992-10-08 15:15:42.5 -6:00", "1992-10-08T21:15:42.5"),
        (1500, "milliseconds since 1970-01-01T00:00:00+01:00", "1969-12-31T23:00:01.5"),
        (730121, "days since 1-1-1", "2000-01-01"),  # the origin is a Julian date
    ],
)
def test_time_origins(value, units, expected):
    assert convert_times(np.array(value), units, "Gregorian", "standard", "t") == seconds(expected)


@pytest.mark.parametrize(
    ("value", "units", "calendar"),
    [
        (2451545.5, "days since -4713-01-01T00:00:00Z", "julian"),  # as SeaDataNet has it
        (2451545.0, "days since -4713-01-01 12:00", "standard"),
        (2451545.0, "days since -4712-01-01 12:00", "julian"),
        (2451545.0, "days since -4713-11-24 12:00", "proleptic_gregorian"),
    ],
)
def test_julian_days_give_the_astronomers_epoch(value, units, calendar):
    assert convert_times(np.array(value), units, calendar, "standard", "t") == seconds("2000-01-01T12:00")


def test_dates_as_numbers(tmp_path):
    variables = {"date": ("n", [20200201]), "time": ("n", [20200201.25], {"units": "day as %Y%m%d.%f"})}
    with open_netcdf(write_netcdf(tmp_path / "a.nc", variables | {"bad/date": ("n", [20201301])})) as file:
        assert read_times(file["date"], "standard") == seconds("2020-02-01")
        assert read_times(file["time"], "standard") == seconds("2020-02-01T06:00")
        with pytest.raises(InputError, match="20201301, which is not a date"):
            read_times(file["bad/date"], "standard")


def test_a_time_keeps_its_date_in_another_calendar():
    leap_day_and_after = np.array([59.25, 60.25, NAN])
    times = convert_times(leap_day_and_after, "days since 1952-01-01", "standard", "noleap", "t")
    np.testing.assert_array_equal(times / 86400, [NAN, 2 * 365 + 59.25, NAN])


@pytest.mark.parametrize("units", ["", "days", "months since 2000-01-01", "days since 2000-01-01 noon"])
def test_unknown_time_units_are_refused(units):
    with pytest.raises(InputError, match="time units"):
        convert_times(np.zeros(1), units, "standard", "standard", "t")
