import dataclasses
import re

import netCDF4
import numpy as np
import pytest

from oceanvar.errors import InputError
from oceanvar.files.grids import is_grid_file, load_grid, read_grid, write_grid
from oceanvar.grid.domain import Domain
from oceanvar.grid.fold import Topology
from oceanvar.grid.generate import basin, tripolar
from oceanvar.grid.grid import METRICS
from oceanvar.grid.settings import GridSettings
from oceanvar.parallel.mpi import MPI
from tests.files.editing import edited, load, save, split
from tests.small_grids import flat_grid, rough_grid

ORCA2 = "orca_grid/mesh_mask_ORCA2.nc4"
OLD, NEW, F_PIVOT = "nemo/nemo4.0.4/Tpivot", "nemo/nemo4.2/Tpivot", "nemo/nemo4.2/Fpivot"
FLAGS = ("jperio", "Iperio", "Jperio", "NFold", "NFtype")


def assert_same(a, b, where=..., rtol=0):
    assert a.topology == b.topology
    for field in dataclasses.fields(a)[1:]:
        first, second = getattr(a, field.name), getattr(b, field.name)
        part = where if first.ndim == 2 else ...
        np.testing.assert_allclose(first[part], second[part], rtol=rtol, err_msg=field.name)


def test_orca2_has_its_known_size_with_or_without_halos(data, tmp_path):
    grid = read_grid(data / ORCA2)
    area = (grid.e1t * grid.e2t)[grid.wet]
    assert (grid.shape, grid.topology.pivot, grid.wet.sum()) == ((31, 148, 180), "T", 16398)
    assert area.sum() == pytest.approx(3.570052e14, abs=5e7)
    assert (area * grid.depth[grid.wet]).sum() == pytest.approx(1.326533e18, abs=5e11)
    assert_same(read_grid(edited(data / ORCA2, tmp_path / "trimmed.nc", cut=np.s_[:-1, 1:-1])), grid)


def test_orca1_gets_its_fold_and_areas_from_its_coordinates(data, caplog):
    grid = read_grid(data / "orca_grid/mesh_mask_ORCA1v2_light.nc4")
    assert grid.topology == Topology(291, 360, True, "F")
    assert re.search("has no e1t.*derived", caplog.text)
    with netCDF4.Dataset(next(data.glob("orca_grid/areacello*"))) as file:
        theirs = file["areacello"][:-1, 1:-1].data[grid.wet].astype(float)
    ours = (grid.e1t * grid.e2t)[grid.wet]
    np.testing.assert_allclose(ours, theirs, rtol=0.005)
    assert ours.sum() == pytest.approx(theirs.sum(), rel=1e-4)


def test_every_version_and_kind_of_file_gives_one_grid(data):
    files = [p for kind in ("mesh_mask", "domain_cfg") for p in data.glob(f"nemo/*/Tpivot/**/{kind}*.nc")]
    assert len(files) == 14
    reference = read_grid(data / NEW / "mesh_mask.nc")
    for path in files:
        assert is_grid_file(path)
        assert_same(read_grid(path), reference, reference.wet, rtol=1e-12)
    assert not is_grid_file(data / NEW / "TRI_00000048_restart.nc")


@pytest.mark.parametrize(
    "folder", [F_PIVOT, "nemo/nemo4.2/gyre", "nemo_regional/gyre_4.2.0", "nemo_regional/gyre_5.0"]
)
def test_a_domain_cfg_gives_nemos_masks_and_depths(data, folder):
    grid = read_grid(next((data / folder).glob("domain_cfg*.nc")))
    mesh = {name: values[0] for name, (_, values) in load(data / folder / "mesh_mask.nc")[0].items()}
    for point in "TUV":
        np.testing.assert_array_equal(Domain(grid, MPI.COMM_SELF).mask(point), mesh[f"{point.lower()}mask"])
    np.testing.assert_array_equal(grid.wet, mesh["tmaskutil"])
    np.testing.assert_allclose(grid.gdept_1d, mesh["gdept_1d"], rtol=1e-12)
    np.testing.assert_allclose(
        grid.depth, (mesh.get("e3t_0", grid.e3t_1d[:, None, None]) * mesh["tmask"]).sum(0)
    )
    assert_same(read_grid(data / folder / "mesh_mask.nc"), grid, rtol=1e-12)


@pytest.mark.parametrize("name", ["mesh_mask_0002.nc", "mesh_mask_*.nc"])
def test_pieces_are_named_by_any_one_or_by_a_pattern(data, name):
    folder = data / "nemo_regional/gyre_4.2.0"
    pieces = load_grid(GridSettings(file=str(folder / name)), MPI.COMM_SELF)
    assert_same(pieces, read_grid(folder / "mesh_mask.nc"))


@pytest.mark.parametrize(
    "name",
    [
        f"{OLD}/mesh_mask.nc",
        f"{NEW}/domain_cfg.nc",
        f"{F_PIVOT}/mesh_mask.nc",
        "nemo/nemo4.0.4/gyre/domain_cfg.nc",
    ],
)
def test_coordinates_give_the_topology_that_flags_do(data, tmp_path, name):
    assert_same(read_grid(edited(data / name, tmp_path / "bare.nc", drop=FLAGS)), read_grid(data / name))


@pytest.mark.parametrize("flags", [(), FLAGS])
def test_a_periodic_grid_without_a_fold_loses_only_its_halo_columns(data, tmp_path, flags):
    def unfold(values):
        values["jperio"][...] = 1

    path = edited(data / OLD / "mesh_mask.nc", tmp_path / "ring.nc", unfold, flags, np.s_[:15, :])
    assert read_grid(path).topology == Topology(15, 32, periodic=True)


@pytest.mark.parametrize("made", [lambda: tripolar(4, "T"), lambda: tripolar(4, "F"), lambda: basin(2)])
def test_derived_scale_factors_are_the_generators(tmp_path, made):
    grid = made()
    write_grid(tmp_path / "whole.nc", Domain(grid, MPI.COMM_SELF))
    bare = edited(tmp_path / "whole.nc", tmp_path / "bare.nc", drop=(*METRICS[8:], *FLAGS))
    assert_same(read_grid(bare), grid, grid.wet, rtol=1e-9)


def test_names_from_before_nemo_4_are_read(data, tmp_path):
    variables, attributes = load(data / OLD / "mesh_mask.nc")
    old = {"e3t_0": "e3t", "ff_f": "ff"} | {f"{n}_1d": f"{n}_0" for n in ("e3t", "e3w", "gdept", "gdepw")}
    gone = ("gdept_0", "gdepw_0", "e3w_0", "jperio")
    renamed = {old.get(name, name): item for name, item in variables.items() if name not in gone}
    assert_same(
        read_grid(save(tmp_path / "old.nc", renamed, attributes)), read_grid(data / OLD / "mesh_mask.nc")
    )


def test_a_closed_edge_of_a_domain_cfg_is_land_as_in_nemo(data, tmp_path):
    def flood(values):
        values["top_level"][...], values["bottom_level"][...] = 1, 30

    source = data / "nemo/nemo4.2/gyre/domain_cfg.nc"
    assert_same(read_grid(edited(source, tmp_path / "flooded.nc", flood)), read_grid(source))


@pytest.fixture(scope="module")
def globe(tmp_path_factory):
    """A mesh_mask, and cuts by which piece 3 is in Siberia, with sea on no side, and piece 2 in the Pacific."""
    grid, path = tripolar(4, levels=4), tmp_path_factory.mktemp("globe") / "mesh_mask.nc"
    write_grid(path, Domain(grid, MPI.COMM_SELF))
    assert not grid.topology.extend(grid.bottom_level, 1)[48:, :8].any()
    return grid, path, ([0, 48, 61], [0, 6, 30, 90])


@pytest.mark.parametrize(("total", "halo"), [(5, 0), (6, 0), (5, 1)])
def test_pieces_may_be_absent_over_land(globe, tmp_path, total, halo):
    grid, path, cuts = globe
    found = read_grid(split(path, tmp_path / "mesh_mask.nc", *cuts, halo=halo, skip=[3], total=total))
    assert_same(found, grid, grid.wet)
    assert found.fingerprint == grid.fingerprint
    assert all(np.isfinite(getattr(found, name)).all() for name in METRICS) and found.e1t.min() > 0
    np.testing.assert_allclose(found.gphit[48, :6], grid.gphit[48, :6], atol=0.3)


def test_a_joined_file_may_have_zeros_where_no_process_ran(globe, tmp_path):
    def blank(values):
        for name in METRICS:
            values[name][..., 48:, :6] = 0

    grid, path, _ = globe
    found = read_grid(edited(path, tmp_path / "joined.nc", blank))
    assert_same(found, grid, grid.wet)
    assert found.gphit[48:, :6].min() > 40 and found.e2f.min() > 0


def test_a_piece_lost_over_the_sea_is_refused(globe, tmp_path):
    _, path, cuts = globe
    with pytest.raises(
        InputError, match="1 of its 6 pieces cannot be found, and one is missing beside the sea"
    ):
        read_grid(split(path, tmp_path / "mesh_mask.nc", *cuts, skip=[2]))


def setting(name, index, value):
    def change(values):
        values[name][index] = value

    return {"change": change}


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        (
            f"{NEW}/mesh_mask.nc",
            setting("e1t", (0, 10, 5), 0),
            "e1t is 0 at the wet point at row 11, column 6",
        ),
        (f"{OLD}/mesh_mask.nc", setting("e2v", (0, 10, 5), np.nan), "e2v is nan at .* row 11, column 6"),
        (f"{NEW}/mesh_mask.nc", setting("gphit", (0, 10, 5), 1e20), "gphit is nan at the wet point"),
        (
            f"{NEW}/mesh_mask.nc",
            setting("e3t_0", (0, 1, 10, 5), 0),
            "e3t_0 is not positive on level 2 at row 11",
        ),
        (f"{NEW}/mesh_mask.nc", setting("e3t_0", (0, 1, 10, 5), 3), "terrain-following"),
        (f"{NEW}/mesh_mask.nc", {"VertCoord": "sco"}, "terrain-following"),
        (f"{OLD}/mesh_mask.nc", setting("ln_sco", ..., 1), "terrain-following"),
        (f"{NEW}/domain_cfg.nc", setting("bottom_level", (0, 10, 5), 9), "the last of its 9 levels has sea"),
        (f"{NEW}/domain_cfg.nc", setting("e3t_1d", (0, 3), -1), "must be 9"),
        (f"{NEW}/domain_cfg.nc", setting("top_level", ..., 0), "has no sea"),
        (f"{NEW}/domain_cfg.nc", {"drop": ["bottom_level"]}, "has no sea floor"),
        (f"{NEW}/domain_cfg.nc", {"drop": ["e3t_1d"]}, "has no levels"),
        (f"{NEW}/domain_cfg.nc", {"Jperio": 1}, "north to south"),
        (f"{OLD}/domain_cfg.nc", setting("jperio", ..., 7), "jperio = 7 is not supported"),
        (
            f"{NEW}/domain_cfg.nc",
            {"NFtype": "F"},
            "flags give a fold with F pivots, but its coordinates show T",
        ),
        (f"{OLD}/domain_cfg.nc", {"cut": np.s_[2:14, 3:20]}, "its coordinates show no fold"),
        (f"{OLD}/mesh_mask.nc", {"cut": np.s_[:-1, :], "drop": FLAGS}, "halo columns without the halo row"),
        ("orca_grid/ecmean_domain_cfg.nc", {}, "it has no glamt"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(data, tmp_path, name, edit, message):
    with pytest.raises(InputError, match=f"bad.nc: .*{message}"):
        read_grid(edited(data / name, tmp_path / "bad.nc", **edit))


@pytest.mark.parametrize(
    ("name", "edit"),
    [("mesh_mask", setting("tmask", (0, 0, 10, 5), 0)), ("domain_cfg", setting("top_level", (0, 10, 5), 3))],
)
def test_a_cavity_is_left_to_the_model(data, tmp_path, name, edit):
    whole = read_grid(data / NEW / f"{name}.nc")
    assert_same(read_grid(edited(data / NEW / f"{name}.nc", tmp_path / "flag.nc", IsfCav=1)), whole)
    shelf = read_grid(edited(data / NEW / f"{name}.nc", tmp_path / "shelf.nc", IsfCav=1, **edit))
    assert np.argwhere(shelf.bottom_level != whole.bottom_level).tolist() == [[10, 5]]
    assert not shelf.wet[10, 5]


@pytest.mark.parametrize(("files", "mask", "side"), [(OLD, "closea_mask", 1), (NEW, "mask_opensea", 0)])
def test_a_closed_sea_is_land_if_the_restart_has_it_so(data, tmp_path, files, mask, side):
    variables, attributes = load(data / files / "domain_cfg.nc")
    closed = np.zeros_like(variables["top_level"][1])
    closed[0, 10, [5 + side, 7 + side]] = 1
    variables[mask] = (variables["top_level"][0], closed if mask == "closea_mask" else 1 - closed)
    path, restart = save(tmp_path / "cfg.nc", variables, attributes), data / files / "TRI_00000048_restart.nc"

    def fill(values):
        for name in ("tn", "sn"):
            values[name][0, :, 10, [5 + side, 9 + side]] = 0

    whole = read_grid(path)
    assert whole.wet[10, [5, 7, 9]].all()
    assert_same(read_grid(path, restart), whole)
    masked = read_grid(path, edited(restart, tmp_path / "restart.nc", fill))
    assert np.argwhere(masked.wet != whole.wet).tolist() == [[10, 5]]
    write_grid(tmp_path / "grid.nc", Domain(masked))
    assert_same(read_grid(path, tmp_path / "grid.nc"), masked)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "made",
    [lambda: tripolar(10, "T", 6), lambda: tripolar(10, "F", 6), lambda: basin(3, levels=4)],
)
def test_a_written_grid_comes_back_bit_for_bit(mpi_tmp_path, made):
    grid = made()
    write_grid(mpi_tmp_path / "grid.nc", Domain(grid))
    found = load_grid(GridSettings(file=str(mpi_tmp_path / "grid.nc")), MPI.COMM_WORLD)
    assert_same(found, grid)
    assert found.fingerprint == grid.fingerprint


@pytest.mark.parametrize("grid", [rough_grid("T"), rough_grid("F"), flat_grid(8, 9, periodic=True)])
def test_a_grid_that_is_not_on_the_sphere_comes_back_too(tmp_path, grid):
    write_grid(tmp_path / "grid.nc", Domain(grid, MPI.COMM_SELF))
    assert_same(read_grid(tmp_path / "grid.nc"), grid, grid.wet)


@pytest.mark.mpi
def test_a_missing_grid_fails_on_every_rank(mpi_tmp_path):
    with pytest.raises(InputError, match=r"none\.nc: no such file"):
        load_grid(GridSettings(file=str(mpi_tmp_path / "none.nc")), MPI.COMM_WORLD)


def own_mesh(folder):
    grid = tripolar(15, levels=6)
    write_grid(folder / "whole.nc", Domain(grid, MPI.COMM_SELF))
    return grid, folder / "whole.nc"


def test_nemo_3_6s_three_files_are_one_grid(tmp_path):
    grid, whole = own_mesh(tmp_path)
    variables, attributes = load(whole)
    parts = {"mesh_hgr": r"g(lam|phi).|e[12].|ff.*", "mesh_zgr": r"mbathy|e3.*|gdep.*", "mask": r".mask.*"}
    for part, names in parts.items():
        held = {name: each for name, each in variables.items() if re.fullmatch(names, name)}
        save(tmp_path / f"ORCA_{part}.nc", held, attributes)
    for name in ("ORCA_mask.nc", "ORCA_mesh_zgr.nc", "ORCA_*.nc"):
        assert_same(load_grid(GridSettings(file=str(tmp_path / name)), MPI.COMM_SELF), grid, grid.wet)
    (tmp_path / "ORCA_mesh_hgr.nc").unlink()
    with pytest.raises(InputError, match="must lie together"):
        read_grid(tmp_path / "ORCA_mask.nc")


def test_nav_lev_gives_the_depths_unless_it_only_counts(tmp_path):
    grid, whole = own_mesh(tmp_path)
    variables, attributes = load(whole)
    variables = {name: each for name, each in variables.items() if not re.fullmatch(r"gdep.*|e3.*_1d", name)}
    level = variables["e3t_0"][0][1:2]
    found = read_grid(save(tmp_path / "a.nc", variables | {"nav_lev": (level, grid.gdept_1d)}, attributes))
    np.testing.assert_allclose(found.gdept_1d, grid.gdept_1d)
    np.testing.assert_allclose(found.depth, grid.depth)
    with pytest.raises(InputError, match="has no levels"):
        read_grid(save(tmp_path / "b.nc", variables | {"nav_lev": (level, np.arange(1.0, 7))}, attributes))


def test_partial_steps_without_their_thicknesses_are_taken_as_full_only_on_request(tmp_path):
    write_grid(tmp_path / "whole.nc", Domain(rough_grid("T"), MPI.COMM_SELF))
    cut = edited(tmp_path / "whole.nc", tmp_path / "cut.nc", drop=("e3t_0", "grid_fingerprint"))
    with pytest.raises(InputError, match=r"has partial steps, but has no e3t_0.*grid\.full_steps"):
        read_grid(cut)
    grid = load_grid(GridSettings(file=str(cut), full_steps=True), MPI.COMM_SELF)
    np.testing.assert_array_equal(grid.bottom_e3t[grid.wet], grid.e3t_1d[grid.bottom_level[grid.wet] - 1])
    with pytest.raises(InputError, match="would have no effect"):
        read_grid(tmp_path / "whole.nc", full_steps=True)
