"""Model bias correction: a tendency of T and S, learned slowly from a member's own increments."""

from oceanvar.arrays import Array
from oceanvar.eda.settings import BiasSettings
from oceanvar.ocean.state import Fields

_KEYS = {"temperature": "bias_temperature", "salinity": "bias_salinity"}


def correction(processes: dict[str, Array]) -> Fields:
    """What is added over each window, in both of its forecasts."""
    return {name: processes[key] for name, key in _KEYS.items() if key in processes}


def set_correction(processes: dict[str, Array], tendency: Fields) -> None:
    processes |= {key: tendency[name] for name, key in _KEYS.items()}


def corrected(increment: Fields, tendency: Fields | None) -> Fields:
    """An increment with the correction added."""
    return increment | {name: field + increment.get(name, 0.0) for name, field in (tendency or {}).items()}


def learn(processes: dict[str, Array], increment: Fields, settings: BiasSettings | None) -> None:
    """b ← memory · b + gain · δx, unless the gain is learnt."""
    if settings and not settings.learnt:
        for name, key in _KEYS.items():
            if key in processes:
                processes[key] = settings.memory * processes[key]
            if name in increment:
                processes[key] = settings.gain * increment[name].astype(float) + processes.get(key, 0.0)
