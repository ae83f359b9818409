"""Each member's sums over a period, and the statistics of the means that they give."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.eda.ensemble import Ensemble
from oceanvar.grid.domain import Domain
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields, mask_of
from oceanvar.ocean.stratification import Stratification
from oceanvar.products.cells import Compass
from oceanvar.products.variables import GEOGRAPHIC, MEAN, MEANS, SPREAD

_MIXED_LAYER_DENSITY_STEP = 0.03  # kg/m3, as in CMIP


def as_products(domain: Domain, seawater: Seawater, mean: Fields) -> Fields:
    """The model's time `mean` under CMIP's names and in its units, with zero on land."""
    mean = {name: np.where(mask_of(domain, name), field, np.float64(0)) for name, field in mean.items()}
    water = seawater.as_potential(mean["temperature"], mean["salinity"])
    return {
        "thetao": water["temperature"],
        "so": water["salinity"],
        "zos": mean["ssh"],
        "siconc": 100 * mean["sic"],
        "mlotst": Stratification(domain, mean, seawater).depth_of_density_step(_MIXED_LAYER_DENSITY_STEP),
        "uo": mean["u"],
        "vo": mean["v"],
    }


def statistics(ensemble: Ensemble, sums: dict[int, Fields], seconds: float) -> Fields:
    """The control's means, and the mean and spread of the perturbed members', from this group's `sums`.

    Only the first group is given them. Collective over all groups.
    """
    found = {name: (total / seconds).astype(np.float32) for name, total in sums.get(0, {}).items()}
    if not ensemble.has_mean:
        return found
    perturbed = [own for member, own in sums.items() if member]
    for name in MEANS:
        shape = next(iter(sums.values()))[name].shape
        mean, spread = _moments(ensemble, [own[name] / seconds for own in perturbed], shape)
        found |= {name + MEAN: mean, name + SPREAD: spread}
    compass = Compass(ensemble.domain)
    turned = [compass.turn(own["uo"] / seconds, own["vo"] / seconds) for own in perturbed]
    for number, name in enumerate(GEOGRAPHIC):
        found[name + SPREAD] = _moments(ensemble, [pair[number] for pair in turned], ensemble.domain.shape)[1]
    return found if 0 in sums else {}


def _moments(ensemble: Ensemble, members: list[Array], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The mean and the standard deviation, in single precision."""
    count = ensemble.settings.members
    mean = ensemble.layout.sum_members(members, shape) / count
    squares = ensemble.layout.sum_members((np.square(member - mean) for member in members), shape)
    return mean.astype(np.float32), np.sqrt(squares / (count - 1)).astype(np.float32)
