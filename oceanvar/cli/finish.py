"""`oceanvar finish`."""

from oceanvar.cli.options import Config, Cycle, Overrides, settings_from
from oceanvar.commands import finish as job


def finish(config: Config, overrides: Overrides = None, cycle: Cycle = 1) -> None:
    """Check NEMO's updates of one window, and store their restarts, so that its folder can be archived.

    The next `prepare` does this too, so a workflow needs it only after its last cycle.
    """
    job.finish(settings_from(config, overrides), cycle=cycle)
