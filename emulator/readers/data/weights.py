"""The weights of rows, from a column of the data or from an array beside it."""

from typing import Any

import numpy as np

from emulator.arrays import Floats, Mask
from emulator.errors import InputError
from emulator.readers.cells import find_name
from emulator.readers.data.columns import Columns
from emulator.readers.data.from_arrays import array_columns
from emulator.readers.reporting import quote

_KEY = "sample_weight"


def names_column(sample_weight: Any) -> bool:
    is_single = isinstance(sample_weight, str) or not np.iterable(sample_weight)
    return is_single and sample_weight is not None


def weight_column(sample_weight: Any, columns: Columns) -> int | None:
    return find_name(_KEY, sample_weight, columns.names) if names_column(sample_weight) else None


def row_weights(sample_weight: Any, columns: Columns, kept: Mask) -> Floats | None:
    """Those of the kept rows."""
    if sample_weight is None:
        return None
    holder, position = columns, weight_column(sample_weight, columns)
    if position is None:
        holder, position = _as_column(sample_weight, len(kept)), 0
    if words := holder.words.get(position):
        row, found = words.example, quote(words.cells[words.example])
    else:
        weights = holder.values(position)
        wrong = kept & ~(np.isfinite(weights) & (weights >= 0))
        if not wrong.any():
            return some_positive(weights[kept], "row")
        row, found = int(wrong.argmax()), f"{weights[wrong][0]:g}"
    raise InputError(
        f"{columns.where(row)}: {_KEY} is {found}. Give finite numbers of at least 0.", key=_KEY
    )


def some_positive(weights: Floats, row: str) -> Floats:
    if not weights.any():
        raise InputError(f"{_KEY} is 0 for every {row}. Give one a weight above 0.", key=_KEY)
    return weights


def _as_column(weights: Any, rows: int) -> Columns:
    try:
        column = array_columns(weights, as_column=True)
    except InputError:
        found = quote(weights)
    else:
        if column.numbers.shape == (rows, 1):
            return column
        found = f"an array of shape {np.shape(weights)}"
    raise InputError(
        f"{_KEY} must be a column's name or position, or a number for each of the data's {rows:,} "
        f"rows, not {found}.",
        key=_KEY,
    )
