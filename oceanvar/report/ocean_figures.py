"""Maps of one run's ocean, its increments, its spread and its ice."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.colors import Normalize

from oceanvar.arrays import Array
from oceanvar.files.increments import INCREMENTS_FILE, read_increment_level
from oceanvar.grid.domain import Domain
from oceanvar.parallel.mpi import MPI
from oceanvar.products.cells import Compass
from oceanvar.report.drawing import Plate, Scale, Sheet, short
from oceanvar.report.geography import Geography
from oceanvar.report.runs import CONTROL_FOLDER, Comparison, Run, evenly
from oceanvar.report.truth import open_fields, read_level
from oceanvar.report.variables import TITLES, UNITS

_DEPTH_M = 100.0
_MOST_INCREMENTS = 48
_ICE_EDGE = 0.15
_POLAR_LATITUDE = 45.0

Layers = dict[tuple[str, int], Array]
"""Horizontal fields, by variable and level."""


def ocean_figures(comparison: Comparison, geography: Geography) -> Iterator[Plate]:
    """Of the last run that assimilates, or else of the last."""
    run = next((run for run in reversed(comparison.runs) if run.settings["assimilate"]), comparison.runs[-1])
    if run.grid.fingerprint != geography.grid.fingerprint:
        geography = Geography(run.grid)
    yield from _Atlas(run, comparison.starts, geography).plates()


@dataclass
class _Atlas:
    run: Run
    starts: list[str]
    geography: Geography

    def plates(self) -> Iterator[Plate]:
        ice = {}
        states = self._kept(CONTROL_FOLDER, "state.nc") or self._kept(CONTROL_FOLDER, "analysis.nc")
        if states:
            start, path = states[-1]
            state = self._read(path, [*self._layers, ("u", 0), ("v", 0)])
            when = f"at the {'end' if path.stem == 'state' else 'start'} of the window of {start[:10]}"
            yield self._ocean(state, when)
            ice["concentration"] = state.get(("sic", 0))
        if increments := self._kept(CONTROL_FOLDER, INCREMENTS_FILE):
            chosen = evenly(increments, _MOST_INCREMENTS)
            mean, rms = self._moments([path for _, path in chosen])
            yield self._increments(mean, rms, len(chosen))
            if mean["sic", 0].any():
                ice["mean increment"] = mean["sic", 0]
        if covariances := self._kept("covariance.nc"):
            start, path = covariances[-1]
            if spread := self._read(path, self._layers, "_spread"):
                yield self._spread(spread, start)
                ice["spread"] = spread.get(("sic", 0))
        yield from self._ice({words: field for words, field in ice.items() if field is not None})

    @property
    def _layers(self) -> list[tuple[str, int]]:
        grid = self.geography.grid
        deep = int(np.abs(grid.gdept_1d[: grid.bottom_level.max()] - _DEPTH_M).argmin())
        return [("temperature", 0), ("temperature", deep), ("salinity", 0), ("ssh", 0), ("sic", 0)]

    def _kept(self, *names: str) -> list[tuple[str, Path]]:
        return [(start, path) for start in self.starts if (path := self.run.path(start, *names)).exists()]

    def _read(self, path: Path, layers: list[tuple[str, int]], ending: str = "") -> Layers:
        with open_fields(path, self.geography.grid) as file:
            return {
                (name, k): read_level(file, name + ending, k)
                for name, k in layers
                if name + ending in file.variables
            }

    def _moments(self, paths: list[Path]) -> tuple[Layers, Layers]:
        """The mean and the RMS of the increments in these files."""
        grid = self.geography.grid
        sums = {layer: np.zeros((2, *grid.wet.shape)) for layer in self._layers}
        for path in paths:
            with open_fields(path, grid) as file:
                for layer, total in sums.items():
                    field = read_increment_level(file, grid, *layer)
                    total += np.array([field, field**2]) / len(paths)
        return {key: x[0] for key, x in sums.items()}, {key: np.sqrt(x[1]) for key, x in sums.items()}

    def _pictures(self, fields: Layers) -> Iterator[tuple[str, str, int, Array]]:
        """The variable, title, level and picture of each of the water's fields."""
        grid = self.geography.grid
        for (name, k), field in fields.items():
            if name in ("temperature", "salinity", "ssh"):
                title = TITLES[name] if name == "ssh" else f"{TITLES[name]} at {grid.gdept_1d[k]:.0f} m"
                yield name, title, k, self.geography.picture(np.where(grid.bottom_level > k, field, np.nan))

    def _ocean(self, state: Layers, when: str) -> Plate:
        geography = self.geography
        styles = {"temperature": ("°C", "RdYlBu_r"), "salinity": ("", "viridis"), "ssh": ("m", "Spectral_r")}
        panels = [
            (title, picture, Scale.spanning(styles[name][0], picture, styles[name][1]), k)
            for name, title, k, picture in self._pictures(state)
            if k == 0
        ]
        if {("u", 0), ("v", 0)} <= state.keys():
            compass = Compass(Domain(geography.grid, MPI.COMM_SELF))
            speed = geography.picture(np.hypot(*compass.turn(*(np.nan_to_num(state[x, 0]) for x in "uv"))))
            panels.append(("Speed of the surface current", speed, Scale.positive("m/s", [speed], "PuBu"), 0))
        sheet = Sheet.of_maps(geography, len(panels), 2, short(self.run.name))
        for panel in panels:
            sheet.map(geography, *panel)
        return sheet.plate("ocean", "The ocean", f"The control, {when}.")

    def _increments(self, mean: Layers, rms: Layers, count: int) -> Plate:
        pairs = list(zip(self._pictures(mean), self._pictures(rms), strict=True))
        sheet = Sheet.of_maps(self.geography, 2 * len(pairs), 2, short(self.run.name))
        for (name, title, k, average), (*_, size) in pairs:
            sheet.map(self.geography, f"{title}: mean", average, Scale.centred(UNITS[name], [average]), k)
            sheet.map(self.geography, f"{title}: RMS", size, Scale.positive(UNITS[name], [size]), k)
        caption = (
            f"The control's, over {count} cycle(s). A mean that lasts is the analysis working against a bias: "
            "red is where it adds."
        )
        if self.run.settings["ensemble"].get("recentre") == "control":
            caption += " They include its moves to the members' mean, which also reach waters with no data."
        return sheet.plate("increments", "The increments", caption)

    def _spread(self, spread: Layers, start: str) -> Plate:
        pictures = list(self._pictures(spread))
        sheet = Sheet.of_maps(self.geography, len(pictures), 2, short(self.run.name))
        for name, title, k, picture in pictures:
            sheet.map(self.geography, title, picture, Scale.positive(UNITS[name], [picture]), k)
        caption = f"The standard deviation of the perturbed members' backgrounds on {start[:10]}."
        return sheet.plate("spread", "The spread", caption)

    def _ice(self, fields: dict[str, Array]) -> Iterator[Plate]:
        geography = self.geography
        if "concentration" not in fields:
            return
        icy = geography.grid.gphit[fields["concentration"] >= _ICE_EDGE]
        edges = [_POLAR_LATITUDE * side for side in (1, -1) if (icy * side > _POLAR_LATITUDE).any()]
        if not edges:
            return
        sheet = Sheet(
            len(edges) * len(fields), len(fields), (2.7, 2.7), right=0.7, heading=short(self.run.name)
        )
        for edge in edges:
            points = geography.polar(edge)
            pictures = {
                words: np.where(points >= 0, 100 * x.flat[points], np.nan) for words, x in fields.items()
            }
            for words, picture in pictures.items():
                scale = Scale("%", matplotlib.colormaps["Blues_r"], Normalize(0, 100))
                if words != "concentration":
                    changed = [picture[pictures["concentration"] > 0]]
                    scale = Scale.positive("%", changed) if words == "spread" else Scale.centred("%", changed)
                sheet.polar_map(f"{'Arctic' if edge > 0 else 'Antarctic'}: {words}", picture, scale, edge)
        caption = f"For the same dates as above, poleward of {_POLAR_LATITUDE:g}°, with a circle every 15°."
        yield sheet.plate("ice", "Sea ice", caption)
