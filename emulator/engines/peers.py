"""The engines of a `PeerAlgorithm`: its agents as trio tasks, or in a plain loop.

They act in half steps, as `clock.peer_scheduler` explains. An agent leaves its messages in its
outbox, and the engine puts those that the links deliver into the channels. So all that an agent is
told to read is there already, and no order of the tasks can change a bit.
"""

from collections.abc import AsyncIterator, Callable, Hashable
from contextlib import asynccontextmanager
from typing import Any, Self

import numpy as np

from emulator.algorithms import Message
from emulator.arrays import Floats, Integers, Mask
from emulator.clock.peer_scheduler import SILENT
from emulator.engines.agent import Actor
from emulator.engines.base import Setup, UserCode, blame
from emulator.engines.peer import Neighbourhood, Peer
from emulator.engines.snapshot import PEER_STATES, Messages, Snapshot, as_objects
from emulator.engines.tampering import Tampering
from emulator.engines.tasks import AgentTasks
from emulator.network.arcs import arc_key
from emulator.objectives import Objective
from emulator.objectives.minimizer import Minimizer

ByArc = dict[int, Message]


class PeerAgent(Actor):
    peer: Peer
    place: int
    outlets: dict[Hashable, int]  # the arc to each receiver
    inlets: list[tuple[Hashable, int, Any]]  # each sender, its arc, and the receiving end
    outbox: dict[Hashable, tuple[Message, int]]
    round: int
    step: int

    def __init__(self, objective: Objective, dim: int) -> None:
        self._dim = dim
        super().__init__(objective)

    def hold(self, objective: Objective) -> None:
        super().hold(objective)
        self.minimizer = Minimizer(objective, self._dim)

    async def play(self) -> None:
        self.do(self._assignment)

    def do(self, half_step: Callable[[Self], None]) -> None:
        try:
            half_step(self)
        except BaseException as error:  # sys.exit and Ctrl-C too, which must not leave in a group
            self.failure = self.round + 1, error


class PeerEngine(AgentTasks[PeerAgent]):
    #: On an MPI rank: it hands on the messages for other ranks, and brings those for this one.
    relay: Callable[[ByArc], ByArc] | None = None

    def enter(self, setup: Setup, origin: Snapshot | Floats, hosted: Mask | None = None) -> None:
        self._lay_out(setup, hosted)
        self._x = np.zeros((len(setup.ids), setup.observed_width))
        ids, digraph = setup.ids, setup.digraph
        noisy = arc_key(ids[digraph.source], ids[digraph.target]).tolist() if setup.noise else []
        self._noise = [Tampering.noise(setup.noise, setup.seed, key) for key in noisy]
        in_turn = [(mixing.share > 0).tolist() for mixing in setup.mixings]
        for place, agent in self.agents.items():
            self._connect(place, agent, in_turn)
            if isinstance(origin, Snapshot):
                agent.peer.carry_on(origin.state[PEER_STATES][place], setup.has_new_costs)
            else:
                try:
                    agent.peer.start(origin[place].copy())
                except Exception as error:
                    blame(error, setup.objectives.labels[place], None)
                    raise
            self._x[place] = getattr(agent.peer.state, setup.observed)
        if isinstance(origin, Snapshot):  # what a closed arc held is lost
            self._restore_flight(origin.flight.place, origin.flight.rows[:, 0])

    def iterates(self) -> Floats:
        return self._x

    async def send(self, round_: int, awake: Mask, steps: Integers) -> Integers:
        self._awake = [agent for place, agent in self.agents.items() if awake[place]]
        sizes, counts = [SILENT] * len(self._setup.digraph.source), steps.tolist()

        def send(agent: PeerAgent) -> None:
            agent.round, agent.step = round_, counts[agent.place]
            agent.outbox = agent.peer.send(round_, agent.step)

        await self._each(send)
        for agent in self._awake:
            for receiver, (_, size) in agent.outbox.items():
                sizes[agent.outlets[receiver]] = size
        return np.array(sizes, dtype=np.int64)

    async def update(self, delivered: Mask, take: Integers) -> tuple[Floats, Integers]:
        messages = self._delivered(delivered.tolist())
        for arc, message in (self.relay(messages) if self.relay else messages).items():
            self.channels[arc][0].send_nowait(message)
        calls, counts = np.zeros(len(self._x), np.int64), take.tolist()

        def update(agent: PeerAgent) -> None:
            inbox = {}
            for sender, arc, inlet in agent.inlets:
                for _ in range(counts[arc]):
                    inbox[sender] = inlet.receive_nowait()
            calls[agent.place] = agent.peer.update(inbox)
            self._x[agent.place] = getattr(agent.peer.state, self._setup.observed)

        await self._each(update)
        return self._x, calls

    def snapshot(self) -> Snapshot:
        """It shares the agents' states, so it holds only until their next step."""
        states = as_objects([agent.peer.state for agent in self.agents.values()])
        state = {"x": self._x[self._hosted, : self._setup.layout.dim], PEER_STATES: states}
        flight, none = self._in_flight(), Messages.of([], 1)
        arcs = np.array([arc for arc, _ in flight], dtype=np.int64)
        messages = Messages(arcs, as_objects([message for _, message in flight])[:, None])
        return Snapshot(state, none, messages, none)

    def _new_agent(self, objective: Objective) -> PeerAgent:
        return PeerAgent(objective, self._setup.layout.dim)

    async def _each(self, half_step: Callable[[PeerAgent], None]) -> None:
        self._await_reports_of(self._awake)
        for agent in self._awake:
            agent.assign(half_step)
        await self._all_have_reported()
        await self.conclude(self.first_failure())

    def _connect(self, place: int, agent: PeerAgent, in_turn: list[list[bool]]) -> None:
        setup, labels = self._setup, self._setup.objectives.labels
        source, target = setup.digraph.source, setup.digraph.target
        outlets = {labels[target[arc]]: arc for arc in self._arcs_out(place)}
        inlets = {labels[source[arc]]: arc for arc in self._arcs_in(place)}
        both_ways = tuple(name for name in outlets if name in inlets)
        turns = [
            Neighbourhood(_among(inlets, turn), _among(outlets, turn), both_ways)
            for turn in in_turn
        ]
        agent.place, agent.outlets = place, outlets
        agent.inlets = [(name, arc, self.channels[arc][1]) for name, arc in inlets.items()]
        agent.peer = Peer(setup, place, agent.objective, agent.plain, agent.minimizer, turns)

    def _delivered(self, delivered: list[bool]) -> ByArc:
        messages, noise = {}, self._noise
        for agent in self._awake:
            for receiver, (message, _) in agent.outbox.items():
                if delivered[arc := agent.outlets[receiver]]:
                    messages[arc] = noise[arc].of_parts(message, agent.step) if noise else message
        return messages


class PeerLoop(PeerEngine):
    """The same steps, and the same bits, with no tasks to switch between."""

    def __init__(self) -> None:
        super().__init__(None)

    @classmethod
    @asynccontextmanager
    async def open(cls, code: UserCode) -> AsyncIterator[Self]:
        yield cls()

    async def _each(self, half_step: Callable[[PeerAgent], None]) -> None:
        with np.errstate(all="ignore"):  # overflow is the recorder's to report, as divergence
            for agent in self._awake:
                agent.do(half_step)
                if agent.failure:
                    await self.conclude(self.first_failure())


def _among(arcs: dict[Hashable, int], turn: list[bool]) -> tuple[Hashable, ...]:
    return tuple(name for name, arc in arcs.items() if turn[arc])
