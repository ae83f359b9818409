"""Every command that the manual shows, with the default solver and precision, as a user starts it."""

import json
import shlex
import shutil

import pytest

from oceanvar.cli.commands import application
from oceanvar.diffusion.petsc import have_petsc
from tests.jobs import environment, oceanvar

needs_petsc = pytest.mark.skipif(not have_petsc(), reason="needs petsc4py")

# The demo, on fewer points and days.
DEMO = "demo.yaml --set grid.degrees=15 --set grid.levels=5 --set window_days=1 --set report=false"
SMALL = f"{DEMO} --set ensemble.members=4 --set cycles=2 --set analysis.iterations=3"
FROM_FILES = "files.yaml"
STEPS = [
    "init demo",
    f"check {SMALL}",
    f"check {SMALL} --ranks 10 --json",
    f"run {SMALL}",
    "status runs/demo --json",
    f"calibrate {SMALL}",
    f"run {SMALL} --set state.from_run=runs/demo --set start=2025-01-03 --set cycles=1 --set preset=oras6"
    " --set covariance.climatology=runs/demo/climatology.nc --set output=runs/hybrid",
    "report runs/hybrid",
    "products runs/demo --degrees 10",
    f"single-observation {SMALL} --longitude -150 --latitude 30 --depth 100 --innovation 1",
    "inspect seen.csv",
    f"prepare {FROM_FILES}",
    f"analyse {FROM_FILES}",
    f"finish {FROM_FILES}",
    f"study {DEMO} --set preset=null --set ensemble.members=0 --set cycles=1 --set output=runs/study"
    " --spin-up 1 --cycles 1 --skip 0 --only learnt",
    f"bench {DEMO} --set ensemble.members=0 --set analysis.iterations=3 --set output=runs/bench",
    "bench --no-solvers --degrees 10 --observations 1000",
]
FILES = """
grid: {generate: tripolar, degrees: 15, levels: 5}
start: 2025-01-03
window_days: 1
state: runs/demo/cycles/20250102T0000/member-00/state.nc
observations: seen.csv
output: runs/files
"""


def test_the_steps_have_every_command():
    commands = {each.callback.__name__.replace("_", "-") for each in application().registered_commands}
    assert {step.split()[0] for step in STEPS} == commands


@pytest.mark.parametrize("ranks", [1, 2])
def test_every_command_runs_with_the_default_solver(ranks, tmp_path):
    (tmp_path / FROM_FILES).write_text(FILES)
    (tmp_path / "seen.csv").write_text(
        "variable,time,longitude,latitude,depth,value\nsst,2025-01-03T12:00,-150,0,0,27\n"
    )
    for step in STEPS:
        done = oceanvar(*shlex.split(step), ranks=ranks, cwd=tmp_path)
        if "--json" in step:
            assert json.loads(done.stdout)
    scaling = json.loads((tmp_path / "runs/bench/scaling.json").read_text())["scaling"]
    assert {row["ranks"] for row in scaling} == {1, ranks}
    for run in ("demo", "hybrid", "files"):
        sst = json.loads((tmp_path / f"runs/{run}/summary.json").read_text())["cycles"][-1]["observations"][
            "sst"
        ]
        assert sst["analysis_rms"] < sst["background_rms"]


@pytest.fixture
def demo(tmp_path):
    """Run one small cycle of the demo with more arguments."""

    def run(*arguments, **options):
        shutil.rmtree(tmp_path / "runs", ignore_errors=True)
        small = shlex.split(f"{DEMO.replace('demo.yaml', 'demo')} --set cycles=1 --set ensemble.members=1")
        return oceanvar("run", *small, *arguments, cwd=tmp_path, **options)

    return run


@needs_petsc
@pytest.mark.parametrize("route", ["command", "environment", "setting"])
def test_petscs_log_and_view_show_the_ksp_once(demo, route):
    if route == "command":
        done = demo("-log_view", "-ksp_view", ranks=2)
    elif route == "environment":
        done = demo("--set", "preset=null", env=environment() | {"PETSC_OPTIONS": "-log_view -ksp_view"})
    else:
        done = demo("--set", "preset=oras5", "--set", "covariance.petsc_options={log_view: , ksp_view: }")
    assert done.stdout.count("KSP Object") == done.stdout.count("type: chebyshev") == 1
    (line,) = [line for line in done.stdout.splitlines() if line.startswith("KSPSolve")]
    assert int(line.split()[1]) > 100
    assert "not used" not in done.stdout


@needs_petsc
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-ksp_type", "preonly"], "do not solve the diffusion"),
        (["--set", "covariance.solver=fused", "--set", "covariance.petsc_options.pc_type=jacobi"], "ignored"),
    ],
)
def test_options_that_stop_the_diffusion_or_would_be_ignored_are_refused_at_once(
    demo, arguments, words, tmp_path
):
    assert words in demo(*arguments, status=2, ranks=2).stderr
    assert not (tmp_path / "runs").exists()
