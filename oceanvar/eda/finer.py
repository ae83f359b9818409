"""A twin's truth on a finer grid, whose observations hold scales that the members cannot represent."""

import numpy as np
from scipy import ndimage

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain
from oceanvar.models.forcing.anomaly import ForcingAnomaly
from oceanvar.models.protocol import Forecast, Model, Task, run_task
from oceanvar.observations.operator.interpolation import ObservationOperator
from oceanvar.observations.operator.locator import Locator
from oceanvar.ocean.state import VARIABLES, Fields, mask_of

_FINE = "fine_"


class Nesting:
    """A basin, and the same basin with each cell cut into `factor` by `factor`. Every method is collective.

    A packed field is a fine one on the coarse domain, with the shape (factor, factor, ..., ny, nx).
    """

    def __init__(self, coarse: Domain, fine: Domain, factor: int) -> None:
        self.coarse = coarse
        self.fine = fine
        self.factor = factor

    def interpolated(self, field: Array) -> Array:
        """A coarse field on the fine domain."""
        sea = _inside_rim(self.coarse.gather(field))
        zoom = (1,) * (sea.ndim - 2) + (self.factor, self.factor)
        return self.fine.local(_with_rim(ndimage.zoom(sea, zoom, order=1, mode="nearest", grid_mode=True)))

    def packed(self, field: Array) -> Array:
        sea = _inside_rim(self.fine.gather(field))
        offsets = range(self.factor)
        blocks = [[sea[..., j :: self.factor, i :: self.factor] for i in offsets] for j in offsets]
        return self.coarse.local(_with_rim(np.array(blocks)))

    def unpacked(self, field: Array) -> Array:
        blocks = _inside_rim(self.coarse.gather(field))
        sea = np.empty((*blocks.shape[2:-2], *(self.factor * size for size in blocks.shape[-2:])))
        for j, i in np.ndindex(self.factor, self.factor):
            sea[..., j :: self.factor, i :: self.factor] = blocks[j, i]
        return self.fine.local(_with_rim(sea))

    def averaged(self, packed: Array, name: str) -> Array:
        """A packed variable's mean over each coarse cell, or along its face. It does not communicate."""
        parts = {"U": packed[:, -1:], "V": packed[-1:]}.get(VARIABLES[name].point, packed)
        cells = [part for row in parts for part in row]
        return sum(cells[1:], start=cells[0]) / len(cells) * mask_of(self.coarse, name) + 0.0


class FinerTruth:
    """Runs a `model` of the fine grid from states of the coarse one, which therefore fit any checkpoint.

    Such a state has the coarse means under the variables' own names, and the fine state packed beside them.
    """

    def __init__(self, nesting: Nesting, model: Model) -> None:
        self._nesting = nesting
        self._model = model
        self._locator = Locator(nesting.fine.grid)

    def forecast(self, state: dict[str, Array], task: Task) -> Forecast:
        """Collective."""
        nesting = self._nesting
        assert task.operator is not None and task.anomaly is not None
        operator = ObservationOperator(
            nesting.fine, self._locator, task.operator.observations, task.operator.divided
        )
        anomaly = ForcingAnomaly(self._interpolated(task.anomaly.start), self._interpolated(task.anomaly.end))
        task = task._replace(operator=operator, anomaly=anomaly)
        forecast = run_task(self._model, self._fine_state(state, task.member), task)
        packed = {name: nesting.packed(field) for name, field in forecast.end.items()}
        means = {name: nesting.averaged(packed[name], name) for name in VARIABLES}
        return forecast._replace(end=means | {_FINE + name: field for name, field in packed.items()})

    def _fine_state(self, state: dict[str, Array], member: int) -> object:
        if len(state.get(f"{_FINE}ssh", ())) != self._nesting.factor:
            return self._model.start(
                member, self._interpolated({name: state[name] for name in VARIABLES}), {}
            )
        return {
            name.removeprefix(_FINE): self._nesting.unpacked(field)
            for name, field in state.items()
            if name.startswith(_FINE)
        }

    def _interpolated(self, fields: Fields) -> Fields:
        return {name: self._nesting.interpolated(field) for name, field in fields.items()}


def _inside_rim(whole: Array) -> Array:
    return whole[..., 1:-1, 1:-1]


def _with_rim(sea: Array) -> Array:
    return np.pad(sea, [(0, 0)] * (sea.ndim - 2) + [(1, 1), (1, 1)])
