"""`oceanvar prepare`."""

from oceanvar.cli.options import Config, Cycle, Overrides, Overwrite, settings_from
from oceanvar.commands import prepare as job


def prepare(
    config: Config, overrides: Overrides = None, cycle: Cycle = 1, overwrite: Overwrite = False
) -> None:
    """Write one window's inputs for NEMO: each member's observations and forcing, and the MDT.

    Run NEMO on them, and then `analyse`. A workflow gives both --set start=DATE, or --cycle N.
    """
    job.prepare(settings_from(config, overrides), cycle=cycle, overwrite=overwrite)
