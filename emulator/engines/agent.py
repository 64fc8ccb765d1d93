"""One agent: a trio task that owns an objective, a state and the ends of its channels.

Three rules make a run repeat bit for bit, in whatever order trio runs the tasks:

1. An agent reads its channels in a fixed order, so its sums are always rounded alike.
2. It is told how many messages to read from each, and waits for those. It never looks at what
   happens to be there.
3. Messages are read-only, and nothing else passes between agents.

It always sends before it reads, and a send never waits, so no cycle of agents can deadlock.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import trio
from trio.lowlevel import checkpoint

from emulator.algorithms import Algorithm, State
from emulator.arrays import Floats
from emulator.engines.layout import Layout
from emulator.network.timetable import OWE, SEND
from emulator.objectives import Local

# One step: the round's row in the script, the rows of the record that the result stands for,
# the fate of each message out (None: all are sent), and how many to read on each channel in.
Step = tuple[int, int | slice, Sequence[int] | None, Sequence[int] | None]


@dataclass(frozen=True, slots=True)
class Part:
    """An agent's share of a script, and where its iterates are observed."""

    first: int
    steps: Iterable[Step]
    x: Floats
    w: Floats | None


class Outlets:
    """An agent's sending ends. The sender applies the weights, since only it knows its arcs."""

    def __init__(
        self,
        channels: Sequence[trio.MemorySendChannel[Floats]],
        turns: Sequence[tuple[float, Floats]],
    ) -> None:
        self._sends = [channel.send_nowait for channel in channels]
        self._turns = [(np.array(keep), _factor(shares)) for keep, shares in turns]
        self.owed: dict[int, Floats] = {}  # by outlet: what lost messages carried

    def push(self, message: Floats, round_: int, fates: Sequence[int] | None) -> Floats:
        """Send each receiver its share of `message`, and give back the share that is kept."""
        keep, factor = self._turns[round_ % len(self._turns)]
        shares = message * factor
        shares.setflags(False)
        if fates is None and shares.ndim == 1:
            for send in self._sends:
                send(shares)
            return message * keep
        owed = self.owed
        for outlet, send in enumerate(self._sends):
            fate = SEND if fates is None else fates[outlet]
            if fate:
                parcel = shares if shares.ndim == 1 else shares[outlet]
                if outlet in owed:
                    parcel = parcel + owed.pop(outlet)
                    parcel.setflags(False)
                if fate == OWE:
                    owed[outlet] = parcel
                else:
                    send(parcel)
        return message * keep


def _factor(shares: Floats) -> Floats:
    """One number where all shares are equal, so that one array can serve every receiver."""
    distinct = set(shares.tolist())
    return np.array(distinct.pop()) if len(distinct) == 1 else shares[:, None].copy()


class Agent:
    algorithm: Algorithm
    layout: Layout
    state: State
    outlets: Outlets
    inlets: Sequence[trio.MemoryReceiveChannel[Floats]]

    def __init__(self, local: Local) -> None:
        self.local = local
        self.returned: list[Floats] = []  # taken back from arcs that closed
        self.failure: tuple[int, Exception] | None = None  # and its round
        self._part: Part | None = None
        self._cue = trio.Event()

    def cue(self, part: Part | None) -> None:
        """Give the agent its next part, or None to end its task."""
        self._part = part
        self._cue.set()

    async def live(self, report: Callable[["Agent"], None]) -> None:
        # Overflow is the runner's to report, as divergence.
        with np.errstate(all="ignore"):
            while True:
                await self._cue.wait()
                if self._part is None:
                    return
                part, self._part, self._cue = self._part, None, trio.Event()
                await self._play(part)
                del part  # or an idle agent would keep the whole block alive
                report(self)

    async def _play(self, part: Part) -> None:
        send, update = self.algorithm.send, self.algorithm.update
        state, local, inlets, push = self.state, self.local, self.inlets, self.outlets.push
        slots, message = self.layout.slots, np.empty(self.layout.width)
        first, x, w = part.first, part.x, part.w
        row = 0
        try:
            for row, rows, fates, counts in part.steps:
                for slot, value in zip(slots, send(state, local), strict=True):
                    message[slot] = value
                mixed = push(message, first + row, fates)
                # The round's one task switch. By its end the senders have usually all sent.
                await checkpoint()
                for inlet in inlets if counts is None else _repeated(inlets, counts):
                    try:
                        mixed += inlet.receive_nowait()
                    except trio.WouldBlock:
                        mixed += await inlet.receive()
                while self.returned:
                    mixed += self.returned.pop()
                update(state, tuple([mixed[slot] for slot in slots]), local)
                x[rows] = state.x
                if w is not None:
                    w[rows] = state.w
        except Exception as error:
            self.failure = first + row + 1, error


def _repeated(inlets: Sequence[Any], counts: Sequence[int]) -> list[Any]:
    return [inlet for inlet, count in zip(inlets, counts, strict=True) for _ in range(count)]
