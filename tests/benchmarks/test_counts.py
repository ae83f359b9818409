"""The projection's counts, against those that the solvers tally as they run."""

from collections import Counter

import numpy as np
import pytest

from oceanvar.benchmarks.solves import Solves
from oceanvar.benchmarks.workloads import diffusions
from oceanvar.calibration.lengths import shortened_near_land
from oceanvar.calibration.parameterised import horizontal_lengths
from oceanvar.config.settings import RunSettings
from oceanvar.diffusion import fused, petsc_solver
from oceanvar.diffusion.horizontal import HorizontalDiffusion
from oceanvar.diffusion.petsc import have_petsc
from oceanvar.diffusion.schemes import Rates, Scheme, Workload
from oceanvar.diffusion.settings import DiffusionSettings
from oceanvar.grid.domain import Domain
from oceanvar.grid.teams import form_teams
from oceanvar.parallel.mpi import MPI
from oceanvar.timing import take_counts
from tests.diffusion.test_schemes import case
from tests.jobs import PLAIN

WORLD = MPI.COMM_WORLD


def assert_counted(pivot, settings, scheme=None):
    grid, tensor, whole = case(pivot, shape=(24, 32))  # enough for 48 ranks
    domain = Domain(grid)
    diffusion = HorizontalDiffusion(domain, list(map(domain.local, tensor)), settings, scheme=scheme)
    take_counts()
    diffusion.apply(domain.local(whole).astype(settings.dtype), 3)
    tallied = sum(take_counts().values(), Counter())
    diffusion.close()
    sweeps = np.array(diffusion.iterations) - 1
    workload = Workload(np.arange(len(sweeps)), sweeps, 3, np.dtype(settings.dtype).itemsize)
    solves = Solves(grid, domain.boxes, Rates())
    cost = solves.fused(workload, scheme) if settings.solver == "fused" else solves.petsc(workload)
    for name in ("messages", "bytes", "sweeps"):
        assert getattr(cost, name).tolist() == WORLD.allgather(tallied[name]), name
    assert cost.sweeps.sum() >= cost.useful_sweeps > 0


@pytest.mark.mpi
@pytest.mark.parametrize("pivot", ["T", "F", None])
def test_every_rank_has_the_projected_counts_under_any_scheme(pivot, monkeypatch):
    monkeypatch.setattr(fused, "_BATCH_POINTS", 2 * 24 * 32 // WORLD.size)
    for width, teams in [(30, 0), (4, 0), (3, 1), (30, 2), (2, 4)]:
        scheme = Scheme(width, tuple(form_teams(np.array([5, 4, 3, 1]), WORLD.size, teams)) if teams else ())
        assert_counted(pivot, DiffusionSettings(solver="fused"), scheme)


@pytest.mark.skipif(not have_petsc(), reason="needs petsc4py")
@pytest.mark.mpi
@pytest.mark.parametrize("pivot", ["T", "F", None])
def test_every_rank_has_the_projected_counts_with_petsc(pivot, monkeypatch):
    monkeypatch.setattr(petsc_solver, "_BATCH_POINTS", 1200 // WORLD.size)
    assert_counted(pivot, DiffusionSettings(precision="single"))


def test_the_sweeps_of_every_level_are_those_of_its_own_shortened_scales():
    covariance = {"solver": "fused", "parameterised": {"least_cells": 8}}
    settings = RunSettings.model_validate(PLAIN | {"covariance": covariance, "output": "unused"})
    domain = Domain(settings.grid.generated(), MPI.COMM_SELF)
    radius = np.zeros(domain.box.shape)
    lengths = horizontal_lengths(domain, "temperature", radius, settings.covariance.parameterised)
    lengths = shortened_near_land(domain, lengths, domain.shape[0], np.float64)
    real = HorizontalDiffusion(domain, lengths, settings.covariance, with_thickness=True).iterations
    assert len(set(real)) > 1
    assert (diffusions(settings, domain.grid)["temperature"].workload.sweeps + 1).tolist() == real
