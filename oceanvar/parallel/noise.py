"""Random numbers that are a function of what they are for, never of who draws them or when."""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np

from oceanvar.arrays import Array
from oceanvar.kernels import kernel


@dataclass(frozen=True)
class Noise:
    """A stream of random numbers, one for each 64-bit index: a global grid index or an observation's id."""

    seed: int
    purpose: str = ""
    member: int = 0
    cycle: int = 0

    def of(self, purpose: str) -> "Noise":
        """An independent stream, for one part of this one's purpose."""
        return replace(self, purpose=f"{self.purpose}/{purpose}")

    def uniform(self, indices: Array) -> Array:
        """Values in (0, 1), shaped like `indices`."""
        return _uniform(self._key(), _flat(indices)).reshape(np.shape(indices))

    def normal(self, indices: Array) -> Array:
        """Standard normal values, shaped like `indices`."""
        return _normal(self._key(), _flat(indices)).reshape(np.shape(indices))

    def _key(self) -> np.uint64:
        text = f"{self.seed}|{self.purpose}|{self.member}|{self.cycle}"
        return np.uint64(int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little"))


@dataclass(frozen=True)
class CentredNoise(Noise):
    """Normal values that add up to zero over the members from 1 to `members`. Their sample variance is still one."""

    members: int = 2

    def normal(self, indices: Array) -> Array:
        total = np.zeros(np.shape(indices))
        for member in range(1, self.members + 1):
            total += Noise(self.seed, self.purpose, member, self.cycle).normal(indices)
        return super().normal(indices) - total / self.members


def _flat(indices: Array) -> Array:
    return np.asarray(indices).astype(np.uint64, order="C").reshape(-1)


@kernel
def scramble(bits: np.uint64) -> np.uint64:
    """SplitMix64's output function: a one-to-one map in which each bit depends on all. Takes arrays too."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _fraction(key: np.uint64, index: np.uint64) -> float:
    bits = scramble(scramble(index * np.uint64(0x9E3779B97F4A7C15) + key) ^ key)
    return (float(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def _uniform(key: np.uint64, indices: Array) -> Array:
    values = np.empty(indices.size)
    for n in range(indices.size):
        values[n] = _fraction(key, indices[n])
    return values


@kernel
def _normal(key: np.uint64, indices: Array) -> Array:
    values = np.empty(indices.size)
    for n in range(indices.size):
        radius = math.sqrt(-2.0 * math.log(_fraction(key, indices[n])))
        values[n] = radius * math.cos(2.0 * math.pi * _fraction(~key, indices[n]))
    return values
