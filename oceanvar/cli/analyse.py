"""`oceanvar analyse`."""

from oceanvar.cli.options import Config, Overrides, Overwrite, settings_from
from oceanvar.cycling import offline


def analyse(config: Config, overrides: Overrides = None, overwrite: Overwrite = False) -> None:
    """Analyse one window for all members, from background files and with no model.

    The window begins at `start`, so a workflow calls this with --set start=DATE on each cycle.
    """
    offline.analyse(settings_from(config, overrides), overwrite=overwrite)
