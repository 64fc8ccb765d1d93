"""The figures of an analysis."""

import io

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from helpers import out_degree_matrix
from matplotlib.collections import PathCollection
from matplotlib.path import Path
from matplotlib.quiver import Quiver

import emulator as em

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(ax, kind):
    return [collection for collection in ax.collections if isinstance(collection, kind)]


def labelled(artists, label):
    return next(artist for artist in artists if artist.get_label() == label)


def test_agents_stand_at_their_positions_in_the_colours_of_their_weights():
    graph = em.topologies.sensor_field(12)
    (dots,) = drawn(em.analyze(graph).plot_network(), PathCollection)
    np.testing.assert_array_equal(dots.get_offsets(), [pos for _, pos in graph.nodes(data="pos")])
    limit = np.linalg.matrix_power(out_degree_matrix(graph), 5000) @ np.ones(12)
    np.testing.assert_allclose(dots.get_array(), limit)


def test_arrows_point_along_the_arcs_that_go_one_way():
    graph = nx.DiGraph([(0, 1), (1, 2), (2, 0), (0, 2)])
    nx.set_node_attributes(graph, {0: (0, 0), 1: (1, 0), 2: (1, 1)}, "pos")
    (arrows,) = drawn(em.analyze(graph).plot_network(), Quiver)
    np.testing.assert_allclose([arrows.U, arrows.V], np.eye(2), atol=1e-12)


def test_agents_outside_the_largest_component_are_crosses():
    graph = nx.DiGraph([(0, 1), (1, 0), (1, 2)])
    nx.set_node_attributes(graph, {0: (0, 0), 1: (1, 0), 2: (5, 5)}, "pos")
    ax = em.analyze(graph).plot_network()
    assert drawn(ax, PathCollection)[1].get_offsets().tolist() == [[5, 5]]
    assert "outside the largest component" in ax.get_xlabel()


def test_a_large_network_names_only_the_ends_of_new_arcs():
    ax = em.analyze(em.topologies.exponential(40)).plot_network(suggested=[(7, 30)])
    assert [label.get_text() for label in ax.texts] == ["7", "30"]


def test_weak_points_the_bottleneck_and_new_arcs_are_marked_where_they_are():
    graph = nx.DiGraph(nx.barbell_graph(3, 0))
    nx.set_node_attributes(graph, {agent: (agent, agent % 2) for agent in graph}, "pos")
    ax = em.analyze(graph).plot_network(suggested=[(0, 5)])
    bridge = [[[2, 0], [3, 1]], [[3, 1], [2, 0]]]
    assert np.array(labelled(ax.collections, "weak arcs").get_segments()).tolist() == bridge
    assert labelled(ax.collections, "bottleneck").get_segments()[0].tolist() in bridge
    assert labelled(ax.lines, "weak agents").get_xdata().tolist() == [2, 3]
    assert labelled(ax.lines, "group behind it").get_xdata().tolist() in ([0, 1, 2], [3, 4, 5])
    (arrow,) = ax.patches
    np.testing.assert_allclose(arrow.get_path().vertices[0], (0, 0), atol=0.3)
    assert arrow.get_path().vertices[:, 0].max() == pytest.approx(5, abs=0.3)


def test_the_regions_hold_just_those_eigenvalues_that_are_stable():
    report = em.analyze(em.topologies.torus(4, 5))
    ax = report.plot_eigenvalues()
    values = report.eigenvalues
    points = np.column_stack([values.real, values.imag])
    stable = {}
    for name, theta in (("1/2", 0.5), (report.theta, report.theta)):
        modes = [np.roots([1, -1 - value, 1 - theta + theta * value]) for value in values]
        stable[name] = abs(np.array(modes)).max(axis=1) < 1
        rim = Path(labelled(ax.patches, f"stable at θ = {name}").get_xy())
        np.testing.assert_array_equal(rim.contains_points(points), stable[name])
    assert stable[report.theta].all() and 0 < stable["1/2"].sum() < len(values)
    crosses = labelled(ax.collections, "unstable at θ = 1/2").get_offsets()
    np.testing.assert_array_equal(crosses, points[~stable["1/2"]])


def test_names_stay_text():
    graph = nx.cycle_graph([r"$\frac$", "a\nb", (1, 2)], nx.DiGraph)
    ax = em.analyze(graph).plot_network()
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    for name in (r"$\frac$", r"a\nb", "(1, 2)"):
        assert f">{name}</text>" in svg.getvalue()


def misplaced():
    graph = em.topologies.ring(4)
    nx.set_node_attributes(graph, {0: "north", 1: (0, np.nan), 2: (1, 2, 3)}, "pos")
    return graph


@pytest.mark.parametrize(
    "graph",
    [nx.empty_graph(1), nx.empty_graph(3), misplaced(), em.topologies.chain(1200)],
    ids=["one agent", "no arcs", "bad positions", "large and unbalanced"],
)
def test_odd_networks_are_drawn_without_a_warning(graph):
    left, right = em.analyze(graph).plot()
    right.figure.draw_without_rendering()
    points = np.concatenate([dots.get_offsets() for dots in drawn(left, PathCollection)])
    assert np.isfinite(points).all() and len(np.unique(points, axis=0)) == len(graph)


def test_given_axes_are_used_and_one_is_not_enough():
    report, (_, axes) = em.analyze(em.topologies.figure1()), plt.subplots(1, 2)
    assert report.plot(axes) == tuple(axes)
    with pytest.raises(em.InputError, match="plot_network"):
        report.plot(axes[0])
    assert len(plt.get_fignums()) == 1
