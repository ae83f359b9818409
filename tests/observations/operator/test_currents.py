import functools
from dataclasses import replace

import numpy as np
import pytest

from oceanvar.dates import Window, from_seconds
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import tripolar
from oceanvar.grid.sphere import unit_vectors
from oceanvar.observations.kinds import Observed
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.operator.locator import Locator
from oceanvar.ocean.state import VARIABLES, mask_of
from oceanvar.ocean.vectors import adjoint_error, random_fields
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from tests.observations.made_up import alone, anywhere, globe, serial_operator, table
from tests.small_grids import flat_grid

AXIS = np.array([0.6, -0.64, 0.48])  # the flow turns about it, so it crosses the pole and the fold


@functools.cache
def globe_of(degrees, pivot):
    """A grid that is flooded north of 50°, but for the cells at its own two poles."""
    grid = tripolar(degrees, pivot=pivot, levels=4)
    half = grid.shape[2] // 2
    levels = np.where(grid.gphit > 50, 3, 0)
    levels[-1, [0, half - 1, half, -1]] = 0
    return Locator(replace(grid, bottom_level=levels, bottom_e3t=np.full(levels.shape, grid.e3t_1d[2])))


def turning(grid):
    """u and v of a solid rotation, along directions that are taken from the faces' ends."""
    corners = unit_vectors(*(grid.topology.extend(x, 1, "F") for x in (grid.glamf, grid.gphif)))
    here = corners[1:-1, 1:-1]
    fields = {}
    for name, side in (("u", here - corners[:-2, 1:-1]), ("v", corners[1:-1, :-2] - here)):
        place = unit_vectors(getattr(grid, f"glam{name}"), getattr(grid, f"gphi{name}"))
        normal = np.cross(side, place)
        normal /= np.linalg.norm(normal, axis=-1, keepdims=True) + 1e-300
        flow = (np.cross(AXIS, place) * normal).sum(axis=-1)
        # Nothing may read land or the fold's copies.
        usable = mask_of(alone(grid), name) & grid.topology.unique(VARIABLES[name].point)
        fields[name] = np.where(usable, flow, np.nan)
    return fields


def errors_in_open_water(locator, longitude, latitude):
    """The error of H's vector at the positions with no land among their corners, and those positions' j and i."""
    columns, _, home = locator.stencil(longitude, latitude)
    around = locator.grid.topology.extend(locator.grid.bottom_level > 0, 1)
    inland = ~(
        around[1:-1, 2:] & around[1:-1, :-2] & around[2:, 1:-1] & around[:-2, 1:-1] & around[1:-1, 1:-1]
    )
    clear = (home >= 0) & ~inland.take(columns).any(axis=1)
    longitude, latitude = longitude[clear], latitude[clear]
    flow = np.cross(AXIS, unit_vectors(longitude, latitude))
    squares = 0
    for name, axis in (("u", (longitude + 90, 0 * latitude)), ("v", (longitude, latitude + 90))):
        found = serial_operator(locator, table(name, longitude, latitude)).apply(turning(locator.grid))
        squares = squares + (found - (flow * unit_vectors(*axis)).sum(axis=1)) ** 2
    return np.sqrt(squares), *locator.indices(longitude, latitude)


@pytest.mark.parametrize("pivot", "TF")
def test_a_solid_rotation_is_found_over_the_fold_and_near_all_three_poles(pivot):
    positions = np.hstack([anywhere(20000, south=55), anywhere(200, south=89.5), [[0.0], [90.0]]])
    sizes = []
    for degrees in (4, 2):
        locator = globe_of(degrees, pivot)
        _, nj, ni = locator.grid.shape
        top_faces = np.stack([locator.grid.glamu[-4:].ravel(), locator.grid.gphiu[-4:].ravel()])
        error, j, i = errors_in_open_water(locator, *np.hstack([positions, top_faces]))
        on_fold = j > nj - 1.5
        from_poles = np.abs((i + ni / 4) % (ni / 2) - ni / 4)
        assert on_fold.sum() > 100
        assert from_poles[on_fold].min() < 3
        assert error.max() < 1e-4 * degrees**2, "of a speed of 1"
        sizes.append(np.sqrt(np.mean(error**2)))
    assert sizes[1] < sizes[0] / 3, "it is of second order"


def test_water_slips_along_a_coast_and_does_not_cross_it():
    levels = np.full((6, 6), 2)
    levels[:, 4:] = 0
    grid = flat_grid(6, 6, (10.0, 20.0), spacing=1e3, south=0, bottom_level=levels)
    domain, step = alone(grid), grid.glamt[0, 1]
    flow = {name: mask_of(domain, name) * np.array([1.0, 3.0, 0.0])[:, None, None] for name in "uv"}
    rows = table([Observed.u, Observed.v, Observed.v], 3.25 * step, 2.3 * step, [0, 0, 12.5])
    # A quarter of a cell from the coast, and halfway between the T points at 5 and 20 m.
    assert serial_operator(Locator(grid), rows).apply(flow) == pytest.approx([0.25, 1, 2], abs=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("pivot", "TF")
def test_currents_among_other_kinds_have_an_adjoint_and_the_same_bits_on_any_layout(pivot):
    locator, random = globe(pivot), np.random.default_rng(0)
    longitude, latitude = np.hstack([anywhere(500), anywhere(1500, 1, south=70)])
    depth = 4000 * random.random(2000) ** 3
    reason, home = locator.place(longitude, latitude, depth)
    rows = table(random.integers(0, len(Observed), 2000), longitude, latitude, depth)
    rows = rows[(reason == 0) & (locator.grid.depth.take(home) >= depth)]
    results = []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        domain = Domain(locator.grid, comm)
        h = ObservationOperator(domain, locator, rows)
        assert adjoint_error(domain, h, VARIABLES) < 1e-12
        fields = random_fields(domain, VARIABLES, Noise(0))
        values = h.gather(h.apply(fields))
        sampler = h.sampler(Window.of_days(from_seconds(0, "standard"), 1))
        sampler(0, 1, fields)
        np.testing.assert_array_equal(sampler.result(), values)
        tracers = h.subset(~rows.currents)
        np.testing.assert_array_equal(tracers.gather(tracers.apply(fields)), values[~rows.currents])
        results.append([values, domain.gather(h.adjoint(values[h.rows])["v"])])
    for serial, parallel in zip(*results, strict=True):
        np.testing.assert_array_equal(serial, parallel)
