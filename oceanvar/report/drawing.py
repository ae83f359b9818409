"""What all figures share: their style, their layout, and maps and sections with grey land."""

import contextlib
import io
import statistics
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize, PowerNorm, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, MultipleLocator, NullLocator

from oceanvar.arrays import Array
from oceanvar.report.geography import Geography
from oceanvar.store.reports import MAKER

LAND, NO_DATA = "#a0a0a0", "#ffffff"
_COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#8c6d31")
# Zero is cream, which is neither land nor a gap in the data.
_DIVERGING = LinearSegmentedColormap.from_list(
    "diverging", ["#053061", "#2c76b4", "#92c5de", "#f5f0e0", "#f4a582", "#c5413b", "#67001f"], 255
)
_STYLE = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.axisbelow": True,
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3,
    "text.parse_math": False,  # a run's name may hold a $
}
_LONGEST_NAME = 40


@dataclass
class Plate:
    """A finished figure. `name` is its file's stem."""

    name: str
    title: str
    caption: str
    png: bytes


@dataclass
class Scale:
    """A colour bar."""

    label: str
    colours: Colormap
    norm: Normalize
    ticks: Sequence[float] = ()

    @classmethod
    def positive(cls, label: str, pictures: Sequence[Array], colours: str = "YlOrRd") -> "Scale":
        return cls(label, matplotlib.colormaps[colours], Normalize(0, _most(pictures)))

    @classmethod
    def stretched(cls, label: str, pictures: Sequence[Array], colours: str) -> "Scale":
        """Positive, with the small values spread out."""
        most = _most(pictures)
        ticks = [0, *(float(f"{share * most:.1g}") for share in (0.04, 0.2, 0.45, 0.8))]
        return cls(label, matplotlib.colormaps[colours], PowerNorm(0.5, 0, most), ticks)

    @classmethod
    def centred(cls, label: str, pictures: Sequence[Array], limit: float = np.inf) -> "Scale":
        """It suits the median picture, so that a free run does not wash out the others."""
        most = min(statistics.median_low(_most([picture]) for picture in pictures), limit)
        return cls(label, _DIVERGING, Normalize(-most, most))

    @classmethod
    def whole(cls, label: str, pictures: Sequence[Array]) -> "Scale":
        """Centred, with room for the largest value."""
        most = max(np.abs(np.nan_to_num(picture)).max() for picture in pictures) or 1.0
        return cls(label, _DIVERGING, Normalize(-most, most))

    @classmethod
    def spanning(cls, label: str, picture: Array, colours: str, tails: float = 0.01) -> "Scale":
        """From the least to the greatest value, but for a share at each end."""
        values = picture[np.isfinite(picture)]
        limits = np.quantile(values, [tails, 1 - tails]) if values.size else (0, 1)
        return cls(label, matplotlib.colormaps[colours], Normalize(*limits))


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Draw inside this, whatever the user's own matplotlib settings."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def colour(run: int) -> str:
    return _COLOURS[run % len(_COLOURS)]


def short(name: str) -> str:
    """A name that fits a title."""
    return name if len(name) <= _LONGEST_NAME else "…" + name[1 - _LONGEST_NAME :]


class Sheet:
    """Panels of `size` inches, filled row by row. Fixed margins draw twice as fast as a fitted layout."""

    def __init__(
        self,
        count: int,
        columns: int,
        size: tuple[float, float] = (3.0, 2.1),
        runs: Sequence[str] = (),
        right: float = 0.2,
        heading: str = "",
    ) -> None:
        self._columns, self._size, self._used = min(columns, count), size, 0
        self._cell = 0.75 + size[0] + right, 0.85 + size[1]
        width = max(self._columns * self._cell[0], 5.0)
        across = max(int(width / (0.7 + 0.075 * max((len(short(name)) for name in runs), default=0))), 1)
        self._top = 0.1 + 0.2 * -(-len(runs) // across) if runs else 0.3 * bool(heading)
        self.figure = Figure((width, self._top + -(-count // self._columns) * self._cell[1]), dpi=100)
        if heading:
            self.figure.text(0.5, 1 - 0.22 / self.figure.get_figheight(), heading, ha="center", size=11)
        if runs:
            lines = [Line2D([], [], color=colour(n), linewidth=3) for n in range(len(runs))]
            legend = self.figure.legend(
                lines, ["-"] * len(runs), loc="upper center", ncols=across, frameon=False
            )
            for text, name in zip(legend.get_texts(), runs, strict=True):
                text.set_text(short(name))  # given as a label, a name that starts with _ is dropped

    @classmethod
    def of_maps(cls, geography: Geography, count: int, columns: int, heading: str = "") -> "Sheet":
        width, height = geography.east - geography.west, geography.north - geography.south
        if width < 360:
            width *= np.cos(np.radians((geography.south + geography.north) / 2))
        shape = np.clip(height / width, 0.3, 1.5)
        inches = min(4.6 if columns < 3 else 3.5, 2.8 / shape)
        return cls(count, columns, (inches, inches * shape), right=0.95, heading=heading)

    def panel(self, title: str, x: str, y: str, grid: bool = True) -> Axes:
        row, column = divmod(self._used, self._columns)
        self._used += 1
        width, height = self.figure.get_size_inches()
        left, bottom = column * self._cell[0] + 0.75, height - self._top - (row + 1) * self._cell[1] + 0.52
        axes = self.figure.add_axes(
            (left / width, bottom / height, self._size[0] / width, self._size[1] / height)
        )
        axes.set(title=title, xlabel=x, ylabel=y)
        axes.locator_params(nbins=5)
        if grid:
            axes.grid(color="#e4e4e4")
        return axes

    def skip(self) -> None:
        self._used += 1

    def map(self, geography: Geography, title: str, picture: Array, scale: Scale, level: int = 0) -> Axes:
        """Draw a `picture` of the geography's. What is dry at `level` is grey."""
        axes = self.panel(title, "Longitude", "Latitude", grid=False)
        dry = ~(geography.picture(geography.grid.bottom_level) > level)
        extent = geography.west, geography.east, geography.south, geography.north
        axes.imshow(
            _paint(picture, dry, scale), extent=extent, origin="lower", aspect="auto", interpolation="none"
        )
        _label_longitudes(axes)
        _label_latitudes(axes.yaxis)
        self._add_bar(axes, picture, scale)
        return axes

    def polar_map(self, title: str, picture: Array, scale: Scale, edge: float) -> None:
        """Draw a `picture` of the points of `Geography.polar`. Where it is NaN is land."""
        axes, radius = self.panel(title, "", "", grid=False), 90 - abs(edge)
        pixels = _paint(picture, np.isnan(picture), scale)
        image = axes.imshow(pixels, extent=(-radius, radius) * 2, origin="lower", interpolation="none")
        image.set_clip_path(Circle((0, 0), radius, transform=axes.transData))
        for distance in np.arange(radius, 0, -15):
            axes.add_patch(Circle((0, 0), distance, fill=False, linewidth=0.4, clip_on=False))
        axes.text(
            0, -0.93 * radius * np.sign(edge), "0°", ha="center", va="center", backgroundcolor=NO_DATA, size=7
        )
        axes.set_axis_off()
        self._add_bar(axes, picture, scale)

    def section(
        self, geography: Geography, title: str, values: Array, scale: Scale, meridional: bool = False
    ) -> Axes:
        """Draw `values` at (level, pixel) along a latitude, or a longitude. Where they are NaN is land."""
        axes, grid = (
            self.panel(title, "Latitude" if meridional else "Longitude", "", grid=False),
            geography.grid,
        )
        edges = np.append(grid.gdepw_1d, grid.gdepw_1d[-1] + grid.e3t_1d[-1])[: len(values) + 1]
        ends = (geography.south, geography.north) if meridional else (geography.west, geography.east)
        axes.pcolormesh(
            np.linspace(*ends, values.shape[1] + 1), edges, _paint(values, np.isnan(values), scale)
        )
        depth_axis(axes, edges[-1])
        if meridional:
            _label_latitudes(axes.xaxis)
        else:
            _label_longitudes(axes)
        self._add_bar(axes, values, scale)
        return axes

    def plate(self, name: str, title: str, caption: str) -> Plate:
        file = io.BytesIO()
        self.figure.savefig(
            file, format="png", metadata={"Software": MAKER}, pil_kwargs={"compress_level": 4}
        )
        return Plate(name, title, caption, file.getvalue())

    def _add_bar(self, axes: Axes, values: Array, scale: Scale) -> None:
        box, width = axes.get_position(), self.figure.get_figwidth()
        bar = self.figure.add_axes((box.x1 + 0.08 / width, box.y0, 0.11 / width, box.height))
        beyond = bool((values < scale.norm.vmin).any()) + 2 * bool((values > scale.norm.vmax).any())
        self.figure.colorbar(
            ScalarMappable(scale.norm, scale.colours),
            bar,
            label=scale.label,
            extend=("neither", "min", "max", "both")[beyond],
            ticks=scale.ticks or MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]),
        )


def depth_axis(axes: Axes, deepest: float) -> None:
    """Depth downwards, stretched near the surface."""
    axes.set_yscale(
        "function", functions=(lambda z: np.sqrt(np.abs(z)) * np.sign(z), lambda s: s * np.abs(s))
    )
    ticks = [z for z in (5, 20, 50, 200, 500, 1000, 2000, 4000) if deepest / 150 < z <= deepest]
    axes.set(ylabel="Depth (m)", yticks=[0, *ticks], ylim=(deepest, 0))


def logarithmic(axes: Axes, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, with plain numbers."""
    axes.set(**{f"{which}scale": "log"})
    axis: Any = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 60 * low else (1, 2, 5), numticks=9))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def latitude_text(latitude: float) -> str:
    return _degrees(latitude, "SN")


def longitude_text(longitude: float) -> str:
    return _degrees((longitude + 180) % 360 - 180, "WE")


def _label_longitudes(axes: Axes) -> None:
    width = np.ptp(axes.get_xlim())
    steps = [3, 6, 9] if width > 100 else [1, 2, 3, 5, 10]
    axes.xaxis.set_major_locator(MultipleLocator(90) if width > 270 else MaxNLocator(5, steps=steps))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: longitude_text(x)))


def _label_latitudes(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 3, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda y, _: latitude_text(y)))


def _degrees(value: float, sides: str) -> str:
    value = round(value, 6)
    return f"{abs(value):g}°{sides[int(value > 0)] if value % 180 else ''}"


def _paint(values: Array, dry: Array, scale: Scale) -> Array:
    pixels = scale.colours.with_extremes(bad=NO_DATA)(scale.norm(values), bytes=True)
    pixels[dry] = np.round(255 * np.array(to_rgba(LAND)))
    return pixels


def _most(pictures: Sequence[Array]) -> float:
    """A limit that a few extreme points do not set."""
    sizes = np.abs(np.concatenate([picture[np.isfinite(picture)] for picture in pictures]))
    return float(np.quantile(sizes, 0.99) or sizes.max() or 1) if sizes.size else 1.0
