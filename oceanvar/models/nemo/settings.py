"""The settings of `model: {name: nemo}`."""

from typing import ClassVar, Literal

from pydantic import Field, PositiveFloat

from oceanvar.settings import Settings


class NemoSettings(Settings):
    """Your own NEMO 4.0, 4.2 or 5.0, built with `key_asminc`."""

    in_process: ClassVar[bool] = False

    name: Literal["nemo"]
    """Which model to run."""
    folder: str = Field(min_length=1)
    """A folder in which your NEMO runs, with its namelists and input files. It is only read."""
    command: tuple[str, ...] = Field(("./nemo",), min_length=1)
    """What starts NEMO in a copy of that folder, as a list such as `[mpirun, -n, 4, ./nemo]`. No shell sees it."""
    time_limit_minutes: PositiveFloat = 60.0
    """A run of NEMO over one window is ended, as a failure, after this long."""
