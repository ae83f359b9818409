"""`oceanvar study`."""

from typing import Annotated

import typer

from oceanvar.cli.options import Overrides


def study(
    name: Annotated[
        str, typer.Argument(metavar="STUDY", help="basin, global, finer, or your own twin's configuration.")
    ],
    overrides: Overrides = None,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RUN", help="Make just this run beside the baseline, as in --only adaptive. Repeatable."
        ),
    ] = None,
    spin_up: Annotated[
        int, typer.Option(min=1, metavar="N", help="Cycles of the free model before the configuration's own.")
    ] = 146,
    cycles: Annotated[
        int, typer.Option(min=1, metavar="N", help="Cycles of each run, after the configuration's own.")
    ] = 24,
    skip: Annotated[int, typer.Option(min=0, metavar="N", help="Of those, how many are not scored.")] = 4,
) -> None:
    """Compare the kinds of B in a twin experiment. Run again, it goes on.

    It spins up the model and its truth, cycles with the parameterised B, and branches every run from there. The
    report is in the configuration's output folder.
    """
    from oceanvar.commands.study import Study  # matplotlib is slow to import

    Study(name, overrides or [], spin_up, cycles, skip).complete(only or [])
