import numpy as np
import pytest

import oceanvar
from oceanvar.covariance.normalisation import Normaliser
from oceanvar.parallel.layout import Layout
from tests.states import correlation, exact_diagonal


@pytest.fixture(scope="module")
def orca2(data):
    domain = oceanvar.load_grid(data / "orca_grid/mesh_mask_ORCA2.nc4")
    b = oceanvar.build_covariance(domain, oceanvar.load_state(domain)).covariance
    return domain, {name: block.correlation.horizontal.lengths for name, block in b.blocks.items()}


def sizes(label, diagonal):
    rms, worst = np.sqrt(np.mean((diagonal - 1) ** 2)), np.abs(diagonal - 1).max()
    print(f"\n{label}: {rms:.2%} RMS, {worst:.1%} at worst, at {diagonal.size} points")
    return rms, worst


@pytest.mark.parametrize("scale", ["4 cells", "the shipped ssh"])
def test_probing_gives_the_horizontal_diagonal_with_the_fold_and_seam(orca2, scale):
    domain, shipped = orca2
    grid = domain.grid
    lengths = [4 * grid.e1t[None], 4 * grid.e2t[None]] if scale == "4 cells" else shipped["ssh"]
    c = correlation(domain, lengths)
    normaliser = Normaliser(Layout(domain.comm), domain, c.horizontal.settings)
    c.horizontal.gamma = normaliser(lengths, False)
    chosen = np.random.default_rng(0).random(grid.wet.shape) < 0.02
    chosen[-2:] = chosen[:, 0] = chosen[:, -1] = True
    rms, worst = sizes(
        f"{scale}, {normaliser.probes} probes", exact_diagonal(c, np.argwhere((grid.wet & chosen)[None]))
    )
    assert rms < 0.01 and worst < 0.05
    assert normaliser.probes <= 400 or scale != "4 cells"


def lattice_diagonal(domain, c):
    """At random levels of columns 30 cells apart, too far to feel each other, so that they share an application."""
    random, bottom, values = np.random.default_rng(0), domain.grid.bottom_level, []
    for north, east in random.integers(0, 30, (25, 2)):
        j, i = (index.ravel() for index in np.mgrid[north:138:30, east:180:30])
        j, i = j[bottom[j, i] > 0], i[bottom[j, i] > 0]
        k = random.integers(0, bottom[j, i])
        impulses = np.zeros(domain.shape)
        impulses[k, j, i] = 1
        c.correlate(impulses)
        values.extend(impulses[k, j, i])
    return np.array(values)


def test_the_nested_form_holds_that_in_3d_and_the_separable_one_is_worse(orca2):
    domain, shipped = orca2
    level = np.broadcast_to(domain.grid.e3w_1d[:, None, None], domain.shape)
    mixed_layer = 30 + 270 * np.sin(np.radians(domain.grid.gphit)) ** 2
    deep = np.maximum(3 * level, mixed_layer * (domain.grid.gdepw_1d[:, None, None] < mixed_layer))
    gamma, errors = correlation(domain, shipped["temperature"]).horizontal.gamma, {}
    for form, name, vertical in (
        ("nested", "long", deep),
        ("interleaved", "one level", level),
        ("interleaved", "long", deep),
    ):
        c = correlation(domain, [*shipped["temperature"], vertical], correlation=form)
        c.horizontal.gamma = gamma
        errors[form, name] = sizes(f"{form}, vertical scales {name}", lattice_diagonal(domain, c))
    assert errors["nested", "long"][0] < 0.01 and errors["nested", "long"][1] < 0.05
    assert (
        errors["nested", "long"][0] < errors["interleaved", "one level"][0] < errors["interleaved", "long"][0]
    )
