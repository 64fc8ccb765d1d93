"""One MPI rank's share of the agents, as actors or as batches, and its traffic with other ranks.

Once per tick a rank sends one buffer to each rank that it has arcs to. A rank whose agents have
failed goes on sending until the schedule ends, so that no other waits for it.
"""

from functools import partial

import numpy as np
import trio

from emulator.arrays import Floats, Integers
from emulator.clock.scheduler import SEND, Schedule
from emulator.engines.actors import ActorEngine
from emulator.engines.base import Setup
from emulator.engines.batched import BatchedEngine
from emulator.engines.communicator import Communicator
from emulator.engines.peers import PeerEngine
from emulator.engines.snapshot import Snapshot
from emulator.engines.tasks import Failure


class Host:
    def __init__(
        self, comm: Communicator, engine: ActorEngine | BatchedEngine | PeerEngine
    ) -> None:
        self._comm, self.engine = comm, engine

    def enter(self, setup: Setup, origin: Snapshot | Floats, owner: Integers) -> None:
        self._setup = setup
        self.engine.enter(setup, origin, owner == self._comm.rank)
        ends = owner[setup.digraph.source], owner[setup.digraph.target]
        self._outgoing, self._incoming = self._by_peer(*ends), self._by_peer(*ends[::-1])

    async def play(self, schedule: Schedule, x: Floats, w: Floats) -> Failure | None:
        """Fill `x` and `w` for the agents that live here, or else give their first failure."""
        raise NotImplementedError

    async def conclude(self, failure: Failure | None) -> None:
        """On rank 0, raise whatever cut the schedule short on any rank."""
        if failure is not None:
            raise failure[2]

    def _by_peer(self, near: Integers, far: Integers) -> dict[int, Integers]:
        crossing = (near == self._comm.rank) & (far != self._comm.rank)
        peers = np.unique(far[crossing]).tolist()
        return {peer: np.flatnonzero(crossing & (far == peer)) for peer in peers}


class ActorHost(Host):
    """An arc between ranks is a channel on either side. Agents cannot tell, so no bit changes."""

    engine: ActorEngine

    async def play(self, schedule: Schedule, x: Floats, w: Floats) -> Failure | None:
        await self.engine.run_hosted(schedule, x, w, partial(self._relay, schedule))
        return self.engine.first_failure()

    async def conclude(self, failure: Failure | None) -> None:
        await self.engine.conclude(failure)

    async def _relay(self, schedule: Schedule) -> None:
        """Swap buffers once a tick. A buffer's last number says whether its rank has halted."""
        width, channels = self._setup.layout.width, self.engine.channels
        for tick in range(len(schedule.row)):
            sent, due = _sent(self._outgoing, schedule, tick), _sent(self._incoming, schedule, tick)
            buffers = {peer: await self._collect(arcs) for peer, arcs in sent.items()}
            received = {peer: np.empty(len(arcs) * width + 1) for peer, arcs in due.items()}
            self._comm.exchange(buffers, received)
            for peer, buffer in received.items():
                if buffer[-1]:
                    self.engine.halt()
                    continue
                buffer.setflags(write=False)
                for arc, share in zip(due[peer], buffer[:-1].reshape(-1, width), strict=True):
                    channels[arc][0].send_nowait(share)

    async def _collect(self, arcs: list[int]) -> Floats:
        buffer = np.zeros(len(arcs) * self._setup.layout.width + 1)
        for arc, row in zip(arcs, buffer[:-1].reshape(-1, self._setup.layout.width), strict=True):
            while not self.engine.halted:
                try:
                    row[:] = self.engine.channels[arc][1].receive_nowait()
                    break
                except trio.WouldBlock:
                    await trio.lowlevel.cancel_shielded_checkpoint()
        buffer[-1] = self.engine.halted
        return buffer


class BatchHost(Host):
    """Only the messages of boundary agents travel, once each. Receivers apply the links' faults."""

    engine: BatchedEngine

    def __init__(self, comm: Communicator, engine: BatchedEngine) -> None:
        super().__init__(comm, engine)
        engine.exchange = self._exchange

    def enter(self, setup: Setup, origin: Snapshot | Floats, owner: Integers) -> None:
        super().enter(setup, origin, owner)
        source, row_of = setup.digraph.source, self.engine.row_of
        self._rows_out, self._rows_in = (
            {peer: row_of[np.unique(source[arcs])] for peer, arcs in crossing.items()}
            for crossing in (self._outgoing, self._incoming)
        )

    async def play(self, schedule: Schedule, x: Floats, w: Floats) -> Failure | None:
        self._ticks_left = len(schedule.row)
        try:
            await self.engine.play(schedule, x, w)
        except BaseException as error:
            while self._ticks_left:
                self._exchange(None)
            return self.engine.round, self._comm.rank, error
        return None

    def _exchange(self, parts: list[Floats] | None) -> None:
        self._ticks_left -= 1
        layout, width = self._setup.layout, self._setup.layout.width
        outgoing = {
            peer: np.concatenate([part[rows] for part in parts], axis=1).ravel()
            if parts
            else np.zeros(len(rows) * width)
            for peer, rows in self._rows_out.items()
        }
        incoming = {peer: np.empty(len(rows) * width) for peer, rows in self._rows_in.items()}
        with self._comm.in_step():
            self._comm.exchange(outgoing, incoming)
        for peer, buffer in incoming.items():
            received = buffer.reshape(-1, width)
            for part, slot, size in zip(parts or (), layout.slots, layout.sizes, strict=False):
                part[self._rows_in[peer]] = received[:, slot].reshape(-1, size)


def _sent(by_peer: dict[int, Integers], schedule: Schedule, tick: int) -> dict[int, list[int]]:
    if schedule.fate is not None:
        by_peer = {peer: arcs[schedule.fate[tick, arcs] == SEND] for peer, arcs in by_peer.items()}
    return {peer: arcs.tolist() for peer, arcs in by_peer.items()}
