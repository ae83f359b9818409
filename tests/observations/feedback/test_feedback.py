import shutil
from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import xarray

from oceanvar.errors import InputError
from oceanvar.ingest.sources import read_observations
from oceanvar.observations.feedback.reading import match_feedback, read_feedback
from oceanvar.observations.feedback.writing import write_feedback
from oceanvar.observations.kinds import Observed
from oceanvar.observations.measurements import Measurements, identify, tabulate
from oceanvar.observations.table import Observations, Reason
from tests.observations.small_files import assert_same_table, seconds

KINDS = {"prof": "POTM", "sst": "SST", "sla": "SLA", "sic": "ICECONC"}


def table_of(*blocks):
    return identify(Observations.concatenate([tabulate(block, block.present()) for block in blocks]))[0]


@pytest.fixture
def table():
    """Every variable and reason, ragged casts, and depths that repeat."""
    random = np.random.default_rng(1)
    time = seconds("2020-01-03") + random.uniform(0, 86400, (20, 1))
    place = (
        time,
        random.uniform(-180, 180, (20, 1)),
        random.uniform(-80, 80, (20, 1)),
        random.integers(0, 6, (20, 8)) * 10.0,
    )
    values = np.where(
        random.random((len(Observed), 20, 8)) < 0.3, np.nan, random.uniform(0, 1, (len(Observed), 20, 8))
    )
    table = table_of(*(Measurements(v, values[v], *place, platform="Sentinel-6A") for v in Observed))
    return replace(
        table,
        error=np.where(random.random(len(table)) < 0.2, np.nan, random.random(len(table))),
        source=(table.cast % 3).astype(np.int16),
        reason=(random.integers(0, len(Reason), len(table)) * random.integers(0, 2, len(table))).astype(
            np.int8
        ),
    )


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_the_whole_table_comes_back(tmp_path, table, calendar):
    entries = {"Hx": np.where(table.used, table.value + 1, np.nan), "sigb": np.full(len(table), np.nan)}
    write_feedback(tmp_path, table, calendar, entries)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "profb.nc",
        "sicfb.nc",
        "slafb.nc",
        "sssfb.nc",
        "sstfb.nc",
        "velfb.nc",
    ]
    back, back_entries = read_feedback(tmp_path.iterdir(), calendar)
    assert_same_table(back, table)
    np.testing.assert_equal(
        back_entries, {name: values.astype(np.float32) for name, values in entries.items()}
    )


def test_nemos_rules_keep_exactly_the_used_rows(tmp_path, table):
    write_feedback(tmp_path, table, "standard", {"Hx": table.value})
    with netCDF4.Dataset(tmp_path / "profb.nc") as file:
        file.set_auto_mask(False)
        assert file["EXTRA"][:].tobytes() == b"TEMP    "
        assert file["VARIABLES"][:].tobytes() == b"POTM    PSAL    "
        assert set(file["OBSERVATION_QC"][:]) <= {1, 4}
        assert len(file.dimensions["N_OBS"]) == 20
        for variable, name in ((Observed.temperature, "POTM"), (Observed.salinity, "PSAL")):
            quality = (file["OBSERVATION_QC"][:] | file[f"{name}_QC"][:])[:, None]
            kept = (quality | file["DEPTH_QC"][:] | file[f"{name}_LEVEL_QC"][:]) & 4 == 0
            used = table[table.used & (table.variable == variable)]
            assert sorted(zip(file[f"{name}_OBS"][:][kept], file["DEPTH"][:][kept], strict=True)) == sorted(
                zip(used.value, used.depth, strict=True)
            )
    as_a_source = read_observations(tmp_path.iterdir())
    assert sorted(as_a_source.value[as_a_source.used]) == sorted(table.value[table.used])


@pytest.mark.parametrize(("ours", "accepted"), [("profb.nc", "prof_in.nc"), ("slafb.nc", "sla_in.nc")])
def test_the_files_have_all_that_a_file_that_nemo_accepted_has(data, tmp_path, table, ours, accepted):
    write_feedback(tmp_path, table, "standard", {})
    with (
        netCDF4.Dataset(tmp_path / ours) as file,
        netCDF4.Dataset(data / "nemo/obs_input" / accepted) as model,
    ):
        assert file["JULD_REFERENCE"][:].tobytes() == model["JULD_REFERENCE"][:].tobytes()
        for name, variable in model.variables.items():
            assert file[name].dimensions == variable.dimensions
            assert {"units", "long_name"} & set(variable.ncattrs()) <= set(file[name].ncattrs())


def test_nemo_gets_gregorian_days_in_any_calendar(tmp_path):
    first_of_march_2000 = (50 * 365 + 59) * 86400.0
    write_feedback(
        tmp_path, table_of(Measurements(Observed.sst, [1.0], first_of_march_2000, 0, 0)), "noleap", {}
    )
    with xarray.open_dataset(tmp_path / "sstfb.nc") as file:
        assert file["JULD"].values == np.datetime64("2000-03-01")


def test_one_long_cast_does_not_pad_all_the_others(tmp_path):
    moorings = Measurements(Observed.temperature, 5.0, np.arange(20000.0), 0, 0, 10)
    table = table_of(moorings, Measurements(Observed.salinity, 35.0, 0, 1, 1, np.arange(5000.0)))
    write_feedback(tmp_path, table, "standard", {})
    with netCDF4.Dataset(tmp_path / "profb.nc") as file:
        assert file["DEPTH"].size < 2.1e6
    assert_same_table(read_feedback(tmp_path.iterdir())[0], table)


def test_a_retry_with_no_rows_leaves_no_stale_file(tmp_path, table):
    write_feedback(tmp_path, table, "standard", {})
    write_feedback(tmp_path, Observations.empty(), "standard", {"Hx": np.empty(0)})
    assert not list(tmp_path.iterdir())


def test_a_later_format_is_refused(tmp_path, table):
    write_feedback(tmp_path, table, "standard", {})
    with netCDF4.Dataset(tmp_path / "sstfb.nc", "a") as file:
        file.format_version = 2
    with pytest.raises(InputError, match=r"sstfb\.nc.*format_version is 2"):
        read_feedback([tmp_path / "sstfb.nc"])


@pytest.mark.parametrize(
    "folder", ["nemo4.0.4/Tpivot/split_2x1", "nemo4.2/Fpivot/feedback_h0", "nemo5.0/Tpivot/feedback_h0"]
)
def test_nemos_output_is_matched_to_what_it_was_given(data, folder):
    outputs = sorted((data / "nemo" / folder).glob("*fb_fdbk_*.nc"))
    table, entries = match_feedback(sorted(data.glob("nemo/obs_input/*")), outputs)
    for kind, name in KINDS.items():
        expected = []
        for path in (path for path in outputs if path.name.startswith(kind)):
            with netCDF4.Dataset(path) as file:
                observed, model = file[f"{name}_OBS"][:], file[f"{name}_Hx"][:]
                good = (file[f"{name}_LEVEL_QC"][:] & 4 == 0) & (model != 99999)
                expected += zip(observed[good], model[good], strict=True)
        rows = (table.variable == Observed[kind.replace("prof", "temperature")]) & np.isfinite(entries["Hx"])
        assert expected
        assert sorted(zip(table.value[rows], entries["Hx"][rows], strict=True)) == sorted(expected)
    sla = (table.variable == Observed.sla) & np.isfinite(entries["Hx"])
    np.testing.assert_allclose(entries["SSH"][sla] - entries["MDT"][sla], entries["Hx"][sla], atol=1e-6)


def test_our_own_files_are_matched_and_another_runs_are_refused(tmp_path, table):
    write_feedback(tmp_path / "given", table, "standard", {})
    write_feedback(tmp_path / "output", table, "standard", {"Hx": 2 * table.value})
    (tmp_path / "output/sicfb.nc").unlink()
    for path in (tmp_path / "output").iterdir():
        with netCDF4.Dataset(path, "a") as file:
            file.delncattr("source")
    given, output = (list((tmp_path / name).iterdir()) for name in ("given", "output"))
    back, entries = match_feedback(given, output)
    assert_same_table(back, table)
    returned = table.used & (table.variable != Observed.sic)
    np.testing.assert_array_equal(
        entries["Hx"], np.where(returned, 2 * table.value, np.nan).astype(np.float32)
    )

    write_feedback(tmp_path / "given", replace(table, latitude=table.latitude + 0.01), "standard", {})
    with pytest.raises(InputError, match="another window or member"):
        match_feedback(given, output)
    with pytest.raises(InputError, match="share a STATION_IDENTIFIER"):
        match_feedback([*given, shutil.copy(given[0], tmp_path / "copy.nc")], output)
