"""The base of every group of settings. Each package keeps its own group beside its code."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """A setting's default, type and meaning stand in one place: its field and the docstring below it."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False)
