"""The list of commands."""

import importlib.metadata
from typing import Annotated

import typer

from oceanvar.cli.analyse import analyse
from oceanvar.cli.bench import bench
from oceanvar.cli.calibrate import calibrate
from oceanvar.cli.check import check
from oceanvar.cli.finish import finish
from oceanvar.cli.init import init
from oceanvar.cli.inspect import inspect
from oceanvar.cli.prepare import prepare
from oceanvar.cli.products import products
from oceanvar.cli.report import report
from oceanvar.cli.run import run
from oceanvar.cli.single_observation import single_observation
from oceanvar.cli.status import status
from oceanvar.cli.study import study

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    run,
    prepare,
    analyse,
    finish,
    status,
    calibrate,
    check,
    single_observation,
    inspect,
    report,
    products,
    study,
    bench,
    init,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"oceanvar {importlib.metadata.version('oceanvar')}")
        raise typer.Exit


@app.callback()
def oceanvar(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """An ocean Ensemble of Data Assimilations. Each command runs with or without mpirun. Try: oceanvar run demo

    Exit status: 0 done, 2 bad input or settings, 75 stopped early and resumable, 1 anything else.
    """
