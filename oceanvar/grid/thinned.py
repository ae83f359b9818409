"""A domain that keeps only some of another's levels."""

from dataclasses import fields

import numpy as np

from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid


class ThinnedDomain(Domain):
    """Levels 0, `every`, 2 `every` and so on of a `domain`, with their masks, on the same subdomains."""

    def __init__(self, domain: Domain, every: int) -> None:
        self.every = every
        fine = domain.grid
        depths = fine.gdept_1d[::every]
        tops = np.concatenate([[0.0], 0.5 * (depths[:-1] + depths[1:])])
        thickness = np.diff(tops, append=2 * depths[-1] - tops[-1])
        counts = -(-fine.bottom_level // every)
        # Grid's own constructor would copy the metrics, which a node's ranks share.
        grid = object.__new__(Grid)
        vars(grid).update(
            {field.name: getattr(fine, field.name) for field in fields(Grid)},
            gdept_1d=depths,
            gdepw_1d=tops,
            e3t_1d=thickness,
            e3w_1d=np.diff(depths, prepend=-depths[0]),
            bottom_level=counts,
            bottom_e3t=thickness[counts - 1],
        )
        self._settle(grid, domain.comm, domain.boxes, domain.owner)
