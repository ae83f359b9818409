"""The paths in a folder of products."""

from dataclasses import dataclass
from pathlib import Path

from oceanvar.products.periods import FOLDERS
from oceanvar.products.settings import Period


@dataclass(frozen=True)
class ProductFolder:
    """Nothing here touches the disk."""

    path: Path

    def means(self, period: Period) -> Path:
        return self.path / FOLDERS[period]

    @property
    def series(self) -> Path:
        return self.path / "series.nc"

    @property
    def lonlat(self) -> Path:
        return self.path / "lonlat"

    @property
    def joined_series(self) -> Path:
        return self.path / "joined-series.nc"

    @property
    def ours(self) -> list[Path]:
        """All that oceanvar writes here. The user may keep other files beside them."""
        return [*map(self.means, FOLDERS), self.series, self.lonlat, self.joined_series]
