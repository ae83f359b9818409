"""The folders in which NEMO runs: links to the user's own, and a window's inputs."""

import fnmatch
import glob
import shutil
from collections.abc import Iterable
from pathlib import Path

from oceanvar.files.anchor import make_folder
from oceanvar.models.nemo.namelists import FORCING, RESTARTS
from oceanvar.models.nemo.process import CONSOLE
from oceanvar.models.nemo.receipts import ENDED, TASK

INPUTS, FORECAST, UPDATE = "inputs", "forecast", "update"
"""Inside a member's folder for a window: what `prepare` writes, the run with OBS, and the run with IAU."""
INCREMENTS = "assim_background_increments.nc"

# NEMO would write through a link to one of these, or oceanvar would take it for this run's.
_NOT_LINKED = (
    *("namelist_cfg", "namelist_ice_cfg", "restart.nc", "restart_[0-9]*", "restart_ice*", RESTARTS, CONSOLE),
    *("ocean.output*", "output.*", "time.step", "*.stat", "*.stat.nc", "layout.*", "timing*", "date.file"),
    *("communication_report.txt", "EMPave.dat", "*_transport", "*_diagnostics*.txt", "damping.coeff.nc"),
    *("*fb_fdbk_*", "assim_background_*", "slaReferenceLevel.nc", "xios_*.out", "xios_*.err", "xios_*.bin"),
    *(TASK, ENDED),
)


def furnish(run: Path, own: Path, experiment: str, inputs: Iterable[Path]) -> None:
    """Make `run` anew, with links to the `inputs` and to all in the user's `own` folder but NEMO's output."""
    for stale in (run, run.with_name(UPDATE)):  # an update is void once its forecast is
        if stale.exists():
            shutil.rmtree(stale)
    make_folder(run / RESTARTS)
    patterns = (*_NOT_LINKED, f"{glob.escape(experiment)}_[0-9]*")
    usable = [path for path in own.iterdir() if not any(fnmatch.fnmatchcase(path.name, p) for p in patterns)]
    for name, path in {path.name: path for path in (*usable, *inputs)}.items():
        (run / name).symlink_to(path.absolute())


def substitute_forcing(run: Path, own: Path, copies: dict[Path, Path]) -> None:
    """Mirror the folder `own` in the run, with each file that has one of the `copies` replaced, under any name."""
    if (folder := run / FORCING).is_symlink():
        folder.unlink()
    folder.mkdir()
    for path in own.iterdir():
        (folder / path.name).symlink_to(copies.get(path.resolve(), path).absolute())


def tidy(folder: Path, keep_end: bool) -> None:
    """Leave only NEMO's own output in a member's `folder` of a past window, with or without its last restart."""
    last = UPDATE if (folder / UPDATE).exists() else FORECAST
    shutil.rmtree(folder / INPUTS, ignore_errors=True)
    for run in (folder / FORECAST, folder / UPDATE):
        (run / TASK).unlink(missing_ok=True)
        if not (keep_end and run.name == last):
            shutil.rmtree(run / RESTARTS, ignore_errors=True)
        for path in run.glob("*"):
            if path.is_symlink() or path.match("restart*.nc") or path.name == INCREMENTS:
                path.unlink()
        shutil.rmtree(run / FORCING, ignore_errors=True)
