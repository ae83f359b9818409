"""Small oceans for the built-in model's tests."""

import cftime
import numpy as np

from oceanvar.dates import Window
from oceanvar.grid.domain import Domain
from oceanvar.models.builtin.model import BuiltinModel
from oceanvar.models.builtin.settings import BuiltinSettings
from oceanvar.models.forcing.anomaly import ForcingAnomaly
from oceanvar.models.forcing.settings import ForcingSettings
from oceanvar.models.forcing.surface import Forcing
from oceanvar.ocean.state import VARIABLES, zero_state
from oceanvar.parallel.mpi import MPI

NEW_YEAR = cftime.datetime(2025, 1, 1, calendar="standard")


def days(count):
    return Window.of_days(NEW_YEAR, count)


def alone(grid):
    return Domain(grid, MPI.COMM_SELF)


def model_on(domain, climate="none", **settings):
    forcing = Forcing(domain, ForcingSettings(climate=climate), "standard")
    return BuiltinModel(domain, BuiltinSettings(**settings), forcing)


def layered(domain, surface=20.0, lapse=0.05, **changes):
    """Flat layers at rest, cooling by `lapse` K/m."""
    fields = zero_state(domain)
    fields["temperature"] += surface - lapse * domain.grid.gdept_1d[:, None, None]
    fields["salinity"] += 35
    return fields | {name: fields[name] * 0 + value for name, value in changes.items()}


def noise(domain, seed=0, **sizes):
    """White noise that is the same on any layout."""
    random, shape = np.random.default_rng(seed), domain.grid.shape
    return {
        name: domain.local(size * random.normal(size=shape if VARIABLES[name].has_levels else shape[1:]))
        for name, size in sizes.items()
    }


def steady(domain, **fluxes):
    fields = {name: np.full(domain.shape[1:], value) for name, value in fluxes.items()}
    return ForcingAnomaly(fields, fields)


def content(domain, state, values):
    """The integral of `values` over the water, whose cells stretch with the surface."""
    e3 = np.array([domain.thickness(k) for k in range(domain.shape[0])])
    stretch = 1 + state["ssh"] / np.maximum(e3.sum(axis=0), 1e-9)
    return domain.sum(values * e3 * stretch * domain.area)
