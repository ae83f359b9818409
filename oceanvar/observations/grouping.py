"""Rows that agree in some columns, and one choice from each such group."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.kernels import kernel
from oceanvar.observations.blocks import sort_into
from oceanvar.parallel.noise import scramble


def digest(*columns: Array) -> Array:
    """One 64-bit number for each row of some columns of integers, doubles or bytes."""
    total = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        if column.dtype.kind == "S":
            column = np.ascontiguousarray(column, f"S{-(-max(column.itemsize, 16) // 8) * 8}")
        else:  # adding 0 turns -0.0 into 0.0
            column = column + 0.0 if column.dtype.kind == "f" else column.astype(np.uint64)
        _absorb(total, column.view(np.uint64).reshape(total.size, column.itemsize // 8))
    return total


class Groups:
    """The rows that have the same values in `columns`. Groups are numbered in the order of their first rows."""

    def __init__(self, *columns: Array) -> None:
        self.label, self.first = _number(digest(*columns))
        self.sizes = np.bincount(self.label)
        self.order, self.starts = sort_into(self.label, len(self))

    def __len__(self) -> int:
        return len(self.first)

    def sum(self, values: Array) -> Array:
        """Each group's sum, added in the order of the rows."""
        return np.bincount(self.label, values, len(self))

    def least(self, values: Array) -> Array:
        """The first row in each group with the least of `values`."""
        return _least(self.label, self.first, values)

    def median(self, values: Array) -> Array:
        """The row in each group with the middle one of `values`, or the lower of the middle two."""
        return np.lexsort((values, self.label))[self.starts[:-1] + (self.sizes - 1) // 2]

    def draw(self, uniform: Array) -> Array:
        """One row from each group, picked by a number in (0, 1) for each."""
        return self.order[self.starts[:-1] + (uniform * self.sizes).astype(np.int64)]


@kernel
def _absorb(total: Array, words: Array) -> None:
    for n in range(total.size):
        for word in range(words.shape[1]):
            if word < 2 or words[n, word]:  # a text's padding beyond 16 bytes does not count
                total[n] = scramble((total[n] + np.uint64(0x9E3779B97F4A7C15)) ^ words[n, word])


@kernel
def _number(keys: Array) -> tuple[Array, Array]:
    """Each key's group, and each group's first row, by a hash table."""
    size = 2 * keys.size + 1
    seen = np.full(size, -1, np.int32)
    label, first, count = np.empty(keys.size, np.int64), np.empty(keys.size, np.int64), 0
    for n in range(keys.size):
        at = np.int64(keys[n] % np.uint64(size))
        while seen[at] >= 0 and keys[seen[at]] != keys[n]:
            at = at + 1 if at + 1 < size else np.int64(0)
        if seen[at] >= 0:
            label[n] = label[seen[at]]
        else:
            seen[at] = first[count] = n
            label[n] = count
            count += 1
    return label, first[:count].copy()


@kernel
def _least(label: Array, first: Array, values: Array) -> Array:
    best = first.copy()
    for n in range(label.size):
        if values[n] < values[best[label[n]]]:
            best[label[n]] = n
    return best
