"""The rules for weights against dense NumPy, and a user's own matrix."""

import math

import networkx as nx
import numpy as np
import pytest
from helpers import digraph_of, out_degree_matrix, run, small, web
from scipy import sparse

import emulator as em
from emulator.network.weights import check_weights, mix

GRAPHS = [em.topologies.chain(9), em.topologies.random(15, density=0.2), nx.wheel_graph(7)]


def matrix(graph, weights):
    digraph = digraph_of(graph)
    checked = check_weights(weights, digraph, list(graph))
    return (mix(digraph, checked) if isinstance(checked, str) else checked).matrix().toarray()


def own_weights(graph):
    """Column-stochastic, with another share on each arc."""
    shares = out_degree_matrix(graph) * np.random.default_rng(0).uniform(1, 3, (len(graph),) * 2)
    return shares / shares.sum(axis=0)


def with_entry(place, value):
    weights = out_degree_matrix(web())
    weights[place] = value
    return weights


@pytest.mark.parametrize("graph", GRAPHS)
def test_out_degree_weights_split_evenly(graph):
    np.testing.assert_allclose(matrix(graph, "out-degree"), out_degree_matrix(graph), atol=1e-15)


@pytest.mark.parametrize("sweeps", [0, 1, 10])
@pytest.mark.parametrize("graph", GRAPHS)
def test_balanced_weights_are_sinkhorns(graph, sweeps):
    expected = out_degree_matrix(graph)
    for _ in range(sweeps):
        expected /= expected.sum(axis=1, keepdims=True)
        expected /= expected.sum(axis=0)
    np.testing.assert_allclose(matrix(graph, f"balanced:{sweeps}"), expected, atol=1e-14)


@pytest.mark.parametrize("graph", GRAPHS)
def test_balancing_goes_on_until_every_agent_receives_nearly_one(graph):
    assert matrix(graph, "out-degree").sum(axis=1).min() < 0.97
    assert matrix(graph, "balanced").sum(axis=1).min() > 0.97


def test_metropolis_weights_follow_the_larger_degree():
    graph = nx.lollipop_graph(4, 3)
    expected = np.zeros((7, 7))
    for u, v in graph.edges:
        expected[u, v] = expected[v, u] = 1 / (1 + max(graph.degree[u], graph.degree[v]))
    expected += np.diag(1 - expected.sum(axis=0))
    np.testing.assert_allclose(matrix(graph, "metropolis"), expected, atol=1e-15)


@pytest.mark.parametrize("graph", GRAPHS)
def test_columns_sum_to_one_without_round_off(graph):
    for weights in ("out-degree", "balanced", own_weights(graph).astype(np.float32)):
        columns = matrix(graph, weights).T
        assert {sum(column.tolist()) for column in (*columns, *columns[:, ::-1])} == {1}


def test_loops_repeats_and_edge_weights_do_not_count():
    graph = nx.MultiDiGraph(web())
    graph.add_edges_from([(0, 1), (2, 2)], weight=9)
    np.testing.assert_allclose(matrix(graph, "out-degree"), out_degree_matrix(web()), atol=1e-15)


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix])
def test_a_run_mixes_with_the_users_matrix_in_the_order_of_the_graph(form):
    graph = nx.relabel_nodes(web(), dict(enumerate("fbdace")))
    own = own_weights(graph)
    trace = run(small(graph, weights=form(own), rounds=3))
    np.testing.assert_allclose(trace.w[3], own @ own @ own @ np.ones(6), atol=1e-14)


def test_an_arc_may_go_unused_and_the_users_matrix_is_left_alone():
    own = out_degree_matrix(nx.cycle_graph(6, nx.DiGraph))
    given = sparse.coo_array(own * (1 + 1e-7))
    np.testing.assert_array_equal(matrix(web(), given), own)
    np.testing.assert_array_equal(given.toarray(), own * (1 + 1e-7))


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        (out_degree_matrix(web()).T, "looks transposed"),
        (out_degree_matrix(nx.cycle_graph(6, nx.DiGraph)).T, "no arc 1 → 0.*looks transposed"),
        (with_entry((2, 2), 0.5), "column of agent 2 sums to 1.16.*Divide each column"),
        (with_entry((1, 0), math.nan), r"weights\[1, 0\] is nan"),
        (with_entry((1, 0), math.inf), r"weights\[1, 0\] is inf"),
        (with_entry((1, 0), -0.25), "negative"),
        (np.full((6, 6), 1 / 6), "no arc 1 → 0.*Set it to 0"),
        (np.eye(6), "not strongly connected"),
        (np.roll(np.eye(6), 1, axis=0), "every 6 rounds"),
        (np.eye(5), r"6 agents need \(6, 6\)"),
        (np.eye(6, dtype=complex), "real numbers"),
        ([[1, 0], [1]], "square matrix"),
        (0.5, "square matrix"),
        ("metropolis", "0 → 1 is one-way"),
        ("balance", "balanced"),
        ("balanced:-1", "whole number"),
        ("balanced:10001", "whole number"),
    ],
)
@pytest.mark.parametrize("use", [small, em.analyze])
def test_bad_weights_are_refused(use, weights, words):
    with pytest.raises(em.InputError, match=words):
        use(web(), weights=weights)
