"""Tables and fields for the tests of H and of screening."""

import functools

import numpy as np

from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import tripolar
from oceanvar.observations.kinds import Observed
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.screening.background import Background, BackgroundScreening, Memory
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Observations
from oceanvar.parallel.mpi import MPI


def table(variable, longitude, latitude, depth=0.0, **columns):
    """Rows from columns that broadcast together. Ids follow the rows, and each row is a cast unless told."""
    variable = Observed[variable] if isinstance(variable, str) else variable
    given = {"variable": variable, "longitude": longitude, "latitude": latitude, "depth": depth}
    defaults = {"time": 1000.0, "value": 0.5, "error": np.nan, "platform": b"", "source": 0, "reason": 0}
    given = defaults | given | columns
    size = np.broadcast(*given.values(), [0]).size
    given = {"id": np.arange(size), "cast": np.arange(size)} | given
    empty = Observations.empty()
    return Observations(
        **{name: np.full(size, column, getattr(empty, name).dtype) for name, column in given.items()}
    )


def screened(rows, equivalents=0.0, sd=0.04, ice=0.0, mdt=0.0, passive=(), **settings):
    """A first window's screening against a background, for two sources."""
    model = Background(
        *(None if x is None else np.full(len(rows), x, float) for x in (equivalents, sd, ice, mdt))
    )
    screening = BackgroundScreening(ScreeningSettings(**settings), ["a", "b"], passive, MPI.COMM_SELF)
    return screening.screen(rows, model, Memory())


@functools.cache
def globe(pivot="T"):
    """The locator of a 6° tripolar grid."""
    return Locator(tripolar(6, pivot=pivot))


def anywhere(count, seed=0, south=-90):
    """Longitudes and latitudes, uniform on the sphere north of `south`."""
    random = np.random.default_rng(seed)
    heights = random.uniform(np.sin(np.radians(south)), 1, count)
    return random.uniform(-180, 180, count), np.degrees(np.arcsin(heights))


def scattered(locator, count, seed=0):
    """Rows of all kinds in the sea, half of them in the Arctic, at times within the first day."""
    random = np.random.default_rng(seed)
    longitude, latitude = np.hstack([anywhere(count, seed), anywhere(count, seed + 1, south=65)])
    variable = random.integers(0, 5, 2 * count)
    depth = np.where(variable < 2, 4000 * random.random(2 * count) ** 3, 0)
    rows = table(variable, longitude, latitude, depth, time=random.uniform(1, 86400, 2 * count))
    return rows[locator.place(longitude, latitude, depth)[0] == 0]


def random_fields(grid, seed=0):
    """Whole fields, with NaN on land and at the fold's copies, so that a use of either shows."""
    random = np.random.default_rng(seed)
    wet = (np.arange(grid.shape[0])[:, None, None] < grid.bottom_level) & grid.wet
    fields = [np.where(wet, random.normal(size=grid.shape), np.nan) for _ in range(3)]
    return {"temperature": fields[0], "salinity": fields[1], "ssh": fields[2][0], "sic": 2 * fields[1][0]}


def alone(grid):
    return Domain(grid, MPI.COMM_SELF)


def serial_operator(locator, rows):
    return ObservationOperator(alone(locator.grid), locator, rows)
