"""`oceanvar single-observation`."""

from pathlib import Path
from typing import Annotated

import typer

from oceanvar.cli.options import Config, Overrides, settings_from


def single_observation(
    config: Config,
    longitude: Annotated[float, typer.Option(metavar="DEGREES", help="East.")],
    latitude: Annotated[float, typer.Option(metavar="DEGREES", help="North.")],
    variable: Annotated[
        str, typer.Option(metavar="NAME", help="temperature, salinity, sst, sla, sic, sss, u or v.")
    ] = "temperature",
    depth: Annotated[float, typer.Option(metavar="METRES", help="For a variable that has depths.")] = 0.0,
    innovation: Annotated[
        float, typer.Option(metavar="D", help="The observation less the background.")
    ] = 1.0,
    error: Annotated[
        float | None, typer.Option(metavar="SIGMA", help="Its error. Default: that of any observation there.")
    ] = None,
    output: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write.")] = Path(
        "single-observation"
    ),
    overrides: Overrides = None,
) -> None:
    """Analyse one observation with the first window's B, and draw the increment's maps and sections.

    It runs no model, and writes increment.png and increment.nc.
    """
    # matplotlib is slow to import, and few commands need it.
    from oceanvar.commands import single_observation as job

    probe = job.Probe(variable, longitude, latitude, depth, innovation, error)
    print(job.single_observation(settings_from(config, overrides), probe, output.expanduser()))
    print(f"Wrote {output / job.FIGURE}, and {job.INCREMENT} beside it.")
