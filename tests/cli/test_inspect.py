import json

import pytest

from oceanvar.cli.inspect import inspect
from oceanvar.errors import InputError
from tests.observations.small_files import write_csv

# Counts and means of the real files, computed without oceanvar.
FIGURES = {
    "argo/aoml_20250416/*": {"temperature": (145559, 9.3343), "salinity": (129140, 34.7802)},
    "argo/aoml_20250406/*": {"temperature": (90488, 9.8570), "salinity": (78843, 34.7887)},
    "argo/daily_indian/*": {"temperature": (43399, 7.3802), "salinity": (36917, 34.7485)},
    "argo/float/13857*": {"temperature": (14148, 10.5716)},
    "argo/float/2902269*": {"temperature": (5574, 12.7745), "salinity": (5464, 35.5332)},
    "argo/single/BD*": {},
    "argo/single/D39*": {"temperature": (390, 9.0950), "salinity": (387, 35.0438)},
    "argo/single/D59*": {},
    "argo/single/R29*": {},
    "argo/single/R59*": {"temperature": (509, 9.4762), "salinity": (509, 34.5392)},
    "argo/single/SD*": {"temperature": (390, 9.0950), "salinity": (387, 35.0438)},
    "en4/*": {"temperature": (213279, 7.8273), "salinity": (208845, 35.2236)},
    "sla/*": {"sla": (52923, 0.0393)},
    "sst/20151101*": {"sst": (691150, 286.9102 - 273.15), "sic": (152212, 0.8466)},
    "sst/20151102*": {"sst": (691150, 286.8968 - 273.15), "sic": (152443, 0.8479)},
    "sst/SS_AMSR2*": {"sst": (28739, 280.7274 - 273.15)},
    "climatology/sst.ltm*": {"sst": (530628, 13.5989)},
    "ioda/adt.nc": {"sla": (100, 0.2014)},
    "ioda/icec.nc": {"sic": (100, 0.7721)},
    "ioda/prof.nc": {"temperature": (218, 20.4811), "salinity": (218, 35.0483)},
    "ioda/sst.nc": {"sst": (201, 22.8423)},
    "field/mooring/*": {"temperature": (48057, 1.51278), "salinity": (3809, 34.6824)},
    "field/ship/*": {"sst": (21, 27.4429)},
    "field/ctd/netCDF*": {"temperature": (21645, 7.98259), "salinity": (21645, 35.5441)},
    "field/ctd/cchdo*": {"temperature": (135, 14.2225), "salinity": (135, 34.6303)},
    "field/ctd/*.csv": {"temperature": (123, 13.1786), "salinity": (97, 35.003)},
    "field/xbt/*": {"temperature": (15, 15.7533)},
    "field/drifter/GL_2*": {"temperature": (491, 13.8982)},
    "field/drifter/GL_TS*": {
        "temperature": (1021, 28.9555),
        "u": (1021, -0.0381538),
        "v": (1021, -0.0406856),
    },
    "field/drifter/aoml*": {"u": (17711, 0.00471103), "v": (17711, -0.0197699)},
    "field/velocity/IMOS*": {"u": (907, -0.058044), "v": (907, -0.251454)},
    "field/velocity/gocd*": {"u": (31897, -0.0177133), "v": (31897, -0.00806954)},
    "field/sss/*smap*": {"sss": (60, 35.9238)},
    "field/sss/*smos*": {"sss": (7, 36.5186)},
    "field/adt/dt_black*": {"sla": (3056, 0.182974)},
    "field/adt/dt_med*": {"sla": (1522874, -0.091844)},
    "field/glider/*": {"temperature": (453, 9.81777), "salinity": (453, 35.0097)},
    "field/sla/*": {"sla": (1823, 0.00573725)},
    "field/ice/polarwatch*": {"sic": (55843, 0.31212)},
    "field/ice/icec_amsr2*": {"sic": (6, 0.995)},
    "field/ice/icec_jrr*": {"sic": (94, 0.920458)},
    "field/forcing/*instant*": {"sst": (7200, 12.2532)},
    # Of ten values each, the rest have a bad time or depth.
    "feedback/*prof*": {"temperature": (3, 40.6 / 3), "salinity": (3, 109.6 / 3)},
}


@pytest.mark.parametrize("pattern", FIGURES)
def test_real_files_give_their_known_figures(data, capsys, pattern):
    files = sorted(data.glob(pattern))
    assert files
    inspect(files, json=True)
    variables = {
        name: {"count": count, "mean": pytest.approx(mean, abs=5e-5)}
        for name, (count, mean) in FIGURES[pattern].items()
    }
    assert json.loads(capsys.readouterr().out) == {"kind": "observations", "variables": variables}


def test_a_grid(data, capsys):
    inspect([data / "orca_grid/mesh_mask_ORCA2.nc4"], json=True)
    assert json.loads(capsys.readouterr().out) == {
        "kind": "grid",
        "pivot": "T",
        "shape": [31, 148, 180],
        "wet_surface_points": 16398,
        "area": pytest.approx(3.570052e14, abs=5e7),
    }


def test_pieces_are_one_grid_and_nothing_else_goes_with_them(data, capsys):
    folder = data / "nemo_regional/gyre_4.2.0"
    inspect([folder / "mesh_mask.nc"], json=False)
    whole = capsys.readouterr().out
    inspect(sorted(folder.glob("mesh_mask_*.nc")), json=False)
    assert capsys.readouterr().out == whole
    assert "4, 22, 32" in whole
    with pytest.raises(InputError, match=r"sst\.nc is no piece"):
        inspect([folder / "mesh_mask.nc", data / "ioda/sst.nc"], json=False)


def test_the_table_for_people(tmp_path, capsys):
    write_csv(tmp_path / "a.csv", "sst,2025-04-03T06:00,0,0,,20,", "sst,2025-04-04,1,0,,21,")
    inspect([tmp_path / "*.csv"], json=False)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[0] == "1 file: CSV"
    assert lines[3] == "sst 2 0 20.5000 20.0000 21.0000 2025-04-03 06:00 2025-04-04 00:00"


def test_a_refusal_names_the_setting_that_mends_it(data, tmp_path, capsys):
    files = [write_csv(tmp_path / "a.csv", "sic,2025-04-03,0,0,,99,", "sic,2025-04-03,1,0,,100,")]
    with pytest.raises(InputError, match=r"`units\.sic=percent`.*--set"):
        inspect(files)
    inspect(files, json=True, overrides=["units.sic=percent"])
    assert json.loads(capsys.readouterr().out)["variables"] == {
        "sic": {"count": 2, "mean": pytest.approx(0.995)}
    }
    with pytest.raises(InputError, match="auxiliary"):
        inspect(sorted(data.glob("field/ice_thickness/*")))
    with pytest.raises(InputError, match=r"unit is not a setting\. Did you mean units"):
        inspect(files, overrides=["unit.sic=percent"])


def test_it_accounts_for_every_value_and_platform(tmp_path, capsys):
    rows = [f"2025-04-03,{n},0,5,10,1,35,,p{n}" for n in range(9)]
    rows += [
        ",0,0,5,10,1,,,",
        "2025-04-03,,0,5,10,1,,,",
        "2025-04-03,0,0,5,10,4,,,",
        "2025-04-03,0,0,,10,1,,,",
    ]
    header = "time,lon,lat,depth,temp,temp_qc,psal,psal_qc,platform"
    inspect([write_csv(tmp_path / "a.csv", *rows, header=header)], overrides=["exclude_platforms=P8"])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[3].startswith("temperature 8 1 ")
    for reason in ("no time", "no position", "no depth", "an excluded platform"):
        assert f"temperature: 1 more are left out, with {reason}" in lines
    assert "temperature: from the column temp" in lines
    assert "temperature: flag temp_qc (Argo's scale): passes 1; rejects 4" in lines
    assert "salinity: flag psal_qc is wholly unset, and says nothing against the data" in lines
    assert "platforms: " + "; ".join(f"p{n}" for n in range(9)) in lines
