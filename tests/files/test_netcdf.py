import netCDF4
import numpy as np
import pytest

from oceanvar.errors import InputError
from oceanvar.files.netcdf import open_netcdf

KINDS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]


def make(path, kind, record_variables):
    with netCDF4.Dataset(path, "w", format=kind) as dataset:
        dataset.title = "odd"
        dataset.createDimension("time", None)
        dataset.createDimension("x", 3)
        dataset.createVariable("fixed", "f8", ("x",))[:] = 1
        for n in range(record_variables):
            # Three shorts are padded between records, unless they are the only record variable.
            variable = dataset.createVariable(f"record{n}", "f4" if n else "i2", ("time", "x"))
            variable.levels = np.int16([1, 2, 3])
            variable[:] = np.ones((4, 3))
    return path


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("record_variables", [0, 1, 2])
def test_a_whole_file_opens_and_one_cut_anywhere_does_not(tmp_path, kind, record_variables):
    path = make(tmp_path / "é a.nc", kind, record_variables)
    with open_netcdf(path) as dataset:
        assert dataset["fixed"][:].tolist() == [1, 1, 1]
    whole = path.read_bytes()
    for length in {*range(4, len(whole), len(whole) // 23), len(whole) - 1}:
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"é a\.nc.*truncated"), open_netcdf(path):
            pass


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "no such file"), (b"", "empty"), (b"<html>404</html>", "not a NetCDF")]
)
def test_the_cause_is_named(tmp_path, content, cause):
    path = tmp_path / "a.nc"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.nc.*{cause}"), open_netcdf(path):
        pass


def test_damage_found_while_reading_names_the_file(tmp_path):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.createDimension("x", 20000)
        dataset.createVariable("v", "f8", ("x",), zlib=True)[:] = np.random.default_rng(0).random(20000)
    whole = path.read_bytes()
    path.write_bytes(whole[:60000] + bytes(2000) + whole[62000:])
    with pytest.raises(InputError, match=r"a\.nc.*damaged"), open_netcdf(path) as dataset:
        dataset["v"][:]
