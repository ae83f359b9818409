from dataclasses import replace

import numpy as np
import pytest

from oceanvar.grid.domain import Domain
from oceanvar.observations.dealing import collected
from oceanvar.observations.screening.selection import Selector
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Observations, Reason
from oceanvar.parallel.mpi import MPI
from tests.observations.screening.test_selection import LOCATOR, rows_at, selector

DEPTHS, VALUES = np.array([50.0, 200.0, 650.0]), np.array([15.234, 11.568, 5.012])


def cast(number, i=8.0, value=VALUES, depth=DEPTHS, platform=b"float", time=36877.0):
    return rows_at("temperature", i, 8, depth, value=value, cast=number, platform=platform, time=time)


def joined(*casts):
    rows = Observations.concatenate(casts)
    return replace(rows, id=np.arange(len(rows), dtype="u8"))


@pytest.mark.parametrize(
    ("other", "used"),
    [
        ({"i": 8.004, "value": VALUES.round(2), "time": 36900.0}, 3),
        ({"i": 8.004, "value": VALUES.round(1), "time": 36000.0, "platform": b"renamed"}, 3),
        ({"value": VALUES + 0.2, "time": 36900.0}, 3),  # the same float, adjusted
        ({"i": 8.004, "value": VALUES + np.array([0.3, 0, 0]), "platform": b"ship"}, 6),
        ({"value": VALUES + 0.2, "time": 38677.0}, 6),
        ({"time": 38177.0}, 6),  # the same float on its way down
        ({"time": 36000.0}, 3),
        ({"i": 8.05}, 6),
        ({"time": 50000.0}, 6),
    ],
)
def test_a_copy_in_one_source_counts_once_and_a_true_neighbour_twice(other, used):
    chosen = selector().select(joined(cast(1), cast(2, **other)))
    assert chosen.used.sum() == used
    assert (chosen.reason == Reason.duplicate).sum() == 6 - used


def test_the_fuller_copy_is_kept_with_the_levels_that_only_the_other_has():
    depth = np.arange(10.0, 290, 10)
    full = cast(2, value=20 - 0.03 * depth, depth=depth)
    sparse = cast(1, 8.004, [18.5, 5.0], [50.0, 650.0], platform=b"other")
    deeper = replace(cast(2, value=30.0, depth=50.0), variable=np.ones(1, "i1"))
    chosen = selector().select(joined(sparse, full, deeper))
    assert [Reason(each).name for each in chosen.reason[:2]] == ["duplicate", "used"]
    assert Reason.duplicate not in chosen.reason[2:]


def test_a_steady_mooring_does_not_repeat_itself_but_its_copy_does():
    def mooring(platform, first):
        return [cast(first + n, platform=platform, time=600.0 * (n + 1)) for n in range(20)]

    keep_all = selector(series_hours=None)
    assert keep_all.select(joined(*mooring(b"a", 0))).used.all()
    assert keep_all.select(joined(*mooring(b"a", 0), *mooring(b"b", 20))).used.sum() == 60


@pytest.mark.mpi
def test_copies_in_neighbouring_cells_count_once_on_any_layout():
    casts = [cast(2 * n + side, n + 0.498 + 0.004 * side) for n in range(4, 12) for side in (0, 1)]
    world = MPI.COMM_WORLD
    mine = joined(*casts)[world.rank :: world.size]
    chosen = Selector(Domain(LOCATOR.grid), LOCATOR, ScreeningSettings()).select(mine)
    assert world.bcast(collected(world, chosen)).used.tolist() == ([True] * 3 + [False] * 3) * 8
