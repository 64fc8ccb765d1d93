"""A run cut into phases by its events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from emulator.arrays import Floats, Integers
from emulator.network.active import ActiveNetwork
from emulator.network.events import Event, Join, Leave
from emulator.network.state import Network
from emulator.objectives import Objective
from emulator.objectives.agents import AgentObjectives
from emulator.objectives.family import Family, family_of
from emulator.scenario.goal import Goal
from emulator.scenario.resolved import ResolvedScenario


class ObjectiveTable:
    """Every objective of a run by key: the problem's own, then those that joining agents bring.

    Without `keep`, a problem that is made per agent is never held whole.
    """

    def __init__(self, scenario: ResolvedScenario, keep: bool) -> None:
        self._scenario, self._keep = scenario, keep
        self._agents = len(scenario.network.roster)
        self._joined: list[Objective] = []
        self._kept: dict[int, Objective] = {}
        self._family = family_of(scenario.problem)

    @cached_property
    def _first(self) -> Sequence[Objective]:
        return self._scenario.problem.ordered(list(self._scenario.network.roster))

    def __call__(self, key: int) -> Objective:
        if key >= self._agents:
            return self._joined[key - self._agents]
        if not self._keep:
            return self._first[key]
        return self._kept.get(key) or self._kept.setdefault(key, self._first[key])

    def family(self, keys: Integers) -> Family | None:
        """The one that serves all these objectives from arrays, if any does."""
        return self._family if self._family and keys.max() < self._agents else None

    def add(self, objective: Objective) -> int:
        self._joined.append(objective)
        return self._agents + len(self._joined) - 1

    def goal(self, network: Network, brought: Mapping[int, int]) -> Goal:
        active, scenario = network.active, self._scenario
        keys = np.arange(len(network.roster))
        keys[list(brought)] = list(brought.values())
        keys = keys[active.ids]
        objectives = AgentObjectives(self, keys, active.labels, scenario.layout.dim)
        is_first = np.array_equal(keys, np.arange(self._agents))
        is_needed = scenario.reference or scenario.tolerance is not None or scenario.is_open
        given, rounds = scenario.problem.optimum if is_first else None, scenario.rounds
        is_solved, is_thinned = scenario.reference in (None, True), bool(scenario.record_every)
        return Goal(objectives, given, is_solved, None if is_needed else rounds, is_thinned)


@dataclass(frozen=True, eq=False)
class Phase:
    """The rounds after `start`, up to the next phase's start."""

    start: int
    events: tuple[Event, ...]  # those that began it
    network: Network
    goal: Goal  # the same object for as long as no agent leaves or joins
    table: ObjectiveTable
    brought: Mapping[int, int]  # by agent id, the key of the objective that it joined with

    @property
    def active(self) -> ActiveNetwork:
        return self.network.active

    @property
    def honest_goal(self) -> Goal:
        """What errors are measured against: `goal`, without the agents that lie."""
        return self.goal.without(tuple(self.active.attacks))

    def honest(self, x: Floats) -> Floats:
        """Iterates with the agents on the last axis but one, without those of the liars."""
        return np.delete(x, list(self.active.attacks), axis=-2) if self.active.attacks else x


def phases_of(scenario: ResolvedScenario, *, keep_objectives: bool = True) -> list[Phase]:
    table, network = ObjectiveTable(scenario, keep_objectives), scenario.network
    first = Phase(0, (), network, table.goal(network, {}), table, {})
    return [first, *phases_after(first, scenario.events)]


def phases_after(phase: Phase, events: Sequence[Event]) -> list[Phase]:
    """The phases that `events` make. Those of one round happen in the order given."""
    phases, table = [], phase.table
    ordered = sorted(events, key=lambda event: event.round)
    for start, group in groupby(ordered, key=lambda event: event.round):
        together = tuple(group)
        network, goal, brought = phase.network, phase.goal, dict(phase.brought)
        for event in together:
            network = network.after(event)
            if isinstance(event, Join) and event.objective is not None:
                brought[network.roster[event.agent]] = table.add(event.objective)
        if any(isinstance(event, Join | Leave) for event in together):
            goal = table.goal(network, brought)
        phase = Phase(start, together, network, goal, table, brought)
        phases.append(phase)
    return phases
