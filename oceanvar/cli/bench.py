"""`oceanvar bench`."""

import contextlib
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from oceanvar import paths
from oceanvar.benchmarks import scaling
from oceanvar.benchmarks.presets import compare_options, compare_presets
from oceanvar.benchmarks.reading import time_csv
from oceanvar.benchmarks.solvers import ORCA_ROWS, compare_solvers
from oceanvar.cli.json_output import print_json
from oceanvar.cli.options import Json, Overrides, settings_from
from oceanvar.commands.bench import time_analysis, time_cycle, time_swath
from oceanvar.commands.solver import start_solver
from oceanvar.diffusion.petsc import have_petsc, start_petsc
from oceanvar.errors import InputError
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.waiting import sleeping_barrier
from oceanvar.store.output import write_json

WORLD = MPI.COMM_WORLD


def bench(
    config: Annotated[
        str | None, typer.Argument(metavar="[CONFIG]", help="Study this configuration's scaling.")
    ] = None,
    overrides: Overrides = None,
    ranks: Annotated[
        str | None, typer.Option(help="The study's rank counts, as in 1,2,4. Default: halves of all.")
    ] = None,
    degrees: Annotated[
        float, typer.Option(min=0.05, max=10, help="The analysis's grid. 0.25 is ORAS6's size.")
    ] = 1.0,
    observations: Annotated[int, typer.Option(min=1000, help="How many the analysis takes.")] = 100_000,
    cells: Annotated[
        float | None, typer.Option(min=1, help="One length-scale, in cells, for any grid.")
    ] = None,
    single: Annotated[bool, typer.Option("--single", help="Analyse in single precision.")] = False,
    solvers: Annotated[bool, typer.Option(help="Compare the horizontal solvers.")] = True,
    analysis: Annotated[bool, typer.Option(help="Time a whole analysis.")] = True,
    presets: Annotated[
        bool, typer.Option("--presets", help="Instead, time the adaptive B beside the paper's hybrid one.")
    ] = False,
    ssts: Annotated[
        int | None, typer.Option(min=1000, help="Instead, measure the memory for a swath of so many SSTs.")
    ] = None,
    csv: Annotated[
        int | None, typer.Option(min=1000, help="Instead, time the reading of a CSV file of so many rows.")
    ] = None,
    json: Json = False,
    nested: Annotated[
        bool,
        typer.Option("--nested", help="Analyse in the adaptive preset's form: nested, with one polynomial."),
    ] = False,
    options: Annotated[
        bool,
        typer.Option("--options", help="Instead, time two scales and the full tensor in the adaptive B."),
    ] = False,
) -> None:
    """Time both solvers, a whole B and a whole analysis; or, with CONFIG, its strong and weak scaling.

    A study runs on parts of the ranks that it is started on, and writes scaling.json and scaling.png in the
    configuration's output folder.
    """
    if config is None and (overrides or ranks):
        raise InputError("--set and --ranks belong to a scaling study: name a configuration too")
    results: dict[str, Any] = {"format": 1}
    with contextlib.redirect_stdout(sys.stderr if json else sys.stdout):
        if config:
            results["scaling"] = _study(config, overrides, ranks)
        elif ssts:
            results["swath"] = _swath(ssts)
            solvers = analysis = presets = options = False
        elif csv:
            results["csv"] = _csv(csv)
            solvers = analysis = presets = options = False
        if not config and solvers and not (presets or options):
            results["solve"] = _solvers()
        if not config and (analysis or presets or options):
            scales = {"least_cells": cells, "most_cells": cells} if cells else {}
            covariance: dict[str, Any] = {
                "solver": "fused",
                "precision": "single" if single else "double",
                "parameterised": scales,
            }
            if nested:
                covariance |= {"correlation": "nested", "one_polynomial": True}
            if presets:
                results["presets"] = _presets(degrees, covariance)
            if options:
                results["options"] = _options(degrees, covariance)
            if not (presets or options):
                results["analysis"] = _analysis(degrees, observations, covariance)
    if json:
        print_json(results)


def _solvers() -> list[dict[str, Any]]:
    if have_petsc():
        start_petsc(WORLD)  # only the first rank goes on to use it
    rows = [compare_solvers(degrees) for degrees in ORCA_ROWS] if WORLD.rank == 0 else []
    sleeping_barrier(WORLD)
    names = ("gcm_filters", "petsc", "fused", "fused_single")
    print(f"{'ns per wet point and iteration':<32}" + "".join(f"{name:>14}" for name in names))
    for row in rows:
        times = "".join(
            f"{'not installed' if row[name] is None else format(row[name], '.2f'):>14}" for name in names
        )
        print(f"{row['shape'][1]} x {row['shape'][0]}".ljust(32) + times, flush=True)
    return rows


def _analysis(degrees: float, observations: int, covariance: dict[str, Any]) -> dict[str, Any]:
    with _scratch(Path.cwd()) as folder:
        timed = time_analysis(WORLD, folder, degrees, observations, covariance)
    print(
        f"{timed['iterations']} iterations with {timed['observations']:,} observations "
        f"took {timed['analysis_seconds']:.1f} s, "
        f"which is {timed['analysis_seconds'] / timed['b_seconds']:.2f} times their applications of B.\n"
        f"B took {timed['b_seconds'] / timed['horizontal_seconds']:.2f} times its horizontal solves. "
        f"The whole command took {timed['command_seconds']:.1f} s."
    )
    return timed


def _swath(count: int) -> dict[str, Any]:
    with _scratch(Path.cwd()) as folder:
        timed = time_swath(WORLD, folder, count)
    print(
        f"{timed['values']:,} SSTs gave {timed['used']:,} super-observations, "
        f"in {timed['processor_seconds']:.0f} processor seconds. The peak memory was "
        f"{timed['peak_bytes_a_rank'] / 2**30:.2f} GiB a rank, and {timed['peak_bytes'] / 2**30:.2f} GiB in all."
    )
    return timed


def _csv(count: int) -> dict[str, float]:
    with _scratch(Path.cwd()) as folder:
        timed = on_root(WORLD, lambda: time_csv(folder, count))
    first, cached = timed["first_seconds"], timed["cached_seconds"]
    print(
        f"{timed['rows']:,} rows took {first:.2f} processor seconds, and {cached / first:.2f} of that from the cache."
    )
    return timed


def _presets(degrees: float, covariance: dict[str, Any]) -> dict[str, Any]:
    timed = compare_presets(WORLD, degrees, covariance)
    for preset, parts in timed["seconds"].items():
        print(f"{preset:<10}" + ", ".join(f"{part} {seconds:.2f} s" for part, seconds in parts.items()))
    ratios = timed["ratios"]
    print(
        f"Adaptive over hybrid: {ratios['analysis']:.2f} for an analysis, {ratios['cycle']:.2f} for a cycle."
    )
    return timed


def _options(degrees: float, covariance: dict[str, Any]) -> dict[str, Any]:
    timed = compare_options(WORLD, degrees, covariance)
    for option, parts in timed["ratios"].items():
        print(f"{option:<13}" + ", ".join(f"{part} x {ratio:.2f}" for part, ratio in parts.items()))
    return timed


def _study(config: str, overrides: list[str] | None, ranks: str | None) -> list[dict[str, Any]]:
    settings = settings_from(config, overrides)
    counts = [WORLD.size >> n for n in range(WORLD.size.bit_length())]
    if ranks:
        if not all(word.strip().isdecimal() and int(word) for word in ranks.split(",")):
            raise InputError(f"--ranks {ranks}: write rank counts with commas between them, as in 1,2,4")
        counts = [int(word) for word in ranks.split(",")]
    start_solver(settings.covariance, WORLD)  # on all ranks, so that PETSc's log covers the whole study
    output = paths.expand(settings.output, settings.first_window.start)
    with _scratch(output) as folder:
        rows = scaling.study(WORLD, settings, counts, folder, time_cycle)
    on_root(WORLD, lambda: write_json(output / "scaling.json", {"format": 1, "scaling": rows}))
    on_root(WORLD, lambda: scaling.plot(rows, output / "scaling.png"))
    print(f"{scaling.table(rows)}\nWrote scaling.json and scaling.png in {output}")
    return rows


@contextlib.contextmanager
def _scratch(parent: Path) -> Iterator[Path]:
    """A folder that all ranks can see, which a node's own temporary folder is not."""
    on_root(WORLD, lambda: parent.mkdir(parents=True, exist_ok=True))
    folder = Path(on_root(WORLD, lambda: tempfile.mkdtemp(prefix="bench-", dir=parent)))
    try:
        yield folder
        WORLD.Barrier()
    finally:
        if WORLD.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)
