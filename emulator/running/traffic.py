"""Counting what each arc has carried, and remembering when it was open and first lost a message."""

from typing import Any

import numpy as np

from emulator.arrays import Floats, Integers, Mask, distinct_rows
from emulator.network.arcs import arc_ends, arc_key, union
from emulator.scenario.simulation import Block
from emulator.trace.contents import Head


class TrafficCounter:
    def __init__(self) -> None:
        self._keys: Integers = np.zeros(0, dtype=np.int64)
        self._counts: Integers = np.zeros((0, 3), dtype=np.int64)
        self._first_losses: Integers = np.zeros(0, dtype=np.int64)
        self._open: Mask = np.zeros((0, 0), dtype=bool)
        self._open_from: list[int] = []

    def restore(self, head: Head, open_keys: Integers) -> None:
        self._keys, self._counts = arc_key(*head.link_ends.T), head.link_counts
        self._first_losses = head.first_losses
        self._open, self._open_from = head.open_arcs, head.open_from.tolist()
        self._places = _places(open_keys, self._keys)

    def begin_phase(self, open_keys: Integers, first_round: int) -> None:
        keys = union([self._keys, open_keys])
        earlier, self._places = _places(self._keys, keys), _places(open_keys, keys)
        counts = np.zeros((len(keys), 3), dtype=np.int64)
        opened = np.zeros((len(self._open) + 1, len(keys)), dtype=bool)
        counts[earlier], opened[:-1, earlier] = self._counts, self._open
        opened[-1, self._places] = True
        known, self._first_losses = self._first_losses, np.zeros(len(keys), dtype=np.int64)
        self._first_losses[earlier] = known
        self._keys, self._counts, self._open = keys, counts, opened
        self._open_from.append(first_round)

    def count(self, block: Block, rounds: int) -> dict[str, Floats]:
        """Take in the block's first `rounds`, and give what each of them cost."""
        traffic, overhead = block.traffic, block.overhead
        self._note_first_losses(block, rounds)
        costs = {name: np.zeros(rounds) for name in ("messages", "lost", "bytes")}
        for column, name in enumerate(("messages", "lost")):
            if (counts := distinct_rows(getattr(traffic, name)[:rounds])).any():
                costs[name] += counts.sum(axis=1)
                by_arc = counts.sum(axis=0) * (rounds // len(counts))
                self._counts[self._places, column] += by_arc
                if name == "messages" and traffic.bytes is not None:
                    costs["bytes"] += traffic.bytes[:rounds].sum(axis=1)
                    self._counts[self._places, 2] += traffic.bytes[:rounds].sum(axis=0)
                elif name == "messages":
                    costs["bytes"] += costs[name] * traffic.message_bytes
                    self._counts[self._places, 2] += by_arc * traffic.message_bytes
        for column, name in enumerate(costs):
            if np.any(by_arc := getattr(overhead, name)):
                costs[name][0] += by_arc.sum()
                self._counts[self._places, column] += by_arc
        costs["epochs"] = traffic.epochs[:rounds].astype(float)
        costs["epochs"][0] += overhead.epochs
        return costs

    def _note_first_losses(self, block: Block, rounds: int) -> None:
        lost = distinct_rows(block.traffic.lost[:rounds]) > 0
        lost[0] |= block.overhead.lost > 0
        if lost.any():
            is_first = lost.any(axis=0) & (self._counts[self._places, 1] == 0)
            arcs = np.arange(len(self._keys))[self._places][is_first]
            self._first_losses[arcs] = block.first + 1 + lost[:, is_first].argmax(axis=0)

    def fields(self) -> dict[str, Any]:
        """Those of the trace's head."""
        return {
            "link_ends": np.column_stack(arc_ends(self._keys)),
            "link_counts": self._counts.copy(),
            "first_losses": self._first_losses.copy(),
            "open_arcs": self._open,
            "open_from": np.array(self._open_from, dtype=np.int64),
        }


def _places(some: Integers, keys: Integers) -> Integers | slice:
    """Where some of the sorted keys stand among all."""
    return slice(None) if len(some) == len(keys) else np.searchsorted(keys, some)
