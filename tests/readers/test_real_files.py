import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import emulator as em
from emulator.errors import InputError
from emulator.readers import (
    largest_component,
    read_contacts,
    read_dataset,
    read_points,
    read_topology,
)


@pytest.fixture
def inputs(shared):
    return shared / "inputs"


@pytest.mark.parametrize(
    ("name", "options", "agents", "arcs", "largest"),
    [
        ("connectivity.txt", {}, 55, 2458, 53),
        ("connectivity.txt", {"value": "delivery"}, 55, 2458, 53),
        (
            "connectivity.txt",
            {"value": "delivery", "threshold": 0.3, "component": "largest"},
            53,
            429,
            53,
        ),
        ("email-Eu-core.txt", {}, 1005, 24929, 803),
        ("out.moreno_highschool_highschool", {}, 70, 366, 67),
        ("Nordu2010.gml", {}, 18, 34, 15),
        ("Heanet.gml", {}, 7, 22, 7),
        ("Airtel.graphml", {}, 16, 52, 16),
        ("celegansneural.gml", {}, 297, 2345, 239),
        ("got-edges.csv", {"directed": False}, 107, 704, 107),
        ("Java.gexf", {}, 1538, 8032, 340),
        ("TinaList.net", {}, 11, 41, 8),
        ("world.dot", {}, 48, 69, 1),
        ("GD01_b.mtx", {}, 18, 35, 18),
        ("miserables.json", {}, 77, 508, 77),
        ("macaque47.mat", {}, 47, 505, 47),
        ("aws-latencies.csv", {}, 13, 156, 13),
        ("rocketfuel-1221.latencies.intra", {}, 108, 306, 104),
        ("Inet_small_toposample.txt", {"directed": False}, 10, 18, 10),
        ("tij_InVS15.dat", {"directed": False}, 92, 5616, 92),
        ("graph.adj", {}, 6, 12, 6),
    ],
)
def test_topologies(inputs, name, options, agents, arcs, largest):
    graph = read_topology(inputs / name, **options)
    found = len(graph), graph.number_of_edges(), len(largest_component(graph))
    assert found == (agents, arcs, largest)


def test_what_the_numbers_mean(inputs):
    aws = read_topology(inputs / "aws-latencies.csv", value="latency")
    assert aws.edges["N_Virginia", "Canada"] == {"latency": 0.007}
    lab = read_topology(inputs / "connectivity.txt", value="delivery")
    assert lab.edges[1, 3] == {"loss": pytest.approx(1 - 0.77510411846367422)}
    assert read_topology(inputs / "got-edges.csv").graph["direction_assumed"]
    with pytest.raises(InputError, match="line 4: '2'"):
        read_topology(inputs / "out.moreno_highschool_highschool", value="delivery")


def test_positions_are_points_and_no_network(inputs):
    path = inputs / "mote_locs.txt"
    assert_array_equal(read_points(path).points, np.loadtxt(path)[:, 1:])
    with pytest.raises(InputError, match="coordinates"):
        read_topology(path)


@pytest.mark.parametrize(("name", "shape"), [("heart_scale", (270, 13)), ("a1a", (1605, 119))])
def test_libsvm(inputs, name, shape):
    from sklearn.datasets import load_svmlight_file

    features, targets = read_dataset(inputs / name)
    expected = load_svmlight_file(inputs / name)
    assert features.shape == shape
    assert (features != expected[0]).nnz == 0
    assert_array_equal(targets, expected[1])


def test_wine(inputs):
    path = inputs / "winequality-red.csv"
    data = read_dataset(path)
    assert_array_equal(np.column_stack(data), np.loadtxt(path, delimiter=";", skiprows=1))
    assert "'quality'" in " ".join(data.notes)


@pytest.mark.parametrize(
    ("name", "shape"), [("diabetes.arff", (768, 8)), ("housing.data", (506, 13))]
)
def test_tables_of_numbers(inputs, name, shape):
    separator = "," if name.endswith("arff") else None
    expected = np.loadtxt(inputs / name, delimiter=separator, comments=["@", "%"])
    data = read_dataset(inputs / name)
    assert data.features.shape == shape
    assert_array_equal(np.column_stack(data), expected)


def test_a_lasso_is_solved_over_workplace_contacts(inputs):
    graphs = read_contacts(inputs / "tij_InVS15.dat", window="1 h")
    union = nx.compose_all(graphs)
    assert (len(graphs), len(union), union.number_of_edges()) == (24, 92, 5616)
    problem = em.problems.lasso(agents=92, data=inputs / "heart_scale")
    method = em.algorithms.ProxPushDIGing(0.01)
    scenario = em.Scenario(graphs, problem, method, precondition=True, tolerance=1e-8, rounds=2000)
    assert em.run(scenario, engine="batched", progress=False).status == "converged"


def test_penguins(inputs):
    with pytest.raises(InputError, match=r"'species', 'island'.*11 of 344 rows"):
        read_dataset(inputs / "penguins.csv")
    data = read_dataset(inputs / "penguins.csv", text="one-hot", missing="drop")
    assert data.features.shape == (333, 10)
