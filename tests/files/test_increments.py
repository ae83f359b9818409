import cftime
import netCDF4
import numpy as np
import pytest

from oceanvar.dates import Window
from oceanvar.errors import OceanvarError
from oceanvar.files.grids import read_grid
from oceanvar.files.increments import write_increments, write_reference_level
from oceanvar.files.layouts import NemoLayout, layout_of
from oceanvar.files.reading import FieldReader, Wanted, read_field
from oceanvar.files.states import read_state
from oceanvar.grid.domain import Domain
from oceanvar.ocean.state import mask_of
from tests.files.editing import load
from tests.small_grids import rough_grid

WINDOW = Window.of_days(cftime.datetime(2020, 1, 3, calendar="standard"), 0.5)


def read_increments(path, domain):
    names = {"temperature": "t", "salinity": "s", "ssh": "eta", "sic": "seaice", "u": "u", "v": "v"}
    wanted = {variable: Wanted.variable(variable, f"bckin{name}") for variable, name in names.items()}
    return FieldReader(path, domain).read(wanted, np.float64)


@pytest.mark.mpi
@pytest.mark.parametrize("version", ["4.0.4", "4.2"])
def test_halos_copies_and_signs_are_those_of_nemos_own_fields(data, mpi_tmp_path, either_route, version):
    folder, path = data / f"nemo/nemo{version}/Tpivot", mpi_tmp_path / "increments.nc"
    domain, restart = Domain(read_grid(folder / "mesh_mask.nc")), folder / "TRI_00000048_restart.nc"
    fields = read_state(restart, domain)
    for name, point in (("temperature", "T"), ("u", "U"), ("v", "V")):
        fields[name][~(mask_of(domain, name) & domain.unique(point))] = np.nan
    write_increments(path, domain, fields, WINDOW, layout_of(restart, domain.grid))
    ours, theirs = load(path)[0], load(restart)[0]
    for increment, name in {"t": "tn", "s": "sn", "u": "un", "v": "vn", "eta": "sshn"}.items():
        np.testing.assert_array_equal(ours[f"bckin{increment}"][1], theirs[name][1], name)


@pytest.mark.parametrize("version", ["4.0.4", "4.2"])
def test_a_file_that_nemo_applied_is_written_again(data, tmp_path, version):
    folder = data / f"nemo/nemo{version}/Tpivot"
    domain, applied = (
        Domain(read_grid(folder / "mesh_mask.nc")),
        folder / "iau/assim_background_increments.nc",
    )
    layout, increment = layout_of(applied, domain.grid), read_increments(applied, domain)
    write_increments(tmp_path / "again.nc", domain, increment, WINDOW, layout)
    ours = load(tmp_path / "again.nc")[0]
    for name, (_, values) in load(applied)[0].items():
        assert (ours[name][1].shape, ours[name][1].dtype) == (values.shape, values.dtype)
        assert values.ndim or ours[name][1] == values
    assert all(
        np.array_equal(a, increment[n]) for n, a in read_increments(tmp_path / "again.nc", domain).items()
    )

    topography = read_field(folder / "slaReferenceLevel.nc", domain, "sossheig")
    write_reference_level(tmp_path / "mdt.nc", domain, topography, layout)
    ours, theirs = (
        load(path)[0]["sossheig"][1] for path in (tmp_path / "mdt.nc", folder / "slaReferenceLevel.nc")
    )
    np.testing.assert_array_equal(ours, theirs * load(folder / "mesh_mask.nc")[0]["tmask"][1][:, 0])


@pytest.mark.mpi
def test_an_f_pivot_file_follows_nemos_rules(mpi_tmp_path):
    domain, path = Domain(rough_grid("F")), mpi_tmp_path / "increments.nc"
    whole = np.random.default_rng(0).normal(size=domain.grid.shape).astype(np.float32)
    write_increments(path, domain, {"temperature": domain.local(whole)}, WINDOW, NemoLayout(halos=True))
    with netCDF4.Dataset(path) as file:
        assert file.dimensions[file["bckint"].dimensions[0]].isunlimited()
        assert file["bckint"].dtype == np.float32 and file["z_inc_datef"][...] == 20200103.12
        assert not any(file[f"bckin{name}"][...].filled(1).any() for name in ("s", "u", "v", "eta", "seaice"))
        stored = file["bckint"][0].filled(np.nan)
    np.testing.assert_array_equal(
        stored[:, :-1, 1:-1], whole * (np.arange(5)[:, None, None] < domain.grid.bottom_level)
    )
    np.testing.assert_array_equal(stored[..., [0, -1]], stored[..., [-2, 1]])
    np.testing.assert_array_equal(stored[:, -1], stored[:, -2, ::-1])


@pytest.mark.mpi
def test_nan_in_the_sea_is_never_handed_to_nemo(mpi_tmp_path):
    domain = Domain(rough_grid("T"))
    ssh = np.full(domain.shape[1:], np.nan if domain.comm.rank == 0 else 0.0)
    with pytest.raises(OceanvarError, match="bckineta is not finite"):
        write_increments(mpi_tmp_path / "increments.nc", domain, {"ssh": ssh}, WINDOW, NemoLayout())
    assert not list(mpi_tmp_path.iterdir())
