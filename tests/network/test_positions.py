"""Networks of those who are in range, against the table of all distances."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import emulator as em
from emulator.network import in_range
from emulator.topologies import from_positions

_random = np.random.default_rng(0)
TRACKS, RADII = _random.random((3, 12, 2)), _random.uniform(0.1, 0.6, 12)
POINTS, NAMES = TRACKS[0], list("qwertyuiopas")
FRAME = pd.DataFrame(POINTS, columns=["x", "y"])


def check(graph, points, radii, names=range(12)):
    near = cdist(points, points) <= np.reshape(radii, (-1, 1))
    assert graph.is_directed() and list(graph) == list(names)
    assert list(graph.edges) == [(names[u], names[v]) for u, v in np.argwhere(near) if u != v]
    np.testing.assert_allclose([pos for _, pos in graph.nodes(data="pos")], points)


def by_name(values):
    return dict(zip(NAMES, values, strict=True))


@pytest.mark.parametrize("radius", [0, 0.4, 1e300, RADII])
def test_each_sends_as_far_as_its_own_radius(radius):
    check(from_positions(POINTS, radius), POINTS, radius)
    for graph, points in zip(from_positions(TRACKS, radius), TRACKS, strict=True):
        check(graph, points, radius)


@pytest.mark.parametrize("origin", [0, 5e6])
def test_bounds_are_included_in_spite_of_round_off(origin):
    line = origin + 0.1 * np.arange(50)[:, None]
    assert from_positions(line, 0.1).number_of_edges() == 98
    assert from_positions(line, 0.099999).number_of_edges() == 0
    assert from_positions([[origin], [origin]], 0).number_of_edges() == 2


def test_mappings_name_the_agents():
    radii = dict(reversed(by_name(RADII).items()))
    for radius in (radii, pd.Series(radii), pd.Series(RADII)):
        check(from_positions(by_name(POINTS), radius), POINTS, RADII, NAMES)
    check(from_positions(by_name(TRACKS.swapaxes(0, 1)), radii)[2], TRACKS[2], RADII, NAMES)


@pytest.mark.parametrize(
    ("frame", "names"),
    [
        (FRAME, range(12)),
        (FRAME.set_axis(["east", "north"], axis=1), range(12)),
        (FRAME.set_axis(NAMES), NAMES),
        (FRAME.set_axis(pd.Index(range(50, 62), name="station")), range(50, 62)),
        (FRAME.assign(battery=0.5, node=NAMES), NAMES),
    ],
)
def test_data_frames(frame, names):
    check(from_positions(frame.assign(reach=RADII), "reach"), POINTS, RADII, names)


@pytest.mark.parametrize("times", [[5, 10, 20], pd.date_range("2024-05-17", periods=3)])
def test_a_table_with_times_is_a_sequence(times, tmp_path):
    index = pd.MultiIndex.from_product([times, NAMES], names=["time", "agent"])
    table = pd.DataFrame(TRACKS.reshape(-1, 2), index, ["x", "y"]).iloc[np.r_[24:36, :23]]
    table.to_csv(named := tmp_path / "named.csv")
    table.to_csv(bare := tmp_path / "bare.csv", header=False)
    for source, reading in ((table, {}), (named, {}), (bare, {"time": 0, "agent": 1})):
        first, second, third = from_positions(source, RADII, **reading)
        check(first, TRACKS[0], RADII, NAMES)
        check(third, TRACKS[2], RADII, NAMES)
        assert second.degree("s") == 0 and not second.nodes["s"]
        second.remove_node("s")
        check(second, TRACKS[1, :11], RADII[:11], NAMES[:11])


def test_the_ids_of_real_motes_name_the_agents(shared):
    path = shared / "inputs" / "mote_locs.txt"
    table = np.loadtxt(path)
    check(from_positions(path, 6), table[:, 1:], 6, table[:, 0].astype(int).tolist())


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ("positions = [[0, 0], [3, 4], [3, 0]]\nradius = [5, 4, 3]", [0, 1, 2]),
        ("positions = [[[0, 0], [3, 4], [3, 0]]]\nradius = [5, 4, 3]", [0, 1, 2]),
        ("positions = { a = [0, 0], b = [3, 4], c = [3, 0] }\nradius = [5, 4, 3]", "abc"),
        ('positions = "at.txt"\nagent = 0\nradius = { 9 = 3, 7 = 5, 4 = 4 }', [7, 4, 9]),
    ],
)
def test_scenario_files(keys, names, tmp_path):
    (tmp_path / "at.txt").write_text("7 0 0\n4 3 4\n9 3 0\n")
    (tmp_path / "run.toml").write_text(
        f'problem = {{ kind = "lasso", dim = 2 }}\n[topology]\nkind = "from-positions"\n{keys}'
    )
    graph = em.load_scenario(tmp_path / "run.toml").topology
    graph = graph[0] if "[[[" in keys else graph
    check(graph, [[0, 0], [3, 4], [3, 0]], [5, 4, 3], names)


def test_too_many_arcs_are_refused_before_any_graph_is_built(monkeypatch):
    monkeypatch.setattr(in_range, "graph_of", None)
    with pytest.raises(em.InputError, match="more than 20,000,000 arcs"):
        from_positions(np.random.default_rng(0).random((100_000, 2)), 2)


@pytest.mark.parametrize(
    ("positions", "radius", "message"),
    [
        ([], 1, "has shape"),
        ([1, 2], 1, "by agent and coordinate"),
        ([[0, 0], [1]], 1, "rows of one length"),
        ([[0, np.nan]], 1, "holds nan"),
        ([[0, 1e200]], 1, "too large"),
        (POINTS, -1, "radius must be"),
        (POINTS, "far", "radius must be"),
        (POINTS, [1, 2], "Give 12 numbers"),
        (by_name(POINTS), {"q": 1}, "lacks the agents 'w'"),
        (FRAME.assign(id=1), 1, "row 1: The agent 1 has a second position"),
        (FRAME.assign(time=1), 1, "Set `agent`"),
        (FRAME.assign(time="noon", id=NAMES), 1, "must all be numbers"),
        (FRAME.assign(y="up"), 1, "'up' in column 'y' is not a number"),
        (FRAME.mask(FRAME > 0.9), 1, "A value is missing"),
        (FRAME.set_axis(["lat", "lon"], axis=1), 1, "not lengths"),
        (pd.DataFrame([[7, 0.5, 0.5], [4, 1.5, 0.5]]), 1, "may be ids"),
        (pd.DataFrame(TRACKS.reshape(-1, 4)), 1, "Cannot tell"),
    ],
)
def test_bad_input_is_refused(positions, radius, message):
    with pytest.raises(em.InputError, match=message):
        from_positions(positions, radius)


def test_options_that_do_not_apply_are_refused():
    with pytest.raises(em.InputError, match="Did you mean 'agent'"):
        from_positions(FRAME, 1, agents=0)
    with pytest.raises(em.InputError, match="not in a table"):
        from_positions(POINTS, 1, agent=0)
