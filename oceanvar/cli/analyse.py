"""`oceanvar analyse`."""

from oceanvar.cli.options import Config, Cycle, Overrides, Overwrite, settings_from
from oceanvar.commands import analyse as job


def analyse(
    config: Config, overrides: Overrides = None, cycle: Cycle = 1, overwrite: Overwrite = False
) -> None:
    """Analyse one window for all members, from background files and with no model.

    Innovations come from NEMO's feedback files if they carry model values, and otherwise from the background.
    A workflow gives --set start=DATE, or --cycle N.
    """
    job.analyse(settings_from(config, overrides), cycle=cycle, overwrite=overwrite)
