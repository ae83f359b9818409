"""What a reader has to tell besides its values: what it used, what it left, and what it did not understand."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from oceanvar.arrays import Array


@dataclass
class Notes:
    """No text names its file or holds a count, so that the notes of many files add up to a few lines."""

    thorough: bool = False
    """Whether to read the fields that are passed over, for their means."""
    remarks: dict[tuple[str, str], None] = field(default_factory=dict)
    """Each with the name of the variable that it is about. A dict keeps their order."""
    warnings: dict[str, None] = field(default_factory=dict)
    left_out: Counter[tuple[str, str]] = field(default_factory=Counter)
    """How many values of each variable are no observations, by the reason."""
    codes: defaultdict[tuple[str, str], dict[str, bool]] = field(default_factory=lambda: defaultdict(dict))
    """For each variable and flag, whether each code that was met lets a value pass."""
    passed_over: dict[tuple[str, str], tuple[int, float]] = field(default_factory=dict)
    """For each variable and other field that could have been it, the count and sum of that field's values."""
    rules_used: set[str] = field(default_factory=set)
    """The keys of the source's `flags` that matched something."""
    has_bands: bool = False
    """Whether a field was read in bands, of which other ranks may have some."""

    def remark(self, variable: str, text: str) -> None:
        self.remarks[variable, text] = None

    def warn(self, text: str) -> None:
        self.warnings[text] = None

    def add(self, other: "Notes") -> None:
        """Take in the warnings and counts of another part of the reading."""
        self.warnings |= other.warnings
        self.left_out += other.left_out

    def leave_out(self, variable: str, reason: str, which: Array) -> None:
        """Count the values at which the mask `which` is true."""
        if count := int(np.count_nonzero(which)):
            self.left_out[variable, reason] += count

    def pass_over(self, variable: str, name: str, count: int = 0, total: float = 0.0) -> None:
        earlier_count, earlier_total = self.passed_over.get((variable, name), (0, 0.0))
        self.passed_over[variable, name] = earlier_count + count, earlier_total + total
