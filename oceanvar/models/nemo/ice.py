"""The ice increment to give NEMO 5.0, so that it gains the one that was analysed.

With RK3 it adds the file's increment in each of a step's three stages. It first shares a negative one among its
categories, from the thinnest, as if it would add it once, and a category cannot lose more than it has.
"""

from pathlib import Path

import numpy as np

from oceanvar.arrays import Array
from oceanvar.files.netcdf import open_netcdf
from oceanvar.files.pieces import first_file, survey
from oceanvar.files.reading import FieldReader
from oceanvar.grid.domain import Domain
from oceanvar.parallel.failing import together

RK3_STAGES = 3


def additions_per_step(restart: Path) -> int:
    """That of the NEMO that wrote `restart`: only leapfrog stores the time level before."""
    return 1 if "tb" in survey(restart).fields else RK3_STAGES


def is_of_rk3(state: Path) -> bool:
    """Whether a restart has RK3's depth-mean current, or a background file the diffusivity that only 5.0 writes."""
    with open_netcdf(first_file(state)) as file:
        return "uu_n" in file.variables or {"rdastp", "avt"} <= file.variables.keys()


def read_categories(restart: Path, domain: Domain) -> Array:
    """The concentration of each category of ice, from the thinnest. Collective."""
    reader = FieldReader(restart, domain)
    categories = np.zeros((reader.file.level_count("a_i"), *domain.box.shape))
    with together(domain.comm):
        for tile in reader.file.tiles(reader.layout.inner(domain.grid.topology, domain.box)):
            for category, stored in zip(categories, tile.levels("a_i"), strict=True):
                category[tile.where] = stored
    return np.where(domain.bottom_level() > 0, categories, 0.0)


def to_give(wanted: Array, categories: Array, additions: int) -> Array:
    """The increment that changes the concentration by `wanted`, when NEMO adds it so many times."""
    loss = np.maximum(-wanted, 0)
    # A category that is to go whole must be asked for whole, or NEMO would not move on to the next.
    emptied = np.zeros(loss.shape)
    for total in np.cumsum(categories, axis=0):
        emptied = np.where(total <= loss, total, emptied)
    return np.where(wanted < 0, -emptied - (loss - emptied) / additions, wanted / additions)


def as_gained(given: Array, categories: Array, additions: int) -> Array:
    """The change of concentration that NEMO makes of the increment `given`."""
    gained = additions * np.maximum(given, 0)
    left = np.maximum(-given, 0)
    for category in categories:
        share = np.minimum(category, left)
        gained -= np.minimum(category, additions * share)
        left -= share
    return gained
