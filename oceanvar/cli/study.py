"""`oceanvar study`."""

from typing import Annotated

import typer

from oceanvar.cli.options import Overrides
from oceanvar.errors import InputError

_TWINS_SPIN_UP, _TWINS_CYCLES, _TWINS_SKIP = 146, 24, 4


def study(
    name: Annotated[
        str,
        typer.Argument(
            metavar="STUDY", help="basin, global, finer, or a twin's or real observations' configuration."
        ),
    ],
    overrides: Overrides = None,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RUN", help="Make just this run beside the baseline, as in --only adaptive. Repeatable."
        ),
    ] = None,
    cycles: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help=f"Cycles of each run. Default: the configuration's, or {_TWINS_CYCLES} after a twin's.",
        ),
    ] = None,
    skip: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="N",
            help=f"Of those, how many are not scored. Default: a third, or a twin's first {_TWINS_SKIP}.",
        ),
    ] = None,
    spin_up: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help=f"A twin's free cycles before the configuration's own. Default: {_TWINS_SPIN_UP}.",
        ),
    ] = None,
    fold: Annotated[
        list[int] | None,
        typer.Option(
            metavar="N", help="Withhold this fold of the real observations, from 0. Repeatable. Default: all."
        ),
    ] = None,
    unscored: Annotated[
        list[str] | None,
        typer.Option(metavar="PLATFORM[:VARIABLE]", help="Do not score on this faulty platform. Repeatable."),
    ] = None,
) -> None:
    """Compare the kinds of B, in a twin or on withheld real observations. Run again, it goes on.

    A twin spins up the model and its truth, cycles with the parameterised B, and branches every run from there.
    With real observations, each fold of the platforms is withheld in turn, and the scores are pooled. The results
    are in the configuration's output folder.
    """
    # matplotlib is slow to import.
    from oceanvar.commands.real_study import RealStudy
    from oceanvar.commands.study import Study
    from oceanvar.commands.twin_study import TwinStudy
    from oceanvar.report.tables import study_tables

    runs = Study(name, overrides or [])
    if runs.settings.twin:
        if fold or unscored:
            raise InputError("--fold and --unscored are for real observations, and this is a twin")
        skip = _TWINS_SKIP if skip is None else skip
        TwinStudy(runs, spin_up or _TWINS_SPIN_UP, cycles or _TWINS_CYCLES, skip).complete(only or [])
        return
    if spin_up:
        raise InputError(
            "--spin-up is for a twin. With real observations, --skip leaves out the first cycles."
        )
    for table in study_tables(RealStudy(runs, cycles, skip).complete(only or [], fold or [], unscored or [])):
        print(f"\n{table}")
