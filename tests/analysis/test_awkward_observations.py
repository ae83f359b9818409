"""Whole analyses of observations that could spoil the others: very precise, grossly wrong, or partly repeated."""

import numpy as np
import pytest

import oceanvar
from oceanvar.eda.entry import describe_entry
from oceanvar.files.states import write_state
from oceanvar.ocean.state import zero_state
from tests.jobs import configure, fields, summary

BASIN = {"generate": "basin", "degrees": 1, "longitudes": [-20, 20], "latitudes": [30, 45], "levels": 8}
NOON = "2020-01-01T12:00"


@pytest.fixture
def analyse(tmp_path):
    """Analyses lists of rows, each a source, over a sea at 20 °C. Gives the cycle's summary and δT."""
    domain = oceanvar.load_grid(**BASIN)
    state = zero_state(domain) | {"temperature": 20.0 * domain.mask(), "salinity": 35.0 * domain.mask()}
    settings = {
        "grid": BASIN,
        "start": "2020-01-01T00:00",
        "window_days": 1,
        "state": str(tmp_path / "background.nc"),
        "covariance": {"solver": "fused", "normalisation": {"method": "analytic"}},
    }
    start = oceanvar.load_settings(configure(tmp_path / "out", settings)).first_window.start
    write_state(tmp_path / "background.nc", domain, state, start)

    def analysed(sources, passive=(), **changes):
        for name, rows in sources.items():
            lines = ["variable,time,longitude,latitude,depth,value,error,platform"]
            lines += [",".join(map(str, (*row, name))) for row in rows]
            (tmp_path / f"{name}.csv").write_text("\n".join(lines))
        listed = [
            {"name": name, "files": str(tmp_path / f"{name}.csv"), "passive": name in passive}
            for name in sources
        ]
        config = configure(tmp_path / "out", settings, observations=listed, **changes)
        oceanvar.analyse(oceanvar.load_settings(config), overwrite=True)
        increment = fields(tmp_path / "out", "assim_background_increments.nc")["bckint"]
        return summary(tmp_path / "out")[0], increment

    return analysed


@pytest.mark.parametrize(("series_hours", "used"), [(24, 1), (None, 23)])
def test_a_precise_mooring_is_fitted_and_leaves_the_fit_of_distant_floats(analyse, series_hours, used):
    random = np.random.default_rng(0)
    places = random.uniform((5, 32, 10), (18, 43, 60), (60, 3))
    floats = [("temperature", NOON, *place, 20 + random.normal(0.5, 0.5), 0.4) for place in places]
    alone = analyse({"floats": floats})[0]["sources"]["floats"]["temperature"]
    assert alone["analysis_rms"] < 0.8 * alone["background_rms"]

    for error in (0.1, 0.001):
        mooring = [
            ("temperature", f"2020-01-01T{hour:02}:00", -15, 37, 30, 21, error) for hour in range(1, 24)
        ]
        cycle, _ = analyse({"floats": floats, "mooring": mooring}, screening={"series_hours": series_hours})
        fits = {name: scores["temperature"] for name, scores in cycle["sources"].items()}
        assert fits["floats"]["analysis_rms"] == pytest.approx(alone["analysis_rms"], rel=0.01)
        assert fits["mooring"]["analysis_rms"] < error
        assert fits["mooring"]["used"] == used


@pytest.mark.parametrize("surface", ["average", "thin", "keep"])
@pytest.mark.parametrize("error", [-20, -6, 6])
def test_a_gross_error_changes_nothing_and_its_neighbours_are_used(analyse, surface, error):
    good = [("sst", NOON, longitude, 37.2, "", 20.5, 0.4) for longitude in np.linspace(0.1, 0.4, 9)]
    bad = ("sst", NOON, 0.25, 37.21, "", 20.5 + error, 0.4)
    _, expected = analyse({"sst": good}, screening={"surface": surface})
    cycle, increment = analyse({"sst": [*good, bad]}, screening={"surface": surface})
    rejected = cycle["observations"]["sst"]["rejected"]
    assert rejected.get("background_check", 0) + rejected.get("buddy_check", 0) == 1
    assert expected.max() > 0.1
    np.testing.assert_allclose(increment, expected, atol=1e-12)


def test_a_cast_is_used_below_a_ships_surface_value(analyse):
    ship = [("temperature", NOON, 0, 37, 5, 20.2, "")]
    cast = [("temperature", NOON, 0.005, 37, depth, 20.2, "") for depth in (6, 300, 1000)]
    cycle, _ = analyse({"ship": ship, "cast": cast})
    scores = cycle["sources"]["cast"]["temperature"]
    assert scores["used"] == 2
    assert scores["rejected"] == {"duplicate": 1}


@pytest.mark.parametrize(("iterations", "converged"), [(2, False), (20, True)])
def test_an_ordinary_twin_is_warned_of_only_when_cut_short(tmp_path, iterations, converged):
    config = configure(tmp_path / "twin", cycles=1, analysis={"iterations": iterations})
    (cycle,) = oceanvar.run(oceanvar.load_settings(config))["cycles"]
    assert cycle["minimiser"]["converged"] == converged
    assert any("did not converge" in warning for warning in cycle["warnings"]) != converged


def test_passive_data_are_scored_with_the_rows_that_the_run_rejected(analyse):
    rows = [("sst", NOON, -10, 37, "", 21, 0.4), ("sst", NOON, 10, 37, "", 27, 0.4)]
    cycle, _ = analyse({"ships": rows, "buoys": rows}, passive=["buoys"])
    assert cycle["observations"]["sst"]["background_rms"] == pytest.approx(1)
    for fit in (cycle["passive"]["sst"], cycle["sources"]["buoys"]["sst"]):
        assert (fit["used"], fit["scored"], fit["rejected"]) == (1, 2, {"background_check": 1})
        assert (fit["background_rms"], fit["background_mean"]) == pytest.approx((5, 4))
    assert "passive sst 5 > 4.9" in describe_entry(cycle) and describe_entry(cycle).endswith("(2)")
