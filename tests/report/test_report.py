import base64
import io
import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from oceanvar.errors import InputError
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from oceanvar.report import report as job
from oceanvar.report.departures import match
from oceanvar.report.drawing import LAND, Scale, Sheet, style
from oceanvar.report.geography import Geography
from oceanvar.report.learning_figures import amplitude_figures
from oceanvar.report.map_figures import observed_maps
from oceanvar.report.runs import Comparison
from tests.jobs import configure, oceanvar, summary
from tests.report.synthetic import GRID, Folder, observations

ODD = "_<b>$x^^{$&海"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data)


def test_a_run_ends_with_its_report_which_agrees_with_its_summary(tmp_path):
    folder = tmp_path / "twin"
    oceanvar("run", configure(folder, report=True, products={}, covariance={"variances": "adaptive"}))
    output, cycles = folder / "report", summary(folder)
    text = (output / "scores.json").read_text()
    assert str(tmp_path) not in text
    run = json.loads(text)["runs"][0]
    for variable, fit in cycles[1]["observations"].items():
        ours = run["observations"][variable]["cycles"][1]
        assert ours["count"] == fit["used"]
        for key in ("background_rms", "analysis_rms"):
            assert ours[key] == pytest.approx(fit[key], rel=1e-4)
    assert {"u", "v"} < run["truth"].keys()
    for true in run["truth"].values():
        assert true["states"]["end_rms"] == pytest.approx(true["end_rms"], rel=1e-5)

    files = {path.stem: path.read_bytes() for path in output.glob("*.png")}
    assert files.keys() == {
        *(
            f"{x}-{y}"
            for x in ("observations", "truth")
            for y in ("profiles", "series", "error-map", "sst-bias")
        ),
        *(
            "sigma-maps-run-1",
            "sigma-sections-run-1",
            "lengths-temperature",
            "lengths-ssh",
            "lengths-vertical",
        ),
        *("spread-series", "spread-error", "desroziers", "convergence", "coverage", "rejections"),
        *("ocean", "increments", "spread", "ice", "ranks", "amplitudes-run-1"),
        *("series", "heat-content", "salt-content", "budget"),
    }
    page = Page(output / "report.html")
    tags, words = page.tags, "".join(page.text)
    assert words.index("twin needs a look") < words.index("did not converge") < words.index("The ocean")
    links = [value for _, attributes in tags for key, value in attributes.items() if key in ("src", "href")]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert {base64.b64decode(x["src"].split(",")[1]) for tag, x in tags if tag == "img"} == set(
        files.values()
    )


def test_the_command_prints_the_changes_and_users_text_stays_text(tmp_path):
    sources = [{"name": None, "passive": False}, {"name": f"<script>{ODD}", "passive": True}]
    table = observations(400, source=np.arange(400) % 2)
    free = Folder(tmp_path / "free", observations=sources, assimilate=False).cycle().cycle(table, 2.0)
    other = Folder(tmp_path / ODD, observations=sources).cycle().cycle(table, 1.0, 0.5)
    done = oceanvar("report", free.path, other.path, "--skip", 1, "--output", tmp_path / "out")
    rows = [line.split() for line in done.stdout.splitlines()]
    assert f"SST (K) 2025-02-30T00:00 {ODD} 200 1.000 -50.0 [-50.0, -50.0] 0.5000".split() in [
        x[:10] for x in rows
    ]
    assert done.stderr.splitlines() == [
        f"warning: {ODD} kept no covariance.nc in these cycles, so its B is not shown."
    ]
    page = Page(tmp_path / "out" / "report.html")
    assert ODD in page.text
    assert f"Against passive observations (<script>{ODD})" in page.text
    assert not any(tag == "script" for tag, _ in page.tags)
    for name in ("relative", "change-map-run-2", "sst-bias"):
        assert all(
            (tmp_path / "out" / f"{stem}-{name}.png").exists() for stem in ("observations", "passive-1")
        )


def test_a_free_run_shows_no_learnt_amplitudes(tmp_path):
    learnt = {
        "amplitudes": {"temperature": [1.0], "salinity": [1.0], "ssh": 1.0},
        "ensemble_weight": 0.5,
        "observation_errors": {},
    }
    covariance = {"variances": "adaptive", "tensor": "parameterised", "adaptive": {"depths_m": [0]}}
    runs = [
        Folder(tmp_path / name, assimilate=assimilate, covariance=covariance).cycle(
            summary={"learnt": learnt}
        )
        for name, assimilate in (("free", False), ("eda", True))
    ]
    plates = list(amplitude_figures(Comparison.of([run.path for run in runs])))
    assert [plate.title for plate in plates] == ["Learnt amplitudes: eda"]


def test_maps_show_the_change_where_it_is_and_a_warm_model_as_positive(tmp_path, monkeypatch):
    table, drawn = observations(5000), {}
    first = Folder(tmp_path / "a").cycle(table, -2.0)
    second = Folder(tmp_path / "b").cycle(table, np.where(table.latitude > 27, -1.0, -3.0))

    def record(sheet, geography, title, picture, scale, level=0):
        drawn[title.strip(), scale.label] = picture, scale

    monkeypatch.setattr(Sheet, "map", record)
    geography = Geography(GRID)
    list(observed_maps(geography, ["a", "b"], match(Comparison.of([first.path, second.path]), geography)))
    change, scale = drawn["SST", "Change in RMS (%)"]
    rows, columns = change.shape
    assert (change[rows // 4, columns // 2], change[3 * rows // 4, columns // 2]) == (50, -50)
    assert scale.norm(0) == 0.5
    assert np.nanmean(drawn["a", "SST bias (K)"][0]) == 2


def test_land_is_grey_and_north_is_up():
    bottom = GRID.bottom_level * (np.arange(16) < 8)[:, None]
    geography = Geography(GRID)
    geography.grid = replace(GRID, bottom_level=bottom)
    with style():
        sheet, picture = Sheet.of_maps(geography, 1, 1), geography.picture(np.ones((16, 16)))
        sheet.map(geography, "", picture, Scale.centred("", [picture]))
        image = imread(io.BytesIO(sheet.plate("", "", "").png))[:, 200, :3]
    assert image[100] == pytest.approx(to_rgb(LAND), abs=0.01)
    assert image[250, 0] > 2 * image[250, 2]


def test_a_new_report_removes_only_the_figures_of_the_last(tmp_path):
    folder, output = Folder(tmp_path / "a").cycle(), tmp_path / "a" / "report"
    output.mkdir()
    (output / "old.png").write_bytes(Sheet(1, 1).plate("", "", "").png)
    Sheet(1, 1).figure.savefig(output / "mine.png")
    scores = job.report([folder.path], comm=MPI.COMM_SELF)
    assert {path.name for path in output.iterdir()} == {"mine.png", "report.html", "scores.json"}
    assert "No observation was accepted in these cycles." in scores["notes"]
    with pytest.raises(InputError, match="is not a folder that can be written to"):
        job.report([folder.path], output / "mine.png" / "inside", comm=MPI.COMM_SELF)


@pytest.mark.mpi
def test_every_rank_gets_the_scores_or_the_error(mpi_tmp_path):
    path = on_root(MPI.COMM_WORLD, lambda: Folder(mpi_tmp_path / "a").cycle().path)
    assert job.report([path])["baseline"] == "a"
    with pytest.raises(InputError, match="no such folder"):
        job.report([path / "absent"])
