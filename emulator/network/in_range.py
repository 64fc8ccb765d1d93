"""Who hears whom, among radios at known places."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from emulator.arrays import Floats, Integers
from emulator.errors import InputError
from emulator.limits import MAX_ARCS

_ROUND_OFF = 4 * 2.0**-52
_COUNTED_AT_ONCE = 256  # senders; so few that a radius which reaches everyone is refused at once


class Radios(NamedTuple):
    """Those that are there at one time."""

    agents: Integers  # rising places among all agents
    points: Floats
    radii: Floats


def count_arcs(moments: Sequence[Radios]) -> int:
    """In all moments together, without listing them."""
    arcs = 0
    for radios in moments:
        tree, reach = _search(radios)
        for first in range(0, len(reach), _COUNTED_AT_ONCE):
            some = slice(first, first + _COUNTED_AT_ONCE)
            heard_by = tree.query_ball_point(radios.points[some], reach[some], return_length=True)
            arcs += int((heard_by - 1).sum())
            if arcs > MAX_ARCS:
                raise InputError(
                    f"That radius gives more than {MAX_ARCS:,} arcs, the limit. Use a smaller one, "
                    "in the units of the positions.",
                    key="radius",
                )
    return arcs


def graph_of(radios: Radios, names: Sequence[Hashable]) -> nx.DiGraph:
    graph = nx.empty_graph(names, nx.DiGraph)
    present = [names[agent] for agent in radios.agents.tolist()]
    for name, point in zip(present, radios.points.tolist(), strict=True):
        graph.nodes[name]["pos"] = tuple(point)
    tree, reach = _search(radios)
    heard_by = enumerate(tree.query_ball_point(radios.points, reach, return_sorted=True))
    graph.add_edges_from((present[u], present[v]) for u, near in heard_by for v in near if u != v)
    return graph


def _search(radios: Radios) -> tuple[Any, Floats]:
    """A tree, and radii that include their bounds in spite of round-off, as in 0.4 − 0.3 > 0.1."""
    from scipy.spatial import KDTree

    sizes = np.abs(radios.points).max(axis=1) + radios.radii
    return KDTree(radios.points), radios.radii + _ROUND_OFF * sizes
