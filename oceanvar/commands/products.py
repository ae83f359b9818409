"""`products`: join a run with its branches, and put their means on a longitude-latitude grid."""

import functools
import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from oceanvar.config.loading import load_settings
from oceanvar.config.settings import RunSettings
from oceanvar.errors import InputError
from oceanvar.files.atomic import remove
from oceanvar.files.grids import read_grid
from oceanvar.files.netcdf import open_netcdf
from oceanvar.grid.grid import Grid
from oceanvar.parallel.failing import on_root_alone
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.products.lonlat import Regridder, covered_by
from oceanvar.products.overlaps import usual_degrees
from oceanvar.products.paths import ProductFolder
from oceanvar.products.periods import file_name, mean_files, parts_of, period_at
from oceanvar.products.series import Series
from oceanvar.products.settings import Period, ProductSettings
from oceanvar.store.folder import record_of
from oceanvar.store.paths import RunFolder, date_name

log = logging.getLogger(__name__)


@dataclass
class _Run:
    folder: RunFolder
    settings: RunSettings
    products: ProductSettings
    grid: Grid
    series: Series


def make_products(
    runs: Sequence[str | Path],
    degrees: float | None = None,
    output: str | Path | None = None,
    *,
    comm: Comm = MPI.COMM_WORLD,
) -> list[Path]:
    """Regrid the means of `runs`, each of which takes over when it starts, and return the files. Collective.

    `output` is by default `products` in the folder of the run that starts last. The first rank does the work.
    """
    return on_root_alone(comm, lambda: _products([Path(run) for run in runs], degrees, output))


def _products(folders: list[Path], degrees: float | None, output: str | Path | None) -> list[Path]:
    if not folders:
        raise InputError("products: needs the output folder of at least one run")
    runs = sorted(map(_read, folders), key=lambda run: run.series.windows[0].start.isoformat())
    for earlier, later in itertools.pairwise(runs):
        _require_sequel(earlier, later)
    last = runs[-1]
    target = ProductFolder(Path(output)) if output else last.folder.products
    sources = _means_of(runs, last.products.period)
    regridder = Regridder(last.grid, usual_degrees(last.grid) if degrees is None else degrees)
    for name, source in sources.items():
        regridder.convert(source, target.lonlat / name, last.products.attributes)
    for path in mean_files(target.lonlat):
        if path.name not in sources and _is_ours(path):
            path.unlink()  # it would open as part of the same dataset
    log.info("Wrote %d file(s) of means in %s.", len(sources), target.lonlat)
    written = [target.lonlat / name for name in sources]
    if len(runs) > 1:
        joined = functools.reduce(Series.followed_by, (run.series for run in runs))
        joined.write(target.joined_series, last.products.attributes)
        log.info("Wrote %s.", target.joined_series)
        written.append(target.joined_series)
    else:
        remove(target.joined_series)  # it is of other runs than the means beside it
    return written


def _read(path: Path) -> _Run:
    folder = RunFolder(path)
    if not record_of(folder).is_file():
        raise InputError(f"{path}: is not the output of a run: it has no {folder.config.name}")
    settings = load_settings(record_of(folder))
    if settings.products is None:
        raise InputError(
            f"{path}: was run without `products: {{}}`, so it has no means. Run it again with that, "
            "or go on in a branch that has it."
        )
    if not folder.products.series.exists():
        raise InputError(
            f"{folder.products.series}: is missing. If a cycle has ended, run the last command again."
        )
    return _Run(
        folder, settings, settings.products, read_grid(folder.grid), Series.read(folder.products.series)
    )


def _require_sequel(earlier: _Run, later: _Run) -> None:
    """Refuse runs that cannot make one dataset."""
    same = {
        "grid": earlier.grid.fingerprint == later.grid.fingerprint,
        "calendar": earlier.settings.calendar == later.settings.calendar,
        "temperature": earlier.settings.temperature == later.settings.temperature,
    }
    for key in ("period", "depths_m", "overturning_latitude"):
        same[f"products.{key}"] = getattr(earlier.products, key) == getattr(later.products, key)
    if differing := [key for key, agrees in same.items() if not agrees]:
        raise InputError(
            f"{later.folder}: cannot be joined to {earlier.folder}, as its {differing[0]} differs"
        )
    start = later.series.windows[0].start
    if start == earlier.series.windows[0].start:
        raise InputError(f"{later.folder}: starts with {earlier.folder}, so neither is a branch of the other")
    if earlier.series.leads_to(later.series):
        return
    origin = later.settings.state
    if origin.from_run and origin.checkpoint in (None, date_name(start)):
        raise InputError(
            f"{later.folder}: cannot be joined to {earlier.folder}, as it does not go on from that run's ocean at "
            f"{start}. It is a branch of {origin.from_run}: name that run before it."
        )
    period, end = period_at(start, later.products.period), earlier.series.windows[-1].end
    if period.start < min(start, end):
        raise InputError(
            f"{later.folder}: cannot be joined to {earlier.folder}. It is not that run's branch, so its first mean "
            f"lacks the days from {period.start} to {start}. Start it with a {later.products.period}, or as a branch."
        )
    if start > end:
        log.warning("There is a gap from %s, when %s ends, to %s.", end, earlier.folder, start)
    else:
        log.warning("%s is not a branch, so the ocean may jump at %s.", later.folder, start)


def _means_of(runs: list[_Run], period: Period) -> dict[str, Path]:
    """The file of each period, by its name. A branch has the whole of the period in which it left its parent."""
    sources = {}
    for run, later in itertools.zip_longest(runs, runs[1:]):
        for window in run.series.windows:
            for part in parts_of(window, period):
                if later is None or part.start < later.series.windows[0].start:
                    name = file_name(part.start, period)
                    sources[name] = run.folder.products.means(period) / name
    for path in sources.values():
        if not path.exists():
            raise InputError(
                f"{path}: is missing. A run writes its last period's means when its job ends cleanly."
            )
        covered = covered_by(path)
        if covered != period_at(covered.start, period):
            log.warning("%s covers only %s to %s.", path, covered.start, covered.end)
    return sources


def _is_ours(path: Path) -> bool:
    try:
        with open_netcdf(path) as file:
            return "format_version" in file.ncattrs() and "volcello" in file.variables
    except InputError:
        return False
