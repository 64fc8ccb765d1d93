"""Whether every agent can reach every other, and who is cut off if not."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from emulator.arrays import Mask
from emulator.errors import InputError, name_some
from emulator.network.digraph import Digraph


def check_connected(
    digraph: Digraph, labels: Sequence[Hashable], *, direction_assumed: bool = False
) -> None:
    """Refuse a network that is not strongly connected."""
    if fault := disconnection(digraph, labels, direction_assumed=direction_assumed):
        raise InputError(fault)


def disconnection(
    digraph: Digraph, labels: Sequence[Hashable], *, direction_assumed: bool = False
) -> str | None:
    """Why the network is not strongly connected and what to do about it; None if it is."""
    if not digraph.agents:
        return "The topology has no agents. Give a graph with at least one node."
    core = largest(digraph)
    if core.all():
        return None
    remedy = (
        "Add arcs, or keep only that component. "
        'For a network from a file, the option component = "largest" does that.'
    )
    if direction_assumed and connected_components(digraph.adjacency(), directed=False)[0] == 1:
        remedy = (
            "The file was read as directed. If its links go both ways, set directed = false "
            f"(directed=False in Python), which connects it. Otherwise {remedy[0].lower()}"
            f"{remedy[1:]}"
        )
    return (
        f"The network is not strongly connected: its largest component holds {core.sum():,} of "
        f"{digraph.agents:,} agents. {cut_off(digraph, labels)} {remedy}"
    )


def largest(digraph: Digraph) -> Mask:
    """Who is in the largest strongly connected component; of equals, the one that comes first."""
    component = digraph.components()
    return component == component[np.argmax(np.bincount(component)[component])]


def cut_off(digraph: Digraph, labels: Sequence[Hashable]) -> str:
    """Sentences that name the agents outside the largest component, by how they are cut off."""
    core = largest(digraph)
    adjacency, root = digraph.adjacency(), int(np.argmax(core))
    hears, is_heard = np.zeros((2, digraph.agents), dtype=bool)
    hears[breadth_first_order(adjacency, root, return_predecessors=False)] = True
    is_heard[breadth_first_order(adjacency.T, root, return_predecessors=False)] = True
    sends, receives = digraph.out_degrees > 0, digraph.in_degrees > 0
    both = sends & receives
    ways: list[tuple[Mask, str, str]] = [
        (~sends & ~receives, "is isolated", "are isolated"),
        (sends & ~receives, "only sends", "only send"),
        (~sends & receives, "only receives", "only receive"),
        (both & is_heard, "never hears from that component", "never hear from that component"),
        (both & hears, "cannot reach that component", "cannot reach that component"),
        (both & ~hears & ~is_heard, "has no path to or from it", "have no path to or from it"),
    ]
    sentences = []
    for mask, one, several in ways:
        if names := [labels[agent] for agent in np.flatnonzero(mask & ~core).tolist()]:
            subject, verb = ("Agent", one) if len(names) == 1 else ("Agents", several)
            sentences.append(f"{subject} {name_some(names)} {verb}.")
    return " ".join(sentences)
