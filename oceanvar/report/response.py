"""The figure of a single-observation test: maps and sections of the increment around the observation."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from oceanvar.arrays import Array
from oceanvar.files.atomic import atomic
from oceanvar.files.increments import read_increment_level
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.grid.sphere import unit_vectors
from oceanvar.observations.kinds import KINDS, Observed
from oceanvar.parallel.mpi import MPI
from oceanvar.products.cells import Compass
from oceanvar.report.drawing import Scale, Sheet, latitude_text, longitude_text, style
from oceanvar.report.geography import Geography
from oceanvar.report.truth import open_fields
from oceanvar.report.variables import TITLES, UNITS

_VISIBLE = 0.03  # of the largest value
_LEVELS_BELOW = 2
_ARROWS = 17
_SIZE = (3.2, 2.6)


@dataclass(frozen=True)
class Response:
    """An observation, the increment `fitted` at it, and whether a safeguard `limited` the increment anywhere."""

    variable: str
    longitude: float
    latitude: float
    depth: float
    innovation: float
    error: float
    fitted: float
    limited: bool

    def __str__(self) -> str:
        units, gain = UNITS[self.variable], self.fitted / self.innovation
        place = f"{longitude_text(self.longitude)}, {latitude_text(self.latitude)}"
        if KINDS[Observed[self.variable]].profiled:
            place += f", {self.depth:g} m"
        text = (
            f"{TITLES[self.variable]} at {place}: an innovation of {self.innovation:g} {units} with σo = "
            f"{self.error:.3g} gives an increment of {self.fitted:.3g} there."
        )
        if self.limited:
            return f"{text} A safeguard limited the increment."
        return f"{text} So σb = {self.error * math.sqrt(gain / (1 - gain)):.3g}." if 0 <= gain < 1 else text


def draw_response(response: Response, source: Path, grid: Grid, target: Path) -> None:
    """Draw the increment in the file `source`, a level at a time, as the PNG file `target`."""
    count = int(grid.bottom_level.max())
    level = int(np.abs(grid.gdept_1d[:count] - response.depth).argmin())
    observed = KINDS[Observed[response.variable]].fields[0]
    with open_fields(source, grid) as file:
        maps = {
            x: read_increment_level(file, grid, x, level)
            for x in ("temperature", "salinity", "ssh", "sic", "u", "v")
        }
        maps["u"], maps["v"] = Compass(Domain(grid, MPI.COMM_SELF)).turn(maps["u"], maps["v"])
        view = Geography(grid).around(
            response.longitude, response.latitude, _reach(response, grid, maps[observed])
        )
        lines = view.lines_through(response.longitude, response.latitude)
        sections = {}
        for name in ("temperature", "salinity"):
            levels = (
                np.where(grid.bottom_level > k, read_increment_level(file, grid, name, k), np.nan)
                for k in range(count)
            )
            cuts = [[np.where(line >= 0, field.flat[line], np.nan) for line in lines] for field in levels]
            sections[name] = [np.array(cut) for cut in zip(*cuts, strict=True)]
    sections = _upper_part(sections)
    with style():
        sheet = _sheet(response, view, level, maps, sections)
        with atomic(target) as temporary:
            temporary.write_bytes(sheet.plate(target.stem, "", "").png)


def _reach(response: Response, grid: Grid, field: Array) -> float:
    """The degrees of arc within which the increment can be seen."""
    visible = grid.wet & (np.abs(field) > _VISIBLE * np.abs(field).max())
    here = unit_vectors(np.array([response.longitude]), np.array([response.latitude]))[0]
    cosines = unit_vectors(grid.glamt[visible], grid.gphit[visible]) @ here
    return 1.3 * math.degrees(math.acos(np.clip(cosines.min(initial=1), -1, 1)))


def _upper_part(sections: dict[str, list[Array]]) -> dict[str, list[Array]]:
    """The sections, down to a little below the deepest level at which the increment can be seen."""
    deepest = 0
    for cuts in sections.values():
        sizes = np.abs(np.nan_to_num(np.hstack(cuts))).max(axis=1)
        deepest = max([deepest, *np.flatnonzero(sizes > _VISIBLE * sizes.max())])
    return {name: [cut[: deepest + _LEVELS_BELOW + 1] for cut in cuts] for name, cuts in sections.items()}


def _sheet(
    response: Response, view: Geography, level: int, maps: dict[str, Array], sections: dict[str, list[Array]]
) -> Sheet:
    depth = f"{view.grid.gdept_1d[level]:.0f} m"
    sheet = Sheet(9, 3, _SIZE, right=1.15, heading=str(response))

    def draw_map(name: str, title: str, scale: Scale, k: int) -> Axes:
        axes = sheet.map(view, title, view.picture(maps[name]), scale, k)
        _mark(axes, view.unwrapped(response.longitude), response.latitude)
        return axes

    for name, (zonal, meridional) in sections.items():
        scale = Scale.whole(UNITS[name], [maps[name], zonal, meridional])
        draw_map(name, f"{TITLES[name]} at {depth}", scale, level)
        axes = sheet.section(view, f"Along {latitude_text(response.latitude)}", zonal, scale)
        _mark(axes, view.unwrapped(response.longitude), response.depth)
        axes = sheet.section(view, f"Along {longitude_text(response.longitude)}", meridional, scale, True)
        _mark(axes, response.latitude, response.depth)
    draw_map("ssh", TITLES["ssh"], Scale.whole(UNITS["ssh"], [maps["ssh"]]), 0)
    if maps["u"].any() or maps["v"].any():
        maps = maps | {"speed": np.hypot(maps["u"], maps["v"])}
        scale = Scale.spanning("m/s", view.picture(maps["speed"]), "PuBu", tails=0)
        _add_arrows(draw_map("speed", f"Current at {depth}", scale, level), view, maps["u"], maps["v"])
    if maps["sic"].any():
        draw_map("sic", TITLES["sic"], Scale.whole(UNITS["sic"], [maps["sic"]]), 0)
    return sheet


def _mark(axes: Axes, x: float, y: float) -> None:
    axes.plot(x, y, "o", color="black", markerfacecolor="white", markersize=5, scalex=False, scaley=False)


def _add_arrows(axes: Axes, view: Geography, east: Array, north: Array) -> None:
    shares = (np.arange(_ARROWS) + 0.5) / _ARROWS
    longitudes = view.west + shares * (view.east - view.west)
    latitudes = view.south + shares * (view.north - view.south)
    pixels = np.ix_(*((shares * length).astype(int) for length in view.nearest.shape))
    u, v = view.picture(east)[pixels], view.picture(north)[pixels]
    if fastest := np.nan_to_num(np.hypot(u, v)).max():
        axes.quiver(longitudes, latitudes, u, v, pivot="middle", scale=fastest * _ARROWS / 1.3, width=0.005)
