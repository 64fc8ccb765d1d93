"""The agents of a `PeerAlgorithm` on several MPI ranks.

Rank 0 has the scheduler, so it hears from every rank twice in a tick. The messages themselves go
straight from rank to rank.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, ClassVar, Self

import numpy as np
import trio

from emulator.arrays import Floats, Integers, Mask
from emulator.engines.base import UserCode
from emulator.engines.communicator import Communicator, portable, world
from emulator.engines.hosts import Host
from emulator.engines.mpi import MPIEngine, Rank
from emulator.engines.peers import ByArc, PeerEngine, PeerLoop


class _PeerHost(Host):
    engine: PeerEngine

    def __init__(self, comm: Communicator, engine: PeerEngine) -> None:
        super().__init__(comm, engine)
        engine.relay = self._relay

    def _relay(self, messages: ByArc) -> ByArc:
        leaving = {
            rank: {arc: messages.pop(arc) for arc in arcs.tolist() if arc in messages}
            for rank, arcs in self._outgoing.items()
        }
        for arrived in self._comm.swap(leaving, self._incoming):
            messages |= arrived
        return messages


class _PeerRank(Rank):
    host: _PeerHost

    def iterates(self) -> Floats:
        return self.host.engine.iterates()[list(self.host.engine.agents)]

    async def half_step(self, name: str, *arguments: Any) -> list[Any]:
        """Rank 0 gets each rank's result, or the place of the agent that failed and its error."""
        engine = self.host.engine
        try:
            result = await getattr(engine, name)(*arguments)
            if name == "update":
                result = tuple(rows[list(engine.agents)] for rows in result)
        except BaseException as error:
            _, place, _ = engine.first_failure() or (0, -1, None)
            return self.comm.gather((None, (place, portable(error) if self.comm.rank else error)))
        return self.comm.gather((result, None))


class MPIPeerEngine(MPIEngine):
    _rank: _PeerRank
    _hosted_by: ClassVar[type[PeerEngine]] = PeerEngine

    @classmethod
    @asynccontextmanager
    async def open(cls, code: UserCode) -> AsyncIterator[Self]:
        # Rank 0 alone decides when the run ends.
        with trio.CancelScope(shield=world().rank > 0):
            async with cls._hosted_by.open(code) as engine:
                yield cls(_PeerRank(_PeerHost(world(), engine), code))

    def iterates(self) -> Floats:
        return self._joined(self._call("iterates"))

    async def send(self, round_: int, awake: Mask, steps: Integers) -> Integers:
        return np.max(await self._half_step("send", round_, awake, steps), axis=0)

    async def update(self, delivered: Mask, take: Integers) -> tuple[Floats, Integers]:
        x, calls = zip(*await self._half_step("update", delivered, take), strict=True)
        return self._joined(x), self._joined(calls)

    async def _half_step(self, *call: Any) -> list[Any]:
        self._rank.comm.broadcast(("half_step", *call))
        shares = await self._rank.half_step(*call)
        if failures := [failure for _, failure in shares if failure]:
            raise min(failures, key=lambda failure: failure[0])[1]
        return [result for result, _ in shares]


class MPIPeerLoop(MPIPeerEngine):
    _hosted_by = PeerLoop
