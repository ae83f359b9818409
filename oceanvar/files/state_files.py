"""The `state` setting, and the files that it names."""

from functools import partial
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import PositiveInt, model_validator

from oceanvar import paths
from oceanvar.arrays import Precision
from oceanvar.dates import Date, Window
from oceanvar.errors import InputError
from oceanvar.files.hydrography import read_hydrography
from oceanvar.files.layouts import NemoLayout, layout_of
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.pieces import first_file, one_file
from oceanvar.files.state_dates import wrong_date
from oceanvar.files.states import absent_variables, is_state_file, read_state
from oceanvar.grid.domain import Domain
from oceanvar.ocean.analytic import analytic_ocean
from oceanvar.ocean.limits import implausibility
from oceanvar.ocean.seawater import converted
from oceanvar.ocean.state import Fields, TemperatureKind
from oceanvar.parallel.failing import on_root
from oceanvar.settings import Settings


class StateSettings(Settings):
    file: str | None = None
    """A NEMO restart or background file, or a climatology in one or more files. With `{member}`, each has its own."""
    ice: str | None = None
    """NEMO's ice restart, if it is not beside `file` under NEMO's own name."""
    feedback: str | None = None
    """For `analyse`: NEMO's feedback for what `prepare` wrote, such as `work/{member:02}/*_fdbk_*.nc`, or `none`."""
    ice_additions: PositiveInt | None = None
    """For `analyse`: how many times a step your own NEMO adds an increment of ice. It is 3 with RK3."""
    from_run: str | None = None
    """An earlier run's output folder. Its members go on from its checkpoint at `start`."""
    checkpoint: str | None = None
    """Another of that run's checkpoints, by name, such as `20250402T0000`."""
    wrong_date: Literal["warn", "error"] = "error"
    """What to do about a state file whose own date is not that of the window that it starts."""
    extend_down: bool = False
    """Fill the sea below a climatology that ends far above the floor with its deepest values, instead of refusing."""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.file and self.from_run:
            raise ValueError("give `file` or `from_run`, not both")
        if ((self.ice or self.extend_down) and not self.file) or (self.checkpoint and not self.from_run):
            raise ValueError("`ice` and `extend_down` go with `file`, and `checkpoint` with `from_run`")
        return self


class StateFiles:
    """Each member's state at a date, as the user's files give it. Every method is collective on the group."""

    def __init__(
        self, domain: Domain, settings: StateSettings, temperature: TemperatureKind, grid_file: str | None
    ) -> None:
        self.settings = settings
        self._domain = domain
        self._temperature = temperature
        self._grid_file = grid_file

    def varies_by(self, field: str) -> bool:
        """Whether each "member", or each "date", has a file of its own. It does not communicate."""
        return paths.has_field(self.settings.file or "", field)

    def path(self, member: int, date: Date) -> Path:
        """The file that `state.file` names, or the first of a climatology's."""
        return self._paths(member, date)[0]

    def _paths(self, member: int, date: Date) -> list[Path]:
        """Wildcards may match several files of a climatology, but of a model's state only one."""
        template = self.settings.file
        assert template is not None

        def find() -> list[Path]:
            matches = paths.find(template, date, member)
            if len(matches) > 1 and not any(map(is_state_file, matches)):
                return matches
            return [one_file(template, date, member)]

        return on_root(self._domain.comm, find)

    def ice_path(self, member: int, date: Date) -> Path | None:
        """The file that `state.ice` names, if it is given."""
        return paths.expand(self.settings.ice, date, member) if self.settings.ice else None

    def read(self, member: int, date: Date, dtype: Precision = np.float64) -> Fields:
        """A member's fields, or the analytic ocean if no file is named. What no ocean can be is refused."""
        fields = self._read(member, date, dtype)
        if fault := implausibility(self._domain, fields):
            raise InputError(f"{self.path(member, date)}: member {member} is no ocean: {fault}")
        return fields

    def absent(self, member: int, date: Date) -> list[str]:
        """The variables that a member's file lacks, and that `read` gives as zero."""
        path, ice = self.path(member, date), self.ice_path(member, date)
        return on_root(self._domain.comm, lambda: absent_variables(path, ice) if is_state_file(path) else [])

    def misdating(self, member: int, window: Window) -> str | None:
        """A warning, if a member's file cannot be of the start of `window` and the settings let that go."""
        if self.settings.file is None:
            return None
        path = self.path(member, window.start)
        date = on_root(self._domain.comm, lambda: wrong_date(path, window))
        if date is None:
            return None
        words = f"{path} is dated {date}, but the window starts at {window.start}"
        if self.settings.wrong_date == "error":
            raise InputError(f"{words}. Mend `start` or `state.file`, or set state.wrong_date to warn.")
        return f"{words}."

    def _read(self, member: int, date: Date, dtype: Precision) -> Fields:
        domain = self._domain
        if self.settings.file is None:
            fields = analytic_ocean(domain, date)
        elif on_root(domain.comm, partial(is_state_file, path := self.path(member, date))):
            return read_state(
                path, domain, self.ice_path(member, date), dtype, kind=self._temperature, date=date
            )
        elif self.settings.ice:
            raise InputError(
                f"state.ice: goes with a model's state, and {path} is a climatology, which makes its own"
            )
        else:
            fields = read_hydrography(self._paths(member, date), domain, date, self.settings.extend_down)
        fields = converted(domain, fields, "potential", self._temperature)
        return {name: field.astype(dtype, copy=False) for name, field in fields.items()}

    def nemo_layout(self, date: Date) -> NemoLayout:
        """The layout of files for NEMO: that of the control's state, if NEMO has written it, or else the grid's."""
        grid = self._domain.grid
        state = self.path(0, date) if self.settings.file else None

        def find() -> NemoLayout:
            if state and first_file(state).exists() and _is_nemo_state(state):
                return layout_of(state, grid)
            return layout_of(one_file(self._grid_file), grid) if self._grid_file else NemoLayout()

        return on_root(self._domain.comm, find)


def _is_nemo_state(path: Path) -> bool:
    with open_netcdf(first_file(path)) as file:
        return "tn" in file.variables
