"""Under TEOS-10, the first state, H, the feedback and the products mean the same water."""

import gsw
import netCDF4
import numpy as np
import pytest

import oceanvar
from oceanvar.observations.kinds import Observed
from oceanvar.observations.table import Reason
from oceanvar.parallel.failing import on_root
from oceanvar.parallel.mpi import MPI
from tests.lonlat_files import write_lonlat
from tests.observations.small_files import read_with, write_csv
from tests.still_model import run_still

PLACES = [(-160, 40, 1800), (-160, 40, 0), (-30, 30, 300), (0, 88, 100), (170, -62, 1500)]


def uniform_ocean(folder, temperature, salinity, salinity_fault=0.0):
    """Settings for a climatology of one water, and for perfect observations of it."""
    fields = {"thetao": (temperature, {"units": "degC"}), "so": (salinity, {"units": "1e-3"})}
    state = write_lonlat(folder / "climatology.nc", fields, depth=[0.0, 6000.0])
    values = {"temperature": temperature, "salinity": salinity + salinity_fault}
    rows = [f"{name},2025-01-01T12:00,{x},{y},{z},{values[name]}," for name in values for x, y, z in PLACES]
    rows += [
        f"{name},2025-01-01T12:00,-150,0,,{value},"
        for name, value in (("sst", temperature), ("sss", salinity))
    ]
    rows.append(f"sst,2025-01-01T12:00,20,10,,{temperature},")  # on land
    seen = write_csv(folder / "seen.csv", *rows)
    return {
        "temperature": "conservative",
        "state": {"file": str(state)},
        "observations": [{"files": str(seen)}],
    }


@pytest.mark.parametrize(("temperature", "salinity"), [(2.0, 34.6), (20.0, 7.0), (34.0, 41.0)])
def test_one_water_is_the_same_in_the_state_the_observations_and_the_products(
    tmp_path, temperature, salinity
):
    settings = uniform_ocean(tmp_path, temperature, salinity)
    table, entries = run_still(tmp_path / "out", **settings, products={"period": "day"})
    assert table.used.sum() == 12
    np.testing.assert_allclose(table.value[table.used], entries["Hx"][table.used], atol=2e-3)

    deep = table[(table.depth == 1800) & (table.variable == Observed.salinity)]
    assert deep.value == pytest.approx(gsw.SA_from_SP(salinity, gsw.p_from_z(-1800, 40), -160, 40))
    with netCDF4.Dataset(tmp_path / "out/products/daily/2025-01-01.nc") as file:
        np.testing.assert_allclose(file["so"][:].compressed(), salinity, atol=1e-5)
        np.testing.assert_allclose(file["thetao"][:].compressed(), temperature, atol=1e-4)
    for path in (tmp_path / "out/cycles").glob("*/member-00/*fb.nc"):
        again, _ = read_with(path)
        is_warmth = np.isin(again.variable, (Observed.temperature, Observed.sst))
        np.testing.assert_allclose(again.value, np.where(is_warmth, temperature, salinity), atol=1e-5)


@pytest.mark.mpi
def test_a_rejected_salinity_leaves_its_temperature_alone(mpi_tmp_path):
    world = MPI.COMM_WORLD
    settings = on_root(world, lambda: uniform_ocean(mpi_tmp_path, 27.0, 35.0, salinity_fault=-15))
    table, entries = run_still(mpi_tmp_path / "out", comm=world, **settings)
    assert (table.reason[table.variable == Observed.salinity] == Reason.background_check).all()
    rows = table.variable == Observed.temperature
    np.testing.assert_allclose(table.value[rows], entries["Hx"][rows], atol=1e-4)


def test_a_state_that_oceanvar_wrote_is_converted_by_its_own_label(tmp_path):
    settings = uniform_ocean(tmp_path, 20.0, 7.0)
    run_still(tmp_path / "teos", **settings)
    written = tmp_path / "teos/cycles/20250101T0000/member-00/state.nc"
    domain = oceanvar.load_grid(generate="tripolar", degrees=10, levels=8, comm=MPI.COMM_SELF)
    assert oceanvar.load_state(domain, written)["temperature"][domain.mask()].min() > 20.7
    for kind in ("potential", "conservative"):
        table, entries = run_still(
            tmp_path / kind,
            **settings | {"temperature": kind, "state": {"file": str(written), "wrong_date": "warn"}},
        )
        np.testing.assert_allclose(table.value[table.used], entries["Hx"][table.used], atol=2e-3)
