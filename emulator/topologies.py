"""Named networks, and sequences of graphs that are used in turn.

A named network is a strongly connected `networkx.DiGraph` on the agents 0, …, n − 1.
"""

import inspect
import math
from typing import Any, cast

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from emulator.arrays import Floats, Integers
from emulator.errors import InputError, check_choice, check_integer, check_number, check_type
from emulator.limits import MAX_AGENTS, MAX_ARCS
from emulator.memory import check_memory
from emulator.network import in_range

__all__ = [
    "chain",
    "cliques",
    "complete",
    "de_bruijn",
    "exponential",
    "figure1",
    "from_positions",
    "one_peer_exponential",
    "random",
    "random_sequence",
    "ring",
    "sensor_field",
    "star",
    "torus",
]

_LONGEST_SEQUENCE = 10_000
# What networkx takes, as measured on CPython 3.11, at the peak of building a graph.
_BYTES_PER_AGENT, _BYTES_PER_ARC = 500, 260


def ring(agents: int) -> nx.DiGraph:
    """A directed ring: each agent sends to the next.

    Args:
        agents: The number of agents.

    Returns:
        The network.

    Raises:
        InputError: If a size is no whole number in its range, or the network would be too large.

    Example:
        >>> from emulator import topologies
        >>> list(topologies.ring(3).edges)
        [(0, 1), (1, 2), (2, 0)]
    """
    return _circulant(_check_agents(agents), [1])


def exponential(agents: int) -> nx.DiGraph:
    """Each agent sends to those 1, 2, 4, 8, … places after it round a ring.

    Args:
        agents: The number of agents.

    Returns:
        The network.

    Raises:
        InputError: If a size is no whole number in its range, or the network would be too large.

    Example:
        >>> from emulator import topologies
        >>> list(topologies.exponential(16).successors(0))
        [1, 2, 4, 8]
    """
    agents = _check_agents(agents)
    return _circulant(agents, _powers_of_two(agents))


def complete(agents: int) -> nx.DiGraph:
    """Each agent sends to every other.

    Args:
        agents: The number of agents.

    Returns:
        The network.

    Raises:
        InputError: If a size is no whole number in its range, or the network would be too large.

    Example:
        >>> from emulator import topologies
        >>> topologies.complete(5).number_of_edges()
        20
    """
    agents = _check_agents(agents)
    return _circulant(agents, list(range(1, agents)))


def star(agents: int) -> nx.DiGraph:
    """Agent 0 sends to every other agent, and they all send to it.

    Args:
        agents: The number of agents.

    Returns:
        The network.

    Raises:
        InputError: If a size is no whole number in its range, or the network would be too large.

    Example:
        >>> from emulator import topologies
        >>> list(topologies.star(3).edges)
        [(0, 1), (0, 2), (1, 0), (2, 0)]
    """
    agents = _check_agents(agents)
    rest = np.arange(1, agents)
    return _graph(agents, [0 * rest, rest], [rest, 0 * rest])


def chain(agents: int) -> nx.DiGraph:
    """Each agent sends to the next and to the first. Weight halves at each step down the chain.

    Args:
        agents: The number of agents.

    Returns:
        The network.

    Raises:
        InputError: If a size is no whole number in its range, or the network would be too large.

    Example:
        >>> from emulator import topologies
        >>> list(topologies.chain(3).edges)
        [(0, 1), (1, 0), (1, 2), (2, 0)]
    """
    agents = _check_agents(agents)
    rest = np.arange(1, agents)
    return _graph(agents, [rest - 1, rest], [rest, 0 * rest])


def figure1() -> nx.DiGraph:
    """The five agents of Figure 1 in Zeng, He and Wang's paper, numbered from 0.

    Returns:
        The network.

    Example:
        >>> from emulator import topologies
        >>> topologies.figure1().number_of_edges()
        10
    """
    return _graph(5, [0, 0, 0, 1, 1, 1, 2, 3, 4, 4], [1, 2, 4, 0, 3, 4, 4, 0, 1, 2])


def torus(
    rows: int | None = None, columns: int | None = None, *, agents: int | None = None
) -> nx.DiGraph:
    """A grid that wraps round, in which each agent sends to the right and down.

    Args:
        rows: The height of the grid.
        columns: Its width.
        agents: In place of both, the size of the squarest grid.

    Returns:
        The network, with its agents numbered row by row.

    Raises:
        InputError: Unless either `rows` and `columns`, or `agents` alone, give a size in range.

    Example:
        >>> from emulator import topologies
        >>> list(topologies.torus(3, 4).successors(0))
        [1, 4]
    """
    if agents is not None and rows is None and columns is None:
        agents = _check_agents(agents)
        rows = max(side for side in range(1, math.isqrt(agents) + 1) if agents % side == 0)
        columns = agents // rows
    elif agents is not None or rows is None or columns is None:
        raise InputError("A torus needs either rows and columns, or agents alone.")
    rows, columns = check_integer("rows", rows, 1), check_integer("columns", columns, 1)
    agents = check_integer("rows × columns", rows * columns, 1, MAX_AGENTS)
    grid = np.arange(agents).reshape(rows, columns)
    return _graph(agents, grid, [np.roll(grid, -1, axis=1), np.roll(grid, -1, axis=0)])


def de_bruijn(agents: int, *, degree: int = 2) -> nx.DiGraph:
    """Agent i sends to degree·i, …, degree·i + degree − 1, modulo the number of agents.

    That is the de Bruijn graph when `agents` is a power of `degree`.

    Args:
        agents: The number of agents.
        degree: The number of arcs per agent, at least 2. An arc to itself is left out.

    Returns:
        The network.

    Raises:
        InputError: If a size is no whole number in its range, or the network would be too large.

    Example:
        >>> from emulator import topologies
        >>> list(topologies.de_bruijn(8).successors(3))
        [6, 7]
    """
    agents = _check_agents(agents)
    degree = min(check_integer("degree", degree, 2), agents)
    _check_size(agents, agents * degree)
    senders = np.arange(agents)[:, None]
    return _graph(agents, senders, (degree * senders + np.arange(degree)) % agents)


def cliques(agents: int, *, groups: int = 3) -> nx.DiGraph:
    """Complete groups of nearly equal size. In each, the last agent sends to the next group.

    Args:
        agents: The number of agents.
        groups: The number of groups.

    Returns:
        The network.

    Raises:
        InputError: If a size is no whole number in its range, or the network would be too large.

    Example:
        >>> from emulator import topologies
        >>> list(topologies.cliques(9, groups=3).successors(2))
        [0, 1, 3]
    """
    agents = _check_agents(agents)
    groups = min(check_integer("groups", groups, 1), agents)
    ends = np.arange(groups + 1) * agents // groups
    sizes = np.diff(ends)
    _check_size(agents, int(sizes @ (sizes - 1)) + groups)
    group = np.repeat(np.arange(groups), sizes)[:, None]
    mates = ends[group] + np.arange(sizes.max()) % sizes[group]
    onward = np.arange(agents)
    onward[ends[1:] - 1] = ends[1:] % agents
    return _graph(agents, np.arange(agents)[:, None], np.column_stack([mates, onward]))


def random(
    agents: int, *, density: float | None = None, degree: int | None = None, seed: int = 0
) -> nx.DiGraph:
    """A ring through the agents in random order, which connects them, and random further arcs.

    Args:
        agents: The number of agents.
        density: The share of all possible arcs that are present. The ring is the least.
        degree: In place of `density`, how many others each agent sends to: 4 by default, and all
            of them if there are fewer.
        seed: Decides the draw.

    Returns:
        The network.

    Raises:
        InputError: If both `density` and `degree` are given, or a number is out of range.

    Example:
        >>> from emulator import topologies
        >>> topologies.random(20, degree=3).number_of_edges()
        60
    """
    agents = _check_agents(agents)
    rng = np.random.default_rng(check_integer("seed", seed))
    if density is not None and degree is not None:
        raise InputError(
            "density and degree both set the number of arcs. Give only one of them.", key="density"
        )
    # Further arcs skip ahead along the ring, by 2 to n − 1 places.
    places, skips = np.arange(agents), max(agents - 2, 0)
    if density is None:
        extra = min(check_integer("degree", 4 if degree is None else degree, 1) - 1, skips)
        _check_size(agents, agents * (extra + 1))
        senders, skip = np.repeat(places, extra), _distinct(rng, agents, extra, skips).ravel()
    else:
        arcs = round(check_number("density", density, least=0, most=1) * agents * (agents - 1))
        _check_size(agents, arcs)
        chosen = rng.choice(agents * skips, max(arcs - agents, 0), replace=False)
        senders, skip = np.divmod(chosen, max(skips, 1))
    order = rng.permutation(agents)
    receivers = np.concatenate([places + 1, senders + 2 + skip]) % agents
    return _graph(agents, order[np.concatenate([places, senders])], order[receivers])


def sensor_field(agents: int, *, seed: int = 0) -> nx.DiGraph:
    """Radios scattered over the unit square, with unequal ranges, so that some links are one-way.

    A radio reaches about 7 others, and further where the field needs it to be connected.

    Args:
        agents: The number of agents.
        seed: Decides the places and the ranges.

    Returns:
        The network. Agents have a `pos`. An arc's `loss` grows with the square of its length, to
        0.5 at the edge of the sender's range.

    Raises:
        InputError: If a size is no whole number in its range, or the network would be too large.

    Example:
        >>> from emulator import topologies
        >>> field = topologies.sensor_field(20)
        >>> all(0 < loss <= 0.5 for _, _, loss in field.edges(data="loss"))
        True
    """
    from scipy.spatial import KDTree

    agents = _check_agents(agents)
    rng = np.random.default_rng(check_integer("seed", seed))
    _check_size(agents, 7 * agents)
    points = rng.random((agents, 2))
    reach = math.sqrt(7 / (math.pi * agents)) * rng.uniform(0.7, 1.3, agents)
    reach = np.maximum(reach, 1.05 * _connecting_reach(points))
    heard_by = KDTree(points).query_ball_point(points, reach)
    senders = np.repeat(np.arange(agents), [len(some) for some in heard_by])
    graph = _graph(agents, senders, np.concatenate(heard_by))
    places, ranges = [tuple(point) for point in points.tolist()], reach.tolist()
    nx.set_node_attributes(graph, dict(enumerate(places)), "pos")
    for u, v, attributes in graph.edges(data=True):
        attributes["loss"] = 0.5 * (math.dist(places[u], places[v]) / ranges[u]) ** 2
    return graph


def from_positions(
    positions: object, radius: object, **reading: object
) -> nx.DiGraph | list[nx.DiGraph]:
    """Each agent sends to those within its own radius, bounds included.

    Distances are straight lines in the units of the coordinates, so project latitudes and
    longitudes first.

    Args:
        positions: An array by agent and coordinate, or by time, agent and coordinate; a mapping
            from each node to its point or its track; or a data frame or file with a row for each
            position.
        radius: One number for all, a list with one per agent, a mapping by node, or the name of a
            table's column.
        **reading: For a table, its columns `agent`, `time` and `coordinates`, where names such as
            id, time, x and y do not tell. It also takes `encoding`, `separator`, `decimal`,
            `header`, `sheet` and `variable`, as `read_dataset` does.

    Returns:
        The network, which need not be connected, or a list with one for each time. Agents have a
        `pos`. One that a table leaves out at some time has no arcs then.

    Raises:
        InputError: If the positions cannot be read or are not finite, a radius is negative or
            lacking, or the network would be too large.

    Example:
        >>> from emulator import topologies
        >>> list(topologies.from_positions([[0, 0], [3, 4], [3, 0]], [5, 4, 1]).edges)
        [(0, 1), (0, 2), (1, 2)]
    """
    from emulator.readers.data.positions import read_positions

    for option in reading:
        check_choice("option", option, list(inspect.signature(read_positions).parameters)[2:])
    names, moments, moves, notes = read_positions(positions, radius, **cast(Any, reading))
    _check_agents(len(names))
    _check_size(len(names) * len(moments), in_range.count_arcs(moments), "a smaller radius")
    graphs = [in_range.graph_of(radios, names) for radios in moments]
    graphs[0].graph["notes"] = notes
    return graphs if moves else graphs[0]


def one_peer_exponential(agents: int) -> list[nx.DiGraph]:
    """The arcs of `exponential` in turn: each agent sends 1 place on, then 2, then 4, and so on.

    Where `agents` is a power of two, one pass through the sequence averages exactly.

    Args:
        agents: The number of agents.

    Returns:
        ⌈log₂ agents⌉ graphs, at least one, each with one arc per agent.

    Raises:
        InputError: If `agents` is no whole number in its range, or the graphs would be too large.

    Example:
        >>> from emulator import topologies
        >>> [list(graph.successors(0)) for graph in topologies.one_peer_exponential(8)]
        [[1], [2], [4]]
    """
    agents = _check_agents(agents)
    skips = _powers_of_two(agents) or [0]
    _check_size(agents * len(skips), agents * len(skips))
    return [_circulant(agents, [skip]) for skip in skips]


def random_sequence(
    graph: nx.Graph, keep: float, seed: int = 0, *, length: int | None = None
) -> list[nx.Graph]:
    """Random parts of `graph`, each of which has every arc with the probability `keep`.

    An arc that no draw kept is put into one graph at random, so that together they are all of
    `graph`. An undirected edge comes and goes as one. Agents and arcs keep their attributes.

    Args:
        graph: The network whose arcs come and go.
        keep: The probability that an arc is there in a round: above 0, and at most 1.
        seed: Decides the draws.
        length: The number of graphs, after which a run begins with the first again. By default
            50, or 5/keep if that is more.

    Returns:
        Graphs of the same class as `graph`, each with all of its agents.

    Raises:
        InputError: If `graph` is not one graph, a number is out of range, or the graphs would be
            too large.

    Example:
        >>> from emulator import topologies
        >>> graphs = topologies.random_sequence(topologies.ring(6), keep=0.5, seed=1)
        >>> len(graphs), len({arc for graph in graphs for arc in graph.edges})
        (50, 6)
    """
    check_type("graph", graph, nx.Graph, "topologies.ring(8)")
    keep = check_number("keep", keep, above=0, most=1)
    rng = np.random.default_rng(check_integer("seed", seed))
    if length is None:
        length = max(50, math.ceil(min(5 / keep, _LONGEST_SEQUENCE)))
    length = check_integer("length", length, 1, _LONGEST_SEQUENCE)
    arcs = list(graph.edges(data=True))
    _check_size(length * len(graph), round(max(keep * length, 1) * len(arcs)), "a smaller length")
    counts = rng.binomial(len(arcs), keep, length)
    turns = [rng.choice(len(arcs), count, replace=False) for count in counts]
    missed = np.setdiff1d(np.arange(len(arcs)), np.concatenate(turns))
    turn_of_missed = rng.integers(length, size=len(missed))
    graphs = []
    for turn, drawn in enumerate(turns):
        part = nx.create_empty_copy(graph)
        part.graph.pop("weights", None)  # a matrix fits the whole graph only
        kept = np.union1d(drawn, missed[turn_of_missed == turn])
        part.add_edges_from(arcs[arc] for arc in kept.tolist())
        graphs.append(part)
    return graphs


def _powers_of_two(below: int) -> list[int]:
    return [2**power for power in range((below - 1).bit_length())]


def _connecting_reach(points: Floats) -> Floats:
    """How far each radio must reach to cover its edges of the shortest spanning tree."""
    from scipy import sparse
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import Delaunay

    agents = len(points)
    if agents < 4:
        u, v = np.triu_indices(agents, 1)
    else:  # the tree lies within the triangulation
        starts, v = Delaunay(points).vertex_neighbor_vertices
        u = np.repeat(np.arange(agents), np.diff(starts))
    lengths = np.linalg.norm(points[u] - points[v], axis=1)
    ends = u.astype(np.int32), v.astype(np.int32)  # SciPy before 1.17.1 takes no wider indices
    tree = minimum_spanning_tree(sparse.csr_array((lengths, ends), shape=(agents, agents)))
    return (tree + tree.T).max(axis=1).toarray().ravel()


def _distinct(rng: np.random.Generator, rows: int, count: int, below: int) -> Integers:
    """In each row, `count` distinct numbers under `below`."""
    drawn = np.sort(rng.integers(max(below, 1), size=(rows, count)))
    for row in np.flatnonzero((np.diff(drawn) == 0).any(axis=1)):
        drawn[row] = rng.choice(below, count, replace=False)
    return drawn


def _circulant(agents: int, skips: list[int]) -> nx.DiGraph:
    _check_size(agents, agents * len(skips))
    senders = np.arange(agents)[:, None]
    return _graph(agents, senders, (senders + np.array(skips, dtype=np.int64)) % agents)


def _graph(agents: int, senders: ArrayLike, receivers: ArrayLike) -> nx.DiGraph:
    """The arcs between two arrays that broadcast, sorted, without repeats and self loops."""
    keys = np.sort(np.asarray(senders) * agents + np.asarray(receivers), axis=None)
    _check_size(agents, len(keys))  # dense kinds have asked already, before making their arrays
    source, target = np.divmod(keys, agents)
    proper = source != target
    graph = nx.empty_graph(agents, nx.DiGraph)
    graph.add_edges_from(zip(source[proper].tolist(), target[proper].tolist(), strict=True))
    return graph


def _check_agents(agents: int) -> int:
    return check_integer("agents", agents, 1, MAX_AGENTS)


def _check_size(agents: int, arcs: int, remedy: str = "a sparser kind") -> None:
    for number, noun, most in ((arcs, "arcs", MAX_ARCS), (agents, "agents", 10 * MAX_AGENTS)):
        if number > most:
            raise InputError(
                f"That network would have {number:,} {noun}, and the limit is {most:,}. "
                f"Use fewer agents or {remedy}."
            )
    check_memory(
        agents * _BYTES_PER_AGENT + arcs * _BYTES_PER_ARC,
        f"A network of {agents:,} agents and {arcs:,} arcs",
        f"Use fewer agents or {remedy}.",
        key="agents",
    )
