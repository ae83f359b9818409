"""Platforms that are left out, for some dates or variables, and from the middle of a run."""

import cftime
import pytest

import oceanvar
from oceanvar.dates import Window
from oceanvar.errors import InputError
from oceanvar.ingest.census import Census
from oceanvar.ingest.settings import SourceSettings
from oceanvar.ingest.sources import check_sources, read_window
from oceanvar.observations.kinds import Observed
from oceanvar.observations.table import Reason
from oceanvar.parallel.mpi import MPI
from tests.jobs import configure
from tests.observations.small_files import HEADER, write_csv
from tests.outputs import contents, differences

WINDOW = Window.of_days(cftime.datetime(2025, 1, 1, calendar="standard"), 3)
RUN = {
    "grid": {"generate": "basin", "degrees": 2, "longitudes": [-20, 20], "latitudes": [30, 46], "levels": 8},
    "start": "2025-01-01T00:00",
    "window_days": 1,
    "cycles": 3,
    "covariance": {"solver": "fused", "normalisation": {"method": "analytic"}},
    "screening": {"background_check": None},
}


@pytest.fixture
def floats(tmp_path):
    """Two floats that report at the end of each of three days. A value's decimal is its day of the month."""
    rows = [
        f"{variable},2025-01-0{day},{longitude},38,100,{value}.{day},,{platform}"
        for longitude, platform in ((-5, "4901405"), (5, "Other"))
        for variable, value in (("temperature", 15), ("salinity", 35))
        for day in (2, 3, 4)
    ]
    return write_csv(tmp_path / "floats.csv", *rows, header=HEADER + ",platform")


def settings_with(floats, exclusions, name="out", **changes):
    source = {"name": "argo", "files": str(floats), "exclude_platforms": exclusions}
    return oceanvar.load_settings(configure(floats.with_name(name), RUN, observations=[source], **changes))


@pytest.mark.parametrize(
    ("entries", "values"),
    [
        ([{"start": "2025-01-03"}], [15.4, 35.4]),
        ([{"end": "2025-01-03", "variables": "salinity"}], [35.2, 35.3]),
        ([{"start": "2025-01-02", "end": "2025-01-03T12:00"}], [15.3, 35.3]),
        ([{"end": "2025-01-02"}, {"start": "2025-01-03", "variables": ["temperature"]}], [15.2, 15.4, 35.2]),
        ([{"start": "2026-01-01"}], []),
    ],
)
def test_a_platform_is_left_out_for_its_dates_and_variables(floats, entries, values):
    (source,) = settings_with(floats, [{"name": 4901405, **entry} for entry in entries]).observations
    table = read_window([source], WINDOW, MPI.COMM_SELF).observations
    excluded = table[table.reason == Reason.excluded]
    assert sorted(excluded.value) == values
    assert set(excluded.platform) <= {b"4901405"}
    assert table.used.sum() == 12 - len(values)
    tallies = Census([floats], source).figures
    assert tallies[Observed.temperature].count + tallies[Observed.salinity].count == 12 - len(values)


def test_plain_names_stay_text(floats):
    assert settings_with(floats, [4901405, {"name": "ship"}]).observations[0].exclude_platforms == [
        "4901405",
        "ship",
    ]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (
            {"name": "a", "start": "2025-02-01", "end": "2025-01-01"},
            "exclusion of a must end after it starts",
        ),
        ({"start": "2025-02-01"}, r"exclude_platforms\.0\.name"),
        ({"name": "a", "strat": "2025-02-01"}, r"exclude_platforms\.0\.strat.*start"),
    ],
)
def test_a_bad_entry_is_named(floats, entry, message):
    with pytest.raises(InputError, match=message):
        settings_with(floats, [entry])


def test_a_date_that_the_calendar_lacks_is_refused_at_once(floats):
    source = SourceSettings(files=floats, missing="warn", exclude_platforms={"name": 1, "end": "2028-02-29"})
    window = Window.of_days(cftime.datetime(2025, 1, 1, calendar="noleap"), 3)
    with pytest.raises(InputError, match="exclude_platforms: the noleap calendar has no 2028-02-29"):
        check_sources([source], [window], MPI.COMM_SELF)


def test_a_run_goes_on_under_a_changed_list_as_if_it_had_been_known(floats):
    second_day = {"name": 4901405, "start": "2025-01-02", "end": "2025-01-03"}
    known = oceanvar.run(settings_with(floats, [second_day], "known"))["cycles"]
    assert [cycle["observations"]["salinity"]["used"] for cycle in known] == [2, 1, 2]

    oceanvar.run(settings_with(floats, [], cycles=1))
    oceanvar.run(settings_with(floats, [second_day | {"end": None}], cycles=2))
    assert oceanvar.run(settings_with(floats, [second_day]))["cycles"] == known
    assert not differences(contents(floats.with_name("out")), contents(floats.with_name("known")))


def test_a_change_that_reaches_into_finished_cycles_applies_from_now_with_a_warning(floats, caplog):
    oceanvar.run(settings_with(floats, [], cycles=1))
    cycles = oceanvar.run(settings_with(floats, ["OTHER"]))["cycles"]
    assert [cycle["observations"]["salinity"]["used"] for cycle in cycles] == [2, 1, 1]
    warning = "The exclusion of other from argo has changed for times before 2025-01-02"
    assert [warning in " ".join(cycle["warnings"]) for cycle in cycles] == [False, True, False]
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("entry", "values"),
    [
        ("4901405,PSAL,20250103,", [35.3, 35.4]),
        ("4901405,PRES,20240229,20250102", [15.2, 15.3, 35.2, 35.3]),
        ("4901405,DOXY,20250101,", []),
    ],
)
def test_argos_greylist(floats, entry, values):
    greylist = floats.with_name("ar_greylist.txt")
    greylist.write_text(
        f"PLATFORM_CODE,PARAMETER_NAME,START_DATE,END_DATE,QUALITY_CODE,COMMENT,DAC\n{entry},4,drift,AO\n"
    )
    sources = [SourceSettings(files=floats, greylist=str(greylist))]
    table = read_window(sources, WINDOW, MPI.COMM_SELF).observations
    assert sorted(table.value[table.reason == Reason.excluded]) == values
    greylist.write_text(greylist.read_text() + "4901405,TEMP,soon,\n")
    with pytest.raises(InputError, match=r"ar_greylist\.txt, line 3"):
        check_sources(sources, [WINDOW], MPI.COMM_SELF)


def test_a_rule_for_a_flag_that_no_file_has_is_refused_before_the_run(floats):
    flagged = write_csv(floats.with_name("more.csv"), "sst,2025-01-02,0,0,,20,,1", header=HEADER + ",ok")
    check_sources([SourceSettings(files=[floats, flagged], flags={"ok": 1})], [WINDOW], MPI.COMM_SELF)
    with pytest.raises(InputError, match=r"flags\.ok has no effect"):
        check_sources([SourceSettings(files=floats, flags={"ok": 1})], [WINDOW], MPI.COMM_SELF)
