"""`oceanvar calibrate`."""

from oceanvar.cli.options import Config, Overrides, Overwrite, settings_from
from oceanvar.commands import calibrate as job


def calibrate(config: Config, overrides: Overrides = None, overwrite: Overwrite = False) -> None:
    """Make the seasonal climatology of B, with its normalisation.

    It reads this configuration's finished run, or `calibrate.runs`, or the ensemble in `calibrate.files`. It
    writes `covariance.climatology`, by default climatology.nc in the output folder.
    """
    job.calibrate(settings_from(config, overrides), overwrite=overwrite)
