"""The keys of a topology table that stand for networkx calls."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import networkx as nx

from emulator import readers
from emulator.errors import InputError, name_some
from emulator.network.links import LINK_ATTRIBUTES, check_setting

Settings = tuple[Any, dict[str, float]]


def from_file(file: str, **reading: Any) -> nx.DiGraph:
    """A network from a file. `read_topology` describes the formats.

    Args:
        file: An edge list, a matrix, a graph file or a MATPOWER case.
    """
    return readers.read_topology(file, **reading)


def from_contacts(contacts: str, **reading: Any) -> list[nx.DiGraph]:
    """A sequence of graphs from a log of timed contacts. `read_contacts` describes the rows.

    Args:
        contacts: The log's file.
    """
    return readers.read_contacts(contacts, **reading)


def from_backbone(backbone: str) -> nx.DiGraph:
    """A real backbone network. It needs the extra `topologies`.

    Args:
        backbone: Its name in topohub, such as "abilene" or "topozoo/Geant2012".
    """
    return readers.backbone(backbone)


def from_arcs(
    arcs: Sequence[Sequence[Any]],
    *,
    directed: bool = True,
    component: Literal["largest"] | None = None,
) -> nx.DiGraph:
    """A network that is written out arc by arc.

    Args:
        arcs: Who sends to whom. If all agents are numbers they are sorted, and otherwise they are
            in the order in which they are first mentioned.
        directed: False makes each pair two arcs.
        component: "largest" keeps the largest strongly connected component.
    """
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
    """The settings of one arc, which take the place of those of the whole network.

    Args:
        arc: The arc, which the topology must have.
        latency, jitter, bandwidth, loss, burst: As for `Links`.
    """
    given = zip(LINK_ATTRIBUTES, (latency, jitter, bandwidth, loss, burst), strict=True)
    return arc, {key: check_setting(key, one) for key, one in given if one is not None}


def agent_settings(agent: Hashable, compute: float | str) -> Settings:
    """The compute time of one agent, such as a straggler.

    Args:
        agent: Its name in the topology.
        compute: The mean time of its local step: seconds, or text such as "50 ms".
    """
    return agent, {"compute": check_setting("compute", compute)}


def with_settings(
    made: nx.Graph | list[nx.Graph], links: Sequence[Settings] = (), timing: Sequence[Settings] = ()
) -> nx.Graph | list[nx.Graph]:
    """The graph, or each of a sequence, with attributes on single arcs and agents.

    Args:
        links: The settings of single arcs.
        timing: The compute times of single agents.
    """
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
