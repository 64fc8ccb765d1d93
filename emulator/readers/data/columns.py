"""What every source of data is turned into."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from emulator.arrays import Floats, Mask
from emulator.readers.cells import MISSING, plain_text, to_numbers


@dataclass
class Words:
    """A column that is not all numbers."""

    cells: np.ndarray  # Of str; "" where missing.
    # The first row with no number in it, to show to the user.
    example: int
    mostly_numbers: bool


@dataclass
class Columns:
    """Named columns of equal length."""

    names: list[str]
    # Dense or CSR, with NaN for a missing value and zeros in the place of a column of words.
    numbers: Any
    words: dict[int, Words] = field(default_factory=dict)
    lines: Sequence[int] | None = None
    # The position of the target, if the source marks one.
    target: int | None = None
    # For each column that the source declares to hold categories, how many it has.
    nominal: dict[int, int] = field(default_factory=dict)
    groups: np.ndarray | None = None  # Each row's, if the source comes in parts.

    def where(self, row: int) -> str:
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    def values(self, position: int) -> np.ndarray:
        if position in self.words:
            return self.words[position].cells
        column = self.numbers[:, [position]]
        return (column.toarray() if sparse.issparse(column) else column).ravel()

    def missing(self, position: int) -> Mask:
        values = self.values(position)
        return values == "" if position in self.words else np.isnan(values)


def parse_column(cells: Sequence[str], decimal: str) -> Floats | Words:
    numbers, is_text = to_numbers(cells, decimal)
    if not is_text.any():
        return numbers
    words = np.array(["" if c.lower() in MISSING else plain_text(c) for c in cells], dtype=object)
    return Words(words, int(is_text.argmax()), bool(np.isfinite(numbers).sum() > is_text.sum()))


def gather(names: list[str], columns: list[Floats | Words], rows: int) -> Columns:
    gathered = Columns(names, np.zeros((rows, len(names)), order="F"))
    for position, column in enumerate(columns):
        if isinstance(column, Words):
            gathered.words[position] = column
        else:
            gathered.numbers[:, position] = column
    return gathered
