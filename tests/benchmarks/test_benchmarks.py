import json

import pytest

from oceanvar.benchmarks.presets import compare_presets
from oceanvar.benchmarks.solvers import compare_solvers
from oceanvar.diffusion.petsc import have_petsc
from oceanvar.grid.generate import tripolar
from oceanvar.parallel.mpi import MPI
from tests.jobs import configure, oceanvar


def test_the_solvers_are_timed_on_the_same_level():
    row = compare_solvers(6.0)
    assert row["wet_points"] == tripolar(6.0).wet.sum()
    assert row["fused"] > 0 and row["fused_single"] > 0
    assert (row["petsc"] is not None) == have_petsc()


def test_a_whole_analysis_is_timed_and_leaves_no_files(tmp_path):
    arguments = "bench", "--no-solvers", "--degrees", 10, "--observations", 2000, "--json"
    timed = json.loads(oceanvar(*arguments, ranks=2, cwd=tmp_path).stdout)["analysis"]
    assert timed["iterations"] == 40 and 1800 < timed["observations"] <= 2000
    assert (
        timed["command_seconds"]
        > timed["analysis_seconds"]
        > timed["b_seconds"]
        > timed["horizontal_seconds"]
        > 0
    )
    assert not list(tmp_path.iterdir())


def test_the_presets_are_timed_part_by_part():
    timed = compare_presets(MPI.COMM_SELF, 15.0, {"solver": "fused"})
    hybrid, adaptive = timed["seconds"]["oras6"], timed["seconds"]["adaptive"]
    assert hybrid["learning"] == 0 < adaptive["learning"]
    assert timed["ratios"]["analysis"] == adaptive["analysis"] / hybrid["analysis"]


def test_a_scaling_study_writes_its_table_json_and_plot(tmp_path):
    printed = oceanvar("bench", configure(tmp_path / "study"), ranks=2).stdout
    rows = json.loads((tmp_path / "study/scaling.json").read_text())["scaling"]
    layouts = [(row["kind"], row["ranks"], row["groups"], row["members"]) for row in rows]
    assert layouts == [
        ("subdomains", 1, 1, 5),
        ("subdomains", 2, 1, 5),
        ("groups", 2, 2, 5),
        ("weak", 2, 2, 10),
    ]
    assert rows[3]["efficiency"] == pytest.approx(rows[0]["seconds"] / rows[3]["seconds"])
    assert "weak, by members" in printed
    assert sorted(path.name for path in (tmp_path / "study").iterdir()) == ["scaling.json", "scaling.png"]
