"""One agent: a trio task that owns an objective, a state and the ends of its channels.

Three rules make a run repeat bit for bit, in whatever order trio runs the tasks:

1. An agent reads its channels in a fixed order, so its sums are always rounded alike.
2. It is told how many messages to read from each, and waits for those. It never looks at what
   happens to be there.
3. Messages are read-only, and nothing else passes between agents.

It always sends before it reads, and a send never waits, so no cycle of agents can deadlock.

A round is mostly Python's overhead and, among many agents, cache misses. So it touches few objects
of the agent's own: what is equal for all agents (weights, steps, the record) is one shared object.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, compress, repeat
from typing import Any, NamedTuple

import numpy as np
import trio
from scipy.linalg.blas import daxpy, dscal
from trio.lowlevel import cancel_shielded_checkpoint

from emulator.algorithms import State
from emulator.arrays import Floats
from emulator.clock.scheduler import OWE, SEND
from emulator.draws import AgentDraws
from emulator.engines.base import Program
from emulator.engines.layout import Layout
from emulator.engines.tampering import Tampering
from emulator.objectives import Objective, bind

# One step: its round, the rows of the record that the result stands for, the fate of each message
# out (None: all are sent), and how many to read on each channel in (None: one on each).
Step = tuple[int, int | slice, Sequence[int] | None, Sequence[int] | None]


class Assignment(NamedTuple):
    """An agent's share of a schedule, and the column of `x` and `w` where it is observed."""

    steps_before: int
    noise: Iterator[Floats] | None  # for each step
    steps: Iterable[Step]
    x: Floats
    w: Floats | None
    column: int


class Outlets:
    """An agent's sending ends. The sender applies the weights, since only it knows its arcs."""

    __slots__ = ("_ends", "_turns", "owed")

    def __init__(
        self, ends: Iterable[trio.MemorySendChannel[Floats]], turns: Sequence[tuple[float, Floats]]
    ) -> None:
        self._ends = tuple(ends)
        self._turns = tuple(_weights(float(keep), *shares.tolist()) for keep, shares in turns)
        self.owed: dict[int, Floats] = {}  # by outlet: what lost messages carried

    def push(self, message: Floats, round_: int, fates: Sequence[int] | None) -> Floats:
        """Send each receiver its share of `message`, which becomes the share that is kept."""
        keep, factor = self._turns[round_ % len(self._turns)]
        is_common = type(factor) is float
        shares: Any = dscal(factor, message.copy()) if is_common else message * factor
        shares.setflags(False)  # read-only; naming the argument would slow the call
        if fates is not None or self.owed:
            self._send_by_fate(shares, fates or [SEND] * len(self._ends))
        elif is_common:
            for end in self._ends:
                end.send_nowait(shares)
        else:
            for outlet, end in enumerate(self._ends):
                end.send_nowait(shares[outlet])
        return dscal(keep, message)

    def _send_by_fate(self, shares: Floats, fates: Sequence[int]) -> None:
        owed, is_common = self.owed, shares.ndim == 1
        for outlet, fate in enumerate(fates):
            if fate:
                share = shares if is_common else shares[outlet]
                if outlet in owed:
                    share = share + owed.pop(outlet)
                    share.setflags(write=False)
                if fate == OWE:
                    owed[outlet] = share
                else:
                    self._ends[outlet].send_nowait(share)


class LyingOutlets(Outlets):
    """They send shares of an altered message. The share that the agent keeps is the true one."""

    liar: Tampering
    layout: Layout
    draws: AgentDraws

    def push(self, message: Floats, round_: int, fates: Sequence[int] | None) -> Floats:
        super().push(self.liar.of_flat(message, self.layout, self.draws.step), round_, fates)
        return dscal(self._turns[round_ % len(self._turns)][0], message)


@lru_cache(maxsize=256)
def _weights(keep: float, *shares: float) -> tuple[float, float | Floats]:
    """The share kept, and a column of those sent.

    Equal shares give one number in place of the column, so that one array serves every receiver.
    """
    is_common = len(set(shares)) == 1 and shares[0] != 0  # BLAS makes 0 · inf zero, unlike NumPy
    return keep, shares[0] if is_common else np.array(shares)[:, None]


class Actor:
    """An agent under either protocol. Its task waits for an assignment, and plays it."""

    def __init__(self, objective: Objective) -> None:
        self.hold(objective)
        self.failure: tuple[int, BaseException] | None = None  # and its round
        self._assignment: Any = None
        self._assigned = trio.Event()

    def hold(self, objective: Objective) -> None:
        self.objective, self.plain = objective, bind(objective)

    def assign(self, assignment: Any) -> None:
        """Give the agent its next assignment, or None to end its task."""
        self._assignment = assignment
        self._assigned.set()

    async def has_work(self) -> bool:
        """Wait for `assign`."""
        await self._assigned.wait()
        self._assigned = trio.Event()
        return self._assignment is not None

    async def play(self) -> None:
        raise NotImplementedError


class Agent(Actor):
    program: Program
    layout: Layout
    observed: str
    state: State
    outlets: Outlets
    inlets: Sequence[trio.MemoryReceiveChannel[Floats]]
    returned: list[Floats]  # taken back from arcs that closed

    async def play(self) -> None:
        """Carry out an `Assignment`."""
        method, local, draws = self.program
        draws.step, noise, steps, x, w, column = self._assignment
        self._assignment = None  # or an idle agent would keep the whole block alive
        state, inlets, outlets, returned = self.state, self.inlets, self.outlets, self.returned
        slots, width, unpack = self.layout.slots, self.layout.width, self.layout.unpack
        observed = self.observed
        share: Any
        round_ = 0
        try:
            for round_, rows, fates, counts in steps:
                local.round, draws.calls = round_, 0
                message, place = np.empty(width), 0
                for value in method.send(state, local):  # `Setup.program` sees that these fill it
                    message[slots[place]] = value
                    place += 1  # noqa: SIM113  (`enumerate` costs more than a short loop)
                mixed = outlets.push(message, round_, fates)
                value = share = None  # freed while they are still in the cache
                # The round's one task switch, by whose end the senders have usually all sent.
                # Cancellation waits until the agent has to, which spares a check a round.
                await cancel_shielded_checkpoint()
                for inlet in inlets if counts is None else _repeated(inlets, counts):
                    try:
                        share = inlet.receive_nowait()
                    except trio.WouldBlock:
                        share = await inlet.receive()
                    daxpy(share, mixed)  # mixed += share, in a third of the time
                while returned:
                    mixed += returned.pop()
                if noise is not None:
                    mixed += next(noise)
                method.update(state, unpack(mixed), local)
                draws.step += 1
                x[rows, column] = getattr(state, observed)
                if w is not None:
                    w[rows, column] = state.w
        except (trio.Cancelled, GeneratorExit):
            raise
        except BaseException as error:  # sys.exit and Ctrl-C too, which must not leave in a group
            self.failure = round_ + 1, error


def _repeated(inlets: Sequence[Any], counts: Sequence[int]) -> Iterable[Any]:
    if max(counts, default=0) <= 1:
        return compress(inlets, counts)
    return chain.from_iterable(map(repeat, inlets, counts))
