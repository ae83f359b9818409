"""Each member's sums over a period, and the statistics of the means that they give."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.eda.ensemble import Ensemble
from oceanvar.grid.domain import Domain
from oceanvar.ocean.seawater import Seawater, converted
from oceanvar.ocean.state import Fields, mask_of
from oceanvar.ocean.stratification import Stratification
from oceanvar.products.cells import Compass
from oceanvar.products.variables import COVARIANCE, GEOGRAPHIC, MEAN, MEANS, SPREAD

_MIXED_LAYER_DENSITY_STEP = 0.03  # kg/m3, as in CMIP


def as_products(domain: Domain, seawater: Seawater, mean: Fields) -> Fields:
    """The model's time `mean` under CMIP's names and in its units, with zero on land."""
    mean = {name: np.where(mask_of(domain, name), field, np.float64(0)) for name, field in mean.items()}
    water = converted(domain, mean, seawater.kind, "potential")
    return {
        "thetao": water["temperature"],
        "so": water["salinity"],
        "zos": mean["ssh"],
        "siconc": 100 * mean["sic"],
        "mlotst": Stratification(domain, mean, seawater).depth_of_density_step(_MIXED_LAYER_DENSITY_STEP),
        "uo": mean["u"],
        "vo": mean["v"],
    }


def statistics(ensemble: Ensemble, sums: dict[int, Fields], seconds: float, seconds_apart: float) -> Fields:
    """The control's means, and the mean and spread of the perturbed members', from this group's `sums`.

    The sums are over so many `seconds`, in the last `seconds_apart` of which the members have differed.
    Only the first group is given the fields. Collective over all groups.
    """
    found = {name: (total / seconds).astype(np.float32) for name, total in sums.get(0, {}).items()}
    if not ensemble.has_mean:
        return found
    perturbed = [own for member, own in sums.items() if member]
    count, sum_members = ensemble.settings.members, ensemble.layout.sum_members

    def departures(members: list[Array], shape: tuple[int, ...]) -> tuple[Array, list[Array]]:
        """The ensemble's time mean, and each member's departure from it while they have differed."""
        centre = sum_members(members, shape) / count
        return centre / seconds, [(member - centre) / seconds_apart for member in members]

    def covariance(first: list[Array], second: list[Array], shape: tuple[int, ...]) -> Array:
        return sum_members(map(np.multiply, first, second), shape) / (count - 1)

    for name in MEANS:
        shape = next(iter(sums.values()))[name].shape
        mean, apart = departures([own[name] for own in perturbed], shape)
        found[name + MEAN] = mean.astype(np.float32)
        found[name + SPREAD] = np.sqrt(covariance(apart, apart, shape)).astype(np.float32)
    compass, shape = Compass(ensemble.domain), ensemble.domain.shape
    turned = [compass.turn(own["uo"], own["vo"]) for own in perturbed]
    east, north = (departures([pair[n] for pair in turned], shape)[1] for n in range(2))
    for name, apart in zip(GEOGRAPHIC, (east, north), strict=True):
        found[name + SPREAD] = np.sqrt(covariance(apart, apart, shape)).astype(np.float32)
    found[COVARIANCE] = covariance(east, north, shape).astype(np.float32)
    return found if 0 in sums else {}
