import numpy as np
import pytest

from oceanvar import load_grid
from oceanvar.files.increments import INCREMENTS_FILE, read_increment_level, write_increments
from oceanvar.files.layouts import NemoLayout
from oceanvar.grid.domain import Domain
from oceanvar.parallel.mpi import MPI
from oceanvar.report.drawing import Sheet
from oceanvar.report.geography import Geography
from oceanvar.report.ocean_figures import ocean_figures
from oceanvar.report.runs import Comparison
from oceanvar.report.truth import open_fields
from tests.report.synthetic import FIRST, GRID, Folder


@pytest.fixture(scope="module")
def globe():
    return load_grid(generate="tripolar", degrees=6, levels=3, comm=MPI.COMM_SELF)


def test_the_increments_maps_are_their_mean_and_rms(tmp_path, monkeypatch):
    folder, drawn = Folder(tmp_path / "a"), {}
    for size in (1.0, -7.0):
        path = folder.cycle().latest / "member-00" / INCREMENTS_FILE
        increment = {"temperature": np.full(GRID.shape, size)}
        write_increments(path, Domain(GRID, MPI.COMM_SELF), increment, FIRST, NemoLayout())
    monkeypatch.setattr(Sheet, "map", lambda _, __, title, picture, *rest: drawn.update({title: picture}))
    assert [plate.name for plate in ocean_figures(Comparison.of([folder.path]), Geography(GRID))] == [
        "increments"
    ]
    assert np.nanmean(drawn["Temperature at 50 m: mean"]) == -3
    assert np.nanmean(drawn["Temperature at 50 m: RMS"]) == 5


@pytest.mark.parametrize("halos", [False, True])
def test_increments_are_read_in_either_of_nemos_layouts(globe, tmp_path, halos):
    field = globe.metric("gphit") * globe.mask()[0] + globe.metric("glamt") * globe.mask()[0]
    write_increments(tmp_path / "a.nc", globe, {"ssh": field}, FIRST, NemoLayout(halos))
    with open_fields(tmp_path / "a.nc", globe.grid) as file:
        found = read_increment_level(file, globe.grid, "ssh", 0)
    assert np.array_equal(found[globe.unique()], field[globe.unique()])


@pytest.mark.parametrize(("edge", "greenwich"), [(45, 0), (-45, -1)])
def test_polar_maps_are_not_mirrored(globe, edge, greenwich):
    points, grid = Geography(globe.grid).polar(edge), globe.grid
    middle = len(points) // 2
    sea = points[greenwich, middle] if edge < 0 else points[middle // 2, middle]
    assert sea >= 0 and abs(grid.glamt.flat[sea]) < 15 and grid.gphit.flat[sea] * edge > 0
    right = points[:, middle + 50 :]
    assert (grid.glamt.flat[right[right >= 0]] % 360 < 180).mean() > 0.98
