"""Each named network against its definition."""

import functools
import itertools
import math

import networkx as nx
import numpy as np
import pytest
from helpers import out_degree_matrix

import emulator as em
from emulator import memory, topologies

UNLIKE = ("figure1", "from_positions", "one_peer_exponential", "random_sequence")
SIZED = [name for name in topologies.__all__ if name not in UNLIKE]


def arcs(graph):
    return set(graph.edges)


@pytest.mark.parametrize("agents", [1, 2, 3, 4, 7, 30])
@pytest.mark.parametrize("name", SIZED)
def test_every_kind_is_strongly_connected_at_every_size(name, agents):
    graph = getattr(topologies, name)(agents=agents)
    assert type(graph) is nx.DiGraph
    assert list(graph) == list(range(agents))
    assert all(type(end) is int for arc in graph.edges for end in arc)
    assert nx.is_strongly_connected(graph)
    assert not nx.number_of_selfloops(graph)


@pytest.mark.parametrize("n", [2, 5, 8, 9])
def test_the_plain_kinds_are_what_their_names_say(n):
    assert arcs(topologies.ring(n)) == arcs(nx.cycle_graph(n, nx.DiGraph))
    assert arcs(topologies.complete(n)) == arcs(nx.complete_graph(n, nx.DiGraph))
    assert arcs(topologies.star(n)) == arcs(nx.star_graph(n - 1).to_directed())
    back = {(i, 0) for i in range(1, n)}
    assert arcs(topologies.chain(n)) == arcs(nx.path_graph(n, nx.DiGraph)) | back
    hops = [hop for hop in (1, 2, 4, 8) if hop < n]
    assert arcs(topologies.exponential(n)) == {(i, (i + h) % n) for i in range(n) for h in hops}


def test_figure1_has_the_matrix_that_the_paper_prints():
    printed = [
        [1 / 4, 1 / 4, 0, 1 / 2, 0],
        [1 / 4, 1 / 4, 0, 0, 1 / 3],
        [1 / 4, 0, 1 / 2, 0, 1 / 3],
        [0, 1 / 4, 0, 1 / 2, 0],
        [1 / 4, 1 / 4, 1 / 2, 0, 1 / 3],
    ]
    np.testing.assert_allclose(out_degree_matrix(topologies.figure1()), printed)


def test_a_torus_is_a_product_of_two_rings():
    product = nx.cartesian_product(nx.cycle_graph(3, nx.DiGraph), nx.cycle_graph(4, nx.DiGraph))
    expected = arcs(nx.relabel_nodes(product, lambda cell: 4 * cell[0] + cell[1]))
    assert arcs(topologies.torus(3, 4)) == arcs(topologies.torus(agents=12)) == expected
    assert arcs(topologies.torus(agents=7)) == arcs(topologies.ring(7))


@pytest.mark.parametrize("degree", [2, 3])
def test_a_de_bruijn_graph_shifts_words(degree):
    words = list(enumerate(itertools.product(range(degree), repeat=3)))
    shifts = {(i, j) for i, u in words for j, v in words if u[1:] == v[:-1] and i != j}
    assert arcs(topologies.de_bruijn(degree**3, degree=degree)) == shifts


def test_cliques_are_joined_by_single_arcs():
    groups = [range(3), range(3, 6), range(6, 10)]
    inside = {arc for group in groups for arc in itertools.permutations(group, 2)}
    assert arcs(topologies.cliques(10, groups=3)) == inside | {(2, 3), (5, 6), (9, 0)}


@pytest.mark.parametrize(("degree", "expected"), [(None, 4), (1, 1), (17, 17), (99, 19)])
def test_a_random_graph_has_the_degree_asked_for(degree, expected):
    graph = topologies.random(20, degree=degree)
    assert {sent for _, sent in graph.out_degree} == {expected}


@pytest.mark.parametrize(("density", "expected"), [(0, 20), (0.25, 95), (1, 380)])
def test_a_random_graph_has_the_density_asked_for(density, expected):
    graph = topologies.random(20, density=density)
    assert graph.number_of_edges() == expected
    assert nx.is_strongly_connected(graph)


@pytest.mark.parametrize("make", [topologies.random, topologies.sensor_field])
def test_the_seed_alone_decides_a_draw(make):
    assert arcs(make(20, seed=3)) == arcs(make(20, seed=3)) != arcs(make(20, seed=4))


def test_a_radio_reaches_all_within_its_range_and_loses_more_further_out():
    graph = topologies.sensor_field(40)
    pos = nx.get_node_attributes(graph, "pos")
    for u in graph:
        far = {v: math.dist(pos[u], pos[v]) for v in graph if v != u}
        ranges = [far[v] / math.sqrt(2 * link["loss"]) for v, link in graph[u].items()]
        assert ranges == pytest.approx([ranges[0]] * len(ranges))
        assert set(graph[u]) == {v for v in far if far[v] <= ranges[0]}
    assert 0 < nx.reciprocity(graph) < 1


@pytest.mark.parametrize("agents", [1, 2, 6, 16])
def test_one_peer_graphs_take_the_exponential_arcs_in_turn(agents):
    graphs = topologies.one_peer_exponential(agents)
    assert all(list(graph) == list(range(agents)) for graph in graphs)
    assert all(sent == min(agents - 1, 1) for graph in graphs for _, sent in graph.out_degree)
    assert set().union(*map(arcs, graphs)) == arcs(topologies.exponential(agents))
    product = functools.reduce(np.matmul, map(out_degree_matrix, graphs))
    assert np.allclose(product, 1 / agents) == (agents != 6)


def test_a_random_sequence_keeps_its_share_of_the_arcs_with_their_attributes():
    field = topologies.sensor_field(30)
    graphs = topologies.random_sequence(field, 0.3, 5)
    assert np.mean([graph.size() for graph in graphs]) == pytest.approx(0.3 * field.size(), 0.05)
    for graph in graphs:
        assert list(graph.nodes(data=True)) == list(field.nodes(data=True))
        assert all(link == field.edges[u, v] for u, v, link in graph.edges(data=True))
    same, other = (topologies.random_sequence(field, 0.3, seed) for seed in (5, 6))
    assert list(map(arcs, same)) == list(map(arcs, graphs)) != list(map(arcs, other))


@pytest.mark.parametrize("graph", [topologies.ring(40), nx.path_graph(40), nx.empty_graph(1)])
def test_a_random_sequence_leaves_no_arc_out(graph):
    graphs = topologies.random_sequence(graph, 0.01, length=3)
    assert [type(part) for part in graphs] == [type(graph)] * 3
    assert set().union(*map(arcs, graphs)) == arcs(graph)


@pytest.mark.parametrize(
    ("name", "agents"),
    [("complete", 4400), ("cliques", 4400), ("star", 10**6), ("sensor_field", 10**6)],
)
def test_a_network_that_cannot_fit_in_memory_is_refused(name, agents, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 5e8)
    with pytest.raises(em.InputError, match="memory") as refusal:
        getattr(topologies, name)(agents)
    assert refusal.value.key == ("agents",)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("ring", {"agents": 0}, "agents"),
        ("ring", {"agents": 2.5}, "agents"),
        ("ring", {"agents": True}, "agents"),
        ("ring", {"agents": 10**12}, "agents"),
        ("complete", {"agents": 100_000}, "arcs, and the limit"),
        ("cliques", {"agents": 100_000}, "arcs, and the limit"),
        ("cliques", {"agents": 6, "groups": 0}, "groups"),
        ("de_bruijn", {"agents": 8, "degree": 1}, "degree"),
        ("torus", {"rows": 3}, "rows and columns"),
        ("torus", {"rows": 3, "columns": 3, "agents": 9}, "rows and columns"),
        ("torus", {"rows": 10**6, "columns": 10**6}, "rows × columns"),
        ("random", {"agents": 9, "density": 0.5, "degree": 2}, "only one"),
        ("random", {"agents": 9, "density": math.nan}, "density"),
        ("random", {"agents": 100_000, "density": 1}, "arcs, and the limit"),
        ("sensor_field", {"agents": 9, "seed": -1}, "seed"),
        ("one_peer_exponential", {"agents": 2_000_000}, "arcs, and the limit"),
        ("random_sequence", {"graph": "ring", "keep": 0.5}, "graph must be"),
        ("random_sequence", {"graph": nx.path_graph(3), "keep": 0}, "keep"),
        ("random_sequence", {"graph": nx.path_graph(3), "keep": 1, "length": 0}, "length"),
    ],
)
def test_bad_sizes_are_refused(name, options, words):
    with pytest.raises(em.InputError, match=words):
        getattr(topologies, name)(**options)
