"""What a job would cost on any number of ranks, counted from its real decomposition without running it."""

from dataclasses import dataclass

import numpy as np

from oceanvar.arrays import Array
from oceanvar.benchmarks.load import Load
from oceanvar.benchmarks.sizing import disk_bytes, subdomain_bytes
from oceanvar.calibration.lengths import shortened_near_land
from oceanvar.calibration.parameterised import horizontal_lengths
from oceanvar.config.settings import RunSettings
from oceanvar.diffusion.horizontal import step_polynomial
from oceanvar.diffusion.stencil import StencilMaker, eigenvalue_bound
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.grid.halo import halo_points
from oceanvar.grid.partition import Box, balanced_boxes, owners
from oceanvar.parallel.layout import choose_groups
from oceanvar.parallel.mpi import MPI


@dataclass
class Projection:
    """Messages and bytes are those of one application of B to T and Su, for the rank that receives most."""

    ranks: int
    groups: int
    subdomains: int
    smallest_side: int
    member_imbalance: float
    """The members of the busiest group, over the mean."""
    wet_imbalance: float
    """The wet points of the largest subdomain, over the mean."""
    memory_bytes: float
    cycle_disk_bytes: float
    checkpoint_bytes: float
    sweeps: int
    messages: int
    message_bytes: int
    redundant_work: float
    """Sweeps over halo points, as a part of those over owned points."""
    efficiency: float
    """The useful sweeps of the mean rank, over all those of the busiest. It leaves out the time of messages."""


def project(settings: RunSettings, grid: Grid, ranks: int, load: Load | None = None) -> Projection:
    """The job on `ranks`, with the parameterised length-scales. It never communicates."""
    covariance, members = settings.covariance, settings.ensemble.members + 1
    groups = choose_groups(ranks, members, settings.ensemble.groups)
    boxes, busiest = balanced_boxes(grid, ranks // groups), -(-members // groups)
    sweeps, solves = _sweeps(settings, grid)
    fused = covariance.solver == "fused"
    owner, width = owners(grid, boxes), sweeps if fused else 1
    wet = np.array([grid.bottom_level[box.slices].sum() for box in boxes], float)
    neighbours, columns, points, extra = np.array(
        [_halo(grid, owner, rank, box, width) for rank, box in enumerate(boxes)]
    ).T
    if fused:  # all levels of a column go in one message, once a solve
        messages, sent = neighbours.max(), columns.max() * grid.shape[0] * covariance.dtype(0).itemsize
    else:
        messages, sent = neighbours.max() * sweeps * grid.bottom_level.max(), points.max() * sweeps * 8
    return Projection(
        ranks,
        groups,
        len(boxes),
        min(min(box.shape) for box in boxes),
        busiest * groups / members,
        float(wet.max() / wet.mean()),
        max(
            subdomain_bytes(
                settings, grid, boxes, busiest, settings.model.name != "nemo", load or Load(), ranks
            )
        ),
        *disk_bytes(settings, grid),
        sweeps,
        int(messages * solves),
        int(sent * solves),
        float(extra.sum() / wet.sum()),
        float(wet.mean() / (wet + extra).max() * members / (busiest * groups)),
    )


def _sweeps(settings: RunSettings, grid: Grid) -> tuple[int, int]:
    """Those of one solve for T at the surface, where the scales are longest, and the solves in B for T and Su."""
    covariance, whole = settings.covariance, Domain(grid, MPI.COMM_SELF)
    # Away from the Equator the Rossby radius is near its lower bound, so no state is needed.
    lengths = horizontal_lengths(whole, "temperature", np.zeros(grid.shape[1:]), covariance.parameterised)
    kappa11, kappa22 = (
        covariance.kappa_per_square_length(2) * x[0] ** 2
        for x in shortened_near_land(whole, lengths, 1, np.float64)
    )
    repeats = covariance.steps // 2 if covariance.correlation == "nested" else 1
    polynomial, passes = step_polynomial(
        eigenvalue_bound(StencilMaker(whole, 1)(0, kappa11, kappa22, False)), repeats, covariance
    )
    return len(polynomial.sweeps), 2 * covariance.steps // repeats * passes


def _halo(grid: Grid, owner: Array, rank: int, box: Box, width: int) -> tuple[int, int, int, float]:
    """A halo's other ranks, their wet columns and points, and its wet points by their share of the sweeps."""
    places, points, _ = halo_points(grid.topology, box, width, "T")
    levels = grid.bottom_level.reshape(-1)[points]
    j, i = np.divmod(places, box.shape[1] + 2 * width)
    ring = np.maximum.reduce(
        [width - j, j - width - box.shape[0] + 1, width - i, i - width - box.shape[1] + 1]
    )
    remote = (levels > 0) & (owner[points] != rank)
    share = np.where(ring > 0, 1 - ring / width, 0)
    return (
        np.unique(owner[points[remote]]).size,
        int(remote.sum()),
        int(levels[remote].sum()),
        float(levels @ share),
    )
