"""`oceanvar check`."""

from collections.abc import Iterator
from itertools import chain
from typing import Annotated

import typer

from oceanvar.benchmarks.load import Load
from oceanvar.benchmarks.projection import project
from oceanvar.cli.options import Config, Overrides, settings_from
from oceanvar.commands import check as job
from oceanvar.commands.check import Finding
from oceanvar.commands.experiment import Experiment
from oceanvar.config.settings import RunSettings
from oceanvar.errors import OceanvarError
from oceanvar.grid.grid import Grid
from oceanvar.parallel.mpi import MPI

Ranks = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Only size the job, for N ranks, from its grid and observations."),
]


def check(config: Config, overrides: Overrides = None, ranks: Ranks = None) -> None:
    """Read all inputs, size the job, and test adjoints, symmetry and normalisation on its grid.

    It writes nothing, and exits 1 if a test fails. A job too large for these nodes is only sized, and it says so.
    """
    settings = settings_from(config, overrides)
    ungrouped = settings.ensemble.model_copy(update={"groups": 1})
    experiment = Experiment(settings.model_copy(update={"ensemble": ungrouped}) if ranks else settings)
    settings = experiment.settings.model_copy(update={"ensemble": settings.ensemble})
    load = experiment.observation_load(reading=True)
    findings = _size(settings, experiment.domain.grid, ranks or MPI.COMM_WORLD.size, load)
    failed = []
    for subject, text, passed in findings if ranks else chain(findings, job.check(experiment)):
        print(f"{subject:<27} {text}" + {None: "", True: ": ok", False: ": FAILED"}[passed], flush=True)
        failed += [subject] * (passed is False)
    if failed:
        raise OceanvarError(f"these checks failed: {'; '.join(failed)}")


def _size(settings: RunSettings, grid: Grid, ranks: int, load: Load) -> Iterator[Finding]:
    sized, (nk, nj, ni) = project(settings, grid, ranks, load), grid.shape
    fold = f"{grid.topology.pivot}-point pivot" if grid.topology.pivot else "no fold"
    yield Finding(
        "Grid", f"{ni} x {nj} x {nk}, {fold}, {int(grid.bottom_level[grid.wet].sum()):,} wet points"
    )
    yield Finding(
        "Layout",
        f"{ranks} rank(s): {sized.groups} group(s) x {sized.subdomains} subdomain(s), "
        f"the narrowest of {sized.smallest_side} cells",
    )
    yield Finding(
        "Imbalance", f"{sized.wet_imbalance:.2f} in wet points, {sized.member_imbalance:.2f} in members"
    )
    yield Finding(
        "Memory", f"about {_size_of(sized.memory_bytes)} a rank, with {load.used:,} observations at most"
    )
    yield Finding(
        "Disk",
        f"about {_size_of(sized.cycle_disk_bytes)} a cycle, and {_size_of(sized.checkpoint_bytes)} a checkpoint",
    )
    yield Finding(
        "Solver",
        f"{settings.covariance.solver}, about {sized.sweeps} sweeps a solve, {sized.redundant_work:.0%} more in halos",
    )
    yield Finding("One B, the busiest rank", f"{sized.messages:,} messages, {_size_of(sized.message_bytes)}")
    yield Finding("Projected efficiency of B", f"{sized.efficiency:.0%}, before the time of messages")


def _size_of(count: float) -> str:
    return f"{count / 2**30:.1f} GiB" if count >= 2**30 else f"{count / 2**20:.1f} MiB"
