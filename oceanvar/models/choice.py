"""Which model a run uses."""

from typing import Annotated, Any, ClassVar

import yaml
from pydantic import Discriminator, Field, Tag, field_validator

from oceanvar.errors import InputError
from oceanvar.models.builtin.model import BuiltinModel
from oceanvar.models.builtin.settings import BuiltinSettings
from oceanvar.models.forcing.surface import Forcing
from oceanvar.models.from_files import FileModel
from oceanvar.models.in_process import InProcessModel
from oceanvar.models.nemo.model import NemoModel, own_folder
from oceanvar.models.nemo.namelists import Namelists, temperature_in
from oceanvar.models.nemo.settings import NemoSettings
from oceanvar.models.plugin import PluginStepper
from oceanvar.models.protocol import ExternalModel, Model
from oceanvar.models.surroundings import Surroundings
from oceanvar.ocean.state import TemperatureKind
from oceanvar.plugins import import_plugin
from oceanvar.settings import Settings


class PluginSettings(Settings):
    in_process: ClassVar[bool] = True

    name: str
    """Your own model, as `package.module:factory`. It is called with the domain, the forcing and the options."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments for that factory."""

    @field_validator("options")
    @classmethod
    def _typed(cls, options: Any) -> Any:
        """No setting says what these are, so numbers and truth values are read as YAML reads them."""
        if isinstance(options, dict):
            return {key: cls._typed(value) for key, value in options.items()}
        if isinstance(options, list):
            return [cls._typed(value) for value in options]
        plain = (
            isinstance(options, str) and options.replace(".", "").replace("-", "").replace("+", "").isalnum()
        )
        return value if plain and isinstance(value := yaml.safe_load(options), int | float) else options


def _kind(settings: Any) -> str:
    name = (
        settings.get("name", "builtin")
        if isinstance(settings, dict)
        else getattr(settings, "name", "builtin")
    )
    return "plug-in" if ":" in str(name) else str(name)


ModelSettings = Annotated[
    Annotated[BuiltinSettings, Tag("builtin")]
    | Annotated[NemoSettings, Tag("nemo")]
    | Annotated[PluginSettings, Tag("plug-in")],
    Discriminator(
        _kind,
        custom_error_type="model_name",
        custom_error_message="name should be builtin, nemo, or your own model as package.module:factory",
    ),
]


def temperature_of(settings: BuiltinSettings | NemoSettings | PluginSettings) -> TemperatureKind | None:
    """What the model's own configuration says that it carries, if it says."""
    if isinstance(settings, NemoSettings):
        return temperature_in(Namelists(own_folder(settings, 0)).ocean)
    return None


def make_model(settings: BuiltinSettings | NemoSettings | PluginSettings, around: Surroundings) -> Model:
    """The model that `run` cycles. Collective on the group."""
    if isinstance(settings, NemoSettings):
        return NemoModel(settings, around)
    domain = around.domain
    if isinstance(settings, BuiltinSettings) and around.temperature == "conservative":
        raise InputError("temperature: the built-in model carries potential temperature, not conservative")
    forcing = Forcing(domain, around.forcing, around.first_window.calendar)
    if isinstance(settings, BuiltinSettings):
        return InProcessModel(BuiltinModel(domain, settings, forcing), forcing, around)
    factory = import_plugin(settings.name, "model.name")
    stepper = PluginStepper(factory(domain, forcing, **settings.options), settings.name, domain.comm)
    return InProcessModel(stepper, forcing, around)


def make_external_model(
    settings: BuiltinSettings | NemoSettings | PluginSettings, around: Surroundings
) -> ExternalModel:
    """The model that a workflow manager runs between `prepare` and `analyse`. Collective on the group."""
    if isinstance(settings, NemoSettings):
        return NemoModel(settings, around)
    return FileModel(around)
