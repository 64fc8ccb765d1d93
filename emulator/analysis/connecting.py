"""The fewest new arcs that make a network strongly connected.

Among given arcs the problem is NP-hard, so an integer search is bounded. If that does not end,
there may be more arcs than necessary, though no single one can be spared.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from emulator.analysis.arc_sets import joined, keys_of, picked, receivers_of, reverse
from emulator.arrays import Integers, Mask
from emulator.network.digraph import Digraph

# Bounds on the exact search among candidates, which is NP-hard.
_MOST_FOR_EXACT = 1000
_MOST_PROGRAMS = 40
_MOST_VARIABLES = 8000  # in all programs together
_MOST_BRANCHES = 100


def connecting_arcs(digraph: Digraph) -> Digraph:
    """As many as there are components that nothing enters, or that nothing leaves, if more.

    This is Eswaran and Tarjan's method.
    """
    component = digraph.components()
    condensed = _between(digraph, component)[0]
    if condensed.agents == 1:
        return picked(digraph, [])
    sources = np.flatnonzero(condensed.in_degrees == 0)
    sinks = np.flatnonzero(condensed.out_degrees == 0)
    paired_sources, paired_sinks = _disjoint_paths(condensed, sources)
    # A cycle runs through the pairs. Every other source reaches it, and it reaches every other
    # sink, so each of those needs one arc, and a sink and a source can share theirs.
    sources, sinks = np.setdiff1d(sources, paired_sources), np.setdiff1d(sinks, paired_sinks)
    further = max(len(sources), len(sinks))
    senders = [*paired_sinks, *sinks, *np.resize(paired_sinks, further - len(sinks))]
    receivers = [*paired_sources[1:], paired_sources[0], *sources]
    receivers += [*np.resize(paired_sources, further - len(sources))]
    # Each component's best-connected agent gets its new arcs.
    by_degree = np.argsort(-digraph.in_degrees - digraph.out_degrees, kind="stable")
    member = by_degree[np.unique(component[by_degree], return_index=True)[1]]
    return Digraph(digraph.agents, member[senders], member[receivers])


def connecting_among(digraph: Digraph, candidates: Digraph) -> Digraph:
    """Candidates that connect the network, as all of them together must. None can be spared.

    They are the fewest wherever a bounded exact search ends.
    """
    component = digraph.components()
    condensed, (offered, places) = _between(digraph, component)[0], _between(candidates, component)
    chosen = np.zeros(len(places), dtype=bool)
    if len(places) <= _MOST_FOR_EXACT:
        chosen = _by_integer_programs(condensed, offered)
    chosen = _with_tree(condensed, offered, chosen)
    chosen = _with_tree(reverse(condensed), reverse(offered), chosen)
    for arc in np.flatnonzero(chosen):
        chosen[arc] = False
        chosen[arc] = joined(condensed, offered.select(chosen)).components().any()
    return picked(candidates, places[chosen])


def _between(digraph: Digraph, group: Integers) -> tuple[Digraph, Integers]:
    """The distinct arcs between groups, and the place in `digraph` of one arc for each."""
    groups = Digraph(int(group.max()) + 1, group[digraph.source], group[digraph.target])
    places = np.unique(keys_of(groups), return_index=True)[1]
    places = places[groups.source[places] != groups.target[places]]
    return picked(groups, places), places


def _disjoint_paths(acyclic: Digraph, sources: Integers) -> tuple[list[int], list[int]]:
    """The starts and the ends of paths from sources to sinks, to which no other can be added."""
    receivers = receivers_of(acyclic)
    seen, starts, ends = set(), [], []
    for source in sources.tolist():
        untried = [source]
        while untried:
            if (agent := untried.pop()) in seen:
                continue
            seen.add(agent)
            if not receivers[agent]:
                starts.append(source)
                ends.append(agent)
                break
            untried += receivers[agent]
    return starts, ends


def _by_integer_programs(digraph: Digraph, offered: Digraph) -> Mask:
    """The fewest arcs that enter and leave each group found cut off so far, until none is."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    ones, demands = np.ones(len(offered.source)), []
    chosen = np.zeros(len(ones), dtype=bool)
    for _ in range(min(_MOST_PROGRAMS, _MOST_VARIABLES // len(ones))):
        so_far = joined(digraph, offered.select(chosen))
        group = so_far.components()
        if not group.any():
            break
        between = _between(so_far, group)[0]
        crossing = np.flatnonzero(group[offered.source] != group[offered.target])
        for end, degrees in (
            (offered.source, between.out_degrees),
            (offered.target, between.in_degrees),
        ):
            entries = ones[crossing], (group[end[crossing]], crossing)
            demands.append(sparse.csr_array(entries, (between.agents, len(ones)))[degrees == 0])
        met = LinearConstraint(sparse.vstack(demands), lb=1)
        limit = {"node_limit": _MOST_BRANCHES}
        result = milp(ones, integrality=ones, bounds=Bounds(0, 1), constraints=met, options=limit)
        if result.x is None:
            break
        chosen = result.x > 0.5
    return chosen


def _with_tree(digraph: Digraph, offered: Digraph, chosen: Mask) -> Mask:
    """`chosen`, and the further arcs on cheapest paths from the first agent to all others."""
    agents, free = digraph.agents, joined(digraph, offered.select(chosen))
    is_new = ~np.isin(keys_of(offered), keys_of(free))
    costs = offered.select(is_new).adjacency() + free.adjacency() / (2 * agents)
    before = dijkstra(costs, indices=0, return_predecessors=True)[1]
    return chosen | (is_new & (before[offered.target] == offered.source))
