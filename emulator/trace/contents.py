"""What a trace consists of: arrays that grow by rows, and a head that each commit replaces."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from emulator.arrays import Floats, Integers

METRICS = (
    "error",
    "relative_error",
    "consensus",
    "objective",
    "residual",
    "time",
    "messages",
    "bytes",
    "lost",
)

# The growing arrays and their dimensions. `sample` holds the rounds whose metrics are kept.
SERIES = {
    "round": ("round",),
    "x": ("round", "agent", "coordinate"),
    "w": ("round", "agent"),
    "sample": ("sample",),
    "metrics": ("sample", "metric"),
}


@dataclass(frozen=True)
class Head:
    """The state of a trace as of its last round."""

    status: str
    rounds: int
    settings: dict[str, Any]
    notes: list[str]  # from setting up
    findings: list[str]  # about how the run ended
    events: list[dict[str, Any]]
    versions: dict[str, str]
    message_bytes: int
    # The last round's rows, which thinning never drops. An absent agent's are NaN.
    x: Floats
    w: Floats
    metrics: Floats
    present: Integers
    optima: Floats  # one for each set of agents in turn; NaN where there is none
    optima_from: Integers  # the first round that is measured against each
    link_ends: Integers  # a row a link: sender and receiver
    link_counts: Integers  # and its messages and losses

    def last_row(self, name: str) -> Any:
        return np.int64(self.rounds) if name in ("round", "sample") else getattr(self, name)


class Sink(Protocol):
    def append(self, name: str, rows: Any) -> None:
        """Add rows to one of `SERIES`."""


def label_array(labels: Sequence[Hashable]) -> Any:
    """Labels as one flat array, also where they are tuples or of mixed types."""
    whole = all(type(label) is int and abs(label) < 2**63 for label in labels)
    return np.fromiter(labels, dtype=np.int64 if whole else object, count=len(labels))


class MemorySink:
    """Rows in memory. Rows once written never change, so a trace can share them."""

    def __init__(self, expected_rows: int) -> None:
        self._expected = expected_rows
        self._arrays: dict[str, Any] = {}
        self._counts = dict.fromkeys(SERIES, 0)

    def append(self, name: str, rows: Any) -> None:
        count, array = self._counts[name], self._arrays.get(name)
        end = count + len(rows)
        if array is None or end > len(array) or array.shape[1:] != rows.shape[1:]:
            # Memory that is never written costs nothing, so room to spare saves later copies.
            room = self._expected if end <= self._expected else 2 * end
            grown = np.empty((room, *rows.shape[1:]), dtype=rows.dtype)
            if array is not None and array.shape[1:] == rows.shape[1:]:
                grown[:count] = array[:count]
            elif array is not None:  # an agent has joined live
                grown[:count] = np.nan
                grown[:count, : array.shape[1]] = array[:count]
            self._arrays[name] = array = grown
        array[count:end] = rows
        self._counts[name] = end

    def series(self) -> dict[str, Any]:
        return {name: array[: self._counts[name]] for name, array in self._arrays.items()}
