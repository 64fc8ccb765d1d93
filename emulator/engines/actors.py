"""The actor engine of the summing protocol, whose agents play a whole schedule on their own."""

from collections.abc import Awaitable, Callable, Iterable
from typing import Any

import numpy as np

from emulator.algorithms import State
from emulator.algorithms.transforms import renew
from emulator.arrays import Floats, Mask
from emulator.clock.scheduler import SEND, Schedule
from emulator.engines.agent import Agent, Assignment, LyingOutlets, Outlets, Step
from emulator.engines.base import Setup, blame
from emulator.engines.snapshot import Messages, Snapshot
from emulator.engines.tasks import AgentTasks
from emulator.objectives import Objective


class ActorEngine(AgentTasks[Agent]):
    def enter(self, setup: Setup, origin: Snapshot | Floats, hosted: Mask | None = None) -> None:
        self._lay_out(setup, hosted)
        for place, agent in self.agents.items():
            self._connect(place, agent)
            agent.state = self._state_of(place, agent, origin)
            if setup.has_new_costs:
                renew(agent.program.method, agent.state)
        if isinstance(origin, Snapshot):
            self._restore_messages(origin)

    async def play(self, schedule: Schedule, x: Floats, w: Floats) -> None:
        await self.run_hosted(schedule, x, w)
        await self.conclude(self.first_failure())

    async def run_hosted(
        self,
        schedule: Schedule,
        x: Floats,
        w: Floats,
        meanwhile: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        """Play the schedule, with a column of `x` and `w` for each agent that lives here."""
        self._await_reports_of(self.agents.values())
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
                x[:, column] = getattr(agent.state, agent.observed)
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
        await self._all_have_reported()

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
        messages = (Messages.of(held, layout.width) for held in (owed, self._in_flight(), returned))
        return Snapshot(state, *messages)

    def _new_agent(self, objective: Objective) -> Agent:
        return Agent(objective)

    def _connect(self, place: int, agent: Agent) -> None:
        setup, arcs = self._setup, self._arcs_out(place)
        agent.program = setup.program(agent.plain, place, [agent.objective])
        agent.layout, agent.observed, agent.returned = setup.layout, setup.observed, []
        agent.inlets = tuple(self.channels[arc][1] for arc in self._arcs_in(place))
        ends = [self.channels[arc][0] for arc in arcs]
        turns = [(one.keep[place], one.share[arcs.start : arcs.stop]) for one in setup.mixings]
        if liar := setup.liar(place):
            agent.outlets = lying = LyingOutlets(ends, turns)
            lying.liar, lying.layout, lying.draws = liar, setup.layout, agent.program.draws
        else:
            agent.outlets = Outlets(ends, turns)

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
        source = self._setup.digraph.source
        for arc, share in zip(origin.owed.place.tolist(), origin.owed.rows, strict=True):
            if sender := self.agents.get(source[arc]):
                sender.outlets.owed[arc - self._first_out[source[arc]]] = share
        self._restore_flight(origin.flight.place, origin.flight.rows)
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
