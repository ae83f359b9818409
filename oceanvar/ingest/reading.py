"""What every reader is given, and what it gives back."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.ingest.products import Field, Product, products_for
from oceanvar.ingest.settings import ReadingSettings
from oceanvar.observations.kinds import Observed
from oceanvar.observations.measurements import Measurements

ADVICE = "give the source"


def advice(setting: str) -> str:
    """The end of a message, which names the setting that mends its cause."""
    return f"{ADVICE} `{setting}`"


@dataclass
class Notes:
    """What a reader used and left. No text names its file, so that the notes of many files add up to a few lines."""

    format: str = ""
    remarks: dict[tuple[str, str], None] = field(default_factory=dict)
    """Each remark with the name of the variable that it is about. A dict keeps their order."""
    warnings: dict[str, None] = field(default_factory=dict)
    left_out: Counter[tuple[str, str]] = field(default_factory=Counter)
    """How many values of each variable are no observations, by the reason."""
    codes: defaultdict[tuple[str, str], dict[str, bool]] = field(default_factory=lambda: defaultdict(dict))
    """For each variable and flag, whether each code that was met lets a value pass."""
    rules: Counter[str] = field(default_factory=Counter)
    """How often each key of the source's `flags` was applied. It has them all once any value has been judged."""

    def remark(self, variable: str, text: str) -> None:
        self.remarks[variable, text] = None

    def warn(self, text: str) -> None:
        self.warnings[text] = None

    def pass_over(self, variable: str, name: str) -> None:
        self.remark(variable, f"passed over {name}. `names.{variable}={name}` takes it")

    def leave_out(self, variable: str, reason: str, which: Array) -> None:
        """Count the values at which the mask `which` is true."""
        if count := int(np.count_nonzero(which)):
            self.left_out[variable, reason] += count

    def add(self, other: "Notes") -> None:
        self.format = other.format or self.format
        self.remarks |= other.remarks
        self.warnings |= other.warnings
        self.left_out += other.left_out
        self.rules.update(other.rules)
        for flag, codes in other.codes.items():
            self.codes[flag] |= codes

    @classmethod
    def total(cls, many: Iterable["Notes"]) -> "Notes":
        total = cls()
        for notes in many:
            total.add(notes)
        return total

    def take(self) -> "Notes":
        """The notes so far, after which these start afresh."""
        taken = replace(self)
        vars(self).update(vars(Notes()))
        return taken

    def idle_rules(self) -> list[str]:
        """A message for each key of the source's `flags` that no file had."""
        idle = (key for key, count in self.rules.items() if not count)
        return [f"flags.{key} has no effect: no file has such a flag for its values" for key in idle]


@dataclass(frozen=True)
class Reading:
    """How to read a file: by the source's settings, and then by the rows of the table that the file matches."""

    settings: ReadingSettings = field(default_factory=ReadingSettings)
    calendar: str = "standard"
    variables: frozenset[Observed] = frozenset(Observed)
    products: tuple[Product, ...] = ()
    notes: Notes = field(default_factory=Notes)

    def of_file(self, names: Iterable[str], general: str, where: str) -> "Reading":
        """For a file that holds these `names`. The row called `general` supplies what its own rows do not."""
        products = products_for(names, self.settings.format, general, where)
        self.notes.format = products[0].title
        return replace(self, products=products)

    def name_of(self, role: Any) -> str | None:
        """What the source's `names` gives for a variable or a coordinate."""
        return self.settings.names.get(role)

    def units_of(self, role: Any, name: str = "") -> str | None:
        """The units that replace those of the variable `name`, which has `role`."""
        declared = (product.units[name] for product in self.products if name in product.units)
        return self.settings.units.get(role) or next(declared, None)

    def fields(self, role: str) -> list[Field]:
        """What the file's rows of the table say of a variable or a coordinate."""
        return [product.fields[role] for product in self.products if role in product.fields]

    def usual_names(self, role: str) -> list[str]:
        return [name for each in self.fields(role) for name in each.names.split()]

    def asks_for(self, observed: Observed) -> bool:
        """Whether the source names or lists the variable, and does not just take what there is."""
        listed = observed in self.variables and self.variables != frozenset(Observed)
        return listed or self.name_of(observed.name) is not None

    @property
    def is_strict(self) -> bool:
        return self.products[0].strict


class Part(NamedTuple):
    """As much of a file as is read at once, with its first and last time if the file tells them beforehand."""

    read: Callable[[], Iterable[Measurements]]
    times: tuple[float, float] = (-math.inf, math.inf)
    variable: Observed | None = None
    """What it holds, if it is one of several parts of a field."""
