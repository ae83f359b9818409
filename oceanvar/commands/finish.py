"""`finish`: take a workflow's last runs of the model into the checkpoint."""

import logging

from oceanvar.commands.workflow import workflow_of
from oceanvar.config.settings import RunSettings
from oceanvar.parallel.mpi import MPI, Comm

log = logging.getLogger(__name__)


def finish(settings: RunSettings, *, cycle: int = 1, comm: Comm = MPI.COMM_WORLD) -> None:
    """Check the model's last runs of the `cycle`th window, and store their ends. It is safe to repeat. Collective.

    The next `prepare` does this too, so only a workflow's last cycle needs it, or one that is archived before that.
    """
    with workflow_of(settings, comm, cycle) as workflow:
        workflow.finish()
        log.info(
            "%s is finished, and can be archived.", workflow.experiment.folder.cycle(workflow.window.start)
        )
