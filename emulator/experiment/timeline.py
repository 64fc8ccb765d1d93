"""A run cut into phases by its events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from emulator.engines.team import Team
from emulator.experiment.goal import Goal
from emulator.experiment.scenario import Scenario
from emulator.network.circuit import Circuit
from emulator.network.events import Event, Join, Leave
from emulator.network.state import Network
from emulator.objectives import Objective


@dataclass(frozen=True, eq=False)
class Phase:
    """The rounds after `start`, up to the next phase's start."""

    start: int
    events: tuple[Event, ...]  # those that began it
    network: Network
    goal: Goal  # the same object for as long as no agent leaves or joins
    keys: Mapping[int, int]  # of the objectives that agents brought on joining, by id

    @property
    def circuit(self) -> Circuit:
        return self.network.circuit


class Timeline:
    """With `frugal`, a problem that is made per agent is never held whole."""

    def __init__(self, scenario: Scenario, *, frugal: bool = False) -> None:
        self._scenario = scenario
        network = scenario._network
        objectives = scenario.problem.ordered(list(network.roster))
        self._first = objectives if frugal else list(objectives)
        self._joined: list[Objective] = []
        goal = Goal(self._team(network, {}), scenario.problem.optimum)
        self.phases = [Phase(0, (), network, goal, {})]
        self.phases += self.after(self.phases[0], scenario.events)

    def objective(self, key: int) -> Objective:
        agents = len(self._first)
        return self._first[key] if key < agents else self._joined[key - agents]

    def after(self, phase: Phase, events: Sequence[Event]) -> list[Phase]:
        """The phases that `events` make. Those of one round happen in the order given."""
        phases = []
        ordered = sorted(events, key=lambda event: event.round)
        for start, group in groupby(ordered, key=lambda event: event.round):
            together = tuple(group)
            network, goal, keys = phase.network, phase.goal, dict(phase.keys)
            for event in together:
                network = network.after(event)
                if isinstance(event, Join) and event.objective is not None:
                    keys[network.roster[event.agent]] = len(self._first) + len(self._joined)
                    self._joined.append(event.objective)
            if any(isinstance(event, Join | Leave) for event in together):
                team = self._team(network, keys)
                is_first = np.array_equal(team.keys, self.phases[0].goal.team.keys)
                goal = Goal(team, self._scenario.problem.optimum if is_first else None)
            phase = Phase(start, together, network, goal, keys)
            phases.append(phase)
        return phases

    def _team(self, network: Network, keys: Mapping[int, int]) -> Team:
        circuit = network.circuit
        own_keys = np.array([keys.get(agent, agent) for agent in circuit.ids.tolist()])
        return Team(self.objective, own_keys, circuit.labels, self._scenario._layout.dim)
