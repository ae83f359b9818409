"""`report`: score finished runs, draw their figures, and write the page."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from oceanvar.errors import InputError
from oceanvar.files.atomic import atomic
from oceanvar.parallel.failing import on_root_alone
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.report import health_figures, map_figures, tables
from oceanvar.report.bias_figures import bias_figures
from oceanvar.report.covariance_figures import covariance_figures
from oceanvar.report.departures import Matched, match
from oceanvar.report.drawing import Plate, style
from oceanvar.report.fit_figures import names_of, observed_figures, true_figures
from oceanvar.report.geography import Geography
from oceanvar.report.learning_figures import amplitude_figures
from oceanvar.report.ocean_figures import ocean_figures
from oceanvar.report.page import page
from oceanvar.report.runs import Comparison
from oceanvar.report.scores import all_scores
from oceanvar.report.series_figures import series_parts
from oceanvar.report.tables import Scores, Table
from oceanvar.report.truth import TrueErrors, true_errors
from oceanvar.report.verdict import verdicts
from oceanvar.report.warnings import warnings_of
from oceanvar.store.output import write_json
from oceanvar.store.paths import RunFolder
from oceanvar.store.reports import PAGE, SCORES, report_files

log = logging.getLogger(__name__)


def report(
    runs: Sequence[Path], output: Path | None = None, skip: int = 0, *, comm: Comm = MPI.COMM_WORLD
) -> Scores:
    """Write the page, its figures and its scores, and return the scores. Collective.

    The first of the `runs` is the baseline. `output` is by default `report` in the last one's folder, and the
    first `skip` of the cycles that they share are left out. The first rank does the work while the rest sleep.
    """
    return on_root_alone(comm, lambda: _report(runs, output or RunFolder(runs[-1]).report, skip))


def _report(runs: Sequence[Path], output: Path, skip: int) -> Scores:
    comparison = Comparison.of(runs, skip)
    _require_writable(output)
    geography = Geography(comparison.runs[0].grid)
    matched, errors = match(comparison, geography), true_errors(comparison, geography)
    scores = all_scores(comparison, matched, errors)
    with style():
        sections = _sections(comparison, geography, matched, errors, scores)
    scores["notes"] = comparison.notes
    scores["warnings"] = warnings_of(comparison)
    scores["verdicts"] = verdicts(comparison, scores)

    files = {f"{x.name}.png": x.png for parts in sections.values() for x in parts if isinstance(x, Plate)}
    for path in report_files(output):
        if path.name not in (*files, PAGE, SCORES):
            path.unlink()
    for name, content in {**files, PAGE: page(scores, sections).encode()}.items():
        with atomic(output / name) as temporary:
            temporary.write_bytes(content)
    write_json(output / SCORES, scores)
    log.info("Wrote %s, with %d figures and %s beside it.", output / PAGE, len(files), SCORES)
    return scores


def _sections(
    comparison: Comparison,
    geography: Geography,
    matched: Matched | None,
    errors: dict[str, TrueErrors],
    scores: Scores,
) -> dict[str, list[Plate | Table]]:
    names, days = names_of(scores), comparison.days
    observed = [*observed_figures(scores, days), *map_figures.observed_maps(geography, names, matched)]
    passive = [plate for plate in observed if plate.name.startswith("passive")]
    return {
        "The ocean": [*ocean_figures(comparison, geography)],
        "Series": [*series_parts(comparison)],
        "Scores": [*tables.overall_tables(scores), *tables.cycle_tables(scores)],
        "Against withheld data": [*passive],
        "Against observations": [
            *(plate for plate in observed if plate not in passive),
            *bias_figures(comparison, geography),
        ],
        "Against the truth": [*true_figures(scores, days), *map_figures.true_maps(geography, names, errors)],
        "Background-error covariances": [
            *amplitude_figures(comparison),
            *covariance_figures(comparison, geography),
        ],
        "Spread and consistency": [
            tables.consistency_table(scores),
            *health_figures.spread_series(scores, days),
            *health_figures.spread_reliability(scores, matched),
            *health_figures.rank_histograms(comparison),
            *health_figures.desroziers(scores),
            *health_figures.convergence(comparison),
        ],
        "Coverage and rejections": [
            *map_figures.coverage_maps(geography, matched),
            *health_figures.rejections(scores),
            tables.screening_table(scores),
            tables.platforms_table(scores),
        ],
    }


def _require_writable(output: Path) -> None:
    """Find out before years of cycles are read."""
    nearest = next(folder for folder in (output, *output.absolute().parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{output}: is not a folder that can be written to. Choose another with --output.")
