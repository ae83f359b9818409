"""`oceanvar report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="Output folders of `run` or `analyse`.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Where to write. Default: report/ in the last run's folder."),
    ] = None,
    skip: Annotated[
        int, typer.Option(min=0, metavar="N", help="Leave out the first N of the cycles that the runs share.")
    ] = 0,
) -> None:
    """Score runs and draw their figures. Of several runs, the first is the baseline.

    It writes report.html, its figures as PNG files, and scores.json. It prints the RMS errors by cycle and
    overall, on the observations that every run accepted, with their change against the baseline.
    """
    # matplotlib is slow to import, and no other command needs it.
    from oceanvar.report import report as job
    from oceanvar.report.tables import cycle_tables, overall_tables
    from oceanvar.report.verdict import headline

    scores = job.report([run.expanduser() for run in runs], output and output.expanduser(), skip)
    for table in (*cycle_tables(scores), *overall_tables(scores)):
        print(f"\n{table}")
    for verdict in scores["verdicts"]:
        print(f"\n{headline(verdict)}", *verdict["concerns"], *verdict["gains"], sep="\n  ")
