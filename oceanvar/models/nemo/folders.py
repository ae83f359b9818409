"""The folders in which NEMO runs: links to the user's own, and a window's inputs."""

import contextlib
import fnmatch
import glob
import shutil
from collections.abc import Collection, Iterable
from pathlib import Path, PurePath

from oceanvar.files.anchor import make_folder
from oceanvar.models.nemo.logs import CONSOLE
from oceanvar.models.nemo.namelists import PERTURBED_FORCING, RESTARTS, Namelists
from oceanvar.models.nemo.output import Output
from oceanvar.models.nemo.receipts import ENDED, TASK

INPUTS, FORECAST, UPDATE = "inputs", "forecast", "update"
"""Inside a member's folder for a window: what `prepare` writes, the run with OBS, and the run with IAU."""
FORCING = "forcing"
"""Inside `inputs`: a perturbed member's copies of the forcing files."""
INCREMENTS = "assim_background_increments.nc"
GAINS = "gains.json"
"""Inside a member's folder: how much of its increment the update gained."""
_TRANSIENT = ".transient"

# NEMO would write through a link to one of these, or oceanvar would take it for this run's.
_NOT_LINKED = (
    *("restart.nc", "restart_[0-9]*", RESTARTS, PERTURBED_FORCING, CONSOLE, TASK, ENDED, _TRANSIENT),
    *("ocean.output*", "output.*", "time.step", "*.stat", "*.stat.nc", "*.stat_[0-9]*", "layout.*"),
    *("communication_report.txt", "EMPave.dat", "*_transport", "*_diagnostics*.txt", "damping.coeff.nc"),
    *("*fb_fdbk_*", "assim_background_*", "slaReferenceLevel.nc", "xios_*.out", "xios_*.err", "xios_*.bin"),
    *(
        "timing*",
        "date.file",
        "trajectory_icebergs*",
        "bdy_mesh*",
        "oceanvar_means_*",
        "ice_cvg.nc",
        "fort.[0-9]*",
    ),
)


def furnish(
    run: Path, namelists: Namelists, inputs: Iterable[Path], carried: Collection[str], output: Output
) -> None:
    """Make `run` anew, with links to the `inputs` and to all in the user's folder but NEMO's output.

    `carried` names the restarts that will be put beside the ocean's.
    """
    for stale in (run, run.with_name(UPDATE)):  # an update is void once its forecast is
        if stale.exists():
            shutil.rmtree(stale)
    run.with_name(GAINS).unlink(missing_ok=True)
    make_folder(run / RESTARTS)
    given = {path.name: path for path in inputs}
    written = [
        *_NOT_LINKED,
        *namelists.names,
        *given,
        *(glob.escape(str(path)) for path in output.xml),
        *(f"restart_{kind}{end}" for kind in carried for end in (".nc", "_[0-9]*")),
        f"{glob.escape(namelists.experiment)}_[0-9]*",
        *(pattern for file in namelists.xios.files for pattern in file.patterns),
    ]
    _link_all(namelists.folder, run, [PurePath(pattern).parts for pattern in written])
    for name, path in given.items():
        (run / name).symlink_to(path.absolute())
    for place, content in output.xml.items():
        with (run / place).open("xb") as file:  # creating it anew cannot write through a link
            file.write(content)
    for each in namelists.xios.files:
        if each.enabled and each.is_inside and not glob.has_magic(folder := str(PurePath(each.stem).parent)):
            make_folder(run / folder)  # XIOS makes none
    if output.transient:
        (run / _TRANSIENT).write_text("\n".join(output.transient))


def remove_summed(run: Path) -> None:
    """Remove the output that a run wrote only for the products. A retry must then run NEMO again."""
    with contextlib.suppress(FileNotFoundError):
        patterns = (run / _TRANSIENT).read_text().splitlines()
        (run / TASK).unlink(missing_ok=True)
        for path in [path for pattern in patterns for path in run.glob(pattern) if not path.is_symlink()]:
            path.unlink(missing_ok=True)


def substitute_forcing(run: Path, own: Path, copies: dict[Path, Path]) -> None:
    """Mirror the folder `own` in the run, with each file that has one of the `copies` replaced, under any name."""
    folder = run / PERTURBED_FORCING
    folder.mkdir()
    for path in own.iterdir():
        (folder / path.name).symlink_to(copies.get(path.resolve(), path).absolute())


def written_through(run: Path) -> list[Path]:
    """The NetCDF files of the user's that have changed since `run` was given links to them."""
    links = [path for path in run.glob("*.nc") if path.is_symlink() and path.exists()]
    return [link.readlink() for link in links if link.stat().st_mtime > link.lstat().st_mtime]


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
        shutil.rmtree(run / PERTURBED_FORCING, ignore_errors=True)


def _link_all(source: Path, target: Path, written: list[tuple[str, ...]]) -> None:
    """Link to all in `source` but the paths `written`. A folder that holds one of those is made, not linked."""
    for path in source.iterdir():
        rests = [parts[1:] for parts in written if parts and fnmatch.fnmatchcase(path.name, parts[0])]
        if not rests:
            (target / path.name).symlink_to(path.absolute())
        elif all(rests) and path.is_dir():
            (target / path.name).mkdir()
            _link_all(path, target / path.name, rests)
