"""The paper's diffusion operators as dense matrices, built face by face from its equations."""

import numpy as np


def cell_thickness(grid):
    k = np.arange(grid.shape[0])[:, None, None]
    full = np.where(k < grid.bottom_level, grid.e3t_1d[:, None, None], 0.0)
    return np.where(k == grid.bottom_level - 1, grid.bottom_e3t, full)


def unknowns(grid):
    """A mask of the unique wet points, in the matrices' order."""
    return (cell_thickness(grid) > 0) & grid.topology.unique()


def steps(grid, lengths, with_thickness=True):
    """Fh, Fz and the cell sizes W, for M = 10."""
    e3, (nk, _, ni) = cell_thickness(grid), grid.shape
    number = np.full(grid.shape, -1)
    number[unknowns(grid)] = np.arange(unknowns(grid).sum())
    weight = e3 if with_thickness else np.sign(e3)
    size = (grid.e1t * grid.e2t * weight)[unknowns(grid)]
    horizontal, vertical = np.eye(size.size), np.eye(size.size)
    depth = grid.gdepw_1d[:, None, None] + e3 / 2
    for k, j, i in np.argwhere(unknowns(grid)):
        row = number[k, j, i]
        for dj, di, point, length in ((0, 1, "U", 0), (0, -1, "U", 0), (1, 0, "V", 1), (-1, 0, "V", 1)):
            other = int(grid.topology.locate(np.array(j + dj), np.array(i + di))[0])
            there = (k, *divmod(other, ni))
            if other >= 0 and e3[there] > 0:
                face = int(grid.topology.locate(np.array(j + min(dj, 0)), np.array(i + min(di, 0)), point)[0])
                aspect = (grid.e2u / grid.e1u if point == "U" else grid.e1v / grid.e2v).flat[face]
                kappa = (lengths[length][k, j, i] ** 2 + lengths[length][there] ** 2) / 2 / 16
                flux = kappa * aspect * min(weight[k, j, i], weight[there]) / size[row]
                horizontal[row, row] += flux
                horizontal[row, number[there]] -= flux
        for other in (k - 1, k + 1):
            if len(lengths) > 2 and 0 <= other < nk and e3[other, j, i] > 0:
                kappa = lengths[2][max(k, other), j, i] ** 2 / 17
                flux = kappa / abs(depth[k, j, i] - depth[other, j, i]) / e3[k, j, i]
                vertical[row, row] += flux
                vertical[row, number[other, j, i]] -= flux
    return np.linalg.inv(horizontal), np.linalg.inv(vertical), size


def random_lengths(grid, seed=0):
    """Whole-grid Daley lengths along i, j and k, of one to three cells."""
    random = np.random.default_rng(seed)
    scales = (1e5, 1e5, grid.e3w_1d[:, None, None])
    return [grid.topology.extend(scale * random.uniform(1, 3, grid.shape)) for scale in scales]
