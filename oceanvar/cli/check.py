"""`oceanvar check`."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain
from typing import Annotated

import typer

from oceanvar.benchmarks.load import Load
from oceanvar.benchmarks.projection import Projection, Projector
from oceanvar.cli.json_output import print_json
from oceanvar.cli.options import Config, Json, Overrides, settings_from
from oceanvar.commands import check as job
from oceanvar.commands.check import Finding
from oceanvar.commands.experiment import Experiment
from oceanvar.config.settings import RunSettings
from oceanvar.diffusion.schemes import Rates
from oceanvar.errors import InputError, OceanvarError
from oceanvar.grid.grid import Grid
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI

Ranks = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Only size the job, for N ranks, from its grid and observations."),
]
_USUAL = Rates()


def check(
    config: Config,
    overrides: Overrides = None,
    ranks: Ranks = None,
    json: Json = False,
    message_seconds: Annotated[
        float, typer.Option(help="The projection's time for a message to start.")
    ] = _USUAL.message_seconds,
    bytes_per_second: Annotated[
        float, typer.Option(help="Its bandwidth of messages, for each rank.")
    ] = _USUAL.bytes_per_second,
    sweep_seconds: Annotated[
        float, typer.Option(help="Its time for the fused solver's sweep of a wet point, as `bench` measures.")
    ] = _USUAL.sweep_seconds,
    disk_bytes_per_second: Annotated[
        float, typer.Option(help="Its bandwidth of the file system, for the whole job.")
    ] = _USUAL.disk_bytes_per_second,
) -> None:
    """Read all inputs, size the job, and test adjoints, symmetry and normalisation on its grid.

    It writes nothing, and exits 1 if a test fails. A job too large for these nodes is only sized, and it says so.
    """
    rates = Rates(message_seconds, bytes_per_second, sweep_seconds, disk_bytes_per_second)
    for name, rate in rates._asdict().items():
        if not 0 < rate < math.inf:
            raise InputError(f"--{name.replace('_', '-')} must be a positive number, not {rate}")
    settings = settings_from(config, overrides)
    ungrouped = settings.ensemble.model_copy(update={"groups": 1})
    experiment = Experiment(settings.model_copy(update={"ensemble": ungrouped}) if ranks else settings)
    settings = experiment.settings.model_copy(update={"ensemble": settings.ensemble})
    grid, load = experiment.domain.grid, experiment.observation_load(reading=True)

    def projections() -> tuple[Projection, Projection | None]:
        projector = Projector(settings, grid, load, rates)
        sized = projector.on(ranks or MPI.COMM_WORLD.size)
        return sized, projector.better_than(sized) if ranks else None

    sized, better = on_root(MPI.COMM_WORLD, projections)
    sizes = chain(_sizes(settings, grid, load, sized), _times(settings, sized, better))
    findings = []
    for finding in sizes if ranks else chain(sizes, job.check(experiment)):
        findings.append(finding)
        if not json:
            verdict = {None: "", True: ": ok", False: ": FAILED"}[finding.passed]
            print(f"{finding.subject:<27} {finding.text}{verdict}", flush=True)
    if json:
        record = {
            "format": 1,
            **asdict(sized),
            "observations": load.used,
            "rates": rates._asdict(),
            "suggestion": asdict(better) if better else None,
            "findings": [finding._asdict() for finding in findings],
        }
        print_json(record)
    if failed := [finding.subject for finding in findings if finding.passed is False]:
        raise OceanvarError(f"these checks failed: {'; '.join(failed)}")


def _sizes(settings: RunSettings, grid: Grid, load: Load, sized: Projection) -> Iterator[Finding]:
    nk, nj, ni = grid.shape
    fold = f"{grid.topology.pivot}-point pivot" if grid.topology.pivot else "no fold"
    yield Finding(
        "Grid", f"{ni} x {nj} x {nk}, {fold}, {int(grid.bottom_level[grid.wet].sum()):,} wet points"
    )
    yield Finding("Layout", f"{_layout(sized)}, the narrowest of {sized.smallest_side} cells")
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


def _times(settings: RunSettings, sized: Projection, better: Projection | None) -> Iterator[Finding]:
    covariance, one_b = settings.covariance, sized.one_b
    yield Finding("One B, the busiest rank", f"{one_b['messages']:,} messages, {_size_of(one_b['bytes'])}")
    yield Finding("Projected efficiency of B", _efficiency(sized))
    phases = ", ".join(f"{name} {phase['seconds']:.2g}" for name, phase in sized.phases.items())
    yield Finding("Projected cycle", f"{sized.cycle_seconds:.1f} s without the model: {phases}")
    if covariance.scales == 2:
        yield Finding("Not projected", "the long band of covariance.scales: 2")
    if covariance.horizontal_tensor in ("hybrid", "ensemble"):
        yield Finding("Not projected", "estimated horizontal scales, for which the formulas' stand in")
    if better:
        yield Finding("A better count nearby", f"{_layout(better)}, whose B has {_efficiency(better)}")


def _layout(sized: Projection) -> str:
    return f"{sized.ranks} rank(s): {sized.groups} group(s) x {sized.subdomains} subdomain(s)"


def _efficiency(sized: Projection) -> str:
    return f"{sized.efficiency:.0%} before the time of messages, {sized.efficiency_with_messages:.0%} with it"


def _size_of(count: float) -> str:
    return f"{count / 2**30:.1f} GiB" if count >= 2**30 else f"{count / 2**20:.1f} MiB"
