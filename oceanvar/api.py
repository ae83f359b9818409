"""Grids, states and B for use from Python, outside a run."""

from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from oceanvar.calibration.calibrator import Calibrator, require_members
from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.commands.solver import start_solver
from oceanvar.config.idle import default_settings, idle_settings
from oceanvar.covariance.checked import CheckedCovariance, checked_fields
from oceanvar.dates import Date, from_seconds
from oceanvar.errors import InputError
from oceanvar.files import grids
from oceanvar.files.hydrography import read_hydrography
from oceanvar.files.states import is_state_file, read_state
from oceanvar.grid.domain import Domain
from oceanvar.grid.settings import GridSettings
from oceanvar.ingest.spellings import SpellingError, parse_times
from oceanvar.ocean.analytic import analytic_ocean
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields, zero_state
from oceanvar.ocean.stratification import Stratification
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.paths import expand, find
from oceanvar.settings import Settings

Group = TypeVar("Group", bound=Settings)


def load_grid(file: str | Path | None = None, *, comm: Comm = MPI.COMM_WORLD, **settings: Any) -> Domain:
    """This rank's part of a NEMO grid `file`, or of the grid that the other `grid` settings generate. Collective."""
    return Domain(
        grids.load_grid(_validated(GridSettings, {"file": file and str(file), **settings}), comm), comm
    )


def load_state(
    domain: Domain, file: str | Path | None = None, *, date: str = "2025-01-01", extend_down: bool = False
) -> Fields:
    """A NEMO state, or for `date` a longitude-latitude climatology or, with no file, the analytic ocean. Collective."""
    when = _date(date)
    if file is None:
        return analytic_ocean(domain, when)
    path = Path(file).expanduser()
    matches = on_root(domain.comm, lambda: [] if path.exists() else find(str(path)))
    return (
        read_state(path, domain, date=when)
        if on_root(domain.comm, lambda: is_state_file(matches[0] if matches else path))
        else read_hydrography(matches or path, domain, when, extend_down)
    )


def build_covariance(
    domain: Domain, state: Fields, *, date: str = "2025-01-01", **settings: Any
) -> CheckedCovariance:
    """B about `state`, with any of the `covariance` settings. `date` picks a climatology's season. Collective.

    The solver is the fused one unless another is named, since it leaves nothing to be freed.
    """
    chosen, when = _covariance_settings({"solver": "fused", **settings}), _date(date)
    chosen = start_solver(chosen, domain.comm)
    state = checked_fields(domain, state)
    if lacking := [name for name in ("temperature", "salinity") if name not in state]:
        raise InputError(f"the state has no {lacking[0]}")
    state = zero_state(domain) | state
    cache = chosen.normalisation.cache
    radius = Stratification(domain, state).rossby_radius()
    calibrator = Calibrator(
        Layout(domain.comm), domain, chosen, Seawater(), radius, expand(cache) if cache else None
    )
    calibrator.require_seasons([when])
    return CheckedCovariance(calibrator.calibrate(state, [], when).covariance)


def _covariance_settings(given: dict[str, Any]) -> CovarianceSettings:
    """The settings of a B that has no ensemble and no cycles. Those that need either are refused."""
    chosen = _validated(CovarianceSettings, given)
    require_members(chosen, 0, "the count of members here")
    problems = list(idle_settings(default_settings().model_copy(update={"covariance": chosen})))
    if chosen.variances == "adaptive":
        problems.append("variances: adaptive learns from a run's innovations, and there are none here")
    if chosen.climatology and "hybrid" not in (chosen.variances, chosen.horizontal_tensor):
        problems.append("climatology would have no effect without variances: hybrid or tensor: hybrid")
    if chosen.valid_at != "start":
        problems.append("valid_at would have no effect outside a run")
    if problems:
        raise InputError("; ".join(problems))
    return chosen


def _validated(group: type[Group], settings: dict[str, Any]) -> Group:
    try:
        return group.model_validate(settings)
    except ValidationError as error:
        problems = (f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}" for problem in error.errors())
        raise InputError("; ".join(problems).removeprefix(": ")) from None


def _date(text: str) -> Date:
    try:
        return from_seconds(parse_times([text], "standard")[0], "standard")
    except SpellingError as error:
        raise InputError(f"date: {error}") from None
