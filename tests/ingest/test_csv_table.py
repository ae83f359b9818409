import csv
import datetime
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oceanvar.errors import InputError
from oceanvar.ingest.sources import read_observations
from oceanvar.observations.kinds import Observed
from tests.observations.small_files import HEADER, assert_same_table, rows_of, seconds, write_csv

ROW = st.fixed_dictionaries(
    {
        "variable": st.sampled_from(list(Observed.__members__)),
        "time": st.datetimes(datetime.datetime(1900, 1, 1), datetime.datetime(2100, 1, 1)),
        "longitude": st.integers(-180_000, 179_999).map(lambda n: n / 1000),
        "latitude": st.floats(-90, 90),
        "depth": st.integers(0, 6_000_000).map(lambda n: n / 1000),
        "value": st.floats(0.05, 1) | st.floats(-2, 0),  # which any of the variables may have
        "error": st.none() | st.floats(1e-6, 5),
    }
)
TIME_FORMS = [
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y/%m/%d %H:%M:%S",
    "%d.%m.%Y %H:%M:%S",
    "%b %d, %Y %I:%M:%S %p",
    "%Y%m%d%H%M%S",
]


@given(
    rows=st.lists(ROW, min_size=1, max_size=6),
    columns=st.permutations(HEADER.split(",")),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    delimiter=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    time_form=st.sampled_from(TIME_FORMS),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    clutter=st.booleans(),
)
def test_any_way_of_saving_gives_the_rows_that_were_saved(
    tmp_path_factory, rows, columns, case, delimiter, mark, time_form, encoding, newline, clutter
):
    def cell(value):
        if isinstance(value, float):
            return repr(value).replace(".", mark)
        return value.strftime(time_form) if isinstance(value, datetime.datetime) else case(value or "")

    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline)
    blank = [[], [""] * 7] * clutter
    writer.writerows([*[["Campagne d'été, time and value"]] * clutter, *blank, map(case, columns)])
    for row in rows:
        writer.writerows([[cell(row[name]) for name in columns], *blank])
    path = tmp_path_factory.mktemp("csv") / "a.csv"
    path.write_bytes(text.getvalue().encode(encoding))

    table = read_observations([path])
    actual = [table.variable, table.time, table.longitude, table.latitude, table.depth, table.value]
    expected = [
        (
            Observed[row["variable"]],
            seconds(row["time"].isoformat(timespec="seconds")),
            row["longitude"],
            row["latitude"],
            row["depth"] if row["variable"] in ("temperature", "salinity", "u", "v") else 0,
            row["value"],
            row["error"] or 0,
        )
        for row in rows
    ]
    assert sorted(zip(*actual, np.nan_to_num(table.error), strict=True)) == sorted(expected)


@given(st.text(max_size=12) | st.text("0123456789-/.:,T e", max_size=20), st.integers(0, 6))
def test_any_cell_is_read_or_refused_by_line(tmp_path_factory, text, column):
    cells = ["temperature", "2025-04-03", "1.5", "2", "3", "4", "5"]
    cells[column] = '"' + text.replace('"', '""') + '"'
    path = write_csv(tmp_path_factory.mktemp("csv") / "a.csv", ",".join(cells))
    try:
        outcome = len(read_observations([path]))
    except InputError as error:
        outcome = "a.csv, line 2: " in str(error)
    assert outcome == 1


@pytest.mark.parametrize(
    "spelling",
    [
        "2025-04-23 14:30",
        "2025-04-23T16:30:00.000+02:00",
        "2025-04-23t14:30z",
        "20250423T1430",
        "23/04/2025 14:30",
        "4/23/2025 2:30 PM",
        "23-Apr-2025 14:30:00 UTC",
        "Wednesday 23rd April 2025 at 2:30pm",
    ],
)
def test_spellings_of_a_time(tmp_path, spelling):
    table = read_observations([write_csv(tmp_path / "a.csv", f"sst,{spelling},0,0,,20,")])
    assert table.time.tolist() == [seconds("2025-04-23T14:30")]


def test_other_rows_settle_the_order_of_day_and_month(tmp_path):
    for other, expected in (("13/04/2025", "2025-04-03"), ("04/13/2025", "2025-03-04")):
        path = write_csv(tmp_path / "a.csv", "sst,03/04/2025,0,0,,20,", f"sst,{other},0,0,,20,")
        assert read_observations([path]).time.min() == seconds(expected)


@pytest.mark.parametrize(
    ("depth", "value", "expected"),
    [("1.500", "4,5", 1500), ("1,500", "4,5", 1.5), ("1,500", "4.5", 1500), ("1 500,5", "4", 1500.5)],
)
def test_other_cells_tell_thousands_from_decimals(tmp_path, depth, value, expected):
    path = write_csv(
        tmp_path / "a.csv", f"temperature;2025-04-03;0;0;{depth};{value};", header=HEADER.replace(",", ";")
    )
    assert read_observations([path]).depth.tolist() == [expected]


def test_labels_units_and_longitudes_do_not_change_a_row(tmp_path):
    clean = write_csv(tmp_path / "a.csv", "temperature,2025-04-03,-9.9,5,10,4,")
    header = "# from ERDDAP\nVariable, Time (UTC), Lon, Lat [degrees north], depth_m, Value, Remark"
    units = ",UTC,degrees_east,,m,,"
    other = write_csv(
        tmp_path / "b.csv", units, "temperature, 2025-04-03, 350.1, 5, 10, 4, calm", header=header
    )
    assert_same_table(read_observations([other]), read_observations([clean]))


def test_a_date_is_in_the_calendar_of_the_run(tmp_path):
    path = write_csv(tmp_path / "a.csv", "sst,1950-02-30,0,0,,20,", "sst,1950-01-31,0,0,,21,")
    assert rows_of(read_observations([path], "360_day"), Observed.sst, "time", "value") == [(59 * 86400, 20)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("sst,03/04/2025,0,0,,20,", "time '03/04/2025' is ambiguous"),
        ("sst,23/04/25,0,0,,20,", "year has two digits"),
        ("sst,April 2025,0,0,,20,", "not a date"),
        ("sst,2025-02-30,0,0,,20,", "no such date"),
        ("sst,2025-04-03 25:00,0,0,,20,", "no such time"),
        ("sst,2025-04-03 12:00 EST,0,0,,20,", "not a date"),
        ("sst,2025-04-03,0,95,,20,", "latitude '95'"),
        ("sst,2025-04-03,0,0,,NaN,", "value 'NaN'"),
        ("sst,2025-04-03,0,0,,20,0", "error '0'"),
        ("sst,2025-04-03,0,0,,20,5,", "8 cells under 7 columns"),
        ("temperature,2025-04-03,0,0,,20,", "depth is empty"),
        ("temperature,2025-04-03,0,0,-100,20,", "counted downwards"),
        ("chlorophyll,2025-04-03,0,0,,20,", "variable 'chlorophyll'"),
    ],
)
def test_a_bad_row_is_named_with_its_cause(tmp_path, row, message):
    path = write_csv(tmp_path / "a.csv", "sst,2025-04-03,0,0,,20,", "", row)
    with pytest.raises(InputError, match=rf"a\.csv, line 4: .*{message}"):
        read_observations([path])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("variable,time,longitude,depth,value\n", "no column latitude"),
        ("variable,time,longitude,latitude,value,Value\n", "more than one column value"),
        ("variable,time,longitude,latitude,depth (dbar),value\n", r"'depth \(dbar\)' may not be in"),
        ("variable;time;longitude;latitude;depth;value\ntemperature;2025-04-03;0;0;1.500;4", "thousands"),
        (f"{HEADER}\nsst,2025-04-03,0,0,,20.5,\nsst,2025-04-03,0,0,,2", "ends in the middle of a row"),
        (f'{HEADER},note\nsst,2025-04-03,0,0,,20,,"a\nsst,2025-04-03,0,0,,21,,b\n', "quote is never closed"),
        (f"{HEADER}\nsst,13/04/2025,0,0,,20,\nsst,04/13/2025,0,0,,20,\n", "both day/month and month/day"),
        ("<html>Not found</html>", "neither NetCDF nor a CSV"),
        ("PK\x03\x04", "spreadsheet"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=rf"a\.csv.*{message}"):
        read_observations([tmp_path / "a.csv"])
