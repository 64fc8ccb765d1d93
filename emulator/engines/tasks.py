"""One trio task per agent and one memory channel per arc, under either protocol."""

from abc import abstractmethod
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Any, Generic, Self, TypeVar

import numpy as np
import trio

from emulator.arrays import Integers, Mask
from emulator.clock.scheduler import MAX_IN_FLIGHT
from emulator.engines.agent import Actor
from emulator.engines.base import Engine, Setup, UserCode, blame
from emulator.objectives import Objective

Channel = tuple[trio.MemorySendChannel[Any], trio.MemoryReceiveChannel[Any]]
Failure = tuple[int, int, BaseException]  # an agent's exception, after its round and its place
Kind = TypeVar("Kind", bound=Actor)

# A channel holds at most what was in flight when a schedule began, and one message for each tick of
# it. The run loop keeps schedules far shorter than this, so a send never has to wait.
_CAPACITY = MAX_IN_FLIGHT + 1_000_000


class AgentTasks(Engine, Generic[Kind]):
    """Agents and channels are known by the agents' ids, so they outlast an event."""

    def __init__(self, nursery: trio.Nursery | None) -> None:
        self._nursery = nursery  # None where the engine calls its agents in a loop
        self._by_id: dict[int, tuple[Kind, int]] = {}  # with the key of its objective
        self._by_ends: dict[tuple[int, int], Channel] = {}
        self._scopes: dict[Kind, trio.CancelScope] = {}
        self._busy: set[Kind] = set()
        self._all_reported = trio.Event()
        self.agents: dict[int, Kind] = {}  # by place
        self.channels: dict[int, Channel] = {}  # by arc
        self.halted = False

    @classmethod
    @asynccontextmanager
    async def open(cls, code: UserCode) -> AsyncIterator[Self]:
        failure = None  # raised after the nursery, so that it leaves ungrouped
        try:
            async with trio.open_nursery() as nursery:
                engine = cls(nursery)
                try:
                    yield engine
                except trio.Cancelled:
                    raise
                except BaseException as error:
                    failure = error
                finally:
                    engine.close()
        except BaseExceptionGroup as group:  # Ctrl-C struck an agent's task
            failure = group.exceptions[0]
        if failure is not None:
            raise failure

    async def conclude(self, failure: Failure | None) -> None:
        """Raise whatever cut a schedule short."""
        if failure is not None:
            round_, place, error = failure
            raise blame(error, self._setup.objectives.labels[place], round_)
        if self.halted:
            await trio.lowlevel.checkpoint_if_cancelled()
            raise trio.ClosedResourceError("The agents of this network have ended.")

    def first_failure(self) -> Failure | None:
        failed = [(*agent.failure, place) for place, agent in self.agents.items() if agent.failure]
        return min(((round_, place, error) for round_, error, place in failed), default=None)

    def halt(self) -> None:
        """End every agent's task."""
        if not self.halted:
            self.halted = True
            for scope in self._scopes.values():
                scope.cancel()

    def close(self) -> None:
        self.halt()
        for channel in self._by_ends.values():
            _close(channel)

    @abstractmethod
    def _new_agent(self, objective: Objective) -> Kind: ...

    def _lay_out(self, setup: Setup, hosted: Mask | None) -> None:
        """`hosted` says which agents live here, where the others live in other processes."""
        self._setup = setup
        self._hosted = np.ones(len(setup.objectives), dtype=bool) if hosted is None else hosted
        source, target = setup.digraph.source, setup.digraph.target
        agents = np.arange(len(setup.objectives) + 1)
        self._first_out = np.searchsorted(source, agents).tolist()
        self._by_receiver = np.argsort(target, kind="stable")
        self._first_in = np.searchsorted(target[self._by_receiver], agents).tolist()
        self._open_channels()
        # Tasks inherit this setting. Overflow is the runner's to report, as divergence.
        with np.errstate(all="ignore"):
            self._host_agents()

    def _arcs_out(self, place: int) -> range:
        return range(*self._first_out[place : place + 2])

    def _arcs_in(self, place: int) -> list[int]:
        return self._by_receiver[slice(*self._first_in[place : place + 2])].tolist()

    def _in_flight(self) -> list[tuple[int, Any]]:
        flight = [(arc, one) for arc, ends in self.channels.items() for one in _drain(ends)]
        for arc, message in flight:
            self.channels[arc][0].send_nowait(message)
        return flight

    def _restore_flight(self, arcs: Integers, messages: Iterable[Any]) -> None:
        for arc, message in zip(arcs.tolist(), messages, strict=True):
            if self._hosted[self._setup.digraph.target[arc]]:
                self.channels[arc][0].send_nowait(message)

    def _await_reports_of(self, agents: Iterable[Kind]) -> None:
        self._busy, self._all_reported = self._scopes.keys() & agents, trio.Event()

    async def _all_have_reported(self) -> None:
        # Agents that are cancelled report too, so this wait ends whenever their work does.
        with trio.CancelScope(shield=True):
            if self._busy:
                await self._all_reported.wait()

    def _open_channels(self) -> None:
        digraph, ids = self._setup.digraph, self._setup.ids
        arcs = np.flatnonzero(self._hosted[digraph.source] | self._hosted[digraph.target])
        senders, receivers = ids[digraph.source[arcs]], ids[digraph.target[arcs]]
        ends = zip(senders.tolist(), receivers.tolist(), strict=True)
        old = self._by_ends
        self._by_ends = {
            pair: old.pop(pair) if pair in old else trio.open_memory_channel(_CAPACITY)
            for pair in ends
        }
        self.channels = dict(zip(arcs.tolist(), self._by_ends.values(), strict=True))
        for channel in old.values():
            _close(channel)
        for channel in self._by_ends.values():
            _drain(channel)  # the snapshot holds what is to stay in flight

    def _host_agents(self) -> None:
        objectives, old = self._setup.objectives, self._by_id
        self._by_id, self.agents = {}, {}
        for place in np.flatnonzero(self._hosted).tolist():
            own_id, key = int(self._setup.ids[place]), int(objectives.keys[place])
            agent, held = old.pop(own_id, (None, key))
            if agent is None:
                agent = self._new_agent(objectives[place])
                if self._nursery is not None:
                    self._scopes[agent] = trio.CancelScope()
                    name = f"agent {objectives.labels[place]!r}"
                    self._nursery.start_soon(self._live, agent, name=name)
            elif held != key:
                agent.hold(objectives[place])
            self._by_id[own_id], self.agents[place] = (agent, key), agent
        for agent, _ in old.values():
            agent.assign(None)

    async def _live(self, agent: Kind) -> None:
        with self._scopes[agent]:
            try:
                while await agent.has_work():
                    await agent.play()
                    self._report(agent)
            except trio.Cancelled:
                self.halt()
                raise
            finally:
                del self._scopes[agent]
                self._report(agent)

    def _report(self, agent: Kind) -> None:
        if agent.failure:
            self.halt()  # or its receivers would wait for ever
        self._busy.discard(agent)
        if not self._busy:
            self._all_reported.set()


def _drain(channel: Channel) -> list[Any]:
    receiver = channel[1]
    return [receiver.receive_nowait() for _ in range(receiver.statistics().current_buffer_used)]


def _close(channel: Channel) -> None:
    for end in channel:
        end.close()
