"""The description of one run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emulator.algorithms import Algorithm, PGExtraPush
from emulator.arrays import Floats
from emulator.engines.layout import Layout
from emulator.errors import InputError, check_integer, check_number, name_some
from emulator.limits import MAX_NUMBERS, MAX_ROUNDS
from emulator.network.arcs import graphs_of
from emulator.network.connectivity import check_connected
from emulator.network.events import Event, Join
from emulator.network.links import Links, Timing
from emulator.network.state import Network
from emulator.network.timetable import round_length
from emulator.network.weights import Mixing, check_weights
from emulator.objectives import Objective, Problem


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A network, a problem, a method and the faults that befall them. It is checked when made.

    topology: a networkx graph, in which an arc u → v lets u send to v and an undirected edge is
        two arcs; or a list of graphs, used in turn, one a round. Agents are in the graph's order.
    rounds: the most rounds to run.
    tolerance: stop once the relative error is this small and every event has happened. Where there
        is no reference optimum, it applies to the residual.
    seed: for losses, jitter and compute times.
    weights: "out-degree", "metropolis", "balanced", "balanced:K" for K sweeps of balancing, or a
        column-stochastic matrix whose entry [v, u] is the share that u sends to v.
    start: one point for all agents, or a row an agent. By default the problem's own, or else zero.
    record_every: keep every so-many rounds. By default all are kept until a budget thins them.

    Use `dataclasses.replace` for a changed copy.
    """

    topology: Any
    problem: Problem
    algorithm: Algorithm = field(default_factory=PGExtraPush)
    rounds: int = 10_000
    tolerance: float | None = None
    seed: int = 0
    weights: Any = None
    start: Any = None
    links: Links = field(default_factory=Links)
    timing: Timing = field(default_factory=Timing)
    events: Sequence[Event] = ()
    record_every: int | None = None

    # Taken when the scenario is made, so that later changes to the graph cannot reach a run.
    _network: Network = field(init=False)
    _start: Floats = field(init=False)
    _layout: Layout = field(init=False)
    _notes: tuple[str, ...] = field(init=False)
    # For a scenario from a file, the JSON arguments with which `load_scenario` makes it again.
    _origin: dict[str, Any] | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        self._check_plain_fields()
        graphs = graphs_of(self.topology)
        network = Network.from_topology(graphs, self.links, self.timing)
        labels = list(network.roster)
        assumed = bool(graphs[0].graph.get("direction_assumed"))
        check_connected(network.wiring, labels, direction_assumed=assumed)
        self.problem.ordered(labels)
        self._set("_network", self._with_weights(network))
        self._set("_start", self._checked_start(len(labels)))
        self._set("_layout", Layout.of(self.algorithm, self._start.shape[1]))
        read = [note for graph in graphs for note in _notes_of(graph)]
        self._set("_notes", tuple(dict.fromkeys([*read, *self.problem.notes])))
        self._check_events(self._network, sorted(self.events, key=lambda event: event.round))

    def __repr__(self) -> str:
        agents, dim = self._start.shape
        return (
            f"<Scenario: {self.algorithm!r} on {agents:,} agents and "
            f"{len(self._network.arcs.keys):,} arcs, dim {dim:,}, {len(self.events)} events>"
        )

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_plain_fields(self) -> None:
        _check_type("problem", self.problem, Problem, "problems.lasso() or Problem(objectives)")
        _check_type("algorithm", self.algorithm, Algorithm, "algorithms.PGExtraPush()")
        _check_type("links", self.links, Links, "Links(latency=0.02)")
        _check_type("timing", self.timing, Timing, "Timing(compute=0.01)")
        if isinstance(self.events, Event) or not np.iterable(self.events):
            raise InputError("events must be a list, such as [events.Crash(100, agent)].")
        self._set("events", tuple(self.events))
        for event in self.events:
            check_event_type(event)
        self._set("rounds", check_integer("rounds", self.rounds, 0, MAX_ROUNDS))
        self._set("seed", check_integer("seed", self.seed))
        if self.tolerance is not None:
            self._set("tolerance", check_number("tolerance", self.tolerance, least=0))
        if self.record_every is not None:
            every = check_integer("record_every", self.record_every, 1, MAX_ROUNDS)
            self._set("record_every", every)

    def _with_weights(self, network: Network) -> Network:
        if self.weights is None:
            return network
        weights = check_weights(self.weights, network.wiring, list(network.roster))
        if not isinstance(weights, Mixing):
            self._set("weights", weights)
            return network
        if not network.arcs.turns.all():
            raise InputError(
                'One weight matrix cannot fit a sequence of graphs. Use a rule such as "balanced".'
            )
        return network.weighted(weights)

    def _checked_start(self, agents: int) -> Floats:
        given: Any = self.problem.start if self.start is None else self.start
        dim = self.problem.dim
        if given is None and dim is None:
            raise InputError("No term knows the dimension. Give Problem(..., dim=p) or a start.")
        try:
            if np.iscomplexobj(given):
                raise TypeError
            start = np.zeros(dim or 0) if given is None else np.array(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError("start must be an array of real numbers, (p,) or (n, p).") from None
        dim = dim or (start.shape[-1] if start.ndim else 0)
        if not dim or start.shape not in ((dim,), (agents, dim)):
            raise InputError(
                f"start has shape {start.shape}. Give one point, ({dim or 'p'},), or a row for "
                f"each agent, ({agents}, {dim or 'p'})."
            )
        if not np.isfinite(start).all():
            raise InputError("start holds NaN or infinity. Give finite numbers.")
        if agents * dim > MAX_NUMBERS:
            raise InputError(
                f"{agents:,} agents with {dim:,} coordinates each pass the limit of "
                f"{MAX_NUMBERS:,} numbers a round. Use fewer agents or coordinates."
            )
        return np.broadcast_to(start, (agents, dim))

    def _check_events(self, network: Network, events: Sequence[Event]) -> None:
        """Refuse `events` unless each can happen in turn, beginning from `network`."""
        networks = [network]
        for event in events:
            networks.append(networks[-1].after(event))
            if isinstance(event, Join) and event.objective is not None:
                _check_type("A joining objective", event.objective, Objective, "Objective(smooth)")
                if event.objective.dim not in (None, self._layout.dim):
                    raise InputError(
                        f"Agent {event.agent!r} joins with an objective of dimension "
                        f"{event.objective.dim}. Give it one of the problem's, {self._layout.dim}."
                    )
        if self.timing.asynchronous:
            for network in networks:
                round_length(network.circuit, self._layout.message_bytes)


def check_scenario(scenario: Any) -> None:
    _check_type(
        "scenario", scenario, Scenario, "Scenario(topology, problem) or load_scenario(path)"
    )


def check_event_type(event: Any) -> None:
    _check_type("An event", event, Event, "events.Cut(100, (0, 1))")


def _check_type(name: str, value: Any, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        given = name_some([value])[:80]
        raise InputError(f"{name} must be made like emulator.{example}, but it is {given}.")


def _notes_of(graph: Any) -> list[str]:
    notes = graph.graph.get("notes")
    return [str(note) for note in notes] if isinstance(notes, list | tuple) else []
