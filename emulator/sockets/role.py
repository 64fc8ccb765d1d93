"""All that one agent must know in order to run on its own, and what sockets cannot do."""

import hashlib
import json
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from emulator.algorithms import Algorithm
from emulator.analysis.guarantees import inexactness
from emulator.arrays import Floats, Mask
from emulator.clock.workload import Workload
from emulator.engines.base import Setup
from emulator.errors import InputError
from emulator.limits import MAX_ROUNDS
from emulator.objectives import Objective
from emulator.objectives.agents import AgentObjectives
from emulator.progress import Reporter
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.simulation import Simulation
from emulator.sockets import wire

_MOST_AGENTS = 4_000  # a hello lists them all, in one datagram


@dataclass(frozen=True, eq=False)
class Role:
    setup: Setup  # without anyone's objective
    labels: Sequence[Hashable]
    place: int
    cost: Callable[[int], Objective]  # by stretch
    workload: Workload
    start: Floats
    turns: Mask
    on_loss: str
    every: int  # rounds in a stretch
    rounds: int
    pace: int  # of its own steps, in nanoseconds; 1 if it is synchronous
    round_length: int  # likewise, of the slowest agent's
    identity: dict[str, str]  # a hash of each part of the scenario in which all nodes must agree

    @property
    def is_reliable(self) -> bool:
        return self.on_loss == "resend"

    @property
    def name(self) -> Hashable:
        return self.labels[self.place]

    def header(self) -> dict[str, Any]:
        """What a reader of its log must know."""
        shape = self.setup.observed_width, len(self.outlets), len(self.inlets)
        about = {"place": self.place, "agents": [*map(str, self.labels)], "dim": len(self.start)}
        about |= {"identity": self.identity, "rounds": self.rounds, "rows": self.workload.held[0]}
        return about | {"shape": shape}

    @cached_property
    def outlets(self) -> dict[int, int]:
        """The arc to each receiver."""
        source, target = self.setup.digraph.source, self.setup.digraph.target
        return {int(target[arc]): arc for arc in np.flatnonzero(source == self.place).tolist()}

    @cached_property
    def inlets(self) -> dict[int, int]:
        source, target = self.setup.digraph.source, self.setup.digraph.target
        return {int(source[arc]): arc for arc in np.flatnonzero(target == self.place).tolist()}

    def in_turn(self, links: dict[int, int], round_: int) -> dict[int, int]:
        turn = self.turns[round_ % len(self.turns)]
        return {place: arc for place, arc in links.items() if turn[arc]}

    @cached_property
    def lead(self) -> int:
        """The most synchronous rounds by which it can be ahead of a receiver."""
        digraph, shape = self.setup.digraph, (len(self.setup.ids),) * 2
        back = csr_array((np.ones(len(digraph.source)), (digraph.target, digraph.source)), shape)
        hops = shortest_path(back, unweighted=True, indices=self.place)[list(self.outlets)]
        return (int(hops.max(initial=0)) + 1) * len(self.turns)


def role_of(simulation: Simulation, place: int, known: AgentObjectives) -> Role:
    """`known` are the objectives that the options may look at."""
    scenario, active = simulation.scenario, simulation.phase.active
    setup, changes = simulation.new_setup(known), scenario.problem._changes
    own = simulation.phase.goal.objectives.part(np.array([place]))
    paces = np.rint(active.compute * 1e9 * active.timing.asynchronous).clip(1)
    return Role(
        replace(setup, objectives=replace(setup.objectives, lookup=[].__getitem__)),
        active.labels,
        place,
        partial(changes, place) if changes else [own[0]].__getitem__,
        replace(scenario.workload(own), count_rows=own.row_counts.copy),
        scenario.start[place],
        active.arcs.turns,
        active.links.on_loss,
        *(changes.every if changes else MAX_ROUNDS, scenario.rounds),
        *(int(paces[place]), int(paces.max())),
        identity_of(simulation),
    )


def identity_of(simulation: Simulation) -> dict[str, str]:
    scenario, settings, active = simulation.scenario, simulation.settings, simulation.phase.active
    options = [one for one in vars(settings.algorithm).items() if np.isscalar(one[1])]
    parts: dict[str, Any] = {
        "topology": [[*map(str, active.labels)], active.arcs.keys, active.arcs.turns],
        "problem": [scenario.layout.dim, scenario.document and scenario.document.problem_outline()],
        "algorithm": [settings.algorithm.name, options, settings.options.stored()],
        "weights": active.own_weights.share if active.own_weights else settings.weights,
        "on_loss or timing": [active.links.on_loss, active.timing.asynchronous and active.compute],
        "seed": scenario.seed,
        "rounds": scenario.rounds,
    }
    texts = {name: json.dumps(part, default=np.ndarray.tolist) for name, part in parts.items()}
    return {name: hashlib.sha256(text.encode()).hexdigest()[:16] for name, text in texts.items()}


def differences(stored: dict[str, str], own: dict[str, str]) -> list[str]:
    """More rounds only extend a run."""
    return [part for part in own if part != "rounds" and own[part] != stored.get(part)]


def fit_for_sockets(
    scenario: ResolvedScenario, reporter: Reporter, most: int = _MOST_AGENTS
) -> ResolvedScenario:
    """Without the options that were left open and need the whole network. The rest is refused."""
    network, options = scenario.network, scenario.options
    if len(network.roster) > most:
        raise InputError(f"Sockets take at most {most:,} agents here. For more, use MPI.")
    central = [option for option in options.all if option.controller]
    for name in ["events"] * bool(scenario.events) + [one.key for one in central if one.value]:
        raise InputError(
            f"Sockets cannot run with `{name}`, which would need knowledge of the whole network "
            "as it runs. Use another engine, or do without. A step that was chosen with it "
            "must then be chosen again.",
            key=name,
        )
    if (network.links.on_loss == "resend") == network.timing.asynchronous:
        raise InputError(
            'Sockets run either on_loss = "resend", synchronously over TCP, or on_loss = "carry" '
            'or "drop" over datagrams, with timing.asynchronous = true and a compute time between '
            "steps. Choose one of the two.",
            key=("links", "on_loss"),
        )
    if isinstance(scenario.algorithm, Algorithm):
        wire.payload_of((np.zeros(scenario.layout.width),), network.links.on_loss == "resend")
    reporter.note("The network is the real one, so link settings only guide the choice of a step.")
    if any(option.lag for option in options):
        reporter.warn("On sockets, compression changes the iterates but saves no bytes.")
    real = [network.links.on_loss] * network.timing.asynchronous
    if warning := inexactness(scenario.algorithm, options, network.active, real):
        reporter.warn(warning)
    for option in central:
        options = options.replacing(type(option)(False))
    return replace(scenario, options=options)
