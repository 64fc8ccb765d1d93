"""Small scenarios and independent yardsticks that several test files share."""

import networkx as nx
import numpy as np
import pytest

import emulator as em
from emulator.algorithms import PGExtraPush
from emulator.network.arcs import arc_ends, keys_of
from emulator.network.digraph import Digraph

ENGINES = ["actors", "batched"]
on_both_engines = pytest.mark.parametrize("engine", ENGINES)
expecting_warnings = pytest.mark.filterwarnings("ignore::emulator.GuaranteeWarning")


def run(scenario, engine="actors", **options):
    return em.run(scenario, engine=engine, progress=False, **options)


def web(agents=6):
    """Each agent sends to the next two, and the first also to the fourth: not balanced."""
    graph = nx.DiGraph()
    graph.add_nodes_from(range(agents))
    graph.add_edges_from((i, (i + hop) % agents) for i in range(agents) for hop in (1, 2))
    graph.add_edge(0, 3)
    return graph


def digraph_of(graph, places=None):
    """The arcs of a graph, whose agents stand at `places` or else in the graph's order."""
    index = dict(zip(graph, range(len(graph)) if places is None else places, strict=True))
    return Digraph(len(graph), *arc_ends(keys_of(graph, index)))


def regression_data(agents=6, dim=4, rows=8, seed=0):
    rng = np.random.default_rng(seed)
    B = rng.standard_normal((agents, rows, dim)) / np.sqrt(rows)
    return B, B @ rng.standard_normal(dim) + 0.1 * rng.standard_normal((agents, rows))


def lasso_objectives(agents=6, penalty=0.05, **sizes):
    return [
        em.Objective(em.smooth.LeastSquares(B, b), em.prox.L1(penalty) if penalty else None)
        for B, b in zip(*regression_data(agents, **sizes), strict=True)
    ]


def small(topology=None, **changes):
    """A lasso that converges in a few hundred rounds, with nothing left to tune."""
    topology = web() if topology is None else topology
    agents = len(topology[0] if isinstance(topology, list) else topology)
    defaults = {
        "problem": changes.get("problem") or em.Problem(lasso_objectives(agents)),
        "algorithm": PGExtraPush(0.15, theta=0.75),
        "rounds": 100,
    }
    return em.Scenario(topology, **(defaults | changes))


def out_degree_matrix(graph):
    adjacency = nx.to_numpy_array(graph, weight=None).T + np.eye(len(graph))
    return adjacency / adjacency.sum(axis=0)


def soft_threshold(v, amount):
    return np.sign(v) * np.maximum(np.abs(v) - amount, 0)


def scikit_lasso(B, b, total_penalty):
    from sklearn.linear_model import Lasso

    B, b = np.vstack(B), np.concatenate(b)
    model = Lasso(alpha=total_penalty / len(b), fit_intercept=False, tol=1e-15, max_iter=100_000)
    return model.fit(B, b).coef_
