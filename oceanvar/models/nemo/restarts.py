"""NEMO's restarts: linked under other names, read, and copied with a perturbation."""

import glob
import os
import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path

import netCDF4
import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.atomic import discard, partial_name, publish
from oceanvar.files.layouts import layout_of
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.pieces import Piece, first_file, survey, whole_name
from oceanvar.files.states import ice_beside, read_state
from oceanvar.files.writing import FieldWriter
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import VARIABLES, Fields
from oceanvar.parallel.failing import on_root, together

# Every time level of each variable that some version stores. The fast external mode has its own.
_LEVELS = {
    "temperature": ("tn", "tb"),
    "salinity": ("sn", "sb"),
    "ssh": ("sshn", "sshb", "ssha", "sshb_e", "sshbb_e"),
    "u": ("un", "ub"),
    "v": ("vn", "vb"),
    "mean_u": ("uu_n", "ub_e", "ubb_e"),
    "mean_v": ("vv_n", "vb_e", "vbb_e"),
    "thickness": ("e3t_n", "e3t_b"),
}
_PASSENGERS = ("icb", "trc")


@dataclass(frozen=True, eq=False)
class Restart:
    """A member's state: files, each whole or in pieces, and a `change` that is not yet in them."""

    ocean: Path
    ice: Path | None = None
    change: Fields = field(default_factory=dict)
    passengers: dict[str, list[Path]] = field(default_factory=dict)
    """The files of the icebergs' and tracers' restarts, which are carried but never read."""

    @classmethod
    def at(cls, ocean: Path, ice: Path | None = None) -> "Restart":
        """With `ice`, or else the ice restart beside it, if there is one. A file that is no restart is refused."""
        with open_netcdf(first_file(ocean)) as file:
            if not {"kt", "tn"} <= file.variables.keys():
                raise InputError(
                    f"{ocean}: is not a restart that NEMO wrote, and NEMO can start from nothing else"
                )
        ocean = survey(ocean).path
        found = {kind: _beside(ocean, kind) for kind in _PASSENGERS}
        passengers = {kind: files for kind, files in found.items() if files}
        return cls(ocean, ice or ice_beside(ocean), passengers=passengers)

    @property
    def carried(self) -> list[str]:
        """NEMO's names for the restarts that come with the ocean's."""
        return ["ice", *self.passengers] if self.ice else list(self.passengers)

    def changed(self, change: Fields) -> "Restart":
        """Ice is left out: NEMO holds it by category, with volumes and enthalpies to match."""
        return replace(self, change={name: change[name] for name in _LEVELS if name in change})

    def read(self, domain: Domain) -> Fields:
        """Collective."""
        fields = read_state(self.ocean, domain, self.ice, quiet=True)
        return fields | {name: fields[name] + change for name, change in self.change.items()}

    def place(self, domain: Domain, path: Path, lasting: bool = False) -> None:
        """Give the files the names `path`, `path_ice` and so on. `lasting` ones outlive the originals. Collective."""
        give = _keep if lasting else _point
        if self.ice:
            ice, target = self.ice, path.with_stem(f"{path.stem}_ice")
            on_root(domain.comm, lambda: [give(piece.path, name) for piece, name in _renamed(ice, target)])
        on_root(domain.comm, lambda: [give(file, name) for file, name in self._passengers_beside(path)])
        if self.change:
            _copy_changed(domain, self.ocean, path, self.change)
        else:
            on_root(
                domain.comm, lambda: [give(piece.path, name) for piece, name in _renamed(self.ocean, path)]
            )

    def _passengers_beside(self, path: Path) -> list[tuple[Path, Path]]:
        """Each passenger's file, and its name beside `path`. It keeps its rank, which icebergs have even on one."""
        return [
            (file, path.with_stem(f"{path.stem}_{kind}{file.stem.removeprefix(whole_name(file).stem)}"))
            for kind, files in self.passengers.items()
            for file in files
        ]


def files_of(whole: Path) -> list[Path]:
    """The file `whole`, or else its pieces."""
    if whole.exists():
        return [whole]
    return sorted(whole.parent.glob(f"{glob.escape(whole.stem)}_[0-9][0-9][0-9][0-9]*.nc"))


def _beside(ocean: Path, kind: str) -> list[Path]:
    """The files of the restart of one kind that NEMO wrote with the ocean's."""
    for name in (ocean, whole_name(ocean)):
        before, word, after = name.stem.rpartition("restart")
        stem = f"{before}restart_{kind}{after}" if word else f"{name.stem}_{kind}"
        if files := files_of(name.with_stem(stem)):
            return files
    return []


def _renamed(source: Path, target: Path) -> list[tuple[Piece, Path]]:
    """Each piece of `source`, and its name as a piece of `target`."""
    pieces = survey(source).pieces
    ranks = [piece.path.stem.removeprefix(whole_name(piece.path).stem) for piece in pieces]
    return [
        (piece, target.with_stem(target.stem + rank * (len(pieces) > 1)))
        for piece, rank in zip(pieces, ranks, strict=True)
    ]


def _point(source: Path, name: Path) -> None:
    name.symlink_to(source.resolve())


def _keep(source: Path, name: Path) -> None:
    discard(partial_name(name))  # a killed job may have left a link to `source` there
    try:
        os.link(source.resolve(), partial_name(name))
    except OSError:  # another file system, or one without hard links
        shutil.copyfile(source, partial_name(name))
    publish(partial_name(name), name)
    discard(partial_name(name))  # renaming does nothing if `name` is already a link to `source`


def _copy_changed(domain: Domain, source: Path, target: Path, change: Fields) -> None:
    """The change goes through a file in NEMO's layout, from which each piece takes its own part."""
    comm, between = domain.comm, target.with_name("perturbation.nc")
    layout, pieces = on_root(comm, lambda: (layout_of(source, domain.grid), _renamed(source, target)))
    with FieldWriter(between, domain, layout=layout) as out:
        for name, values in _with_consequences(domain, change).items():
            variable = VARIABLES.get(name.removeprefix("mean_"), VARIABLES["ssh"])
            out.write(name, values, variable.point, np.float64, variable.point != "T")
    with together(comm), open_netcdf(between) as changes:
        for piece, path in pieces[comm.rank :: comm.size]:
            shutil.copyfile(piece.path, path)
            with netCDF4.Dataset(path, "a") as file:
                file.set_auto_mask(False)
                for name in _LEVELS.keys() & changes.variables.keys():
                    for stored in file.variables.keys() & _LEVELS[name]:
                        _add(file[stored], changes[name], *piece.origin)
    on_root(comm, between.unlink)


def _with_consequences(domain: Domain, change: Fields) -> Fields:
    """Add what a restart stores twice: the depth means of the currents, and 4.0's cells that stretch with sea level."""
    fields, levels = dict(change), range(domain.shape[0])
    for name in sorted(change.keys() & {"u", "v", "ssh"}):
        thickness = np.array([domain.thickness(k, VARIABLES[name].point) for k in levels])
        depth = sum(thickness, start=np.zeros(domain.shape[1:]))
        share: Array = thickness / np.where(depth > 0, depth, 1)
        if name == "ssh":
            fields["thickness"] = share * change[name]
        else:
            fields[f"mean_{name}"] = sum(share * change[name], start=np.zeros(depth.shape))
    return fields


def _add(stored: netCDF4.Variable, change: netCDF4.Variable, row: int, column: int) -> None:
    rows, columns = stored.shape[-2:]
    part = slice(row, row + rows), slice(column, column + columns)
    for own, other in zip(np.ndindex(stored.shape[:-2]), np.ndindex(change.shape[:-2]), strict=True):
        stored[(*own, ...)] += change[(*other, *part)]
