"""Optimized and lazy weights."""

import networkx as nx
import numpy as np
import pytest
from helpers import digraph_of, run
from scipy.optimize import approx_fprime

import emulator as em
from emulator import topologies
from emulator.events import Crash, Heal, Partition, Recover
from emulator.network import design
from emulator.network.state import Network
from emulator.network.weights import mix


def matrix(graph, rule):
    return mix(digraph_of(graph), rule).matrix().toarray()


def mixing_rate(A):
    return np.sort(abs(np.linalg.eigvals(A)))[-2]


def active(topology):
    return Network.from_topology(topology, em.Links(), em.Timing()).active


@pytest.mark.parametrize("agents", [9, 70])
def test_the_gradient_is_that_of_the_loss(agents):
    graph = nx.disjoint_union(topologies.chain(agents - 4), topologies.ring(4))
    digraph = digraph_of(graph)
    loss = design._MixingLoss(digraph, 5)
    logits = np.random.default_rng(0).normal(size=len(digraph.source) + agents)
    differences = approx_fprime(logits, lambda at: loss(at)[0], 1e-7)
    np.testing.assert_allclose(loss(logits)[1], differences, atol=1e-5)


@pytest.mark.parametrize(
    "graph", [topologies.cliques(18), topologies.chain(12), topologies.sensor_field(80)]
)
def test_a_design_mixes_faster_than_balancing_and_keeps_w_even(graph):
    A = matrix(graph, "optimized")
    assert (A.sum(axis=0) == 1).all()
    assert np.array_equal(A > 0, nx.to_numpy_array(graph, weight=None).T + np.eye(len(A)) > 0)
    assert 1 - mixing_rate(A) > 1.5 * (1 - mixing_rate(matrix(graph, "balanced:100")))
    assert np.linalg.matrix_power(A, 4096).sum(axis=1).min() > 0.4


def test_a_ring_has_nothing_to_design():
    ring = topologies.ring(8)
    np.testing.assert_allclose(matrix(ring, "optimized"), matrix(ring, "out-degree"), atol=1e-3)


def test_every_component_is_designed():
    parts = [topologies.cliques(12), topologies.chain(8), topologies.ring(1)]
    A = matrix(nx.disjoint_union_all(parts), "optimized")
    for part, block in zip(parts, (A[:12, :12], A[12:20, 12:20]), strict=False):
        assert mixing_rate(block) < mixing_rate(matrix(part, "balanced:100")) - 0.03
    assert A[20, 20] == 1


def test_a_graph_of_a_sequence_with_no_cycle_gets_out_degree_weights():
    path = nx.path_graph(4, nx.DiGraph)
    assert np.array_equal(matrix(path, "optimized"), matrix(path, "out-degree"))


def test_the_engines_agree_and_converge_through_events():
    events = [Crash(10, 2), Recover(30, 2), Partition(40, [range(5)]), Heal(60)]
    scenario = em.Scenario(
        topologies.cliques(12),
        em.problems.lasso(12, dim=4, rows=8),
        em.algorithms.PGExtraPush(0.1, 0.8),
        weights="optimized:12",
        events=events,
        tolerance=1e-8,
    )
    batched, actors = run(scenario, "batched"), run(scenario, "actors")
    assert (batched.status, batched.settings["weights"]) == ("converged", "optimized:12")
    np.testing.assert_allclose(actors.final, batched.final, atol=1e-10)


def test_stored_shares_take_the_place_of_a_design():
    first, second = (active(topologies.cliques(12)) for _ in range(2))
    assert first.designed_shares("balanced") is None
    second.adopt_shares("optimized", first.designed_shares("optimized:3"))
    (stored,), (adopted,) = first.mixings("optimized:3"), second.mixings("optimized")
    assert np.array_equal(stored.matrix().toarray(), adopted.matrix().toarray())


@pytest.mark.parametrize("rule", ["optimized:0", "optimized:x", "optimized:99999"])
def test_a_bad_horizon_is_refused(rule):
    with pytest.raises(em.InputError, match="rounds K from 1 to 1,024"):
        em.Scenario(topologies.ring(3), em.problems.lasso(3), weights=rule)


def test_lazy_weights_send_a_part_of_the_balanced_shares():
    chain, path = topologies.chain(6), nx.path_graph(6, nx.DiGraph)
    for graph, eager in ((chain, "balanced"), (path, "out-degree")):
        expected = np.eye(6) + (matrix(graph, eager) - np.eye(6)) / 4
        np.testing.assert_allclose(matrix(graph, "lazy:4"), expected, atol=1e-15)
