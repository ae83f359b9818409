"""Named sets of defaults for B and the ensemble. None sets the ensemble's size, the solver or the precision."""

from typing import Any, Literal

from pydantic import BaseModel

Preset = Literal["oras5", "oras6", "adaptive"]

_TO_THE_SEA_FLOOR = {"balance": {"reference_depth_m": None}}

PRESETS: dict[str, dict[str, Any]] = {
    "oras5": {"covariance": {"variances": "parameterised", "tensor": "parameterised", **_TO_THE_SEA_FLOOR}},
    "oras6": {"covariance": {"variances": "hybrid", "tensor": "hybrid", **_TO_THE_SEA_FLOOR}},
    "adaptive": {
        "covariance": {
            "variances": "adaptive",
            "tensor": "vertical",
            "localised": {},
            "scales": 2,
            "valid_at": "middle",
            "correlation": "nested",
            "one_polynomial": True,
        },
        "ensemble": {
            "perturb_observations": False,
            "observation_noise": 1,
            "centred_noise": True,
            "inflation": 0.4,
            "recentre": "control",
        },
        "bias_correction": {"learnt": True},
    },
}


def with_defaults(given: Any, defaults: Any) -> Any:
    """The `given` settings, with the `defaults` wherever they are silent."""
    if isinstance(given, BaseModel):
        given = {key: getattr(given, key) for key in given.model_fields_set}
    if not (isinstance(given, dict) and isinstance(defaults, dict)):
        return given
    return given | {
        key: with_defaults(given[key], default) if key in given else default
        for key, default in defaults.items()
    }
