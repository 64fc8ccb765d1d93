"""The group of agents with the fewest arcs out, or in, for its size.

Finding the very narrowest is NP-hard. Agents are put in a few telling orders, and the best cut
between the head and the tail of any order is taken.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from emulator.analysis.arc_sets import reverse, two_way
from emulator.analysis.distances import hops
from emulator.arrays import Floats, Mask
from emulator.network.chains import Chain
from emulator.network.digraph import Digraph
from emulator.network.krylov import slow_modes
from emulator.network.weights import mix


@dataclass(frozen=True)
class Bottleneck:
    """A group of at most half of the agents, and the few arcs on which it depends.

    Attributes:
        agents: The group.
        arcs: All arcs that lead out of it, or all that lead into it, whichever are fewer.
        outward: Whether they lead out.
    """

    agents: list[Hashable]
    arcs: list[tuple[Hashable, Hashable]]
    outward: bool


def narrowest_cut(digraph: Digraph) -> Mask:
    """The side that the cut's arcs leave, in a strongly connected network of two or more."""
    cuts = (_best_cut(digraph, sign * key) for key in _orders(digraph) for sign in (1, -1))
    return min(cuts, key=lambda cut: cut[0])[1]


def two_way_modes(digraph: Digraph) -> Floats:
    """Rows of values that are slowest to even out, if directions are ignored."""
    return slow_modes(Chain.of(mix(two_way(digraph), "out-degree")))


def _orders(digraph: Digraph) -> Iterator[Floats]:
    yield from two_way_modes(digraph)
    for directed in (digraph, reverse(digraph)):
        # Weight piles up behind a cut that is narrow in one direction only.
        load = Chain.of(mix(directed, "out-degree")).settled[0] / (1 + directed.out_degrees)
        yield load
        yield hops(directed.adjacency(), int(load.argmin()))


def _best_cut(digraph: Digraph, key: Floats) -> tuple[float, Mask]:
    """The head of the order by `key` with the fewest arcs out per agent of the smaller side."""
    agents = digraph.agents
    place = np.argsort(np.argsort(key, kind="stable"))
    start, end = place[digraph.source], place[digraph.target]
    onward = start < end
    opened, closed = (np.bincount(at[onward], minlength=agents) for at in (start, end))
    sizes = np.arange(1, agents)
    widths = np.cumsum(opened - closed)[:-1] / np.minimum(sizes, agents - sizes)
    return float(widths.min()), place <= widths.argmin()
