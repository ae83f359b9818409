"""The one table of what can be observed. Readers, H, screening, feedback files and the report all ask it."""

import functools
import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np

from oceanvar.arrays import Array


class Observed(IntEnum):
    """What a row measures. Ids and stored files hold these numbers, so they never change."""

    temperature = 0
    salinity = 1
    sst = 2
    sla = 3
    sic = 4
    sss = 5
    u = 6
    v = 7


VariableName = Literal["temperature", "salinity", "sst", "sla", "sic", "sss", "u", "v"]


@dataclass(frozen=True, kw_only=True)
class Kind:
    """All that differs from one observed variable to another, but for its names in others' files."""

    title: str
    meaning: str
    """Its long name in feedback files."""
    units: str
    difference_units: str
    """How a report writes the units of a departure."""
    limits: tuple[float, float]
    """Values beyond them are impossible."""
    fields: tuple[str, ...]
    """The model's fields that H reads."""
    controls: tuple[str, ...]
    """The control variables of B that its innovations reach."""
    nemo_name: str
    feedback_file: str
    profiled: bool = False
    """Whether its rows have depths. H reads the others from the top level."""
    averaged: bool = True
    """Whether dense data are reduced in boxes. The others keep one sample in each level of a cast."""
    hidden_by_ice: bool = False
    bounded: bool = False
    """Whether true values often lie on a limit. Its errors are then far from Gaussian, and no check trusts them."""
    strongest_front: float = math.inf
    """Values of one box that are further apart than this cannot both be right."""
    variation_in_box: float = 0.0
    """The standard deviation of the sea within a box, however precise the instrument."""
    anchors: tuple[Observed, ...] = ()
    """The kinds against which its bias can be learnt. With none, it is never corrected."""


def _current(title: str, meaning: str, nemo_name: str) -> Kind:
    return Kind(
        title=title,
        meaning=meaning,
        units="m/s",
        difference_units="m/s",
        limits=(-5.0, 5.0),
        fields=("u", "v"),
        controls=("temperature", "ssh"),
        nemo_name=nemo_name,
        feedback_file="velfb.nc",
        profiled=True,
        strongest_front=3.0,
        variation_in_box=0.2,
    )


KINDS = {
    Observed.temperature: Kind(
        title="Temperature",
        meaning="potential temperature",
        units="degC",
        difference_units="K",
        limits=(-2.5, 40.0),
        fields=("temperature",),
        controls=("temperature",),
        nemo_name="POTM",
        feedback_file="profb.nc",
        profiled=True,
        averaged=False,
        strongest_front=10.0,
    ),
    Observed.salinity: Kind(
        title="Salinity",
        meaning="practical salinity",
        units="psu",
        difference_units="psu",
        limits=(0.0, 45.0),
        fields=("salinity",),
        controls=("temperature", "salinity"),
        nemo_name="PSAL",
        feedback_file="profb.nc",
        profiled=True,
        averaged=False,
        strongest_front=5.0,
    ),
    Observed.sst: Kind(
        title="SST",
        meaning="sea surface temperature",
        units="degC",
        difference_units="K",
        limits=(-2.5, 40.0),
        fields=("temperature",),
        controls=("temperature",),
        nemo_name="SST",
        feedback_file="sstfb.nc",
        hidden_by_ice=True,
        strongest_front=10.0,
        variation_in_box=0.4,
        anchors=(Observed.sst, Observed.temperature),
    ),
    Observed.sla: Kind(
        title="SLA",
        meaning="sea level anomaly",
        units="m",
        difference_units="m",
        limits=(-3.0, 3.0),
        fields=("ssh",),
        controls=("temperature", "ssh"),
        nemo_name="SLA",
        feedback_file="slafb.nc",
        hidden_by_ice=True,
        strongest_front=1.0,
        variation_in_box=0.07,
        anchors=(Observed.sla, Observed.temperature, Observed.u, Observed.v),
    ),
    Observed.sic: Kind(
        title="Ice concentration",
        meaning="sea ice concentration",
        units="1",
        difference_units="fraction",
        limits=(0.0, 1.0),
        fields=("sic",),
        controls=("sic",),
        nemo_name="ICECONC",
        feedback_file="sicfb.nc",
        bounded=True,
    ),
    Observed.sss: Kind(
        title="SSS",
        meaning="sea surface salinity",
        units="psu",
        difference_units="psu",
        limits=(0.0, 45.0),
        fields=("salinity",),
        controls=("temperature", "salinity"),
        nemo_name="SSS",
        feedback_file="sssfb.nc",
        hidden_by_ice=True,
        strongest_front=10.0,
        variation_in_box=0.2,
        anchors=(Observed.sss, Observed.salinity),
    ),
    Observed.u: _current("Current u", "eastward sea water velocity", "UVEL"),
    Observed.v: _current("Current v", "northward sea water velocity", "VVEL"),
}

PROFILED = tuple(observed for observed, kind in KINDS.items() if kind.profiled)
CURRENTS = (Observed.u, Observed.v)
FIELDS = tuple(dict.fromkeys(name for kind in KINDS.values() for name in kind.fields))
"""Every field of the model that something observes."""


def of_kind(attribute: str, variable: Array) -> Array:
    """One attribute of `Kind` for each row, from the rows' `variable`."""
    return _by_number(attribute).take(variable, axis=0)


def measuring(field: str) -> list[Observed]:
    """The kinds that H reads from one of the model's fields."""
    return [observed for observed, kind in KINDS.items() if field in kind.fields]


@functools.cache
def _by_number(attribute: str) -> Array:
    return np.array([getattr(KINDS[observed], attribute) for observed in Observed])
