"""Figures of the runs' products: their contents, sea level, ice, overturning and budgets."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from oceanvar.arrays import Array
from oceanvar.constants import DAY
from oceanvar.products.series import Series
from oceanvar.report.drawing import Plate, Sheet, colour
from oceanvar.report.fit_figures import time_panel
from oceanvar.report.runs import Comparison
from oceanvar.report.tables import Table
from oceanvar.store.paths import RunFolder

_RANGE = "Lines are the control, and bands the range of the perturbed members."
_CAUSES = {
    "surface": "Air and ice",
    "increments": "Increments",
    "bias_correction": "Bias correction",
    "freezing_limit": "Freezing limit",
}
_MOST_MARKERS = 12


@dataclass
class _Track:
    """A run's series over the cycles that are scored. `days` are those of their ends."""

    number: int
    name: str
    series: Series
    rows: list[int]
    days: Array

    def values(self, name: str, index: tuple[int, ...] = ()) -> Array:
        """`index` is a basin and a range of depth, for a series that has them."""
        return np.array([self.series.values[name][row][index] for row in self.rows])

    def has(self, name: str) -> bool:
        return name in self.series.values and bool(self.values(name).any())


def series_parts(comparison: Comparison) -> Iterator[Plate | Table]:
    if not (tracks := list(_tracks(comparison))):
        return
    drawer = _Drawer(comparison, tracks)
    yield drawer.whole_ocean()
    yield drawer.contents("heat", "MJ/m²", 1e-6)
    yield drawer.contents("salt", "kg/m²", 1.0)
    yield from drawer.budget()
    yield _budget_table(tracks)


def _tracks(comparison: Comparison) -> Iterator[_Track]:
    days = comparison.days
    first = None
    for number, run in enumerate(comparison.runs):
        if not (path := RunFolder(run.folder).products.series).exists():
            continue
        series = Series.read(path)
        scored = {n: window for n, window in enumerate(series.windows) if window.start.isoformat() in days}
        if not scored:
            continue
        first = first or series
        if (list(series.areas), len(series.depths)) != (list(first.areas), len(first.depths)) or (
            series.depths[:-1] != first.depths[:-1]
        ):
            comparison.note(f"The series of {run.name} have other basins or depths, and are not shown.")
            continue
        ends = [days[window.start.isoformat()] + window.seconds / DAY for window in scored.values()]
        yield _Track(number, run.name, series, list(scored), np.array(ends))


@dataclass
class _Drawer:
    comparison: Comparison
    tracks: list[_Track]

    def whole_ocean(self) -> Plate:
        changes = [
            ("heat_content", "Heat content", "Change (ZJ)", 1e-21),
            ("sea_level", "Mean sea level", "Change (mm)", 1e3),
            ("steric_sea_level", "Steric sea level", "Change (mm)", 1e3),
        ]
        others = [
            ("ice_extent_north", "Northern ice extent", "Million km²", 1e-12),
            ("ice_extent_south", "Southern ice extent", "Million km²", 1e-12),
            ("overturning", "Atlantic overturning", "Sv", 1.0),
        ]
        panels = changes + [each for each in others if any(track.has(each[0]) for track in self.tracks)]
        sheet = self._sheet(len(panels), 3, 2.0)
        for panel in panels:
            name, title, label, factor = panel
            self._draw(self._panel(sheet, title, label), name, factor, from_first=panel in changes)
        caption = f"{_RANGE} Changes are from the first run's first value."
        return sheet.plate("series", "The whole ocean", caption)

    def contents(self, what: str, units: str, factor: float) -> Plate:
        """The whole ocean by range of depth, and each basin from top to bottom."""
        series, name = self.tracks[0].series, f"{what}_by_basin"
        depths = series.depths
        panels = {f"All, {depths[k]:.0f}-{depths[k + 1]:.0f} m": (0, k) for k in range(len(depths) - 1)}
        basins = list(series.areas)[1:] if len(series.areas) > 2 else []
        panels |= {f"{x.split('_')[0].title()}, 0-{depths[1]:.0f} m": (n, 0) for n, x in enumerate(basins, 1)}
        sheet = self._sheet(len(panels), 3, 1.6)
        for title, index in panels.items():
            self._draw(self._panel(sheet, title, f"Change ({units})"), name, factor, index, from_first=True)
        return sheet.plate(f"{what}-content", f"{what.capitalize()} content, by depth and basin", _RANGE)

    def budget(self) -> Iterator[Plate]:
        kinds = {"heat": "W/m²", "fresh_water": "mm a window", "sea_level": "mm a window"}
        panels = [
            (name, f"{kind.replace('_', ' ').capitalize()} from the {cause.replace('_', ' ')}", units)
            for cause in ("increments", "bias_correction")
            for kind, units in kinds.items()
            if any(track.has(name := f"{kind}_from_{cause}") for track in self.tracks)
        ]
        if not panels:
            return
        sheet = self._sheet(len(panels), 3, 1.8)
        for name, title, units in panels:
            axes = self._panel(sheet, title, units)
            axes.axhline(0, color="#888888", linewidth=0.8)
            self._draw(axes, name, 1.0)
        caption = f"Means over the sea. Fresh water is what would change the salinity as much. {_RANGE}"
        yield sheet.plate("budget", "What the assimilation added", caption)

    def _sheet(self, count: int, columns: int, height: float) -> Sheet:
        return Sheet(count, columns, (3, height), [run.name for run in self.comparison.runs])

    def _panel(self, sheet: Sheet, title: str, label: str) -> Axes:
        return time_panel(sheet, self.comparison.days, title, label)

    def _draw(
        self, axes: Axes, name: str, factor: float, index: tuple[int, ...] = (), from_first: bool = False
    ) -> None:
        zero = self.tracks[0].values(name, index)[0] if from_first else 0.0
        if "sea_level" in name:  # a kept volume leaves only rounding errors, which should not fill the panel
            axes.update_datalim([(0, -0.1), (0, 0.1)], updatex=False)
        for track in self.tracks:
            shade = colour(track.number)
            if name in track.series.values:
                style = "-o" if len(track.days) <= _MOST_MARKERS else "-"
                axes.plot(track.days, factor * (track.values(name, index) - zero), style, color=shade)
            if f"{name}_ensemble_min" in track.series.values:
                low, high = (
                    factor * (track.values(f"{name}_ensemble_{x}", index) - zero) for x in ("min", "max")
                )
                axes.fill_between(track.days, low, high, color=shade, alpha=0.15, linewidth=0)


def _budget_table(tracks: list[_Track]) -> Table:
    rows = []
    for track in tracks:
        gain = track.values("heat_gain").mean()
        terms = [
            track.values(name).mean() if (name := f"heat_from_{cause}") in track.series.values else np.nan
            for cause in _CAUSES
        ]
        cells = ["-" if np.isnan(x) else f"{x:.2f}" for x in (gain, *terms, gain - np.nansum(terms))]
        rows.append([track.name, *cells])
    return Table(
        "The control's mean heat budget, in W/m², with any missing term in the rest",
        ["Run", "Gain", *_CAUSES.values(), "The rest"],
        rows,
        1,
    )
