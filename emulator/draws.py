"""Random draws as pure functions of the seed, their purpose, their owner and a count.

A draw depends on no earlier one, so neither the order of tasks nor the engine nor a restart from a
checkpoint can change it. NumPy's generators cannot draw from many keyed streams in one call, so
this is SplitMix64 (Steele, Lea and Flood) over arrays.
"""

import math
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from emulator.arrays import Floats, Integers

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_CALLS_A_STEP = 2**22


class Purpose(IntEnum):
    LOSS = 1
    JITTER = 2
    COMPUTE = 3
    FIRST_WAKE = 4
    AGENT = 5
    NOISE = 6
    ATTACK = 7


def _scramble(bits: Any) -> Any:
    bits ^= bits >> np.uint64(30)
    bits *= np.uint64(0xBF58476D1CE4E5B9)
    bits ^= bits >> np.uint64(27)
    bits *= np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return bits


class Streams:
    """One stream of uniform draws for each owner: an agent's id or an arc's key."""

    def __init__(self, seed: int, purpose: Purpose, owners: Integers) -> None:
        root = np.random.SeedSequence([seed, int(purpose)]).generate_state(1, np.uint64)
        self._origins = _scramble(owners.astype(np.uint64) * _GOLDEN + root)

    def uniform(self, counts: Integers) -> Floats:
        """Draws strictly between 0 and 1. The last axis of `counts` broadcasts over the owners."""
        return _uniform(counts.astype(np.uint64) * _GOLDEN + self._origins)

    def vectors(self, counts: Integers, length: int, *, normal: bool = False) -> Floats:
        """As `uniform`, with a further axis of that many draws for each count."""
        origins = _scramble(counts.astype(np.uint64) * _GOLDEN + self._origins)
        draws = _uniform(origins[..., None] + np.arange(1, length + 1, dtype=np.uint64) * _GOLDEN)
        return normals(draws) if normal else draws


class AgentDraws:
    """What `local.random` draws from, for one agent's id or an array of them.

    Before each step the engine sets `step`, which counts the agent's steps, and sets `calls` to 0.
    """

    def __init__(
        self, seed: int, ids: Integers | int, first_round: int = 0, purpose: Purpose = Purpose.AGENT
    ) -> None:
        self._seed, self._ids, self._purpose = seed, ids, purpose
        self.step: Any = first_round
        self.calls = _CALLS_A_STEP // 2  # so that a start shares no draw with a step

    @cached_property
    def _streams(self) -> Streams:
        return Streams(self._seed, self._purpose, np.atleast_1d(self._ids))

    def random(self, shape: int | tuple[int, ...] = (), *, normal: bool = False) -> Any:
        shape = shape if isinstance(shape, tuple) else (shape,)
        counts = np.ravel(self.step) * _CALLS_A_STEP + self.calls
        self.calls += 1
        draws = self._streams.vectors(counts, math.prod(shape), normal=normal)
        if isinstance(self._ids, np.ndarray):
            return draws.reshape(len(draws), *shape or (1,))
        return draws.reshape(shape)[()]


def normals(uniform: Floats) -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri(uniform))


def _uniform(keys: Any) -> Floats:
    bits = _scramble(keys)
    bits >>= np.uint64(12)
    return np.asarray((bits.view(np.int64) + 0.5) * 2.0**-52)
