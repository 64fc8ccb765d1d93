"""What the agents of a coupled problem decide, and by how much that misses its total."""

from typing import Any

import numpy as np

from emulator.arrays import Floats
from emulator.scenario import prox_calls
from emulator.scenario.phases import Phase
from emulator.scenario.simulation import Block
from emulator.trace.contents import Head


class Decisions:
    """For any other problem it does nothing, and nothing is missed."""

    def __init__(self) -> None:
        self.missed = 0.0  # the relative violation of the last round
        self._flat, self._sizes = np.zeros(0), np.zeros(0, dtype=np.int64)
        self._last: tuple[Phase, Floats] | None = None  # until its decisions are asked for

    def restore(self, head: Head) -> None:
        self._flat, self._sizes = head.decisions, head.decision_sizes

    def outcomes(self, block: Block) -> tuple[dict[str, Floats], Floats]:
        """By round, the metrics, and the violation relative to the amounts at stake."""
        if (coupling := block.phase.goal.coupling) is None:
            return {}, np.zeros(len(block.x))
        violation, size, cost = coupling.outcomes(*prox_calls.split(block.observed, coupling.dim))
        return {"violation": violation, "cost": cost}, violation / size

    def keep(self, block: Block, row: int, missed: Floats) -> None:
        if block.phase.goal.coupling is not None:
            self._last, self.missed = (block.phase, block.observed[row].copy()), missed[row]

    def fields(self) -> dict[str, Any]:
        """Those of the trace's head."""
        if self._last is not None and (coupling := self._last[0].goal.coupling):
            with np.errstate(all="ignore"):
                own = coupling.decisions(*prox_calls.split(self._last[1], coupling.dim))
            self._flat, self._sizes = np.concatenate(own), np.array(list(map(len, own)))
            self._last = None
        return {"decisions": self._flat, "decision_sizes": self._sizes}
