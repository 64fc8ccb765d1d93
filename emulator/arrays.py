"""The array types that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def repeated(row: NDArray[Any], count: int) -> NDArray[Any]:
    """So many rows alike, which take no memory."""
    return np.broadcast_to(row, (count, len(row)))


def distinct_rows(rows: NDArray[Any]) -> NDArray[Any]:
    """Only the first, of rows that are `repeated`."""
    return rows[:1] if rows.strides[0] == 0 else rows


def under(prefix: str, saved: dict[str, Any]) -> dict[str, Any]:
    """The stored arrays whose names begin with `prefix`, by the rest of their names."""
    return {name.removeprefix(prefix): saved[name] for name in saved if name.startswith(prefix)}
