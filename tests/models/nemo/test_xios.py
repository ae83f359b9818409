"""XIOS's real output is understood from its XML, and each run writes only what is needed."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import cftime
import f90nml
import gsw
import netCDF4
import numpy as np
import pytest

from oceanvar import load_grid
from oceanvar.commands.prepare import prepare
from oceanvar.commands.run import run
from oceanvar.dates import Window
from oceanvar.errors import InputError, ModelError
from oceanvar.models.nemo import process
from oceanvar.models.nemo.means import read_means
from oceanvar.ocean.seawater import converted
from oceanvar.ocean.state import mask_of
from tests import stand_in
from tests.nemo_cases import observe, read, settings_of, stand_in_case
from tests.observations.small_files import write_netcdf

WINDOW = Window.of_days(cftime.datetime(2020, 1, 29, calendar="standard"), 5)
JANUARY = Window.of_days(WINDOW.start, 3)
WEIGHTED = '<field field_ref="{0}" name="{1}" operation="instant" freq_op="1d"> @{0}_e3t / @e3t </field>'
SEA_LEVEL = """<field field_ref="ssh" name="zos"/><field field_ref="ssh" name="e3t" operation="maximum"/>"""


def sample(data, folder, kind, fields, frequency="1d", within=""):
    """A folder with one of the samples, under XML that defines its `fields`."""
    shutil.copytree(data / "nemo/xios2" / kind, folder / within, dirs_exist_ok=True)
    (folder / within).chmod(0o755)
    (folder / "files.xml").write_text(
        f'<file_definition name="./{within}/@expname@_@freq@_@startdate@_@enddate@">'.replace("//", "/")
        + f'<file_group output_freq="{frequency}"><file id="file1" name_suffix="_grid_T">{fields}</file></file_group>'
        + "</file_definition>"
    )
    return load_grid(data / "nemo/xios2/mesh_mask.nc")


def stored(paths, name):
    """The records of files, end to end."""
    return np.concatenate([netCDF4.Dataset(path)[name][:].filled(0) for path in sorted(paths)]).astype(float)


@pytest.mark.mpi
def test_pieces_with_several_domains_are_joined(data):
    folder = data / "nemo/xios2"
    domain = load_grid(folder / "mesh_mask.nc")
    fields = read_means(folder / "pieces", domain, WINDOW, WINDOW).fields
    for variable, name in {"temperature": "votemper", "salinity": "vosaline", "ssh": "sossheig"}.items():
        whole = np.concatenate(stored((folder / "pieces").iterdir(), name), axis=-2)
        found, wet = domain.gather(fields[variable]), domain.gather(mask_of(domain, variable))
        assert np.array_equal(found, whole * wet)


def test_a_lost_piece_is_refused(data, tmp_path):
    domain = sample(data, tmp_path, "pieces", '<field field_ref="toce" name="votemper"/>', "5d")
    next(tmp_path.glob("*_0000.nc")).unlink()
    with pytest.raises(InputError, match="a piece is missing"):
        read_means(tmp_path, domain, WINDOW, WINDOW)


def test_split_files_in_a_subfolder_make_one_series(data, tmp_path):
    fields = WEIGHTED.format("toce", "thetao") + WEIGHTED.format("soce", "so") + SEA_LEVEL
    domain = sample(data, tmp_path, "split", fields, within="means")
    mean = read_means(tmp_path, domain, WINDOW, JANUARY)
    assert mean.fields.keys() == {"temperature", "salinity", "ssh"} and not mean.doubts
    expected = stored((tmp_path / "means").iterdir(), "thetao")[:3].mean(axis=0) * domain.mask()
    np.testing.assert_allclose(mean.fields["temperature"], expected, atol=1e-12)
    next(tmp_path.glob("means/*0131.nc")).unlink()
    assert not read_means(tmp_path, domain, WINDOW, JANUARY).fields


@pytest.mark.parametrize("listed", ["both", "potential", "no XML"])
def test_teos10_means_are_converted_once(data, tmp_path, listed):
    fields = '<field field_ref="toce_pot" name="thetao"/>' + WEIGHTED.format("soce", "so")
    domain = sample(
        data, tmp_path, "teos", fields + (WEIGHTED.format("toce", "bigthetao") if listed == "both" else "")
    )
    if listed == "no XML":
        (tmp_path / "files.xml").unlink()
    mean = read_means(tmp_path, domain, WINDOW, JANUARY, "conservative").fields
    own = {
        name: stored(tmp_path.glob("*.nc"), name)[:3].mean(axis=0) for name in ("thetao", "bigthetao", "so")
    }
    wet = domain.mask()
    assert np.abs(own["thetao"] - own["bigthetao"])[wet].max() > 0.02
    np.testing.assert_allclose(mean["salinity"][wet], own["so"][wet], atol=1e-9)
    np.testing.assert_allclose(
        mean["temperature"][wet], gsw.CT_from_pt(own["so"], own["thetao"])[wet], atol=2e-3
    )
    if listed == "potential":
        product = converted(domain, mean, "conservative", "potential")["temperature"]
        np.testing.assert_allclose(product[wet], own["thetao"][wet], atol=1e-9)


FIELDS = {"toce": "tn", "soce": "sn", "ssh": "sshn", "uoce": "un", "voce": "vn", "iceconc": "sshn"}
XML = """<?xml version="1.0"?>\r\n<simulation><context id="nemo"><!-- <file name="old"/> é -->
<field_definition operation="average">{definitions}</field_definition>
<file_definition src="./xml/files.xml"/></context></simulation>"""
FILES = """<file_definition name="@expname@_@freq@"><!-- <file id="none"/> -->\r
<file_group output_freq="{frequency}" enabled=".TRUE.">
  <file id="file1" name_suffix="_grid_T" enabled='true'>
    <field field_ref="toce" name="a"/><field field_ref="soce"/></file>
  <file id="file2" name="diagnostics/mixing"><field field_ref="ssh" operation="maximum"/></file>
</file_group></file_definition>"""


def with_xios(data, folder, monkeypatch, frequency="12h"):
    """The stand-in, with an XIOS that writes each enabled file. A record is the restart's field plus its number."""
    case, own = stand_in_case(data, folder, "4.2"), folder / "my nemo é"
    (own / "xml").mkdir()
    (own / "iodef.xml").write_text(
        XML.format(definitions="".join(f'<field id="{each}"/>' for each in FIELDS))
    )
    (own / "xml/files.xml").write_bytes(FILES.format(frequency=frequency).encode())

    def launch(command, run, *limits):
        stand_in.main(Path(run), command[-1])
        seconds = 3600 * f90nml.read(run / "namelist_cfg")["namrun"]["nn_itend"]
        for file in ElementTree.parse(run / "xml/files.xml").iter("file"):
            if file.get("enabled") != ".FALSE.":
                every = file.get("output_freq", frequency)
                length = int(every[:-1]) * {"s": 1, "h": 3600, "d": 86400}[every[-1]]
                numbers = np.arange(seconds // length)
                variables = {
                    "time_counter_bounds": ("t two", length * (numbers[:, None] + np.array([0.0, 1])))
                }
                for field in file:
                    values = read(run / "restart.nc", FIELDS[field.get("field_ref")])
                    dimensions = "time_counter z y x" if values.ndim == 3 else "time_counter y x"
                    records = np.array([values + number for number in numbers])
                    variables[field.get("name", field.get("field_ref"))] = (dimensions, records)
                write_netcdf(run / f"{file.get('name', f'TRI_{every}_grid_T')}.nc", variables)

    monkeypatch.setattr(process, "launch", launch)
    return case


def written(folder):
    found = {path.relative_to(folder).as_posix() for path in folder.rglob("*.nc") if not path.is_symlink()}
    return {name for name in found if any(word in name for word in ("grid_T", "mixing", "means"))}


def test_only_a_kept_members_last_run_leaves_output(data, tmp_path, monkeypatch):
    case = with_xios(data, tmp_path, monkeypatch)
    before = (tmp_path / "my nemo é/xml/files.xml").read_bytes()
    run(settings_of(case, ensemble={"members": 1}, products={"period": "day"}))
    kept = {"member-00/update/TRI_12h_grid_T.nc", "member-00/update/diagnostics/mixing.nc"}
    assert written(tmp_path / "out/cycles/20200103T0000") == kept
    assert (tmp_path / "my nemo é/xml/files.xml").read_bytes() == before
    with netCDF4.Dataset(tmp_path / "out/products/daily/2020-01-03.nc") as file:
        assert "approximations" not in file.ncattrs()


def test_a_window_whose_data_are_all_rejected_still_has_its_output(data, tmp_path, monkeypatch):
    case = with_xios(data, tmp_path, monkeypatch)
    wild = observe(tmp_path / "wild.csv", case["grid"]["file"], case["state"]["file"], {"sss": -20})
    (cycle,) = run(settings_of(case, observations=[{"files": str(wild)}]))["cycles"]
    assert cycle["observations"]["sss"]["used"] == 0
    assert "member-00/update/TRI_12h_grid_T.nc" in written(tmp_path / "out/cycles/20200103T0000")


def test_a_mean_that_would_span_two_periods_gets_shorter_ones_beside_it(data, tmp_path, monkeypatch):
    case = with_xios(data, tmp_path, monkeypatch, "2d")
    run(settings_of(case, window_days=2, assimilate=False, products={"period": "day"}))
    first, second = (read(tmp_path / f"out/products/daily/2020-01-0{day}.nc", "thetao") for day in (3, 4))
    np.testing.assert_allclose((second - first)[first != 0], 1, atol=1e-5)
    assert "member-00/forecast/TRI_2d_grid_T.nc" in written(tmp_path / "out/cycles/20200103T0000")


@pytest.mark.parametrize("frequency", ["1mo", "1y", "1d", "5h"])
def test_output_that_does_not_fit_the_window_is_refused(data, tmp_path, monkeypatch, frequency):
    case = with_xios(data, tmp_path, monkeypatch, frequency)
    with pytest.raises(InputError, match=rf"file1 \({frequency}\).*model\.accept: \[output_freq\]"):
        prepare(settings_of(case))


def test_without_xios_nemo_writes_history_only_where_it_is_needed(data, tmp_path):
    case, own = stand_in_case(data, tmp_path, "4.2"), tmp_path / "my nemo é"
    reference = stand_in.defaults("4.2")
    reference["namrun"]["nn_write"] = 48
    f90nml.write(reference, own / "namelist_ref", force=True)
    daily = {"assimilate": False, "products": {"period": "day"}}
    for changes, steps in (({}, -1), ({"assimilate": False}, None), (daily, 24)):
        (folder,) = prepare(settings_of(case, changes, window_days=2), overwrite=True)
        assert f90nml.read(folder / "namelist_cfg")["namrun"].get("nn_write") == steps


def test_xios_is_quoted(tmp_path):
    error = (
        'In file "field.cpp", function "void xios::CField::check()",  line 12 -> No grid is defined for toce.'
    )
    with pytest.raises(ModelError, match=r'status 134 at step 0\. XIOS said "No grid is defined for toce'):
        process.launch(["sh", "-c", 'echo "$0"; exit 134', error], tmp_path, 1)
