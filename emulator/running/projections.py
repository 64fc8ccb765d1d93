"""A few numbers that round-off in some data barely moves, and that any real change does.

A hash tells only whether every bit is the same, and data that a program computes differs in its
last bits from one kind of processor to another. A sketch projects the data on fixed, irregular
directions. Stored runs hold sketches, so this recipe must never change.
"""

import hashlib
import math
from array import array
from functools import lru_cache
from typing import Any

import numpy as np

from emulator.arrays import Floats
from emulator.objectives.linear import probe

_LENGTH = 8
# Some thousands of times the round-off in one number.
_TOLERANCE = 1e-12
_MOST_CACHED = 2**20

#: What one agent adds to a sketch: to its exact part, and to its projections.
Piece = tuple[bytes, Floats]


class Projections:
    def __init__(self) -> None:
        self._exact = hashlib.sha256()  # of all that round-off cannot touch
        self._projections: array[float] = array("d")

    def add(self, value: Any) -> None:
        """Floats and arrays of them count up to round-off, and all else exactly."""
        if isinstance(value, float):
            value = np.array([value])
        if not isinstance(value, np.ndarray):
            self._exact.update(f"{value!r};".encode())
            return
        self._exact.update(repr(value.shape).encode())
        if value.dtype.kind != "f":
            self._exact.update(value.astype(value.dtype.newbyteorder("<")).tobytes())
            return
        if not (finite := np.isfinite(value)).all():
            self._exact.update(np.nan_to_num(np.where(finite, 0, value), nan=1).tobytes())
            value = np.where(finite, value, 0)
        if value.size:
            table = value.reshape(len(value) if value.ndim else 1, -1)
            self._projections.extend(_projected(table))

    def extend(self, piece: Piece) -> None:
        self._exact.update(piece[0])
        self._projections.frombytes(piece[1].tobytes())

    def stored(self) -> dict[str, Any]:
        rows = math.ceil(len(self._projections) / _LENGTH) or 1
        table = np.zeros(rows * _LENGTH)
        table[: len(self._projections)] = self._projections
        numbers = (table * _direction(table.size)).reshape(rows, _LENGTH).sum(axis=0)
        return {"exact": self._exact.hexdigest()[:32], "numbers": (numbers / rows**0.5).tolist()}


def pieces(values: list[Any]) -> list[Piece]:
    """For each agent, what adding these names and finite floats would add. Arrays run by agent."""
    text = "".join(f"{one!r};" if isinstance(one, str) else repr(one.shape[1:]) for one in values)
    arrays = [one for one in values if isinstance(one, np.ndarray)]
    tables = [one.reshape(*one.shape[:2], -1) for one in arrays if one.size]
    projections = [part for table in tables for part in _projected(table)]
    rows = np.reshape(projections, (-1, len(arrays[0])))
    exact = text.encode()
    return [(exact, row) for row in rows.T]


def _projected(tables: Floats) -> list[Any]:
    """Two numbers for the table on the last two axes."""
    # Each column in its own unit, or a large one would hide changes to the others.
    units = np.abs(tables).max(axis=-2, keepdims=True)
    units[units == 0] = 1
    flat = (one.reshape(*tables.shape[:-2], -1) for one in (tables / units, np.log(units)))
    return [(one * _direction(one.shape[-1])).sum(axis=-1) / one.shape[-1] ** 0.5 for one in flat]


def are_alike(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether two stored sketches are of data that differs by round-off at most."""
    distance = np.abs(np.subtract(one["numbers"], other["numbers"])).max()
    return one["exact"] == other["exact"] and bool(distance <= _TOLERANCE)


def _direction(size: int) -> Floats:
    return (_any_direction if size <= _MOST_CACHED else _any_direction.__wrapped__)(size)


@lru_cache(maxsize=8)
def _any_direction(size: int) -> Floats:
    """No entry is near zero, where it would hide a change."""
    irregular = probe(size)
    return irregular + np.copysign(1, irregular)
