"""The one map of an output folder's paths."""

from dataclasses import dataclass
from pathlib import Path

from oceanvar.dates import Date, Window
from oceanvar.eda.learners import STATISTICS_FILE
from oceanvar.eda.observation_bias import BIAS_FILE
from oceanvar.eda.state import name_of
from oceanvar.files.topography import MEAN_SSH_FILE
from oceanvar.products.paths import ProductFolder


def date_name(date: Date) -> str:
    """A date as a folder's name. Seconds appear only if there are any. The names sort as their dates do."""
    name = f"{date.year:04}{date.month:02}{date.day:02}T{date.hour:02}{date.minute:02}"
    return f"{name}{date.second:02}" if date.second else name


def iso_date(name: str) -> str:
    """The date that `date_name` named, as `start` takes it."""
    return f"{name[:4]}-{name[4:6]}-{name[6:11]}:{name[11:13]}:{name[13:] or '00'}"


@dataclass(frozen=True)
class RunFolder:
    """The output folder at `path`. Nothing here touches the disk."""

    path: Path

    def __str__(self) -> str:
        return str(self.path)

    @property
    def config(self) -> Path:
        return self.path / "config.yaml"

    @property
    def config_copy(self) -> Path:
        """Users edit `config.yaml` and run it, so settings are compared with this copy."""
        return self.path / ".config.yaml"

    @property
    def lock(self) -> Path:
        return self.path / ".lock"

    @property
    def grid(self) -> Path:
        return self.path / "grid.nc"

    @property
    def ledger(self) -> Path:
        return self.path / "ledger.json"

    @property
    def summary(self) -> Path:
        return self.path / "summary.json"

    @property
    def timings(self) -> Path:
        return self.path / "timings.json"

    @property
    def normalisation(self) -> Path:
        return self.path / "normalisation"

    @property
    def checkpoints(self) -> Path:
        return self.path / "checkpoint"

    @property
    def cycles(self) -> Path:
        return self.path / "cycles"

    @property
    def products(self) -> ProductFolder:
        return ProductFolder(self.path / "products")

    @property
    def report(self) -> Path:
        return self.path / "report"

    @property
    def set_aside(self) -> Path:
        return self.path / "set-aside"

    @property
    def totals(self) -> list[Path]:
        """The files that sum up all the cycles so far."""
        learnt = [self.path / name for name in (STATISTICS_FILE, MEAN_SSH_FILE, BIAS_FILE)]
        return [self.summary, *learnt, self.products.series]

    @property
    def results(self) -> list[Path]:
        """What `--overwrite` removes, in order. No record may outlive the cycles that it stands for."""
        return [self.checkpoints, self.ledger, self.cycles, *self.totals, *self.products.ours, self.timings]

    def cycle(self, start: Date) -> Path:
        return self.cycles / date_name(start)

    def cycle_config(self, start: Date) -> Path:
        """The settings with which `analyse` did a cycle."""
        return self.cycle(start) / self.config.name

    def member(self, member: int, window: Window) -> Path:
        return self.cycle(window.start) / name_of(member)
