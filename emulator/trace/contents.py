"""What a trace consists of: arrays that grow by rows, and a head that each commit replaces."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from emulator.arrays import Floats, Integers, Mask
from emulator.memory import available_memory, check_memory
from emulator.trace.thinning import ITERATE_BUDGET, MAX_ROWS

# Every new trace has these, and then those of its problem and its user.
_MEASURES = ("error", "relative_error", "consensus", "objective", "residual")
METRICS = (*_MEASURES, "time", "messages", "bytes", "lost", "gap", "epochs")

# The growing arrays and their dimensions. `sample` holds the rounds whose metrics are kept.
SERIES = {
    "round": ("round",),
    "x": ("round", "agent", "coordinate"),
    "w": ("round", "agent"),
    "sample": ("sample",),
    "metrics": ("sample", "metric"),
}

# In place of the last round of a lie that has not ended.
ONGOING = np.iinfo(np.int64).max

# A trace in memory takes at most this share of what is left, and grows at most so many times over.
_SHARE_OF_MEMORY, _LONGEST_LEAP = 0.98, 64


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
    metric_names: list[str]
    # The last round's rows, which thinning never drops. An absent agent's are NaN.
    x: Floats
    w: Floats
    metrics: Floats
    present: Integers
    optima: Floats  # one for each set of agents or of costs in turn; NaN where there is none
    optima_from: Integers  # the first round that is measured against each
    link_ends: Integers  # a row per link: sender and receiver
    link_counts: Integers  # and its messages, losses and bytes
    first_losses: Integers  # and the round of its first loss; 0 if none, or before format 3
    open_arcs: Mask  # a row per phase: which links were open. Format 1 has no rows.
    open_from: Integers  # the first round of each of those phases
    lies: Integers  # a row for each stretch of rounds: the agent that lied, its first and its last
    decisions: Floats  # of a coupled problem: those of the present agents, one after another
    decision_sizes: Integers  # how many each has; empty for any other problem

    @property
    def last(self) -> dict[str, float]:
        return dict(zip(self.metric_names, self.metrics.tolist(), strict=True))

    def lying(self, rounds: Integers) -> Mask:
        """By round and agent."""
        lying = np.zeros((len(rounds), len(self.x)), dtype=bool)
        for agent, first, last in self.lies.tolist():
            lying[:, agent] |= (first <= rounds) & (rounds <= last)
        return lying

    def last_row(self, name: str) -> Any:
        return np.int64(self.rounds) if name in ("round", "sample") else getattr(self, name)


@dataclass(frozen=True)
class Contents:
    """All that a `Trace` holds, as the rest of the package reads it."""

    head: Head
    labels: Sequence[Hashable]  # of every agent that ever took part
    series: Mapping[str, Any]
    counts: Mapping[str, int]  # of the rows of each series

    def beyond(self, name: str) -> Any:
        """The last round's row, unless the series ends with it already."""
        index = SERIES[name][0]
        count = self.counts[index]
        is_kept = count and self.series[index][count - 1] == self.head.rounds
        return self.head.last_row(name)[None][: 0 if is_kept else 1]

    def whole(self, name: str) -> Any:
        rows = np.concatenate([self.series[name][: self.counts[name]], self.beyond(name)])
        if name == "metrics":  # only the head has the last round's full residual
            rows[-1] = self.head.metrics
        return rows

    def links(self) -> dict[str, Any]:
        """Columns with an entry for each arc that was ever open."""
        source, target = label_array(self.labels)[self.head.link_ends.T]
        messages, lost, size = self.head.link_counts.T
        counts = {"messages": messages, "bytes": size, "lost": lost}
        return {"source": source, "target": target, **counts}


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
            room = self._room(end, rows.itemsize * math.prod(rows.shape[1:]))
            grown = np.empty((room, *rows.shape[1:]), dtype=rows.dtype)
            if array is not None and array.shape[1:] == rows.shape[1:]:
                grown[:count] = array[:count]
            elif array is not None:  # an agent has joined live
                grown[:count] = np.nan
                grown[:count, : array.shape[1]] = array[:count]
            self._arrays[name] = array = grown
        array[count:end] = rows
        self._counts[name] = end

    def _room(self, needed: int, row_bytes: int) -> int:
        """Memory that is never written costs nothing, so room to spare saves later copies."""
        if needed <= (budget := min(self._expected, MAX_ROWS, ITERATE_BUDGET // row_bytes)):
            return budget
        check_memory(
            needed * row_bytes / _SHARE_OF_MEMORY,
            f"Keeping more than {needed - 1:,} rounds in the trace",
            "Raise record_every, or store the trace on disk with out (--out).",
            key="record_every",
        )
        fitting = int(_SHARE_OF_MEMORY * available_memory()) // row_bytes
        if needed <= self._expected <= min(fitting, _LONGEST_LEAP * needed):
            return self._expected
        return max(needed, min(2 * needed, fitting))

    def series(self) -> tuple[dict[str, Any], dict[str, int]]:
        """The arrays, and how many of their rows are written."""
        written = {name: rows[: self._counts[name]] for name, rows in self._arrays.items()}
        return written, dict(self._counts)
