import numpy as np
import pytest

import oceanvar
from oceanvar.diffusion.petsc import have_petsc


@pytest.fixture(scope="module")
def ocean():
    domain = oceanvar.load_grid(generate="tripolar", degrees=15, levels=6)
    return domain, oceanvar.load_state(domain)


@pytest.mark.parametrize("solver", ["fused", *["petsc"] * have_petsc()])
def test_nan_on_land_is_harmless(ocean, solver):
    domain, state = ocean
    clean = {"temperature": 1.0 * domain.mask()}
    expected = oceanvar.build_covariance(domain, state, solver=solver).apply(clean)
    as_read = {name: np.where(domain.mask(), state[name], np.nan) for name in ("temperature", "salinity")}
    b = oceanvar.build_covariance(domain, state | as_read, solver=solver)
    for given in (
        np.where(domain.mask(), 1.0, np.nan),
        np.ma.array(np.ones(domain.shape), mask=~domain.mask()),
    ):
        np.testing.assert_equal(b.apply({"temperature": given}), expected)
    np.testing.assert_equal(b.apply(clean), expected)


@pytest.mark.mpi
def test_bad_fields_are_refused_on_every_rank_and_leave_b_whole(ocean):
    domain, state = ocean
    b = oceanvar.build_covariance(domain, state)
    whole = np.zeros(domain.grid.shape)
    whole[(0, *np.argwhere(domain.grid.wet)[0])] = np.nan
    for fields, words in [
        ({"temp": state["temperature"]}, "`temp` is not a field"),
        ({"temperature": state["ssh"]}, "has the shape"),
        ({"temperature": domain.local(whole)}, "not finite at 1 point"),
    ]:
        with pytest.raises(oceanvar.InputError, match=words):
            b.apply(fields)
    assert np.isfinite(b.apply({"temperature": state["temperature"]})["temperature"]).all()


@pytest.mark.parametrize(
    "settings",
    [
        {"variances": "hybrid"},
        {"variances": "adaptive"},
        {"tensor": "ensemble"},
        {"tensor": "vertical"},
        {"localised": {}},
        {"full_tensor": True},
        {"valid_at": "middle"},
        {"climatology": "climatology.nc"},
        {"petsc_options": {"pc_type": "jacobi"}},
    ],
    ids=str,
)
def test_settings_that_would_leave_the_parameterised_b_are_refused(ocean, settings):
    with pytest.raises(oceanvar.InputError, match=next(iter(settings))):
        oceanvar.build_covariance(*ocean, **settings)
