"""Grids, states and B for use from Python, outside a run."""

from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from oceanvar.calibration.calibrator import Calibrator
from oceanvar.calibration.settings import CovarianceSettings
from oceanvar.covariance.covariance import Covariance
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
from oceanvar.ocean.state import Fields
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


def load_state(domain: Domain, file: str | Path | None = None, *, date: str = "2025-01-01") -> Fields:
    """A NEMO state, or for `date` a longitude-latitude climatology or, with no file, the analytic ocean. Collective."""
    when = _date(date)
    if file is None:
        return analytic_ocean(domain, when)
    path = Path(file).expanduser()
    matches = on_root(domain.comm, lambda: [] if path.exists() else find(str(path)))
    return (
        read_state(path, domain)
        if on_root(domain.comm, lambda: is_state_file(matches[0] if matches else path))
        else read_hydrography(matches or path, domain, when)
    )


def build_covariance(
    domain: Domain, state: Fields, *, date: str = "2025-01-01", **settings: Any
) -> Covariance:
    """B about `state`, with any of the `covariance` settings. `date` picks a climatology's season. Collective.

    The solver is the fused one unless another is named, since it leaves nothing to be freed.
    """
    chosen, when = _validated(CovarianceSettings, {"solver": "fused", **settings}), _date(date)
    cache = chosen.normalisation.cache
    radius = Stratification(domain, state).rossby_radius()
    calibrator = Calibrator(
        Layout(domain.comm), domain, chosen, Seawater(), radius, expand(cache) if cache else None
    )
    calibrator.require_seasons([when])
    return calibrator.calibrate(state, [], when).covariance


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
