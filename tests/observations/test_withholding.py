import numpy as np
import pytest

from oceanvar.config.loading import load_settings
from oceanvar.errors import InputError
from oceanvar.ingest.sources import read_window
from oceanvar.parallel.mpi import MPI
from oceanvar.store.record import write_record
from tests.jobs import configure


def settings_with(tmp_path, **source):
    rows = [
        f"temperature,2025-01-01T12:00,{cast},{ship / 10},{depth},10,{f'ship{ship}' * (ship > 0)}"
        for ship in range(201)
        for cast in range(3 if ship else 50)
        for depth in (10, 20)
    ]
    path = tmp_path / "seen.csv"
    path.write_text("\n".join(["variable,time,longitude,latitude,depth,value,platform", *rows, ""]))
    source = {"files": str(path), "name": "ships", "withhold": 0.2} | source
    return load_settings(configure(tmp_path / "run", twin=None, observations=[source]))


def test_whole_platforms_go_to_a_passive_source_by_the_seed(tmp_path):
    chosen = []
    for seed in (1, 2):
        settings = settings_with(tmp_path, withhold_seed=seed)
        assert [(x.name, x.passive) for x in settings.observations] == [
            ("ships", False),
            ("ships-withheld", True),
        ]
        table = read_window(settings.observations, settings.first_window, MPI.COMM_SELF).observations
        assert len(table) == 1300
        kept, withheld = (set(table.platform[table.source == number]) for number in (0, 1))
        assert kept & withheld == {b""} and 25 < len(withheld) < 55
        assert not np.intersect1d(*(table.cast[table.source == number] for number in (0, 1))).size
        chosen.append(withheld)
    assert chosen[0] != chosen[1]
    write_record(tmp_path / "config.yaml", settings, "run")
    assert load_settings(tmp_path / "config.yaml").observations == settings.observations


def test_the_folds_withhold_every_row_once(tmp_path):
    folds = []
    for fold in range(5):
        settings = settings_with(tmp_path, withhold_fold=fold)
        table = read_window(settings.observations, settings.first_window, MPI.COMM_SELF).observations
        withheld = table[table.source == 1]
        folds.append(set(zip(withheld.longitude, withheld.latitude, withheld.depth, strict=True)))
    assert all(150 < len(rows) < 370 for rows in folds)
    assert sum(map(len, folds)) == len(set.union(*folds)) == 1300


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"withhold_fold": 5}, "the last `withhold_fold` is 4"),
        ({"withhold": 0.3, "withhold_fold": 3}, "the last `withhold_fold` is 2"),
        ({"withhold": None, "withhold_fold": 1}, "needs `withhold`"),
        ({"withhold": None, "withhold_seed": 2}, "needs `withhold`"),
    ],
)
def test_a_fold_that_does_not_exist_is_refused(tmp_path, source, message):
    with pytest.raises(InputError, match=message):
        settings_with(tmp_path, **source)


def test_a_passive_source_has_nothing_to_withhold(tmp_path):
    with pytest.raises(InputError, match="a source that is assimilated"):
        settings_with(tmp_path, passive=True)
