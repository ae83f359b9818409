"""The built-in model as a plug-in that goes wrong in the second window, as FAULT and FAULTY_RANKS say."""

import os
import signal
import sys

import numpy as np

from oceanvar.models.builtin.model import BuiltinModel
from oceanvar.models.builtin.settings import BuiltinSettings
from oceanvar.parallel.mpi import MPI

NAME = "tests.faulty_model:FaultyModel"


class FaultyModel(BuiltinModel):
    def __init__(self, domain, forcing):
        super().__init__(domain, BuiltinSettings(), forcing)

    def run(self, state, window, anomaly=None, increment=None, watch=None):
        chosen = str(MPI.COMM_WORLD.rank) in os.environ.get("FAULTY_RANKS", "").split()
        fault = os.environ["FAULT"] if chosen and increment and window.start.day == 2 else ""
        if fault == "bug":
            raise ZeroDivisionError("a slip in the model")
        if fault == "exit":
            sys.exit(0)
        if fault.startswith("SIG"):
            os.kill(os.getpid(), signal.Signals[fault])
        if fault == "blow-up":
            j, i = np.argwhere(self._domain.bottom_level() * self._domain.unique() > 3)[0]
            increment["temperature"][0, j, i] = 1e6
        return super().run(state, window, anomaly, increment, watch)
