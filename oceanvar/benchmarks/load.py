"""How many observations a window has, for the estimate of memory."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from oceanvar.config.settings import RunSettings
from oceanvar.errors import InputError
from oceanvar.grid.grid import Grid
from oceanvar.ingest.listed import for_member
from oceanvar.ingest.sources import Spooling, read_window
from oceanvar.observations.dealing import count
from oceanvar.observations.grouping import Groups
from oceanvar.observations.kinds import PROFILED, Observed
from oceanvar.observations.networks import twin_network
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.screening.thinning import model_levels
from oceanvar.observations.table import Reason
from oceanvar.parallel.mpi import Comm
from oceanvar.parallel.noise import Noise

_ONE_IN = 7  # of a twin's observations are made in order to count them


@dataclass(frozen=True)
class Load:
    """The first window's observations."""

    listed: Counter[Observed] = field(default_factory=Counter)
    """The rows of the table."""
    used: int = 0
    """At most so many of them are assimilated."""
    streamed: int = 0
    """The values that wait on disk."""


def twin_load(settings: RunSettings, locator: Locator, world: Comm) -> Load:
    """The size of a twin's networks, from a sample of them. Collective."""
    assert settings.twin
    share = slice(_ONE_IN * world.rank, None, _ONE_IN * world.size)
    table = twin_network(
        locator.grid, locator, settings.twin.networks, settings.first_window, Noise(0), share
    )
    listed = Counter({kind: _ONE_IN * count(world, table.variable == kind) for kind in Observed})
    return Load(listed, listed.total())


def file_load(settings: RunSettings, grid: Grid, world: Comm) -> Load:
    """What the sources hold, which is nothing if they cannot be read yet. Collective."""
    try:
        sources = [for_member(source, 0) for source in settings.observations]
        read = read_window(sources, settings.first_window, world, Spooling(0), quiet=True)
    except InputError:
        return Load()
    casts = read.observations[read.observations.used]
    used = len(Groups(casts.source, casts.cast, casts.variable, model_levels(grid, casts.depth)))
    streamed = read.dense.count() if read.dense else 0
    most_rows = settings.keep.surface_rows
    if settings.screening.surface != "average" or most_rows is None or streamed <= most_rows:
        streamed = 0
    listed: Counter[Observed] = Counter()
    for (_, kind, reason), rows in read.tally.items():
        left = min(rows, _most_boxes(settings, grid)) if reason == Reason.used else 0
        if kind not in PROFILED:
            used += int(left)
        listed[kind] += int(left) if streamed and kind not in PROFILED else rows
    return Load(listed, used, streamed)


def _most_boxes(settings: RunSettings, grid: Grid) -> float:
    """How many rows are left of a surface product that covers the whole sea at all times."""
    screening = settings.screening
    if screening.surface == "keep":
        return math.inf
    places = np.count_nonzero(grid.wet)
    if screening.box_km:
        places = math.ceil((grid.e1t * grid.e2t)[grid.wet].sum() / (1e3 * screening.box_km) ** 2)
    return int(places) * math.ceil(24 * settings.window_days / screening.box_hours)
