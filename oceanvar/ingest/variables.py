"""The variables of a NetCDF file, and the columns of a table, as the readers see them."""

import math
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import netCDF4
import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.files.cf import convert_times, read_text, read_values, time_units
from oceanvar.ingest.reading import Reading, advice
from oceanvar.ingest.spellings import SpellingError, parse_times

MOST_VALUES = 10**9
"""In a variable, or in one time step of a field. The largest product, MUR's SST, has 648 million in a step."""
COUNTING_ADVICE = f". If it counts from a date, {advice('units.time=days since ...')}."
_MOST_NAMES = 20  # in one message


class Variable(ABC):
    """Each method takes an index of its dimensions. An attribute that it lacks is an empty text."""

    name: str
    title: str
    """Its name after those of its groups, as in `data_01/ku/ssha`, or a column's heading."""
    where: str
    """The file and the title, to start a message."""
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    attributes: defaultdict[str, str]
    is_text = False
    has_characters = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @abstractmethod
    def numbers(self, index: Any = ...) -> Array:
        """Unpacked, and NaN at gaps."""

    @abstractmethod
    def texts(self, index: Any = ...) -> Array:
        """Bytes without padding. Characters are joined along the last dimension."""

    @abstractmethod
    def codes(self, index: Any = ...) -> Array:
        """Numbers, or else bytes with one code in each element."""

    def times(self, reading: Reading, index: Any = ...) -> Array:
        """Only a stored variable has these. A table's times may take several columns, so its reader parses them."""
        raise TypeError(f"{self.where} cannot give times alone")


class StoredVariable(Variable):
    def __init__(self, stored: netCDF4.Variable, path: str) -> None:
        self.stored, self.name = stored, stored.name
        self.dimensions, self.shape = stored.dimensions, stored.shape
        self.title = f"{stored.group().path}/{self.name}".lstrip("/")
        self.where = f"{path}: {self.title}"
        self.attributes = attributes_of(stored)
        self.has_characters = getattr(stored.dtype, "kind", "") == "S" and bool(self.shape)
        self.is_text = stored.dtype is str or stored.dtype.kind == "S"

    def numbers(self, index: Any = ...) -> Array:
        return read_values(self.stored, self._within_limit(index))

    def texts(self, index: Any = ...) -> Array:
        if self.is_text:
            return read_text(self.stored, self._within_limit(index))
        numbers = np.nan_to_num(self.numbers(index)).astype(np.int64)
        return np.where(numbers > 0, numbers.astype("S"), b"")

    def codes(self, index: Any = ...) -> Array:
        if not self.is_text:
            return self.numbers(index)
        if self.stored.dtype is str:
            return self.texts(index)
        codes = np.asarray(self.stored[self._within_limit(index)])
        return np.where(codes == self.attributes["_fillvalue"].encode(), b"", codes)

    def times(self, reading: Reading, index: Any = ...) -> Array:
        if self.is_text:
            texts = np.char.decode(self.texts(index), errors="replace")
            try:
                return parse_times(texts.ravel().tolist(), reading.calendar, gaps=True).reshape(texts.shape)
            except SpellingError as error:
                raise InputError(f"{self.where}[{error.row}]: {error}") from None
        counts, units = self.numbers(index), reading.units_of("time", self.name) or time_units(self.stored)
        try:
            return convert_times(counts, units, self.attributes["calendar"], reading.calendar, self.where)
        except InputError as error:
            raise InputError(f"{error}{COUNTING_ADVICE if 'time units' in str(error) else ''}") from None

    def _within_limit(self, index: Any) -> Any:
        if index is ... or all(part == slice(None) for part in index):
            require_size(self, self.size)
        return index or ...


class Contents:
    """A file's global attributes, and the variables of all its groups."""

    def __init__(self, path: str, attributes: defaultdict[str, str], variables: Sequence[Variable]) -> None:
        self.path, self.attributes, self.variables = path, attributes, variables

    @classmethod
    def of(cls, dataset: netCDF4.Dataset) -> "Contents":
        path = dataset.filepath()
        return cls(path, attributes_of(dataset), [StoredVariable(each, path) for each in _stored(dataset)])

    def seen_from(self, variable: Variable) -> list[Variable]:
        """The variables of its group and of the groups around it. The nearest of a name wins, as in CF."""
        near = [
            each for each in self.variables if variable.title.startswith(each.title.removesuffix(each.name))
        ]
        return list({each.name: each for each in near}.values())

    def as_named(self, role: str, reading: Reading, first: Sequence[Variable] = ()) -> Variable | None:
        """The variable that the source's `names` gives for `role`, if it gives one. Those `first` win a tie."""
        if (name := reading.name_of(role)) is None:
            return None
        for spelled in (lambda text: text.lstrip("/"), squeezed):
            for variable in (*first, *self.variables):
                if spelled(name) in (spelled(variable.title), spelled(variable.name)):
                    return variable
        raise InputError(f"{self.path}: has no variable {name}, which names.{role} gives. It has {self}")

    def only(self, found: Sequence[Variable], role: str) -> Variable:
        if len(found) > 1:
            raise InputError(
                f"{self.path}: {' and '.join(each.title for each in found)} could each be the {role}. "
                f"To choose, {advice(f'names.{role}={found[0].title}')}."
            )
        return found[0]

    def __str__(self) -> str:
        titles = [variable.title for variable in self.variables if variable.shape]
        return (", ".join(titles[:_MOST_NAMES]) or "none") + (", ..." if len(titles) > _MOST_NAMES else "")


def attributes_of(holder: netCDF4.Dataset | netCDF4.Variable) -> defaultdict[str, str]:
    """As texts without padding, by their names in lower case."""

    def text(value: Any) -> str:
        if isinstance(value, np.ndarray | list):
            return " ".join(map(text, value))
        return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip(" \0\n")

    return defaultdict(str, {key.lower(): text(holder.getncattr(key)) for key in holder.ncattrs()})


def squeezed(name: str) -> str:
    """A name without its letter case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def require_size(variable: Variable, count: int, limit: int = MOST_VALUES, what: str = "values") -> None:
    if count > limit:
        raise InputError(
            f"{variable.where} declares {count:,} {what}, and the limit is {limit:,}. "
            "If the file is sound, cut it into smaller ones."
        )


def _stored(group: netCDF4.Dataset) -> Iterator[netCDF4.Variable]:
    yield from group.variables.values()
    for inner in group.groups.values():
        yield from _stored(inner)
