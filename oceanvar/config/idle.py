"""Find the settings that would have no effect, because another setting leaves their part of the system out."""

from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

from oceanvar.calibration.ensemble import MEMBERS_FOR_TENSOR
from oceanvar.calibration.localisation import MEMBERS_FOR_LOCALISATION
from oceanvar.config.settings import RunSettings


class _Part(NamedTuple):
    """Settings that act only if `is_used`, which the setting `switch` decides. `needs` says so in words."""

    keys: tuple[str, ...]
    is_used: Callable[[RunSettings], object]
    switch: str
    needs: str


def _chosen_by(switch: str, choice: object, *keys: str) -> _Part:
    """The part that is used if the setting `switch` has this `choice`."""
    needs = f"{switch}: {str(choice).lower()}"
    return _Part(keys, lambda settings: attrgetter(switch)(settings) == choice, switch, needs)


def _with_members(least: int, key: str, is_asked: Callable[[RunSettings], object] = lambda _: True) -> _Part:
    """The part that is used if there are at least so many perturbed members."""

    def is_used(settings: RunSettings) -> bool:
        return settings.ensemble.members >= least or not is_asked(settings)

    return _Part((key,), is_used, "ensemble.members", f"{least} or more ensemble.members")


def _has_own_tensor(settings: RunSettings) -> bool:
    covariance = settings.covariance
    if covariance.horizontal_tensor == "ensemble":
        return settings.ensemble.members >= MEMBERS_FOR_TENSOR
    return covariance.horizontal_tensor == "hybrid" and covariance.climatology is not None


_OF_MEMBERS = ("initial_spread", "perturb_observations", "displacement_km", "observation_noise")
_OF_MEMBERS_MODELS = (
    "perturb_forcing",
    "forcing_noise",
    "model_noise",
    "centred_noise",
    "inflation",
    "model_error",
    "recentre",
)
_PARTS = (
    _chosen_by("covariance.variances", "hybrid", "covariance.hybrid"),
    _chosen_by(
        "covariance.variances",
        "adaptive",
        "covariance.adaptive",
        "ensemble.inflation",
        "ensemble.model_error",
    ),
    _chosen_by("covariance.scales", 2, "covariance.long_band", "ensemble.model_error"),
    _chosen_by("covariance.full_tensor", True, "covariance.estimation.most_tilt"),
    _chosen_by("covariance.normalisation.method", "probing", "covariance.normalisation.spacing"),
    _chosen_by("covariance.normalisation.method", "randomisation", "covariance.normalisation.samples"),
    _chosen_by("ensemble.perturb_forcing", True, "ensemble.forcing_noise"),
    _chosen_by("screening.surface", "average", "screening.errors.shared_fraction"),
    _with_members(MEMBERS_FOR_LOCALISATION, "covariance.localised", lambda each: each.covariance.localised),
    _with_members(
        MEMBERS_FOR_TENSOR,
        "covariance.tensor",
        lambda each: each.covariance.tensor == "vertical" and not each.covariance.full_tensor,
    ),
    _Part(
        ("covariance.full_tensor",),
        lambda settings: _has_own_tensor(settings) or not settings.covariance.full_tensor,
        "covariance.tensor",
        f"a covariance.tensor that is estimated, from {MEMBERS_FOR_TENSOR} members or a climatology",
    ),
    # With `members: 0` the ensemble is switched off on purpose, and with no `members` it was forgotten.
    _Part(
        tuple(f"ensemble.{key}" for key in (*_OF_MEMBERS, *_OF_MEMBERS_MODELS)),
        lambda settings: "members" in settings.ensemble.model_fields_set,
        "ensemble.members",
        "ensemble.members",
    ),
    _Part(
        ("screening.box_km", "screening.box_hours"),
        lambda settings: settings.screening.surface != "keep",
        "screening.surface",
        "screening.surface: average or thin",
    ),
    _Part(
        ("observation_bias",),
        lambda settings: any(source.correct_bias for source in settings.treated),
        "observations",
        "a source with correct_bias",
    ),
    _Part(
        ("analysis.taper_cells",),
        lambda settings: settings.analysis.open_boundaries,
        "analysis.open_boundaries",
        "analysis.open_boundaries",
    ),
    _Part(
        ("forcing.climate", "forcing.stress_factor"),
        lambda settings: settings.model.name != "nemo",
        "model",
        "the built-in model, since NEMO has its own forcing",
    ),
)


def default_settings(preset: str | None = None) -> RunSettings:
    """The defaults under a `preset`, with stand-ins for the three settings that have none."""
    required = {"grid": {"file": "any"}, "start": "2000-01-01", "output": "any"}
    return RunSettings.model_validate({"preset": preset, **required})


def unused_keys(settings: RunSettings) -> list[str]:
    """The settings whose values do not matter, given the others."""
    return [key for part in _PARTS if not part.is_used(settings) for key in part.keys]


def idle_settings(settings: RunSettings, overridden: Sequence[str] = ()) -> Iterator[str]:
    """A sentence on each setting that differs from its preset's default, and yet has no effect.

    The `overridden` keys may switch off a part that the file sets up, since that is how runs are compared.
    """
    defaults = default_settings(settings.preset)

    def is_overridden(key: str) -> bool:
        return any(f"{key}.".startswith(f"{name}.") or name.startswith(f"{key}.") for name in overridden)

    for part in _PARTS:
        if part.is_used(settings):
            continue
        is_switched_off = is_overridden(part.switch) or is_overridden("preset")
        for key in part.keys:
            is_changed = attrgetter(key)(settings) != attrgetter(key)(defaults)
            if is_changed and (is_overridden(key) or not is_switched_off):
                yield f"{key} would have no effect without {part.needs}"
