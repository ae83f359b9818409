import numpy as np
import pytest

from oceanvar.eda.assimilation import MemberAnalysis
from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.ranks import rank_counts
from oceanvar.eda.settings import EnsembleSettings
from oceanvar.grid.domain import Domain
from oceanvar.parallel.layout import Layout
from oceanvar.parallel.mpi import MPI
from tests.report.synthetic import FIRST, GRID, observations


def counts(departures, error, members, comm=MPI.COMM_SELF):
    """With a control of 10 °C, and members that are uniformly warmer by these amounts."""
    layout = Layout(comm, len(members) + 1, 2 - comm.size % 2)
    ensemble = Ensemble(layout, Domain(GRID, layout.space), EnsembleSettings(members=len(members)))
    backgrounds = {
        n: {"temperature": np.full(ensemble.domain.shape, 10.0 + [0, *members][n])} for n in layout.members
    }
    table = observations(len(departures), value=11 + departures, error=error)
    table = table[np.arange(len(table)) % layout.space.size == layout.space.rank]
    control = MemberAnalysis(table, {"Hx": np.full(len(table), 11.0)}) if 0 in backgrounds else None
    return rank_counts(ensemble, backgrounds, control, FIRST.start)["sst"]


@pytest.mark.mpi
def test_precise_observations_are_counted_between_the_members():
    departures = np.repeat([-2, -0.5, 0.5, 3], [1, 2, 3, 4])
    assert counts(departures, 1e-3, [1, -1, 0], MPI.COMM_WORLD) == [1, 2, 3, 4]


def test_the_histogram_is_flat_when_the_errors_are_right_and_a_u_when_too_small():
    departures = np.random.default_rng(0).normal(0, 2, 2000)
    assert counts(departures, 2, [0] * 4) == pytest.approx([400] * 5, abs=60)
    ends, *_, middle = counts(departures, 0.7, [0] * 4)[:3]
    assert ends > 3 * middle
