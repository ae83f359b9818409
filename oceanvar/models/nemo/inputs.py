"""A member's inputs for one window. `prepare` and `model: {name: nemo}` both write them here."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from oceanvar.arrays import Array
from oceanvar.dates import Window
from oceanvar.files.layouts import NemoLayout
from oceanvar.grid.domain import Domain
from oceanvar.models.forcing.anomaly import ForcingAnomaly
from oceanvar.models.forcing.settings import ForcingFile
from oceanvar.models.nemo.exchange import write_observations
from oceanvar.models.nemo.folders import FORCING
from oceanvar.models.nemo.forcing import ForcingCopier, Target, find_targets
from oceanvar.observations.table import Observations
from oceanvar.ocean.state import TemperatureKind
from oceanvar.parallel.failing import on_root, together
from oceanvar.parallel.waiting import sleeping_barrier


class InputWriter:
    """Every method is collective on the group."""

    def __init__(
        self,
        domain: Domain,
        forcing: Sequence[ForcingFile],
        topography: Array | None,
        temperature: TemperatureKind,
    ) -> None:
        self._domain, self._forcing, self._topography = domain, forcing, topography
        self._temperature = temperature
        self._copier = ForcingCopier(domain.grid)

    def targets(self, window: Window) -> dict[Path, list[Target]]:
        """What in the forcing files can be perturbed. What cannot be understood is refused."""

        def find() -> dict[Path, list[Target]]:
            self._copier.check(targets := find_targets(self._forcing, window))
            return targets

        return on_root(self._domain.comm, find)

    def write(
        self,
        folder: Path,
        window: Window,
        table: Observations,
        anomaly: ForcingAnomaly | None,
        layout: NemoLayout,
    ) -> None:
        """Make `folder` anew, with the observations, the topography, and forcing files that carry the `anomaly`.

        The first rank must have the whole `table`.
        """
        domain, comm = self._domain, self._domain.comm
        on_root(comm, lambda: shutil.rmtree(folder, ignore_errors=True))
        write_observations(
            folder, domain, table, window.calendar, self._topography, layout, self._temperature
        )
        if anomaly:
            ends = ({name: domain.gather(end[name]) for name in end} for end in (anomaly.start, anomaly.end))
            whole, jobs = ForcingAnomaly(*ends), list(self.targets(window).items())
            with together(comm):
                try:
                    for path, targets in jobs[comm.rank :: comm.size]:
                        self._copier.copy(path, targets, whole, folder / FORCING)
                finally:
                    sleeping_barrier(comm)
