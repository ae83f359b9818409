"""What no increment may change: the volume of a closed sea, and the rim of an open boundary."""

import copy
from collections.abc import Container
from typing import Self

import numpy as np

from oceanvar.analysis.settings import AnalysisSettings
from oceanvar.grid.domain import Domain
from oceanvar.grid.open_boundaries import cells_from_rim
from oceanvar.grid.seas import Seas
from oceanvar.ocean.state import Fields


class Constraints:
    """A linear map M of the fields of an increment. Building one and every method are collective.

    The 3D-Var takes M B Mᵀ for B. If M were applied only afterwards, an innovation that it forbids removing,
    such as a lake's wrong level, would warm the water again in every cycle.

    `altimetry_sees_mean` says that no offset is taken off the innovations of SLA.
    """

    def __init__(self, domain: Domain, settings: AnalysisSettings, altimetry_sees_mean: bool = False) -> None:
        self._seas = None if settings.keep_volume is False else Seas(domain)
        self._yields_to_altimetry = settings.keep_volume is None and altimetry_sees_mean
        self._taper = None
        self._closed = np.ones(domain.box.shape, bool)
        if settings.open_boundaries:
            width = settings.taper_cells
            cells = domain.local(cells_from_rim(domain.grid, settings.open_boundaries, width))
            self._taper = np.square(np.sin(0.5 * np.pi * np.arange(width + 1) / width))[cells]
            self._closed = ~Seas(domain).reaching(cells == 0)

    def given(self, observed: Container[str]) -> Self:
        """The constraints of an analysis whose observations measure the `observed` fields."""
        relaxed = copy.copy(self)
        if self._yields_to_altimetry and "ssh" in observed:
            relaxed._seas = None
        return relaxed

    def apply(self, fields: Fields) -> Fields:
        """M x, in place."""
        self._taper_off(fields)
        if self._seas and "ssh" in fields:
            np.copyto(fields["ssh"], self._seas.centred(fields["ssh"]), where=self._closed)
        return fields

    def adjoint(self, fields: Fields) -> Fields:
        """Mᵀ x, in place."""
        if self._seas and "ssh" in fields:
            np.copyto(fields["ssh"], self._seas.centred_adjoint(fields["ssh"]), where=self._closed)
        self._taper_off(fields)
        return fields

    def _taper_off(self, fields: Fields) -> None:
        if self._taper is not None:
            for name in fields:
                fields[name] *= self._taper
