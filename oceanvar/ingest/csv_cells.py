"""A column of a table. Arrow reads plain numbers and times, and other cells are parsed once for each spelling."""

import contextlib
import functools
import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.ingest.csv_columns import Heading
from oceanvar.ingest.spellings import SpellingError, parse_numbers
from oceanvar.ingest.variables import Variable

_JULIAN = -1.2e13  # ms from 1970, before which dates may be Julian. Arrow knows only Gregorian ones.


class Column(Variable):
    """Its index is a mask of rows. `at` gives the file and the line of a row, to start a message."""

    def __init__(self, heading: Heading, cells: pa.ChunkedArray, path: str, at: Callable[[int], str]) -> None:
        self.heading, self._cells, self._at = heading, cells, at
        self.name, self.title, self.where = heading.name, heading.title, f"{path}: {heading.title}"
        self.dimensions, self.shape, self.is_text = ("row",), (len(cells),), True
        self.attributes = defaultdict(str, units=heading.units)
        self.fills: tuple[float, ...] = ()
        self.marks: set[str] | None = None
        """The file's decimal marks, if this column's numbers may have marks of thousands."""

    @property
    def cells(self) -> pa.ChunkedArray:
        """As text. Cells that have been converted are not kept, to save memory, and are spelled anew."""
        return pc.fill_null(self._cells.cast(pa.string()), "")

    @functools.cached_property
    def distinct(self) -> tuple[list[str], Array]:
        """The distinct cells, and which of them each cell is."""
        self._keep(encoded := self.cells.dictionary_encode().combine_chunks())
        return [cell.strip() for cell in encoded.dictionary.to_pylist()], np.asarray(encoded.indices)

    @functools.cached_property
    def plain(self) -> Array | None:
        """The numbers, if every cell is blank or a finite number that cannot hold a mark of thousands."""
        found = _converted(self.cells, pa.float64()) if self.marks in (None, {"."}) else None
        if found is None and self.marks is None:
            found = _converted(pc.replace_substring(self.cells, ",", "."), pa.float64())
        if found is None or np.isinf(numbers := np.asarray(found)).any():
            return None
        if np.isnan(numbers).sum() == found.null_count:
            self._keep(found)
        return numbers

    def milliseconds(self) -> Array | None:
        """Since 1970, if every cell is blank or in ISO 8601, and all have a zone or none has."""
        for zone in (None, "UTC"):
            if (found := _converted(self.cells, pa.timestamp("ms", zone))) is not None:
                counts = np.asarray(found.cast(pa.int64()))
                if not (counts < _JULIAN).any():
                    self._keep(found)
                    return counts
        return None

    def holds(self, mark: str) -> bool:
        return bool(pc.any(pc.match_substring(self.cells, mark)).as_py())

    def numbers(self, index: Any = ...) -> Array:
        if self.plain is None:
            numbers = self.parsed(lambda cells: parse_numbers(cells, self.marks), index)
        else:
            numbers = self.plain[index]
        return np.where(np.isin(numbers, self.fills), np.nan, numbers) if self.fills else numbers

    def texts(self, index: Any = ...) -> Array:
        spellings, which = self.distinct
        # Spreadsheets and pandas may write a float's number as 4901405.0.
        names = (
            re.sub(r"^(\d+)\.0$", r"\1", normalize("NFC", cell)).replace("\xa0", " ") for cell in spellings
        )
        return np.array([name.encode() for name in names], "S")[which[index]]

    def codes(self, index: Any = ...) -> Array:
        spellings, which = self.distinct
        with contextlib.suppress(SpellingError):
            return parse_numbers(spellings)[which[index]]
        return self.texts(index)

    def parsed(self, parser: Callable[[list[str]], Array], index: Any = ..., mend: str = "") -> Array:
        """What `parser` makes of the cells, which it is given once each."""
        spellings, which = self.distinct
        met, parsed = np.flatnonzero(np.bincount(which[index])), np.full(len(spellings), np.nan)
        try:
            parsed[met] = parser([spellings[number] for number in met])
        except SpellingError as error:
            rows = np.arange(self.size)[index]
            raise self._refusal(rows[np.argmax(which[index] == met[error.row])], str(error), mend) from None
        return parsed[which[index]]

    def require(self, holds: Array, otherwise: str, mend: str = "", index: Any = ...) -> None:
        if not np.all(holds):
            row = np.arange(self.size)[index][np.argmin(holds)]
            raise self._refusal(row, f"{self.cells[row].as_py()!r} {otherwise}", mend)

    def _keep(self, converted: pa.Array) -> None:
        self._cells = pa.chunked_array([converted])
        pa.default_memory_pool().release_unused()  # Arrow would hold on to the text's memory

    def _refusal(self, row: int, cause: str, mend: str = "") -> InputError:
        cause = cause if self.cells[row].as_py() else "is empty"
        return InputError(f"{self._at(row)}: the {self.heading.name} {cause}{mend}")


def _converted(cells: pa.ChunkedArray, kind: pa.DataType) -> pa.Array | None:
    blank = pc.equal(cells, "")
    try:
        return (
            (pc.if_else(blank, None, cells) if pc.any(blank).as_py() else cells).cast(kind).combine_chunks()
        )
    except pa.ArrowInvalid:
        return None
