"""The settings of `model: {name: nemo}`."""

from typing import ClassVar, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from oceanvar.settings import Settings

Acceptable = Literal[
    "nn_fwb", "ln_usr", "ln_tide", "ln_tide_ramp", "ln_apr_dyn", "ln_abl", "ln_sto", "ln_bdy",
    "nn_dyn2d_dta", "nn_dyn3d_dta", "nn_tra_dta", "nn_ice_dta", "output_freq",
]  # fmt: skip


class NemoSettings(Settings):
    """Your own NEMO 4.0, 4.2 or 5.0, built with `key_asminc`."""

    in_process: ClassVar[bool] = False

    name: Literal["nemo"]
    """Which model to run."""
    folder: str = Field(min_length=1)
    """A folder in which your NEMO runs, with its namelists and input files. With `{member}`, each has its own."""
    command: tuple[str, ...] = Field(("./nemo",), min_length=1)
    """What starts NEMO in a copy of that folder, as a list such as `[mpirun, -n, 4, ./nemo]`. No shell sees it."""
    time_limit_minutes: PositiveFloat = 60.0
    """A run of NEMO over one window is ended, as a failure, after this long."""
    stall_minutes: PositiveFloat = 15.0
    """So is a run that has begun to step, once its `time.step` has stood still for this long."""
    least_gain: float = 0.2
    """The run stops if NEMO gains less than this share of an increment of temperature or salinity."""
    most_gain: PositiveFloat = 1.8
    """The run stops if NEMO gains more than this share of an increment of temperature, salinity or ice."""
    accept: tuple[Acceptable, ...] = ()
    """Keys of your namelists that cycling [would spoil](nemo.md#what-is-vetted), to run with all the same."""
    ice_additions: PositiveInt | None = None
    """How many times a step NEMO adds the ice increment. Default: 3 with RK3, as 5.0 does, and 1 with leapfrog."""
