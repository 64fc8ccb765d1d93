"""The largest part of a network in which every agent can reach every other."""

import networkx as nx

from emulator.errors import InputError
from emulator.readers.networks.mixing import shares_within
from emulator.readers.reporting import log, quote_some
from emulator.text import count


def largest_component(graph: nx.Graph) -> nx.DiGraph:
    """A copy of the largest strongly connected component; of equals, the one that comes first.

    The order of the agents, all attributes and the notes are kept, and a note is added. With
    mixing weights, an agent keeps the shares of those that are left out.
    """
    if not isinstance(graph, nx.Graph) or len(graph) == 0:
        raise InputError("The largest component needs a graph with an agent.", key="component")
    whole = graph if graph.is_directed() else graph.to_directed()
    order = {agent: index for index, agent in enumerate(whole)}
    parts = nx.strongly_connected_components(whole)
    kept = max(parts, key=lambda part: (len(part), -min(map(order.__getitem__, part))))
    # Built by hand because a subgraph view may list its nodes in the order of a set.
    part = nx.DiGraph()
    part.add_nodes_from((agent, data) for agent, data in whole.nodes(data=True) if agent in kept)
    part.add_edges_from(arc for arc in whole.edges(part, data=True) if arc[1] in kept)
    if len(part) == len(whole):
        note = "The network is strongly connected, so its largest component is all of it."
    else:
        note = (
            f"Kept the largest strongly connected component: {len(part):,} of "
            f"{count(len(whole), 'agent')}, with {count(part.number_of_edges(), 'arc')}. "
            f"Left out {quote_some(agent for agent in whole if agent not in kept)}."
        )
        if graph.graph.get("direction_assumed") and 2 * len(part) < len(whole):
            note += " If the file's links go both ways, set directed = false."
    part.graph.update(graph.graph, notes=[*graph.graph.get("notes", []), note])
    if isinstance(shares := graph.graph.get("weights"), dict):
        part.graph["weights"] = shares_within(part, shares)
    log([note])
    return part
