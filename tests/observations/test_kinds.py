from typing import get_args

import numpy as np
import pytest

from oceanvar.covariance.balance import CONTROL, Balance
from oceanvar.covariance.settings import BalanceSettings
from oceanvar.grid.domain import Domain
from oceanvar.grid.generate import basin
from oceanvar.ingest.csv_columns import ROLES
from oceanvar.observations.kinds import KINDS, Observed, VariableName
from oceanvar.observations.screening.settings import ErrorSettings
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import VARIABLES
from oceanvar.ocean.stratification import Stratification
from oceanvar.ocean.vectors import random_fields
from oceanvar.parallel.mpi import MPI
from oceanvar.parallel.noise import Noise
from tests.states import stratified


def test_stored_numbers_keep_their_meaning():
    assert [kind.name for kind in Observed][:5] == ["temperature", "salinity", "sst", "sla", "sic"]
    assert list(KINDS) == list(range(len(Observed)))
    assert get_args(VariableName) == tuple(Observed.__members__)


@pytest.mark.parametrize("observed", Observed, ids=lambda observed: observed.name)
def test_every_kind_has_an_error_a_column_and_a_field(observed):
    kind = KINDS[observed]
    assert np.ndim(getattr(ErrorSettings(), observed.name)) == (2 if kind.profiled else 0)
    assert observed.name in ROLES
    assert set(kind.fields) <= set(VARIABLES)


def test_each_kind_lists_the_control_variables_that_the_balance_gives_it():
    domain = Domain(basin(5.0, levels=4), MPI.COMM_SELF)
    background = Stratification(domain, stratified(domain), Seawater("potential"))
    balance = Balance(background, BalanceSettings())
    for kind in KINDS.values():
        reached = balance.adjoint(random_fields(domain, kind.fields, Noise(0)))
        assert set(kind.controls) == set(reached) <= set(CONTROL)
