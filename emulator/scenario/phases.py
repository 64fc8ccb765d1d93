"""A run cut into phases by its events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from emulator.arrays import Floats, Integers
from emulator.errors import InputError
from emulator.network.active import ActiveNetwork
from emulator.network.events import Event, Join, Leave, Update
from emulator.network.state import Network
from emulator.objectives import Objective
from emulator.objectives.agents import KEYS_A_STRETCH, AgentObjectives
from emulator.objectives.family import Family, family_of
from emulator.objectives.objective import check_fits
from emulator.scenario.goal import Goal
from emulator.scenario.resolved import ResolvedScenario


class ObjectiveTable:
    """Every objective of a run by key: the problem's own, then those that events bring.

    Without `keep`, a problem that is made per agent is never held whole.
    """

    def __init__(self, scenario: ResolvedScenario, keep: bool) -> None:
        self._scenario, self._keep = scenario, keep
        self._agents = len(scenario.network.roster)
        self._joined: list[Objective] = []
        self._kept: dict[int, Objective] = {}
        self._family, self._changes = family_of(scenario.problem), scenario.problem._changes
        self._later: dict[int, Objective] = {}  # of one stretch
        #: Whether the observer reads decisions from them in some phase, as `prox_calls` explains.
        self.needs_prox_calls = False

    @cached_property
    def _first(self) -> Sequence[Objective]:
        return self._scenario.problem.ordered(list(self._scenario.network.roster))

    def __call__(self, key: int) -> Objective:
        if key >= KEYS_A_STRETCH:
            return self._later.get(key) or self._made(key)
        if key >= self._agents:
            return self._joined[key - self._agents]
        if not self._keep:
            return self._first[key]
        return self._kept.get(key) or self._kept.setdefault(key, self._first[key])

    def _made(self, key: int) -> Objective:
        assert self._changes is not None
        stretch, agent = divmod(key, KEYS_A_STRETCH)
        objective = self._changes(agent, stretch)
        check_fits(objective, self._scenario.layout.dim, agent)
        if next(iter(self._later), key) // KEYS_A_STRETCH != stretch:
            self._later.clear()
        return self._later.setdefault(key, objective) if self._keep else objective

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
        keys, coupling = keys[active.ids], scenario.problem._coupling
        is_first = np.array_equal(keys, np.arange(self._agents))
        if coupling and not is_first:  # the total is shared out anew, so every term changes
            costs = {agent: self(key) for agent, key in brought.items()}
            coupling = coupling.among(active.ids.tolist(), costs)
            keys = np.array([self.add(dual) for dual in coupling.duals])
        self.needs_prox_calls |= bool(coupling and coupling.needs_prox_calls)
        objectives = AgentObjectives(self, keys, active.labels, scenario.layout.dim)
        is_needed = scenario.reference or scenario.tolerance is not None or scenario.is_open
        given, rounds = scenario.problem.optimum if is_first else None, scenario.rounds
        is_solved, is_thinned = scenario.reference in (None, True), bool(scenario.record_every)
        goal = Goal(objectives, given, is_solved, None if is_needed else rounds, is_thinned)
        return replace(goal, coupling=coupling, changes=self._changes, moving=keys < self._agents)


@dataclass(frozen=True, eq=False)
class Phase:
    """The rounds after `start`, up to the next phase's start."""

    start: int
    events: tuple[Event, ...]  # those that began it
    network: Network
    goal: Goal  # the same object until an agent leaves, joins or is updated
    origin: Goal  # that of the last restart: the first, or since an agent left or joined
    table: ObjectiveTable
    brought: Mapping[int, int]  # by agent id, the key of an objective that an event gave it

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
    goal = table.goal(network, {})
    first = Phase(0, (), network, goal, goal, table, {})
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
            if isinstance(event, Join | Update) and event.objective is not None:
                brought[network.roster[event.agent]] = table.add(event.objective)
        if causes := [event for event in together if isinstance(event, Join | Leave | Update)]:
            try:
                goal = table.goal(network, brought)
            except InputError as error:
                raise InputError(f"Cannot {causes[-1]} after round {start}: {error}") from None
        restarts = any(isinstance(event, Join | Leave) for event in together)
        origin = goal if restarts else phase.origin
        phase = Phase(start, together, network, goal, origin, table, brought)
        phases.append(phase)
    return phases
