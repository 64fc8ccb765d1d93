"""`analyze` against dense NumPy, networkx, closed forms and real runs."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from helpers import expecting_warnings, out_degree_matrix, run, small
from scipy.sparse.csgraph import floyd_warshall

import emulator as em
from emulator import topologies
from emulator.algorithms import PGExtraPush
from emulator.analysis import distances, weighting
from emulator.network import chains, spectrum

GRAPHS = {
    "figure1": topologies.figure1(),
    "ring": topologies.ring(7),
    "chain": topologies.chain(10),
    "cliques": topologies.cliques(11),
    "random": topologies.random(25, density=0.08),
    "two-way": nx.lollipop_graph(5, 4),
}
on_small_graphs = pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)


def stationary(A):
    system = np.vstack([(A - np.eye(len(A)))[1:], np.ones(len(A))])
    return np.linalg.solve(system, np.eye(len(A))[-1])


def recursion_radius(A, theta):
    """Of the paper's two-step recursion z⁺⁺ = (A + I)z⁺ − Āz, without its two roots at 1."""
    eye = np.eye(len(A))
    roots = np.linalg.eigvals(np.block([[A + eye, -theta * A - (1 - theta) * eye], [eye, 0 * eye]]))
    return abs(roots[np.argsort(abs(roots - 1))[2:]]).max()


def radius_of(eigenvalues, theta):
    spread = np.sqrt((1 - eigenvalues) * (4 * theta - 3 - eigenvalues) + 0j)
    return max(abs(1 + eigenvalues + spread).max(), abs(1 + eigenvalues - spread).max()) / 2


def assumption4(A):
    scaled = (A + np.eye(len(A))) / 2 / stationary(A)[:, None]
    return np.linalg.eigvalsh(scaled + scaled.T)[0] > 1e-9


@pytest.fixture
def no_design(monkeypatch):
    """Spares the search for better weights, which takes seconds on hundreds of agents."""
    monkeypatch.setattr(weighting, "_MOST_MICROSECONDS", 0)


@on_small_graphs
def test_the_shape_is_that_which_networkx_finds(graph):
    report, digraph = em.analyze(graph), graph.to_directed()
    assert report.strongly_connected and report.components == [list(graph)]
    assert (report.arcs, report.diameter) == (digraph.size(), nx.diameter(digraph))
    assert report.in_degrees.tolist() == [degree for _, degree in digraph.in_degree]
    assert report.out_degrees.tolist() == [degree for _, degree in digraph.out_degree]


@on_small_graphs
def test_the_figures_are_those_of_the_dense_matrix(graph):
    report, A = em.analyze(graph), out_degree_matrix(graph)
    np.testing.assert_allclose(report.stationary, stationary(A), rtol=1e-9)
    assert report.smallest_weight == pytest.approx(len(A) * stationary(A).min())
    assert report.mixing_rate == pytest.approx(np.sort(abs(np.linalg.eigvals(A)))[-2])
    assert report.radius == pytest.approx(recursion_radius(A, 0.5))
    assert report.assumption4 == assumption4(A)
    assert report.exact


@pytest.mark.parametrize(
    ("graph", "radius", "theta", "advised_radius"),
    [
        (topologies.figure1(), 0.866, 0.5, 0.866),
        (topologies.ring(3), 1.009, 0.78, 0.744),
        (topologies.ring(10), 1.249, 0.976, 0.975),
        (topologies.exponential(32), 1.055, 0.85, 0.846),
        (topologies.torus(5, 5), 1.268, 0.92, 0.921),
    ],
)
def test_known_radii(graph, radius, theta, advised_radius):
    report, A = em.analyze(graph), out_degree_matrix(graph)
    assert report.radius == pytest.approx(radius, abs=5e-4)
    assert report.theta == pytest.approx(theta, abs=0.015)  # the table's θ is from a coarse grid
    assert report.advised_radius < advised_radius + 5e-4
    assert report.advised_radius == pytest.approx(recursion_radius(A, report.theta))
    assert ("diverges" in report.verdict) == (radius > 1)
    assert report.assumption4, "which is why the assumption is no guide"


def test_assumption4_holds_without_any_selfishness_and_fails_for_weights_that_swing():
    triangle, path = nx.complete_graph(3), nx.path_graph(2)
    generous = (1 - np.eye(3)) / 2
    assert em.analyze(triangle, generous).assumption4 and assumption4(generous)
    swinging = np.array([[1e-15, 1], [1, 1e-15]])
    assert em.analyze(path, swinging).assumption4 is False and not assumption4(swinging)


@pytest.mark.parametrize("agents", [60, 600])  # on either side of the limit for elimination
def test_tiny_weights_keep_their_digits(agents, no_design):
    # Down the chain w_i = (w_{i−1} + w_i)/3, and the last agent has one arc fewer.
    weights = em.analyze(topologies.chain(agents)).stationary
    np.testing.assert_allclose(weights[2:-1] / weights[1:-2], 0.5, rtol=1e-9)


@expecting_warnings
@pytest.mark.parametrize("name", ["ring", "cliques"])
def test_the_radius_is_the_growth_of_a_run_with_a_tiny_step(name):
    graph = GRAPHS[name]
    start = 1e-30 * np.random.default_rng(0).standard_normal((len(graph), 4))
    zero = em.Problem([em.Objective(em.smooth.Quadratic(np.eye(4), np.zeros(4)))] * len(graph))
    scenario = small(graph, problem=zero, algorithm=PGExtraPush(1e-9), start=start, rounds=300)
    spread = run(scenario, "batched").metrics["consensus"]
    growth = (spread[300] / spread[100]) ** (1 / 200)
    assert growth == pytest.approx(em.analyze(graph).radius, abs=3e-3)


@on_small_graphs
def test_the_advice_converges(graph):
    report = em.analyze(graph)
    advised = em.analyze(graph, report.advised_weights)
    scenario = small(graph, weights=report.advised_weights, rounds=10_000, tolerance=1e-8)
    lipschitz = max(objective.lipschitz for objective in scenario.problem.objectives)
    method = PGExtraPush(0.2 * advised.smallest_weight / lipschitz, report.theta)
    assert run(replace(scenario, algorithm=method), "batched").status == "converged"


def test_balancing_is_advised_where_it_lifts_the_smallest_weight():
    chain = em.analyze(GRAPHS["chain"])
    assert (chain.advised_weights, 'weights = "balanced"' in chain.verdict) == ("balanced", True)
    assert em.analyze(GRAPHS["chain"], "balanced").smallest_weight > 10 * chain.smallest_weight
    assert recursion_radius(out_degree_matrix(GRAPHS["chain"]), chain.theta) < 1
    assert em.analyze(GRAPHS["ring"]).advised_weights == "out-degree"


@pytest.mark.parametrize(
    "graph",
    [
        topologies.random(420, degree=2),
        topologies.sensor_field(420),
        topologies.cliques(420, groups=20),
        nx.connected_watts_strogatz_graph(420, 4, 0.05, seed=0),
    ],
    ids=["random", "sensor field", "cliques", "two-way"],
)
@pytest.mark.parametrize("factored", [True, False])
def test_sparse_estimates_agree_with_the_dense_matrix(graph, factored, monkeypatch, no_design):
    monkeypatch.setattr(spectrum, "MOST_FOR_DENSE", 0)
    monkeypatch.setattr(distances, "_WORK", 0)
    if not factored:
        monkeypatch.setattr(chains.Chain, "solve", None)
    report, A = em.analyze(graph), out_degree_matrix(graph)
    values = np.linalg.eigvals(A)
    values = np.delete(values, np.argmin(abs(values - 1)))
    assert not report.exact and "estimate" in str(report)
    np.testing.assert_allclose(report.stationary, stationary(A), rtol=1e-6)
    assert 1 - report.mixing_rate == pytest.approx(1 - abs(values).max(), rel=0.02)
    assert 1 - report.radius == pytest.approx(1 - radius_of(values, 0.5), rel=0.02)
    assert radius_of(values, report.theta) < 1
    low, high = report.diameter_bounds
    assert low <= floyd_warshall(A, unweighted=True).max() <= high <= 2 * low


@pytest.mark.parametrize(
    ("graph", "shape"),
    [
        (topologies.ring(2000), 2000),
        (nx.cycle_graph(2000), 2000),
        (topologies.exponential(2000), 2000),
        (topologies.torus(40, 50), (40, 50)),
    ],
    ids=["ring", "two-way ring", "exponential", "torus"],
)
def test_large_circulant_networks_agree_with_their_fourier_transform(graph, shape):
    column = np.zeros(len(graph))
    column[[0, *graph[0]]] = 1 / (1 + len(graph[0]))
    values = np.fft.fftn(column.reshape(shape)).ravel()[1:]
    report = em.analyze(graph)
    assert not report.exact
    assert report.smallest_weight == pytest.approx(1)
    assert 1 - report.radius == pytest.approx(1 - radius_of(values, 0.5), rel=0.02)
    assert 1 - report.mixing_rate == pytest.approx(1 - abs(values).max(), rel=0.02)
    assert radius_of(values, report.theta) < 1


def test_a_split_network_is_analysed_by_its_components():
    graph = nx.disjoint_union(topologies.ring(3), topologies.figure1())
    graph.add_edge(0, 3)
    report = em.analyze(graph)
    assert not report.strongly_connected and report.assumption4 is None
    assert report.components == [[3, 4, 5, 6, 7], [0, 1, 2]]
    assert report.diameter == nx.diameter(topologies.figure1())
    parts = [out_degree_matrix(part) for part in (topologies.ring(3), topologies.figure1())]
    assert report.radius == pytest.approx(max(recursion_radius(A, 0.5) for A in parts))
    expected = np.concatenate([len(A) / 8 * stationary(A) for A in parts])
    np.testing.assert_allclose(report.stationary, expected)


def test_a_sequence_is_judged_by_its_union():
    graphs = [nx.empty_graph(3, nx.DiGraph) for _ in range(3)]
    for sender, graph in enumerate(graphs):
        graph.add_edge(sender, (sender + 1) % 3)
    report = em.analyze(graphs)
    values = np.linalg.eigvals(np.mean([out_degree_matrix(graph) for graph in graphs], axis=0))
    assert report.strongly_connected and "ProxPushDIGing" in report.verdict
    assert report.mixing_rate == pytest.approx(np.sort(abs(values))[-2])
    assert not em.analyze(graphs[:2]).strongly_connected


@pytest.mark.parametrize(
    ("topology", "words"),
    [(nx.DiGraph(), "no agents"), ([], "networkx graph"), (np.eye(3), "networkx graph")],
)
def test_what_is_no_network_is_refused(topology, words):
    with pytest.raises(em.InputError, match=words):
        em.analyze(topology)


def test_optimized_weights_are_advised_where_they_are_clearly_faster():
    cliques = topologies.cliques(18)
    report, plain = em.analyze(cliques), em.analyze(cliques, "out-degree")
    assert report.advised_weights == "optimized" and 'weights = "optimized"' in report.verdict
    assert report.forecast == em.analyze(cliques, "optimized").forecast < plain.forecast / 2
    assert em.analyze(topologies.ring(15)).advised_weights == "out-degree"


def test_a_graphs_own_weights_are_analysed_unless_others_are_given():
    graph = topologies.ring(3)
    graph.graph["weights"] = dict.fromkeys(graph.edges, 0.2) | {(u, u): 0.8 for u in graph}
    own, other = em.analyze(graph), em.analyze(graph, "out-degree")
    assert own.weights == "matrix"
    assert own.mixing_rate == pytest.approx(abs(0.8 + 0.2 * np.exp(2j * np.pi / 3)))
    assert other.mixing_rate == pytest.approx(0.5)
