"""`calibrate`: the seasonal climatology of B, from finished runs or from a user's ensemble of files."""

import logging
from pathlib import Path

from oceanvar import paths
from oceanvar.calibration.climatology import SEASONS, SeasonalSums, write_climatology
from oceanvar.calibration.ensemble import CALIBRATED, MEMBERS_FOR_TENSOR, estimate
from oceanvar.commands.experiment import Experiment
from oceanvar.config.settings import RunSettings
from oceanvar.covariance.balance import Balance
from oceanvar.eda.vetting import require_alike
from oceanvar.errors import InputError
from oceanvar.files.state_files import StateSettings
from oceanvar.ocean.stratification import Stratification
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.mpi import MPI, Comm

log = logging.getLogger(__name__)


def calibrate(settings: RunSettings, *, comm: Comm = MPI.COMM_WORLD, overwrite: bool = False) -> Path:
    """Write `covariance.climatology`, by default `climatology.nc` in the output folder. Collective.

    The ensemble is that of `calibrate.files` or `calibrate.runs`, or else the run in the output folder, or else
    a `state.file` with `{member}`.
    """
    folder = paths.expand(settings.output, settings.first_window.start)
    target = (
        paths.expand(settings.covariance.climatology)
        if settings.covariance.climatology
        else folder / "climatology.nc"
    )
    if not overwrite and on_root(comm, target.exists):
        raise InputError(
            f"{target} exists. Replace it with --overwrite, or name another in covariance.climatology."
        )
    files, runs = settings.calibrate.files, [paths.expand(run) for run in settings.calibrate.runs]
    if files and runs:
        raise InputError("calibrate: give `files` or `runs`, not both, since only one ensemble is read")
    own = settings.state.file if paths.has_field(settings.state.file or "", "member") else None
    if not files and not runs and not on_root(comm, (folder / "statistics.nc").exists):
        files = own
    if files:
        experiment = Experiment(settings.model_copy(update={"state": StateSettings(file=files)}), comm)
        sums = _from_files(experiment, files)
    else:
        experiment = Experiment(settings, comm)
        sums = _from_runs(experiment, runs or [folder])
    write_climatology(target, experiment.layout, experiment.domain, sums, experiment.settings.covariance)
    counts = ", ".join(
        f"{season} from {sums.cycles[season]} cycle(s)" for season in SEASONS if season in sums.cycles
    )
    log.info("Wrote %s: %s.", target, counts)
    if missing := [season for season in SEASONS if season not in sums.cycles]:
        log.warning("It lacks %s, and cannot serve a run in those months.", ", ".join(missing))
    return target


def _from_runs(experiment: Experiment, runs: list[Path]) -> SeasonalSums:
    sums = SeasonalSums()
    distinct = on_root(experiment.world, lambda: list({run.resolve(): run for run in runs}.values()))
    if len(distinct) < len(runs):
        log.warning("calibrate.runs lists a run more than once. Each counts once.")
    for run in distinct:
        if not on_root(experiment.world, (run / "statistics.nc").exists):
            raise InputError(
                f"{run} has no statistics.nc. A run writes one when it ends, if it has at least {MEMBERS_FOR_TENSOR} "
                "perturbed members with some spread, and more cycles than spin_up_cycles."
            )
        sums.add_file(run / "statistics.nc", experiment.domain)
    return sums


def _from_files(experiment: Experiment, template: str) -> SeasonalSums:
    """One date at a time, with each group reading only its own members."""
    settings, layout, domain, sums = experiment.settings, experiment.layout, experiment.domain, SeasonalSums()
    if settings.ensemble.members < MEMBERS_FOR_TENSOR:
        raise InputError(
            f"a climatology needs at least {MEMBERS_FOR_TENSOR} perturbed members, "
            f"and ensemble.members is {settings.ensemble.members}"
        )
    if not paths.has_field(template, "member") or (
        settings.cycles > 1 and not paths.has_field(template, "date")
    ):
        raise InputError(f"{template}: should hold {{member}}, and {{date}} too for more than one cycle")
    experiment.require_memory(forecasts=False)
    for window in settings.windows:
        with together(layout.across):
            members = {member: experiment.states.read(member, window.start) for member in layout.members}
        require_alike(experiment.ensemble, members)
        control = experiment.ensemble.control_everywhere(members.pop(0, None), CALIBRATED)
        balance = Balance(Stratification(domain, control, experiment.seawater), settings.covariance.balance)
        estimation = settings.covariance.estimation
        found = estimate(layout, domain, balance, control, list(members.values()), estimation)
        if not any(each.has_spread for each in found.values()):
            raise InputError(f"{template}: the members are all the same on {window.start}")
        sums.add(window.start, {name: each.statistics for name, each in found.items()})
        log.info("Read the ensemble of %s.", window.start)
    return sums
