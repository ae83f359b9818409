"""What screening learns, through whole runs: it is stored, resumed, branched and reported."""

import numpy as np
import pytest

import oceanvar
from oceanvar.files.states import write_state
from oceanvar.ocean.state import zero_state
from oceanvar.report.runs import Comparison
from oceanvar.report.scores import all_scores
from oceanvar.report.tables import platforms_table
from tests.jobs import configure, summary

GRID = {"generate": "basin", "degrees": 2, "longitudes": [-20, 20], "latitudes": [20, 44], "levels": 5}
BASE = {
    "grid": GRID,
    "start": "2020-01-01T00:00",
    "window_days": 1,
    "model": {"name": f"{__name__}:Still"},
    "covariance": {"solver": "fused", "normalisation": {"method": "analytic"}},
}


class Still:
    """A model that no increment moves, so that each window's innovations are known."""

    def __init__(self, domain, forcing):
        pass

    def start(self, fields):
        return fields

    def run(self, state, window, anomaly, increment, watch):
        if watch:
            watch(0, 1, state)
            watch(1, 1, state)
        return state


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """Float 7 is 0.4 too salty. The altimeter's datum is 0.5 m, and on day 3 it has only two values, both high."""
    folder = tmp_path_factory.mktemp("screening")
    domain = oceanvar.load_grid(**GRID)
    state = zero_state(domain) | {"temperature": 20.0 * domain.mask(), "salinity": 35.0 * domain.mask()}
    start = oceanvar.load_settings(configure(folder / "any", BASE, twin={})).first_window.start
    write_state(folder / "state.nc", domain, state, start)
    places = np.random.default_rng(0).uniform((-12, 26), (12, 38), (40, 2))
    for day in range(1, 4):
        lines = ["variable,time,longitude,latitude,depth,value,error,platform"]
        for n, (east, north) in enumerate(places):
            where = f"2020-01-0{day}T12:00,{east},{north}"
            lines.append(f"salinity,{where},100,{35 + 0.4 * (n == 7)},0.02,<b>{n}")
            if day < 3 or n < 2:
                lines.append(f"adt,{where},,{0.5 if day < 3 else 0.6},0.03,s6")
        (folder / f"{day}.csv").write_text("\n".join(lines))
    settings = {
        "state": str(folder / "state.nc"),
        "observations": [{"name": "all", "files": f"{folder}/?.csv"}],
    }

    def settings_of(name, **changes):
        return oceanvar.load_settings(configure(folder / name, BASE | settings, **changes))

    oceanvar.run(settings_of("whole", cycles=3, keep={"checkpoints": 2}))
    return folder, settings_of


def learnt(entry):
    return entry["sla_offsets"], entry["suspect_platforms"], entry["observations"]


def test_the_summary_and_the_report_name_the_float_and_the_offset_is_carried(case):
    folder, _ = case
    cycles = summary(folder / "whole")
    left_out = [[each["left_out"] for each in entry.get("suspect_platforms", ())] for entry in cycles]
    assert left_out == [[False], [True], [True]]
    offsets, (suspect,), fits = learnt(cycles[-1])
    assert [suspect[key] for key in ("source", "platform", "variable")] == ["all", "<b>7", "salinity"]
    assert suspect["difference"] == pytest.approx(0.4, abs=0.01)
    assert fits["salinity"]["rejected"] == {"platform_check": 1}
    assert offsets == {"all/s6 (absolute)": pytest.approx(0.5, abs=0.01)}
    assert fits["sla"]["background_mean"] == pytest.approx(0.1, abs=0.01)
    (row,) = platforms_table(all_scores(Comparison.of([folder / "whole"]), None, {})).rows
    assert row[:5] == ["<b>7", "all", "Salinity (psu)", "whole", "2020-01-01T00:00"]
    assert row[6:] == ["2", "2020-01-03T00:00"]


def test_a_resume_a_branch_and_a_workflow_know_what_an_unbroken_run_does(case):
    folder, settings_of = case
    for cycles in (2, 3):
        oceanvar.run(settings_of("resumed", cycles=cycles))
    oceanvar.run(
        settings_of("branch", cycles=1, start="2020-01-03", state={"from_run": str(folder / "whole")})
    )
    state = {"file": str(folder / "state.nc"), "wrong_date": "warn"}
    for cycle in range(1, 4):
        oceanvar.analyse(
            settings_of("workflow", cycles=3, state=state, model={"name": "builtin"}), cycle=cycle
        )
    for name in ("resumed", "branch", "workflow"):
        assert learnt(summary(folder / name)[-1]) == learnt(summary(folder / "whole")[-1])


def test_a_branch_without_the_check_lets_the_float_back(case):
    folder, settings_of = case
    parent, screening = {"from_run": str(folder / "whole")}, {"platform_check": False}
    oceanvar.run(settings_of("trusting", cycles=1, start="2020-01-03", state=parent, screening=screening))
    (entry,) = summary(folder / "trusting")
    assert (
        "suspect_platforms" not in entry
        and "platform_check" not in entry["observations"]["salinity"]["rejected"]
    )
