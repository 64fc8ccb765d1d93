"""The actor engine: one trio task per agent, and one memory channel per arc."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from typing import Any, Self

import numpy as np
import trio

from emulator.algorithms import State
from emulator.arrays import Floats, Mask
from emulator.clock.scheduler import MAX_IN_FLIGHT, SEND, Schedule
from emulator.engines.agent import Agent, Assignment, Outlets, Step
from emulator.engines.base import Engine, Setup, UserCode, blame
from emulator.engines.snapshot import Messages, Snapshot

Channel = tuple[trio.MemorySendChannel[Floats], trio.MemoryReceiveChannel[Floats]]
Failure = tuple[int, int, BaseException]  # an agent's exception, after its round and its place

# A channel holds at most what was in flight when a schedule began, and one message for each tick of
# it. The run loop keeps schedules far shorter than this, so a send never has to wait.
_CAPACITY = MAX_IN_FLIGHT + 1_000_000


class ActorEngine(Engine):
    """Agents and channels are known by their objectives' keys, so they outlast an event."""

    def __init__(self, nursery: trio.Nursery) -> None:
        self._nursery = nursery
        self._by_key: dict[int, Agent] = {}
        self._by_ends: dict[tuple[int, int], Channel] = {}
        self._scopes: dict[Agent, trio.CancelScope] = {}
        self._busy: set[Agent] = set()
        self._all_reported = trio.Event()
        self.agents: dict[int, Agent] = {}  # by place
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

    def enter(self, setup: Setup, origin: Snapshot | Floats, hosted: Mask | None = None) -> None:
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
        for place, agent in self.agents.items():
            self._connect(place, agent)
            agent.state = self._state_of(place, agent, origin)
        if isinstance(origin, Snapshot):
            self._restore_messages(origin)

    async def play(self, schedule: Schedule, x: Floats, w: Floats) -> None:
        await self.run_hosted(schedule, x, w)
        await self.conclude(self.first_failure())

    async def conclude(self, failure: Failure | None) -> None:
        """Raise whatever cut a schedule short."""
        if failure is not None:
            round_, place, error = failure
            raise blame(error, self._setup.objectives.labels[place], round_)
        if self.halted:
            await trio.lowlevel.checkpoint_if_cancelled()
            raise trio.ClosedResourceError("The agents of this network have ended.")

    async def run_hosted(
        self,
        schedule: Schedule,
        x: Floats,
        w: Floats,
        meanwhile: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        """Play the schedule, with a column of `x` and `w` for each agent that lives here."""
        self._busy, self._all_reported = self._scopes.keys() & self.agents.values(), trio.Event()
        has_weight = self._setup.layout.has_weight
        take = schedule.take
        if take is None and schedule.fate is not None:
            take = (schedule.fate == SEND).view(np.int8)
        if take is not None:
            take = take[:, self._by_receiver]
        first = schedule.first
        every_round: list[Step] = [(first + row, row, None, None) for row in range(schedule.rounds)]
        for column, (place, agent) in enumerate(self.agents.items()):
            if schedule.awake is not None or not self._setup.alive[place]:
                # It stands where it is until its first step, if it takes any.
                x[:, column] = agent.state.x
                w[:, column] = agent.state.w if has_weight else np.nan
            steps: Iterable[Step] = every_round
            if not self._setup.alive[place]:
                steps = ()
            elif take is not None:
                steps = self._steps(place, schedule, take)
            before = first if schedule.steps is None else int(schedule.steps[place])
            noise = None
            if schedule.noise is not None:
                noise = iter(schedule.noise[schedule.ticks_of(place), place])
            agent.assign(Assignment(before, noise, steps, x, w if has_weight else None, column))
        if meanwhile is not None:
            await meanwhile()
        # Agents that are cancelled report too, so this wait ends whenever their work does.
        with trio.CancelScope(shield=True):
            if self._busy:
                await self._all_reported.wait()

    def first_failure(self) -> Failure | None:
        failed = [(*agent.failure, place) for place, agent in self.agents.items() if agent.failure]
        return min(((round_, place, error) for round_, error, place in failed), default=None)

    def snapshot(self) -> Snapshot:
        """The state of the agents that live here, and the messages that they hold or will read."""
        layout, agents = self._setup.layout, self.agents
        names = vars(next(iter(agents.values())).state) if agents else {}
        state = {
            name: np.array([getattr(agent.state, name) for agent in agents.values()], dtype=float)
            for name in names
        }
        owed = (
            (self._first_out[place] + outlet, share)
            for place, agent in agents.items()
            for outlet, share in agent.outlets.owed.items()
        )
        returned = ((place, share) for place, agent in agents.items() for share in agent.returned)
        flight = [(arc, share) for arc, ends in self.channels.items() for share in _drain(ends)]
        for arc, share in flight:
            self.channels[arc][0].send_nowait(share)
        messages = (Messages.of(held, layout.width) for held in (owed, flight, returned))
        return Snapshot(state, *messages)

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

    def _open_channels(self) -> None:
        digraph, keys = self._setup.digraph, self._setup.objectives.keys
        arcs = np.flatnonzero(self._hosted[digraph.source] | self._hosted[digraph.target])
        senders, receivers = keys[digraph.source[arcs]], keys[digraph.target[arcs]]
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
        objectives, old = self._setup.objectives, self._by_key
        self._by_key, self.agents = {}, {}
        for place in np.flatnonzero(self._hosted).tolist():
            key = int(objectives.keys[place])
            agent = old.pop(key, None)
            if agent is None:
                agent = Agent(objectives[place])
                self._scopes[agent] = trio.CancelScope()
                name = f"agent {objectives.labels[place]!r}"
                self._nursery.start_soon(self._live, agent, name=name)
            self._by_key[key] = self.agents[place] = agent
        for agent in old.values():
            agent.assign(None)

    async def _live(self, agent: Agent) -> None:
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

    def _report(self, agent: Agent) -> None:
        if agent.failure:
            self.halt()  # or its receivers would wait for ever
        self._busy.discard(agent)
        if not self._busy:
            self._all_reported.set()

    def _connect(self, place: int, agent: Agent) -> None:
        setup = self._setup
        low, high = self._first_out[place : place + 2]
        turns = [(mixing.keep[place], mixing.share[low:high]) for mixing in setup.mixings]
        agent.outlets = Outlets([self.channels[arc][0] for arc in range(low, high)], turns)
        low, high = self._first_in[place : place + 2]
        agent.inlets = tuple(self.channels[arc][1] for arc in self._by_receiver[low:high].tolist())
        agent.program = setup.program(agent.plain, place, [agent.objective])
        agent.layout, agent.returned = setup.layout, []

    def _state_of(self, place: int, agent: Agent, origin: Snapshot | Floats) -> State:
        if isinstance(origin, Snapshot):
            fields = {name: rows[place] for name, rows in origin.state.items()}
        else:
            try:
                fields = vars(agent.program.method.start(origin[place].copy(), agent.program.local))
            except Exception as error:
                blame(error, self._setup.objectives.labels[place], None)
                raise
        # Fields that began as one array must not stay one, or a checkpoint would change the run.
        return State(**{name: np.array(value, dtype=float)[()] for name, value in fields.items()})

    def _restore_messages(self, origin: Snapshot) -> None:
        source, target = self._setup.digraph.source, self._setup.digraph.target
        for arc, share in zip(origin.owed.place.tolist(), origin.owed.rows, strict=True):
            if sender := self.agents.get(source[arc]):
                sender.outlets.owed[arc - self._first_out[source[arc]]] = share
        for arc, share in zip(origin.flight.place.tolist(), origin.flight.rows, strict=True):
            if self._hosted[target[arc]]:
                self.channels[arc][0].send_nowait(share)
        for place, share in zip(origin.returned.place.tolist(), origin.returned.rows, strict=True):
            if place in self.agents:
                self.agents[place].returned.append(share)

    def _steps(self, place: int, schedule: Schedule, take: Any) -> Iterable[Step]:
        ticks = schedule.ticks_of(place)
        fates = schedule.fate[ticks, slice(*self._first_out[place : place + 2])].tolist()
        counts = take[ticks, slice(*self._first_in[place : place + 2])].tolist()
        rows = schedule.row[ticks].tolist()
        # An asynchronous result stands until the round of the agent's next step.
        stands_for = rows if schedule.awake is None else map(slice, rows, [*rows[1:], None])
        rounds = (schedule.first + schedule.row[ticks]).tolist()
        return zip(rounds, stands_for, fates, counts, strict=False)


def _drain(channel: Channel) -> list[Floats]:
    receiver = channel[1]
    return [receiver.receive_nowait() for _ in range(receiver.statistics().current_buffer_used)]


def _close(channel: Channel) -> None:
    for end in channel:
        end.close()
