"""The keys of a topology table that stand for networkx calls."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import networkx as nx

from emulator import readers
from emulator.errors import InputError, name_some
from emulator.network.links import LINK_ATTRIBUTES, check_setting

Settings = tuple[Any, dict[str, float]]


def from_file(file: str, **reading: Any) -> nx.DiGraph:
    return readers.read_topology(file, **reading)


def from_contacts(contacts: str, **reading: Any) -> list[nx.DiGraph]:
    return readers.read_contacts(contacts, **reading)


def from_backbone(backbone: str) -> nx.DiGraph:
    return readers.backbone(backbone)


def from_arcs(
    arcs: Sequence[Sequence[Any]],
    *,
    directed: bool = True,
    component: Literal["largest"] | None = None,
) -> nx.DiGraph:
    """Numbered agents are in the order of their numbers, and others in that of their mention."""
    agents = list(dict.fromkeys(agent for arc in arcs for agent in arc))
    graph = nx.DiGraph()
    graph.add_nodes_from(sorted(agents) if all(type(one) is int for one in agents) else agents)
    graph.add_edges_from(arcs)
    if not directed:
        graph.add_edges_from((receiver, sender) for sender, receiver in arcs)
    return readers.largest_component(graph) if component else graph


def arc_settings(
    arc: Sequence[Hashable],
    latency: float | str | None = None,
    jitter: float | str | None = None,
    bandwidth: float | str | None = None,
    loss: float | str | None = None,
    burst: float | None = None,
) -> Settings:
    given = zip(LINK_ATTRIBUTES, (latency, jitter, bandwidth, loss, burst), strict=True)
    return arc, {key: check_setting(key, one) for key, one in given if one is not None}


def agent_settings(agent: Hashable, compute: float | str) -> Settings:
    return agent, {"compute": check_setting("compute", compute)}


def with_settings(
    made: nx.Graph | list[nx.Graph], links: Sequence[Settings] = (), timing: Sequence[Settings] = ()
) -> nx.Graph | list[nx.Graph]:
    """The graph, or each of a sequence, with attributes on single arcs and agents."""
    graphs = made if isinstance(made, list) else [made]
    graphs = [one.to_directed() if links and not one.is_directed() else one for one in graphs]
    for arc, settings in links:
        holders = [graph for graph in graphs if graph.has_edge(*arc)]
        if not holders:
            raise InputError(
                f"links names the arc {arc[0]!r} → {arc[1]!r}, which is not there.", key="links"
            )
        for graph in holders:
            graph.edges[tuple(arc)].update(settings)
    for agent, settings in timing:
        holders = [graph for graph in graphs if agent in graph]
        if not holders:
            raise InputError(
                f"timing names the agent {agent!r}. Agents are {name_some(graphs[0])}.",
                key="timing",
            )
        for graph in holders:
            graph.nodes[agent].update(settings)
    return graphs if isinstance(made, list) else graphs[0]
