"""A user's model, whose ModelError on any one rank fails the member on all of them."""

import time
from collections.abc import Callable

from oceanvar.dates import Window
from oceanvar.errors import InputError, ModelError
from oceanvar.models.forcing.anomaly import ForcingAnomaly
from oceanvar.models.in_process import Arrays, Stepper
from oceanvar.ocean.state import VARIABLES, Fields
from oceanvar.parallel.mpi import Comm
from oceanvar.parallel.waiting import sleeping_barrier

_PATIENCE_SECONDS = 60.0


class _SharedError(ModelError):
    """A failure that every rank of the group knows of."""


class PluginStepper:
    """The ranks compare notes whenever the `stepper` calls `watch`, and when it ends. Every method is collective."""

    def __init__(self, stepper: Stepper, name: str, comm: Comm) -> None:
        self._stepper = stepper
        self._name = name
        self._comm = Comm(comm.Dup())  # the model may be in the middle of its own messages

    def start(self, fields: Fields) -> Arrays:
        return self._whole(self._stepper.start(fields), "start")

    def run(
        self,
        state: Arrays,
        window: Window,
        anomaly: ForcingAnomaly | None = None,
        increment: Fields | None = None,
        watch: Callable[[int, int, Fields], None] | None = None,
    ) -> Arrays:
        def watch_together(step: int, steps: int, fields: Fields) -> None:
            self._go_on_together()
            if watch:
                watch(step, steps, fields)

        began = time.monotonic()
        try:
            end = self._stepper.run(state, window, anomaly, increment, watch_together if watch else None)
        except _SharedError:
            raise
        except ModelError as error:
            if not sleeping_barrier(self._comm, _PATIENCE_SECONDS + time.monotonic() - began):
                # It is no OceanvarError, since the ranks cannot share it. So it ends the job.
                raise RuntimeError(
                    f"{self._name} failed on one rank while the others wait for its messages. "
                    "A model that communicates must raise ModelError on all its ranks."
                ) from error
            self._share(str(error))
        self._go_on_together()
        return self._whole(end, "run")

    def _go_on_together(self) -> None:
        self._comm.Ibarrier().Wait()
        self._share(None)

    def _share(self, failure: str | None) -> None:
        if failures := [each for each in self._comm.allgather(failure) if each is not None]:
            raise _SharedError(failures[0])

    def _whole(self, state: Arrays, method: str) -> Arrays:
        if lacking := [name for name in VARIABLES if not isinstance(state, dict) or name not in state]:
            raise InputError(f"model.name: the `{method}` of {self._name} returned no {lacking[0]}")
        return state
