"""Where agents stand in a drawing."""

from collections.abc import Hashable, Mapping, Sequence

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from emulator.analysis.distances import hops
from emulator.arrays import Floats
from emulator.errors import InputError, name_some
from emulator.network.digraph import Digraph

_MOST_FOR_SPRINGS = 300
_PIVOTS = 30


def points_of(digraph: Digraph, positions: Sequence[object] = ()) -> Floats:
    """The agents' own positions if each has two finite numbers, and else a layout."""
    given = _as_points(positions, digraph.agents)
    return _layout(digraph) if given is None else given


def given_points(agents: Sequence[Hashable], places: Mapping[Hashable, ArrayLike]) -> Floats:
    if not isinstance(places, Mapping):
        raise InputError(f"Positions map agents to points. This is a {type(places).__name__}.")
    if missing := [agent for agent in agents if agent not in places]:
        raise InputError(f"The positions lack agents {name_some(missing)}. Give each a point.")
    if (points := _as_points([places[agent] for agent in agents], len(agents))) is None:
        raise InputError("Each agent's position must be two finite numbers, such as (0.5, 2.0).")
    return points


def _as_points(positions: Sequence[object], agents: int) -> Floats | None:
    try:
        points = np.array(positions, dtype=float)
    except (TypeError, ValueError):
        return None
    return points if points.shape == (agents, 2) and np.isfinite(points).all() else None


def _layout(digraph: Digraph) -> Floats:
    """Points whose distances follow the hops between agents, in either direction."""
    agents, links = digraph.agents, digraph.adjacency()
    links = (links + links.T).tocsr()
    small = agents <= _MOST_FOR_SPRINGS
    pivots = np.linspace(0, agents - 1, agents if small else _PIVOTS).astype(int)
    far = np.array([hops(links, pivot) for pivot in pivots])
    far[np.isinf(far)] = far[np.isfinite(far)].max() + 1
    # Brandes and Pich's pivot MDS. The noise parts agents that the pivots cannot tell apart.
    centred = (far**2 - (far**2).mean(axis=0)).T
    centred -= centred.mean(axis=0)
    flat = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
    points = np.zeros((agents, 2))
    points[:, : flat.shape[1]] = flat / (abs(flat).max() or 1)
    points += np.random.default_rng(0).normal(0, 0.1 / np.sqrt(agents), points.shape)
    if not small or agents < 3:
        return points
    distances = {agent: dict(enumerate(row)) for agent, row in enumerate(far)}
    start = dict(enumerate(points * far.max() / 2))
    return np.array(list(nx.kamada_kawai_layout(nx.empty_graph(agents), distances, start).values()))
