"""`oceanvar run`."""

from oceanvar.cli.options import Config, Overrides, Overwrite, settings_from
from oceanvar.cli.terminal import progress_bar
from oceanvar.commands import run as job
from oceanvar.paths import expand


def run(config: Config, overrides: Overrides = None, overwrite: Overwrite = False) -> None:
    """Cycle the EDA. Run again, it goes on from the last whole cycle.

    Each cycle prints, for each variable, the control's RMS departure from the observations before and after
    the analysis, and how many were used.
    """
    settings = settings_from(config, overrides)
    with progress_bar(settings.cycles) as progress:
        job.run(settings, overwrite=overwrite, progress=progress)
    if settings.report:
        from oceanvar.report.report import report  # matplotlib is slow to import

        report([expand(settings.output, settings.first_window.start)])
