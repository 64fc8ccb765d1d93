"""What the cells of a column suggest that it holds: agents, times, or the ids of rows."""

import operator
import re
from functools import cached_property

import numpy as np

from emulator.arrays import Floats
from emulator.readers.cells import to_numbers
from emulator.readers.networks.labels import without_points
from emulator.readers.tables import Table

_is_date = re.compile(r"\d{4}-\d\d").match


class Column:
    def __init__(self, table: Table, position: int) -> None:
        self.cells, self.decimal = without_points(table.column(position)), table.decimal
        self.names = set(self.cells)

    def overlap(self, other: "Column") -> float:
        """The share of names that both columns hold, times that of rows that are no self loop."""
        shared = len(self.names & other.names - {""}) / len(self.names | other.names)
        return shared and shared * (1 - self.loops(other))

    def loops(self, other: "Column") -> float:
        return sum(map(operator.eq, self.cells, other.cells)) / len(self.cells)

    @cached_property
    def numbers(self) -> Floats:
        """NaN for text. ISO dates become seconds."""
        if not _is_date(self.cells[0]):
            return to_numbers(self.cells, self.decimal)[0]
        import pandas as pd

        written = [cell if _is_date(cell) else "" for cell in self.cells]
        dates = pd.to_datetime(written, format="ISO8601", utc=True, errors="coerce")
        return np.asarray((dates - pd.Timestamp(0, tz="UTC")).total_seconds(), dtype=float)

    def is_words(self) -> bool:
        return bool(np.isnan(self.numbers[0]))

    def is_measured(self) -> bool:
        """Agents are numbered by whole numbers from 0 up."""
        return bool(np.any((self.numbers < 0) | (self.numbers > np.floor(self.numbers))))

    def is_id(self) -> bool:
        """Whether no cell repeats, in enough rows for that to mean something."""
        return len(self.names) == len(self.cells) > 4

    def counts_rows(self) -> bool:
        rows = np.arange(len(self.cells))
        return self.is_id() and any(np.array_equal(self.numbers, rows + n) for n in (0, 1))

    def is_many(self) -> bool:
        """Whether the values are too many for kinds or ratings."""
        return len(self.names) ** 2 > max(len(self.cells), 4)

    def is_clock(self) -> bool:
        """Times are many, and mostly in order: shuffled values would fall as often as they rise."""
        earlier, later = self.numbers[:-1], self.numbers[1:]
        return self.is_many() and bool((later > earlier).sum() > 3 * (later < earlier).sum())

    def may_be_other(self, agents: int) -> bool:
        """Whether it could well hold ids of rows, times, measurements or a few kinds."""
        return self.is_id() or self.is_clock() or self.is_measured() or len(self.names) < agents


def is_numbering(names: set[str]) -> bool:
    """Whether the names are 0, 1, 2 and so on, or 1, 2, 3, without a gap."""
    first = 0 if "0" in names else 1
    return all(str(number) in names for number in range(first, first + len(names)))
