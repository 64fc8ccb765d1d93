"""Codes for the vectors of a message, to give as `Scenario(compression=...)`.

Coding a vector v itself would ruin the limit. So an agent codes its difference from h, the sum of
all that it has sent, and only that travels::

    q = Q(v − h);  h += q;  d += A q − q     # so d = A h − h
    mixed = v + γ d                          # in place of A v

Numbers, such as the weight w, travel whole and are mixed with the same γ. Mass is conserved and q
vanishes at the limit, so a method stays exact while A stands and every message arrives. At an
event, h and d start again from zero.

This is CHOCO-Gossip, of Koloskova, Stich and Jaggi (2019), arXiv:1902.00340.

A code with thresholds, such as `Quantize`, enlarges the round-off by which engines differ. Both
reach the same optimum, but compare coded runs on one engine.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from emulator.arrays import Floats
from emulator.errors import check_integer, check_number

__all__ = ["Compressor", "Quantize", "RandomK", "TopK"]


@dataclass(frozen=True)
class Compressor(ABC):
    """A lossy code for vectors. For your own, make a frozen dataclass with these two methods.

    The code must bring a vector nearer than zero is, at least on average: ‖Q(v) − v‖ < ‖v‖.

    Args:
        gamma: The share γ of a full mixing step that is taken. A coarser code needs a smaller one.
            By default it is chosen.

    Raises:
        InputError: If `gamma` is not above 0 and at most 1.
    """

    gamma: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.gamma is not None:
            object.__setattr__(self, "gamma", check_number("gamma", self.gamma, above=0, most=1))

    @abstractmethod
    def compress(self, vector: Floats, random: Callable[[int], Floats]) -> Floats:
        """Code a vector, and decode it again.

        Args:
            vector: One agent's vector, or a row per agent. So work along the last axis.
            random: The agent's `local.random`, for a code that draws.

        Returns:
            What the receivers get, as a new array of the same shape.
        """

    @abstractmethod
    def size(self, length: int) -> int:
        """The cost of a coded vector.

        Args:
            length: The count of its entries. The size may not depend on their values, since times
                are worked out ahead of them.

        Returns:
            Its bytes on the link, with any scale and positions.
        """


@dataclass(frozen=True)
class Quantize(Compressor):
    """Round each entry to one of evenly spaced levels, scaled by the largest entry.

    With one bit, only the signs travel, scaled by the mean size. The scale costs 8 bytes.

    Args:
        bits: The bits per entry, from 1 to 32.
        gamma: The share of a full mixing step. By default it is chosen.

    Raises:
        InputError: If an argument is out of range.

    Example:
        >>> Quantize(4).size(256)
        136
    """

    bits: int

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "bits", check_integer("bits", self.bits, 1, 32))

    def compress(self, vector: Floats, random: Callable[[int], Floats]) -> Floats:
        if self.bits == 1:
            return np.copysign(np.abs(vector).mean(axis=-1, keepdims=True), vector)
        spacing = np.abs(vector).max(axis=-1, keepdims=True) / (2 ** (self.bits - 1) - 1)
        return np.asarray(np.rint(vector / np.where(spacing > 0, spacing, 1)) * spacing)

    def size(self, length: int) -> int:
        return 8 + math.ceil(length * self.bits / 8)


@dataclass(frozen=True)
class _Sparsifier(Compressor):
    share: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "share", check_number("share", self.share, above=0, most=1))

    def _kept(self, length: int) -> int:
        return max(1, math.ceil(round(self.share * length, 9)))

    def _keep_highest(self, vector: Floats, scores: Floats) -> Floats:
        places = np.argsort(-scores, axis=-1, kind="stable")[..., : self._kept(vector.shape[-1])]
        coded = np.zeros_like(vector)
        np.put_along_axis(coded, places, np.take_along_axis(vector, places, -1), -1)
        return coded


@dataclass(frozen=True)
class TopK(_Sparsifier):
    """Send the largest entries, with their positions as a list or a bitmap, whichever is shorter.

    Args:
        share: The share of the entries that is sent. Their count is rounded up.
        gamma: The share of a full mixing step. By default it is chosen.

    Raises:
        InputError: If an argument is not above 0 and at most 1.

    Example:
        >>> TopK(0.25).size(256)  # 64 numbers, and a bitmap of 32 bytes
        544
    """

    def compress(self, vector: Floats, random: Callable[[int], Floats]) -> Floats:
        return self._keep_highest(vector, np.abs(vector))

    def size(self, length: int) -> int:
        kept = self._kept(length)
        position_bits = min(kept * (length - 1).bit_length(), length) if kept < length else 0
        return 8 * kept + math.ceil(position_bits / 8)


@dataclass(frozen=True)
class RandomK(_Sparsifier):
    """Send entries drawn at random. Their positions cost nothing, as receivers repeat the draw.

    Args:
        share: The share of the entries that is sent. Their count is rounded up.
        gamma: The share of a full mixing step. By default it is chosen.

    Raises:
        InputError: If an argument is not above 0 and at most 1.
    """

    def compress(self, vector: Floats, random: Callable[[int], Floats]) -> Floats:
        return self._keep_highest(vector, random(vector.shape[-1]))

    def size(self, length: int) -> int:
        return 8 * self._kept(length)
