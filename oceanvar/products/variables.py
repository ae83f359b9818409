"""The variables of the time means, with CMIP's names and units."""

from typing import NamedTuple

from oceanvar.grid.fold import Point

MEAN, SPREAD = "_ensemble_mean", "_spread"
"""The endings of the names of the perturbed members' statistics. The control's names have none."""


class Mean(NamedTuple):
    point: Point
    units: str
    standard_name: str
    long_name: str


MEANS = {
    "thetao": Mean("T", "degC", "sea_water_potential_temperature", "potential temperature"),
    "so": Mean("T", "0.001", "sea_water_salinity", "practical salinity"),
    "zos": Mean("T", "m", "sea_surface_height_above_geoid", "sea surface height"),
    "siconc": Mean("T", "%", "sea_ice_area_fraction", "sea ice concentration"),
    "mlotst": Mean("T", "m", "ocean_mixed_layer_thickness_defined_by_sigma_t", "mixed layer depth"),
    "uo": Mean("U", "m s-1", "sea_water_x_velocity", "velocity along the grid's i axis"),
    "vo": Mean("V", "m s-1", "sea_water_y_velocity", "velocity along the grid's j axis"),
}
GEOGRAPHIC = {
    "eastward": Mean("T", "m s-1", "eastward_sea_water_velocity", "eastward velocity"),
    "northward": Mean("T", "m s-1", "northward_sea_water_velocity", "northward velocity"),
}
"""A spread cannot be turned from the grid's axes afterwards, so that of these is stored too."""
COVARIANCE = "eastward_northward_covariance"
"""That of those two over the members, with which their spreads can be turned near the pole."""

_STATISTICS = {
    "": ("of the control", ""),
    MEAN: ("of the ensemble's mean", " realization: mean"),
    SPREAD: ("spread over the members", " realization: standard_deviation"),
}


def described(mean: Mean, ending: str, methods: str = "time: mean") -> dict[str, str]:
    """The attributes of the variable whose name has this `ending`."""
    words, over_members = _STATISTICS[ending]
    return {
        "standard_name": mean.standard_name,
        "long_name": f"{mean.long_name}, {words}",
        "units": mean.units,
        "cell_methods": methods + over_members,
        "coverage_content_type": "modelResult",
    }
