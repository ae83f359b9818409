"""Innovations from the model values in NEMO's feedback files, where a user lists those as observations."""

import logging
from collections.abc import Sequence

import numpy as np

from oceanvar.eda.ensemble import Ensemble
from oceanvar.eda.planning import Plan
from oceanvar.ingest.listed import is_per_member
from oceanvar.ingest.settings import SourceSettings
from oceanvar.models.protocol import Forecast
from oceanvar.observations.dealing import count
from oceanvar.ocean.state import Fields

log = logging.getLogger(__name__)


def prefer_carried_values(
    ensemble: Ensemble,
    sources: Sequence[SourceSettings],
    plan: Plan,
    backgrounds: dict[int, Fields],
    forecasts: dict[int, Forecast],
) -> None:
    """Replace each forecast's H of the background with the files' own values. Collective over all groups."""
    own_sources = [number for number, source in enumerate(sources) if is_per_member(source)]
    carrying = {number: each.carried for number, each in plan.selections.items() if each.carried}
    control = {}
    mine = {name for each in carrying.values() if each.unmoved for name in each.unmoved.observed}
    if names := set().union(*ensemble.layout.across.allgather(mine)):
        control = ensemble.control_everywhere(backgrounds.get(0), tuple(sorted(names)))
    for number, (values, there) in carrying.items():
        equivalents = forecasts[number].equivalents
        if there:
            # NEMO's value is for the row's true place, and for the control unless the file is the member's own.
            own = there.gather(there.apply(backgrounds[number]))
            controls = there.gather(there.apply(control))
            values = values + (
                equivalents - np.where(np.isin(there.observations.source, own_sources), own, controls)
            )
        forecasts[number] = forecasts[number]._replace(
            equivalents=np.where(np.isfinite(values), values, equivalents)
        )
    if 0 in carrying:
        known = np.isfinite(carrying[0].values)
        log.info(
            "The innovations are from the model values in the feedback files for %d observations, "
            "and from H of the background for %d.",
            count(ensemble.domain.comm, known),
            count(ensemble.domain.comm, ~known),
        )
    elif 0 in forecasts:
        log.info("The innovations are from H of the background, at the window's start.")
