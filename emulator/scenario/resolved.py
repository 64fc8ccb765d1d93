"""A scenario as the rest of the package reads it: checked, and with its graph as arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from emulator.algorithms.base import BaseAlgorithm
from emulator.arrays import Floats
from emulator.clock.scheduler import round_length
from emulator.clock.workload import Workload
from emulator.engines.layout import Layout
from emulator.errors import InputError, check_type, refusing
from emulator.network.events import Event, Join, Update
from emulator.network.state import Network
from emulator.objectives import Objective, Problem
from emulator.objectives.agents import AgentObjectives
from emulator.options import Options
from emulator.trace.contents import METRICS


@dataclass(frozen=True, eq=False)
class ResolvedScenario:
    """It is taken when a `Scenario` is made, so later changes to the graph cannot reach a run."""

    network: Network  # at the start
    problem: Problem
    algorithm: BaseAlgorithm  # its step is a number or None, never a schedule
    options: Options
    metrics: Mapping[str, Callable[[Floats], float]]  # the problem's and the user's
    layout: Layout  # for the agents at the start
    start: Floats  # a row per agent
    weights: str | None  # the name of a rule; None where it is open, or `network` has its own
    events: tuple[Event, ...]
    rounds: int
    tolerance: float | None
    seed: int
    record_every: int | None
    reference: bool | None
    advice: bool
    notes: tuple[str, ...]  # on how the input was read
    # For a scenario from a file: that file as it was parsed, and the JSON arguments with which
    # `load_scenario` makes the scenario again.
    document: Any = None
    origin: dict[str, Any] | None = None
    _layouts: dict[int, Layout] = field(default_factory=dict, init=False)

    @property
    def is_open(self) -> bool:
        """Whether anything is left to choose: the step and what goes with it, or only a γ."""
        return self.algorithm.step is None or any(option.tunable for option in self.options)

    @property
    def metric_names(self) -> list[str]:
        return [*METRICS, *further_metrics(self.problem, self.events), *self.metrics]

    def layout_for(self, agents: int) -> Layout:
        """A method's state and message may grow with the number of agents."""
        if agents == len(self.network.roster):
            return self.layout
        if agents not in self._layouts:
            self._layouts[agents] = Layout.of(self.algorithm, self.layout.dim, agents)
        return self._layouts[agents]

    def workload(self, objectives: AgentObjectives) -> Workload:
        return self._workload(len(objectives), lambda: objectives.row_counts)

    def message_bytes(self, agents: int) -> int:
        return self._workload(agents, partial(np.zeros, 0)).message_bytes

    def _workload(self, agents: int, count_rows: Callable[[], Floats]) -> Workload:
        layout = self.layout_for(agents)
        calls = np.array(layout.calls)
        workload = Workload(layout.message_bytes(), layout.in_vectors, calls, count_rows)
        for option in self.options:
            workload = option.charged(workload, layout)
        return replace(workload, message_bytes=workload.message_bytes + self.network.links.header)

    def epochs_at_start(self, objectives: AgentObjectives) -> float:
        calls = self.layout_for(len(objectives)).calls_at_start
        return self.workload(objectives).epochs_at_start(calls)

    def check_events(self, network: Network, events: Sequence[Event]) -> None:
        """Refuse `events` unless each can happen in its round, beginning from `network`."""
        networks = [network]
        for index, event in sorted(enumerate(events), key=lambda pair: pair[1].round):
            with refusing("events", index):
                networks.append(networks[-1].after(event))
                if isinstance(event, Update) or (
                    isinstance(event, Join) and event.objective is not None
                ):
                    self._check_objective(event)
        if network.timing.asynchronous:
            for network in networks:
                round_length(network.active, self.message_bytes(len(network.active.ids)))

    def _check_objective(self, event: Join | Update) -> None:
        is_joining, dim = isinstance(event, Join), self.layout.dim
        name = "A joining objective" if is_joining else "An update's objective"
        check_type(name, event.objective, Objective, "Objective(smooth)")
        if self.problem._coupling and is_joining:
            raise InputError(
                "A coupled problem has no `uses` for a new objective. Make the agent part of the "
                "problem, let it leave after round 0, and let it join with no objective."
            )
        given = getattr(event.objective, "dim", None)
        if given not in (None, dim) and not self.problem._coupling:
            raise InputError(
                f"Agent {event.agent!r} {'joins with' if is_joining else 'gets'} an objective of "
                f"dimension {given}. Give it one of the problem's, {dim}."
            )


def further_metrics(problem: Problem, events: Sequence[Event]) -> list[str]:
    """Those that the recorder keeps for some kinds of run only."""
    has_changes = problem._changes or any(isinstance(event, Update) for event in events)
    return ["regret"] * bool(has_changes) + ["violation", "cost"] * bool(problem._coupling)
