"""`analyse` on the user's own backgrounds: the order of its cycles, bad states, and its warnings."""

import datetime
import json

import netCDF4
import numpy as np
import pytest

from oceanvar import analyse, load_grid, load_state, prepare, status
from oceanvar.dates import Window, from_seconds
from oceanvar.errors import InputError
from oceanvar.files.state_dates import wrong_date
from oceanvar.files.states import write_state
from oceanvar.report.report import report
from tests.jobs import oceanvar, summary
from tests.nemo_cases import settings_of
from tests.observations.small_files import write_csv, write_netcdf
from tests.outputs import contents

GRID = {"generate": "tripolar", "degrees": 15, "levels": 4}
PLACES = [(longitude, latitude) for longitude in range(-175, 180, 30) for latitude in range(-50, 20, 15)]


def date(text):
    return from_seconds(
        (datetime.datetime.fromisoformat(text) - datetime.datetime(1950, 1, 1)).total_seconds(), "standard"
    )


@pytest.fixture(scope="module")
def domain():
    return load_grid(**GRID)


@pytest.fixture
def case(domain, tmp_path):
    """Five days of one background, and of SST that is 0.5 K too warm or too cold by turns."""
    state = load_state(domain)
    state["temperature"][0] = 20.0 * domain.mask()[0]
    rows = []
    for day in range(1, 6):
        write_state(tmp_path / f"2025010{day}.nc", domain, state, date(f"2025-01-0{day}"))
        rows += [
            f"sst,2025-01-0{day}T12:00,{x},{y},0,{20 + (-1) ** (n // 3) / 2},0.5"
            for n, (x, y) in enumerate(PLACES)
        ]
    return {
        "grid": GRID,
        "start": "2025-01-01",
        "window_days": 1,
        "state": {"file": str(tmp_path / "{date}.nc")},
        "observations": [{"files": str(write_csv(tmp_path / "seen.csv", *rows))}],
        "analysis": {"iterations": 40},
        "keep": {"files": ["feedback"], "checkpoints": 9},
        "output": str(tmp_path / "out"),
    }


def with_members(case, domain, tmp_path, spoil=lambda fields: None, spread=0.3):
    for member in range(3):
        fields = load_state(domain, tmp_path / "20250101.nc")
        fields["temperature"] += spread * member * domain.mask()
        if member == 2:
            spoil(fields)
        write_state(tmp_path / f"m{member}.nc", domain, fields, date("2025-01-01"))
    return settings_of(case, state={"file": str(tmp_path / "m{member}.nc")}, ensemble={"members": 2})


def days(folder):
    """The cycles by the summary, which must be those by the folders."""
    listed = [int(entry["start"][8:10]) for entry in summary(folder)]
    assert listed == sorted(int(path.name[6:8]) for path in (folder / "cycles").iterdir())
    return listed


def test_an_earlier_cycle_done_again_sets_the_later_ones_aside(case, tmp_path):
    settings, folder = settings_of(case), tmp_path / "out"
    for cycle in (1, 2, 3, 4):
        analyse(settings, cycle=cycle)
    whole = contents(folder)
    analyse(settings, cycle=3)
    assert days(folder) == [1, 2, 3]
    assert (folder / "set-aside/1/cycles/20250104T0000/member-00/sstfb.nc").exists()
    with pytest.raises(InputError, match="that of 20250104T0000 was set aside"):
        analyse(settings, cycle=5)
    printed = oceanvar("status", folder).stdout
    assert "3 finished, safe to archive" in printed
    assert "Next: Give `oceanvar analyse CONFIG --set start=2025-01-04T00:00:00`" in printed
    analyse(settings, cycle=4)
    assert contents(folder, skip={"set-aside"}) == whole


def test_cycles_go_in_order_and_a_gap_is_a_warning(case, tmp_path):
    settings = settings_of(case)
    analyse(settings, cycle=2)
    with pytest.raises(InputError, match="20250101T0000 comes before that of 20250102T0000"):
        analyse(settings, cycle=1)
    with pytest.raises(InputError, match="overlaps"):
        analyse(settings_of(case, start="2025-01-02T12:00"))
    (warning,) = analyse(settings, cycle=4)["cycles"][-1]["warnings"]
    assert "No analysis ended at 20250104T0000" in warning
    assert days(tmp_path / "out") == [2, 4]


@pytest.mark.parametrize(
    ("command", "mistake"),
    [
        (analyse, {"observations": [{"files": "typo.csv"}]}),
        (analyse, {"state": {"file": "typo.nc"}}),
        (analyse, {"mean_dynamic_topography": {"file": "typo.nc"}}),
        (analyse, {"covariance": {"variances": "hybrid", "climatology": "typo.nc"}}),
        (prepare, {"observations": [{"files": "typo.csv"}]}),
    ],
)
def test_overwrite_with_a_misspelt_input_removes_nothing(case, tmp_path, command, mistake):
    analyse(settings_of(case))
    before = contents(tmp_path / "out")
    with pytest.raises(InputError, match="typo"):
        command(settings_of(case, mistake), cycle=2, overwrite=True)
    assert contents(tmp_path / "out") == before
    analyse(settings_of(case), cycle=2, overwrite=True)
    assert days(tmp_path / "out") == [2]


def test_a_lost_or_damaged_ledger_is_made_again(case, tmp_path):
    folder = tmp_path / "out"
    analyse(settings_of(case))
    prepare(settings_of(case), cycle=2)
    before = status(folder)
    (folder / "ledger.json").write_text("{")
    with pytest.raises(InputError, match=r"ledger\.json: is damaged"):
        analyse(settings_of(case), cycle=2)
    (folder / "ledger.json").unlink()
    assert [cycle["step"] for cycle in status(folder)["cycles"]] == ["finished", "prepared"]
    assert status(folder)["next"] == before["next"]


def one_hot_point(fields):
    fields["temperature"][(0, *np.argwhere(fields["salinity"][0])[50])] = 1e4


def converted(name, scale, offset=0.0):
    def spoil(fields):
        fields[name] = scale * fields[name] + offset * (fields[name] != 0)

    return spoil


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (one_hot_point, r"m2.nc: member 2 .* temperature is 1e\+04 at k=0"),
        (converted("temperature", 1, 273.15), "m2.nc: member 2 .* as if in kelvin"),
        (converted("salinity", 1e-3), "m2.nc: member 2 .* as if in kg/kg"),
        (converted("sic", 100), "m2.nc: member 2 .* as if in percent"),
        (converted("temperature", 1, 20), "member 2 has an RMS temperature"),
    ],
)
def test_a_member_that_is_no_ocean_is_refused_by_name(case, domain, tmp_path, spoil, message):
    with pytest.raises(InputError, match=message):
        analyse(with_members(case, domain, tmp_path, spoil))
    assert not (tmp_path / "out/cycles").exists()


def test_a_background_of_another_date_is_a_warning_or_an_error(case, tmp_path, caplog):
    stale = {"file": str(tmp_path / "20250101.nc")}
    with pytest.raises(InputError, match="is dated 2025-01-01 00:00:00, but the window starts at 2025-01-04"):
        analyse(settings_of(case, state=stale), cycle=4)
    (warning,) = analyse(settings_of(case, state=stale | {"wrong_date": "warn"}), cycle=4)["cycles"][0][
        "warnings"
    ]
    assert "is dated 2025-01-01" in warning
    assert warning in caplog.text


@pytest.mark.parametrize("name", ["TRI_00000048_restart.nc", "assim_background_state_Jb.nc"])
def test_nemos_files_are_dated_by_their_contents(data, name):
    """Both hold the state of 3 January at 00:00, which the restart calls the 2nd."""
    path = data / "nemo/nemo4.2/Tpivot" / name
    with netCDF4.Dataset(path) as file:
        assert ("ndastp" in file.variables) == ("restart" in name)
    for start, days in (("2020-01-01", 0.5), ("2020-01-05", 0.5), ("2019-12-29", 5), ("2020-01-02", 1)):
        assert wrong_date(path, Window.of_days(date(start), days)).startswith("2020-01-03")
    assert wrong_date(path, Window.of_days(date("2020-01-03"), 0.5)) is None
    assert (wrong_date(path, Window.of_days(date("2020-01-02"), 5)) is None) == ("Jb" in name)


@pytest.mark.parametrize(
    ("day", "began", "elapsed", "meant"),
    [
        (20200103, 0, 2.5, "2020-01-03T12:00"),
        (20200102, 1200, 0.5, "2020-01-03T00:00"),
        (20200103, 1830, 5.5 - 1e-9, "2020-01-03T06:30"),
        (20191231, 0, 365.0, "2020-01-01T00:00"),
    ],
)
def test_a_restarts_hour_is_that_of_its_runs_start_and_length(tmp_path, day, began, elapsed, meant):
    clock = {"ndastp": day, "ntime": began, "adatrj": elapsed}
    path = write_netcdf(tmp_path / "restart.nc", {name: ("", float(value)) for name, value in clock.items()})
    assert wrong_date(path, Window.of_days(date(meant), 0.25)) is None
    assert wrong_date(path, Window.of_days(date(meant), 0.25).shifted(-1)) == str(date(meant))


def test_a_healthy_cycle_has_no_warning(case, domain, tmp_path):
    (entry,) = analyse(with_members(case, domain, tmp_path))["cycles"]
    assert entry["warnings"] == []
    assert entry["minimiser"]["converged"] is True


def source(tmp_path, *rows):
    return {"observations": [{"name": "odd", "files": str(write_csv(tmp_path / "odd.csv", *rows))}]}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda tmp: {"analysis": {"iterations": 1}}, "did not converge for member(s) 0"),
        (lambda tmp: {"analysis": {"fastest_current_m_per_s": 1e-7}}, "current increment was clipped"),
        (lambda tmp: {"analysis": {"least_salinity_psu": 40}}, "would have made salinity too low"),
        (lambda tmp: source(tmp, "sst,2024-01-01T12:00,-150,0,0,20,"), "odd has had no observation"),
        (
            lambda tmp: source(tmp, *(f"sst,2025-01-01T12:00,{x},{y},0,20.1,2" for x, y in PLACES)),
            "far inside",
        ),
    ],
)
def test_what_a_scientist_must_know_is_in_the_log_and_the_summary(case, tmp_path, caplog, change, words):
    warnings = analyse(settings_of(case, change(tmp_path)))["cycles"][0]["warnings"]
    assert any(words in warning for warning in warnings), warnings
    assert words in caplog.text


def test_a_collapsed_ensemble_heads_the_report(case, domain, tmp_path):
    settings = with_members(case, domain, tmp_path, spread=1e-5)
    analyse(settings)
    same_files = settings.state.model_copy(update={"wrong_date": "warn"})
    analyse(settings.model_copy(update={"state": same_files}), cycle=2)
    report([tmp_path / "out"])
    warnings = json.loads((tmp_path / "out/report/scores.json").read_text())["warnings"]
    assert [len(each["cycles"]) for each in warnings if "has collapsed" in each["text"]] == [2]
    page = (tmp_path / "out/report/report.html").read_text()
    assert page.index("The ensemble has collapsed") < page.index("<nav>")
