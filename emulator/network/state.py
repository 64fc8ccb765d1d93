"""The network as events change it, and the part of it that carries messages at one time."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from emulator.arrays import Floats, Mask
from emulator.errors import InputError, name_some
from emulator.network import events
from emulator.network.active import ActiveNetwork
from emulator.network.arcs import Arcs, arc_ends, arc_key, default_settings, graphs_of, positions
from emulator.network.digraph import Digraph
from emulator.network.links import LINK_ATTRIBUTES, Links, Timing, check_setting
from emulator.network.weights import Mixing


@dataclass(frozen=True, eq=False)
class Network:
    """Agents, arcs and faults. An agent's id is its place in `roster`, which only ever grows."""

    links: Links
    timing: Timing
    roster: Mapping[Hashable, int]
    compute: Floats
    arcs: Arcs
    absent: frozenset[int] = frozenset()
    crashed: frozenset[int] = frozenset()
    attacks: Mapping[int, events.Attack] = field(default_factory=dict)  # of the agents that lie
    cut: frozenset[int] = frozenset()
    group: Mapping[int, int] | None = None  # while partitioned
    own_weights: Mixing | None = None  # the user's matrix, over the arcs of the start

    @classmethod
    def from_topology(cls, topology: Any, links: Links, timing: Timing) -> "Network":
        graphs = graphs_of(topology)
        labels = dict.fromkeys(label for graph in graphs for label in graph)
        if not labels:
            raise InputError("The topology has no agents. Give a graph with at least one node.")
        roster = {label: place for place, label in enumerate(labels)}
        compute = _compute_times(graphs, roster, np.full(len(roster), timing.compute))
        return cls(links, timing, roster, compute, Arcs.from_graphs(graphs, roster, links))

    def weighted(self, weights: Mixing) -> "Network":
        return replace(self, own_weights=weights)

    def overridden_settings(self) -> list[str]:
        """Notes on the settings that were given for the whole network, but hold nowhere."""
        links = zip(LINK_ATTRIBUTES, default_settings(self.links), strict=True)
        given = [
            (f"links.{name}", "arc", self.arcs.setting(name), value)
            for name, value in links
            if getattr(self.links, name) != getattr(Links, name)
        ]
        if self.timing.compute:
            given.append(("timing.compute", "agent", self.compute, float(self.timing.compute)))
        return [
            f"{name} has no effect on this topology, because every {owner} has its own value, from "
            "the graph or its file."
            for name, owner, own, value in given
            if len(own) and value not in own
        ]

    def without(self, hazards: Sequence[str]) -> "Network":
        """With those of `ActiveNetwork.hazards` taken away. A sequence becomes its union."""
        links, timing, arcs = self.links, self.timing, self.arcs
        if "carry" in hazards or "drop" in hazards:
            links = replace(links, on_loss="resend")
        if "noise" in hazards:
            links = replace(links, noise=0.0)
        if "asynchrony" in hazards:
            timing = replace(timing, asynchronous=False)
        if "sequence" in hazards:
            arcs = replace(arcs, turns=np.ones((1, len(arcs.keys)), dtype=bool))
        attacks = {} if "corruption" in hazards else self.attacks
        return replace(self, links=links, timing=timing, arcs=arcs, attacks=attacks)

    @cached_property
    def digraph(self) -> Digraph:
        """Every arc, whether open or not, between ids."""
        return Digraph(len(self.roster), *arc_ends(self.arcs.keys))

    @cached_property
    def active(self) -> ActiveNetwork:
        source, target = self.digraph.source, self.digraph.target
        present, crashed = ~self._mask(self.absent), self._mask(self.crashed)
        alive = present & ~crashed
        usable = alive[source] & alive[target] & ~np.isin(self.arcs.keys, list(self.cut))
        if self.group is not None:
            group = np.array([self.group.get(agent, -1) for agent in range(len(self.roster))])
            usable &= group[source] == group[target]
        if self.own_weights is not None:
            usable &= self.own_weights.share > 0
        # An arc between components would drain its sender's weight, as nothing flows back.
        component = self.digraph.select(usable).components()
        usable &= component[source] == component[target]

        ids, labels = np.flatnonzero(present), list(self.roster)
        place = np.cumsum(present) - 1
        # A large network that is whole is not held twice.
        digraph, arcs = self.digraph, self.arcs
        if not (usable.all() and present.all()):
            digraph = Digraph(len(ids), place[source[usable]], place[target[usable]])
            arcs = arcs.select(usable)
        own = self.own_weights
        if own is not None:
            unsent = np.bincount(source[~usable], own.share[~usable], len(self.roster))
            own = Mixing(digraph, own.share[usable], (own.keep + unsent)[ids])
        return ActiveNetwork(
            ids=ids,
            labels=[labels[agent] for agent in ids.tolist()],
            alive=alive[ids],
            compute=self.compute[ids],
            digraph=digraph,
            arcs=arcs,
            components=len(np.unique(component[ids])),
            links=self.links,
            timing=self.timing,
            own_weights=own,
            attacks={int(place[agent]): self.attacks[agent] for agent in sorted(self.attacks)},
        )

    def after(self, event: events.Event) -> "Network":
        """The network once `event` has happened. An impossible event is refused."""
        try:
            network = self._after(event)
            present = len(network.roster) - len(network.absent)
            _require(len(network.attacks) < present, "no honest agent would remain.")
            return network
        except InputError as error:
            raise InputError(f"Cannot {event} after round {event.round}: {error}") from None

    def _after(self, event: events.Event) -> "Network":
        match event:
            case events.Cut():
                key = self._arc(event.arc)
                _require(key not in self.cut, "it is already cut. Repair it first.")
                return replace(self, cut=self.cut | {key})
            case events.Repair():
                key = self._arc(event.arc)
                _require(key in self.cut, "it is not cut. Cut it in an earlier event.")
                return replace(self, cut=self.cut - {key})
            case events.Crash():
                agent = self._agent(event.agent)
                _require(agent not in self.crashed, "it is already down. Let it recover first.")
                return replace(self, crashed=self.crashed | {agent})
            case events.Recover():
                agent = self._agent(event.agent)
                is_faulty = agent in self.crashed or agent in self.attacks
                _require(is_faulty, "it is alive and honest. Crash or corrupt it earlier.")
                return self._recovered(agent)
            case events.Corrupt():
                agent = self._agent(event.agent)
                _require(agent not in self.attacks, "it lies already. Let it recover first.")
                return replace(self, attacks={**self.attacks, agent: event.attack})
            case events.Partition():
                return self._partition(event)
            case events.Heal():
                _require(self.group is not None, "there is no partition. Add one before it.")
                return replace(self, group=None)
            case events.Leave():
                agent = self._agent(event.agent)
                _require(len(self.roster) - len(self.absent) > 1, "it is the last agent.")
                return replace(self._recovered(agent), absent=self.absent | {agent})
            case events.Join():
                return self._join(event)
            case events.Update():
                self._agent(event.agent)
                return self
            case events.Rewire():
                return self._rewire(event)
        raise InputError("use one of the kinds in emulator.events.")

    def _recovered(self, agent: int) -> "Network":
        attacks = {liar: attack for liar, attack in self.attacks.items() if liar != agent}
        return replace(self, crashed=self.crashed - {agent}, attacks=attacks)

    def _partition(self, event: events.Partition) -> "Network":
        group: dict[int, int] = {}
        for number, members in enumerate(event.groups):
            for label in members:
                taken = group.setdefault(self._agent(label), number) != number
                _require(not taken, f"agent {label!r} is in two groups. Name it in one.")
        unnamed = len(self.roster) - len(self.absent) > len(group)
        _require(len(set(group.values())) + unnamed > 1, "it splits nothing. Give two groups.")
        return replace(self, group=group)

    def _join(self, event: events.Join) -> "Network":
        _require(_hashable(event.agent), "an agent's name must be hashable, such as 7 or 'a'.")
        agent = self.roster.get(event.agent, len(self.roster))
        if event.agent in self.roster:
            _require(agent in self.absent, "it is already there. Choose another name.")
            joined = replace(self, absent=self.absent - {agent})
        else:
            _require(event.objective is not None, "a new agent needs an objective.")
            self._require_rule()
            roster = {**self.roster, event.agent: agent}
            joined = replace(self, roster=roster, compute=np.r_[self.compute, self.timing.compute])
        keys = [arc_key(agent, self._agent(label)) for label in event.sends_to]
        keys += [arc_key(self._agent(label), agent) for label in event.receives_from]
        if not keys:
            return joined
        self._require_rule()
        others = (self.digraph.source != agent) & (self.digraph.target != agent)
        arcs = self.arcs.select(others).with_more(np.unique(keys), self.links)
        return replace(joined, arcs=arcs, cut=self.cut - set(self.arcs.keys[~others].tolist()))

    def _rewire(self, event: events.Rewire) -> "Network":
        self._require_rule()
        graphs = graphs_of(event.topology)
        labels = dict.fromkeys(label for graph in graphs for label in graph)
        if unknown := [label for label in labels if label not in self.roster]:
            raise InputError(
                f"its graph has unknown agents: {name_some(unknown)}. Join them first."
            )
        present = (label for label, agent in self.roster.items() if agent not in self.absent)
        if missing := [label for label in present if label not in labels]:
            raise InputError(f"its graph lacks {name_some(missing)}. Add them, or let them leave.")
        arcs = Arcs.from_graphs(graphs, self.roster, self.links)
        compute = _compute_times(graphs, self.roster, self.compute)
        return replace(self, arcs=arcs, compute=compute, cut=frozenset())

    def _require_rule(self) -> None:
        refusal = 'a weight matrix fits the first topology only. Use a rule, such as "out-degree".'
        _require(self.own_weights is None, refusal)

    def _agent(self, label: Hashable) -> int:
        if not _hashable(label) or label not in self.roster:
            raise InputError(f"there is no agent {label!r}. Agents are {name_some(self.roster)}.")
        _require(self.roster[label] not in self.absent, f"agent {label!r} has left.")
        return self.roster[label]

    def _arc(self, arc: tuple[Hashable, Hashable]) -> int:
        source, target = map(self._agent, arc)
        key = arc_key(source, target)
        if positions(np.array([key]), self.arcs.keys)[0] < 0:
            labels = list(self.roster)
            receivers = [labels[i] for i in self.digraph.target[self.digraph.source == source]]
            names = name_some(receivers) or "nobody"
            raise InputError(f"there is no such arc. Agent {arc[0]!r} sends to {names}.")
        return key

    def _mask(self, agents: frozenset[int]) -> Mask:
        return np.isin(np.arange(len(self.roster)), list(agents))


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise InputError(problem)


def _hashable(label: Any) -> bool:
    try:
        hash(label)
    except TypeError:
        return False
    return True


def _compute_times(graphs: list[Any], roster: Mapping[Hashable, int], known: Floats) -> Floats:
    compute = known.astype(float)
    for graph in graphs:
        for label, seconds in graph.nodes(data="compute"):
            if seconds is not None:
                compute[roster[label]] = check_setting("compute", seconds, f" of agent {label!r}")
    return compute
