import itertools

import cftime
import pytest
from pydantic import ValidationError

from oceanvar.dates import Window
from oceanvar.errors import InputError
from oceanvar.ingest import files
from oceanvar.ingest.settings import SourceSettings
from oceanvar.ingest.sources import check_sources, read_observations, read_window
from oceanvar.observations.kinds import Observed
from oceanvar.observations.measurements import Measurements
from oceanvar.observations.table import Reason
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from tests.observations.small_files import (
    HEADER,
    assert_same_table,
    rows_of,
    seconds,
    write_csv,
    write_netcdf,
)

SELF, WORLD = MPI.COMM_SELF, MPI.COMM_WORLD
WINDOW = Window.of_days(cftime.datetime(2025, 4, 2, calendar="standard"), 2)


def write_days(folder, days):
    """A file for each day of April 2025, whose one SST is the day's number."""
    for day in days:
        write_csv(folder / f"202504{day:02}.csv", f"sst,2025-04-{day:02}T12:00,0,0,,{day},")


def own_reader(path, calendar):
    values = [float(word) for word in path.read_text().split()]
    yield Measurements(Observed.sst, values, seconds("2025-04-03"), 1, 2, platform="buoy")


@pytest.fixture
def opened(monkeypatch):
    """The names of the files that are read."""
    names, open_parts = [], files.open_parts
    monkeypatch.setattr(
        files, "open_parts", lambda path, how: names.append(path.stem) or open_parts(path, how)
    )
    return names


def test_a_360_day_run_asks_for_no_file_of_a_date_that_never_was(tmp_path):
    for day in ("0228", "0301"):
        write_csv(tmp_path / f"{day}.csv", f"sst,2025-{day[:2]}-{day[2:]}T12:00,0,0,,20,")
    source = SourceSettings(files=str(tmp_path / "{date:%m%d}.csv"))
    start = cftime.datetime(2025, 2, 28, calendar="360_day")
    assert len(read_window([source], Window.of_days(start, 4), SELF).observations) == 2
    with pytest.raises(InputError, match=r"0302\.csv: no such file"):
        read_window([source], Window.of_days(start, 5), SELF)


def test_ids_are_unique_and_do_not_depend_on_the_order_of_files(tmp_path):
    row = "temperature,2025-04-03,1,2,10,4,"
    files = [
        write_csv(tmp_path / "a.csv", row, row, "sst,2025-04-03,1,2,,4,"),
        write_csv(tmp_path / "b.csv", row + "0.5", "salinity,2025-04-03,1,2,10,35,"),
        write_csv(tmp_path / "c.csv", row + "0.1", "sst,2025-04-03,1,2,,4,"),
    ]
    table = read_observations(files)
    assert len(table) == 7
    assert (table.id[1:] > table.id[:-1]).all()
    assert len(set(table.cast)) == 3
    assert set(read_observations(files[:1]).id) < set(table.id)
    for order in itertools.permutations(files):
        assert_same_table(read_observations(order), table)


def test_the_first_argo_window(data):
    window = Window.of_days(WINDOW.start, 5)
    table = read_window([SourceSettings(files=f"{data}/argo/aoml_20250406/*.nc")], window, SELF).observations
    assert (table.used & (table.variable == Observed.temperature)).sum() == 90488


def test_a_window_has_its_end_and_not_its_start(tmp_path):
    times = ("2025-04-02T00:00:00", "2025-04-02T00:00:01", "2025-04-04T00:00:00", "2025-04-04T00:00:01")
    path = write_csv(tmp_path / "a.csv", *(f"sst,{time},0,0,,{n}," for n, time in enumerate(times)))
    result = read_window([SourceSettings(files=path)], WINDOW, SELF)
    assert sorted(result.observations.value) == [1, 2]


def test_each_source_takes_its_own_part_of_a_file_that_is_read_once(tmp_path, opened):
    rows = ["sst,2025-04-03,0,0,,1,,4901405", "sst,2025-04-03,0,0,,2,,Ship", "sst,2025-04-03,0,0,,3,,kept"]
    rows += ["sic,2025-04-03,0,0,,0.1,,Ship", "sic,2025-04-04,0,0,,0.2,,Ship"]
    path = write_csv(tmp_path / "a.csv", *rows, header=HEADER + ",platform")
    settings = [
        SourceSettings(
            files=[path, tmp_path / "*.csv"], variables="sst", exclude_platforms=[4901405, "SHIP"]
        ),
        SourceSettings(files=path, variables=["sic"], period={"start": "2025-04-03T01:00+01:00"}),
        SourceSettings(files=tmp_path / "ended/*.nc", period={"end": "2025-04-02"}),
    ]
    table = read_window(settings, WINDOW, SELF).observations
    assert rows_of(table, Observed.sst, "value", "source", "reason") == [
        (1, 0, Reason.excluded),
        (2, 0, Reason.excluded),
        (3, 0, Reason.used),
    ]
    assert rows_of(table, Observed.sic, "value", "source", "reason") == [(0.2, 1, Reason.used)]
    assert opened == ["a"]


def test_a_dated_pattern_opens_the_windows_days_and_those_that_may_spill_into_it(tmp_path, opened):
    write_days(tmp_path, range(1, 9))
    write_csv(tmp_path / "20250404.csv", "sst,2025-04-03T23:30,0,0,,4,")
    (tmp_path / "20250401.csv").write_text("")
    result = read_window([SourceSettings(files=f"{tmp_path}/{{date:%Y%m%d}}.csv")], WINDOW, SELF)
    assert (sorted(result.observations.value), result.skipped) == ([2, 3, 4], [])
    assert sorted(opened) == ["20250402", "20250403", "20250404"]


def test_patterns_by_the_month_and_by_the_hour(tmp_path):
    for name, time in (("202504", "02T06"), ("2025040206", "02T06"), ("2025040318", "03T18")):
        write_csv(tmp_path / f"{name}.csv", f"sst,2025-04-{time},0,0,,1,")
    settings = [SourceSettings(files=f"{tmp_path}/{{date:{form}}}.csv") for form in ("%Y%m", "%Y%m%d%H")]
    assert sorted(read_window(settings, WINDOW, SELF).observations.source) == [0, 1, 1]


def test_a_file_outside_the_window_is_not_read_again_unless_it_changes(tmp_path, opened):
    write_days(tmp_path, range(1, 9))
    settings = [SourceSettings(files=tmp_path / "*.csv")]
    read_window(settings, WINDOW, SELF)
    assert len(opened) == 8
    opened.clear()
    write_csv(tmp_path / "20250408.csv", "sst,2025-04-05,0,0,,99.5,")
    assert sorted(read_window(settings, WINDOW.shifted(1), SELF).observations.value) == [4, 5, 99.5]
    assert opened == ["20250404", "20250405", "20250408"]


def test_going_on_without_a_file_is_asked_for_and_recorded(tmp_path):
    write_days(tmp_path, [2])
    (tmp_path / "20250403.csv").write_text("")
    window, pattern = Window.of_days(WINDOW.start, 3), f"{tmp_path}/{{date}}.csv"
    with pytest.raises(InputError, match=r"20250404\.csv: no such file.*missing: warn"):
        read_window([SourceSettings(files=pattern)], window, SELF)
    lenient = [SourceSettings(files=pattern, missing="warn")]
    check_sources(lenient, [window], SELF)
    result = read_window(lenient, window, SELF)
    assert result.observations.value.tolist() == [2]
    assert result.skipped == [
        f"{tmp_path}/20250404.csv: no such file",
        f"{tmp_path}/20250403.csv: the file is empty",
    ]


def spoil_netcdf(units, keep):
    def spoil(path):
        variables = {
            "time": ("", 1.0, {"units": "days since 2025-04-06"}),
            "lat": ("n", [0.0]),
            "lon": ("n", [0.0]),
        }
        write_netcdf(path, variables | {"sst": ("n", [20.0], {"units": units})}, "NETCDF3_CLASSIC")
        path.write_bytes(path.read_bytes()[:keep])

    return spoil


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "no such file"),
        (lambda path: path.write_text(""), "empty"),
        (lambda path: path.write_text("Not found"), "neither NetCDF nor"),
        (lambda path: write_csv(path, "sst,03/04/2025,0,0,,1,"), "line 2.*ambiguous"),
        (lambda path: write_netcdf(path, {"wind": ("n", [1.0])}), "not a known kind"),
        (spoil_netcdf("degC", 280), "truncated"),
        (spoil_netcdf("furlongs", None), "unknown units"),
    ],
)
def test_a_bad_file_of_the_last_window_is_found_at_the_start(tmp_path, spoil, message):
    write_days(tmp_path, range(2, 8))
    settings, windows = (
        [SourceSettings(files=f"{tmp_path}/{{date}}.csv")],
        [WINDOW.shifted(n) for n in range(3)],
    )
    check_sources(settings, windows, SELF)
    spoil(tmp_path / "20250407.csv")
    with pytest.raises(InputError, match=rf"20250407\.csv.*{message}"):
        check_sources(settings, windows, SELF)


@pytest.mark.parametrize(
    ("pattern", "message"), [("*.nc", "no file matches"), ("", "is a folder"), ("{date}.nc", "at any date")]
)
def test_a_pattern_that_matches_nothing(tmp_path, pattern, message):
    with pytest.raises(InputError, match=message):
        check_sources(
            [SourceSettings(files=f"{tmp_path}/{pattern}")], [Window.of_days(WINDOW.start, 0.25)], SELF
        )


def test_the_python_reader_takes_a_path_or_a_pattern(tmp_path):
    for day in (3, 4):
        row = f"sst,2025-04-0{day},10,20,,{day},"
        (tmp_path / f"{day}.csv").write_text(f"variable,time,longitude,latitude,depth,value,error\n{row}\n")
    assert read_observations(str(tmp_path / "3.csv")).value.tolist() == [3]
    assert sorted(read_observations([tmp_path / "*.csv", tmp_path / "3.csv"]).value) == [3, 4]
    with pytest.raises(InputError, match=r"5\.csv"):
        read_observations(tmp_path / "5.csv")


def test_a_users_own_reader(tmp_path):
    (path := tmp_path / "a.txt").write_text("20 21")
    settings = [SourceSettings(files=path, reader="tests.ingest.test_sources:own_reader")]
    check_sources(settings, [WINDOW], SELF)
    table = read_window(settings, WINDOW, SELF).observations
    assert rows_of(table, Observed.sst, "value", "platform") == [(20, b"buoy"), (21, b"buoy")]
    with pytest.raises(InputError, match="nowhere:read cannot be imported"):
        check_sources([SourceSettings(files=path, reader="nowhere:read", missing="warn")], [WINDOW], SELF)


@pytest.mark.parametrize("period", [{"start": 20250402}, {"start": "2025-04-03", "end": "2025-04-02"}])
def test_a_period_that_cannot_be_meant(period):
    with pytest.raises(ValidationError):
        SourceSettings(files="a.nc", period=period)


@pytest.mark.mpi
def test_every_rank_gets_the_same_table_or_the_same_error(mpi_tmp_path):
    on_root(WORLD, lambda: write_days(mpi_tmp_path, range(1, 5)))
    settings = [SourceSettings(files=mpi_tmp_path / "*.csv")] * 2
    table = read_window(settings, WINDOW, WORLD).observations
    assert sorted(table.value) == [2, 2, 3, 3]
    assert_same_table(table, read_window(settings, WINDOW, SELF).observations)
    WORLD.Barrier()
    on_root(WORLD, lambda: (mpi_tmp_path / "20250404.csv").write_text(""))
    with pytest.raises(InputError, match=r"20250404\.csv"):
        read_window(settings, WINDOW, WORLD)
    with pytest.raises(InputError, match=r"20250404\.csv"):
        check_sources(settings, [WINDOW], WORLD)


@pytest.mark.mpi
def test_a_window_tells_what_its_readers_could_not_use(mpi_tmp_path):
    def write():
        header = "time,lon,lat,depth,temp,psal,psal_qc,temp_qc"
        for name in "ab":
            rows = ["2025-04-03,0,0,50,10,,,1", "2025-04-03,0,0,,10,35,1,77"]
            write_csv(mpi_tmp_path / f"{name}.csv", *rows, "2025-05-03,0,0,,10,,,1", header=header)

    on_root(WORLD, write)
    files = str(mpi_tmp_path / "*.csv")
    found = read_window([SourceSettings(files=files, name="casts")], WINDOW, WORLD)
    assert found.left_out == {"salinity": {"no depth": 2}, "temperature": {"no depth": 2}}
    assert len(found.warnings) == 2
    assert "a.csv and 1 more: a code of the flag temp_qc is not understood" in found.warnings[0]
    assert "casts: no value of salinity can be used: 2 have no depth" in found.warnings[1]


def test_two_sources_read_one_file_each_in_its_own_way(tmp_path):
    path = write_csv(tmp_path / "a.csv", "2025-04-03,0,0,10,11", header="time,lon,lat,hull,bucket")
    both = [SourceSettings(files=path, names={"sst": name}) for name in ("hull", "bucket")]
    assert rows_of(read_window(both, WINDOW, SELF).observations, Observed.sst, "source", "value") == [
        (0, 10),
        (1, 11),
    ]


def test_long_names_that_begin_alike_have_the_same_ids_in_any_order(tmp_path):
    rows = [f"sst,2025-04-03,0,0,,20,,a drifter of the programme {name}" for name in "AB"]
    one, other = (
        read_observations(write_csv(tmp_path / f"{step}.csv", *rows[::step], header=HEADER + ",platform"))
        for step in (1, -1)
    )
    assert_same_table(one, other)
