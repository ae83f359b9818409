import numpy as np
import pytest

from oceanvar.observations.screening.background import screen
from oceanvar.observations.screening.settings import ScreeningSettings
from oceanvar.observations.table import Observations, Reason
from tests.observations.made_up import table


def run(rows, equivalents=0.0, sd=0.04, ice=0.0, mdt=0.0, **settings):
    arrays = (None if x is None else np.full(len(rows), x, float) for x in (equivalents, sd, ice, mdt))
    return screen(rows, *arrays, ScreeningSettings(**settings))


def sla(values, **columns):
    return table("sla", 0, 0, value=values, error=0.03, **columns)


def test_reasons():
    rows = table([0, 0, 0, 0, 2, 2, 3, 4, 0], 0, 0, value=[2.4, -2.6, 0, 9, 0, 0, 0, 1, 0], error=0.3)
    rows.reason[3], rows.error[7] = Reason.land, 0.01
    equivalents, ice = [0, 0, np.nan, np.nan, 0, 0, 0, 0, 0], [0, 0, 0, np.nan, 0.1, 0.2, 0.2, 0, 1]
    screened, _ = run(rows, equivalents, [0.4] * 7 + [0.01, 0.4], ice)
    assert [Reason(reason).name for reason in screened.reason] == [
        *["used", "background_check", "no_model_value", "land", "used"],
        *["under_ice", "under_ice", "used", "used"],
    ]
    assert rows.used.sum() == 8
    assert run(rows, background_check=None)[0].used.sum() == 8
    assert len(run(Observations.empty())[0]) == 0


def test_sla_needs_a_mean_dynamic_topography():
    rows = table([3, 3, 2], 0, 0, value=0.1, error=0.1)
    assert run(rows, mdt=None)[0].reason.tolist() == [Reason.no_mdt, Reason.no_mdt, 0]
    screened, background = run(rows, 0.3, mdt=[np.nan, 0.25, np.nan])
    assert screened.reason.tolist() == [Reason.no_mdt, 0, 0]
    assert background[1:] == pytest.approx([0.05, 0.3])


@pytest.mark.parametrize("datum", [0.0, 1.6, -40.0])
def test_each_missions_offset_comes_from_its_accepted_data_whatever_the_datum(datum):
    random = np.random.default_rng(0)
    mission, wild = np.arange(1000) % 2, np.arange(1000) < 300
    values = 0.05 * random.normal(size=1000) + 0.3 * mission + 2.0 * wild
    ice = np.arange(1000) >= 900
    screened, background = run(sla(values + 0.1 * ice, platform=mission), ice=ice, mdt=datum)
    assert np.array_equal(screened.used, ~wild & ~ice)
    for n in (0, 1):
        assert background[mission == n] == pytest.approx(values[screened.used & (mission == n)].mean())


def test_a_lone_observation_is_not_cancelled_by_its_own_offset():
    screened, background = run(sla(0.1))
    assert screened.used.all()
    assert background == 0
    # Beside a mission with enough data it takes that one's offset, but never another source's.
    rows = sla([0.2] * 30 + [0.3, 0.1], platform=[b"a"] * 30 + [b"b", b"a"], source=[0] * 31 + [1])
    assert run(rows)[1] == pytest.approx([0.2] * 31 + [0])
    assert not run(rows, sla_offset=False)[1].any()
