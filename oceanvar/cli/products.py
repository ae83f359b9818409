"""`oceanvar products`."""

from pathlib import Path
from typing import Annotated

import typer

from oceanvar.commands import products as job


def products(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="The output folders of a run and its branches.")
    ],
    degrees: Annotated[
        float | None, typer.Option(metavar="D", help="The size of the new cells. Default: about the model's.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Where to write. Default: products/ in the latest run's folder."),
    ] = None,
) -> None:
    """Put the time means of runs on a longitude-latitude grid, with eastward and northward currents.

    The runs must have had `products: {}`. Each takes over from the one before when it starts. It writes a file for
    each period in lonlat/, and for several runs joined-series.nc.
    """
    job.make_products([run.expanduser() for run in runs], degrees, output and output.expanduser())
