"""A user's matrix as solvers and printouts leave it, and the advice on one that does not fit."""

import networkx as nx
import numpy as np
import pytest
from helpers import digraph_of, out_degree_matrix, web

from emulator.errors import InputError
from emulator.network.weights import check_weights

GRAPH = web()
SHARES = out_degree_matrix(GRAPH)


def checked(graph, weights):
    return check_weights(weights, digraph_of(graph), list(graph))


@pytest.mark.parametrize("decimals", [3, 4, 5])
def test_printed_weights_are_rescaled_with_a_note(decimals):
    mixing = checked(GRAPH, SHARES.round(decimals))
    np.testing.assert_allclose(mixing.matrix().toarray(), SHARES, atol=1e-15)
    assert "Rescaled" in mixing.notes[0]
    assert checked(GRAPH, SHARES).notes == ()
    with pytest.raises(InputError, match="not column-stochastic"):
        checked(GRAPH, SHARES * 1.001)


def test_a_solvers_round_off_is_dropped_with_a_note():
    noise = np.random.default_rng(0).normal(size=SHARES.shape) * 1e-10
    mixing = checked(GRAPH, SHARES + noise)
    np.testing.assert_array_equal(mixing.matrix().toarray() > 0, SHARES > 0)
    assert f"Dropped {(SHARES == 0).sum()} weights" in mixing.notes[0]


def by_columns(matrix):
    return matrix / matrix.sum(axis=0)


@pytest.mark.parametrize(
    ("graph", "weights", "advice", "follow"),
    [
        (GRAPH, SHARES.T, "pass weights.T.$", lambda g, w: (g, w.T)),
        (GRAPH.reverse(), SHARES, "use topology.reverse", lambda g, w: (g.reverse(), w)),
        (GRAPH.reverse(), SHARES.T, "weights.T with topology.rev", lambda g, w: (g.reverse(), w.T)),
        (GRAPH.reverse(), SHARES.T, "Divide each column", lambda g, w: (g, by_columns(w))),
        (GRAPH, 2 * SHARES.T, "take weights.T, and divide", lambda g, w: (g, by_columns(w.T))),
    ],
)
def test_advice_leads_to_weights_that_pass(graph, weights, advice, follow):
    with pytest.raises(InputError, match=advice):
        checked(graph, weights)
    assert (checked(*follow(graph, weights)).matrix().sum(axis=0) == 1).all()


def test_shares_may_be_given_by_the_agents_names():
    graph = nx.DiGraph([("b", "a"), ("a", "b")])
    shares = {("a", "a"): 0.75, ("a", "b"): 0.25, ("b", "a"): 0.5, ("b", "b"): 0.5}
    assert checked(graph, shares).matrix().toarray().tolist() == [[0.5, 0.25], [0.5, 0.75]]
    with pytest.raises(InputError, match="graph has changed"):
        checked(nx.relabel_nodes(graph, {"a": "c"}), shares)
