"""Settle which solver a job uses, and start PETSc with all the options that it was given."""

import logging
import os

from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.diffusion.ksp import try_options
from oceanvar.diffusion.petsc import have_petsc, outside_options, start_log, start_petsc
from oceanvar.errors import InputError
from oceanvar.parallel.failing import together
from oceanvar.parallel.mpi import Comm

log = logging.getLogger(__name__)


def start_solver(settings: CovarianceSettings, world: Comm) -> CovarianceSettings:
    """The settings as they will be used, with the options from outside them, so that a run records those too.

    Collective. The job may have other ranks than `world`, which do something else.
    """
    has_outside_options = bool(os.environ.get("PETSC_OPTIONS"))
    if not have_petsc():
        if settings.petsc_options:
            raise InputError("covariance.petsc_options would be ignored, since petsc4py is not installed")
        if settings.solver == "petsc":
            log.info("petsc4py is not installed: using the fused solver, which gives the same B.")
        return settings.model_copy(update={"solver": "fused"})
    if settings.solver == "fused" and not (has_outside_options or settings.petsc_options):
        return settings
    start_petsc(world)
    with together(world):
        settings = settings.model_copy(update={"petsc_options": settings.petsc_options | outside_options()})
        if settings.petsc_options and settings.solver == "fused":
            raise InputError(
                f"PETSc's option {next(iter(settings.petsc_options))} would be ignored, since covariance.solver is "
                "fused. Remove it from covariance.petsc_options or PETSC_OPTIONS, or set covariance.solver: petsc."
            )
        start_log(settings.petsc_options)
        if settings.petsc_options:
            try_options(settings)
    return settings
