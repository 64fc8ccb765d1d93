"""Rows that are dealt out by a column go to the agents that it names."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import emulator as em
from emulator.errors import InputError


def ring(labels):
    return nx.cycle_graph(labels, nx.DiGraph)


def by_site(sites, agents, **options):
    """Row k has the target k, so the targets show which rows an agent holds."""
    rows = pd.DataFrame({"site": sites, "x": 1.0, "y": np.arange(len(sites), dtype=float)})
    return em.problems.regression(agents, data=rows, by="site", **options)


def held(sites, labels):
    objectives = by_site(sites, len(labels)).ordered(labels)
    return [objective.smooth.b.tolist() for objective in objectives]


@pytest.mark.parametrize("engine", ["actors", "batched"])
def test_an_agent_that_leaves_takes_its_own_rows(tmp_path, engine):
    (tmp_path / "links.csv").write_text("from,to\nash,elm\nelm,ash\nelm,oak\noak,ash\n")
    (tmp_path / "rows.csv").write_text("site,x,y\noak,1,90\noak,1,90\nash,1,3\nelm,1,6\nelm,1,6\n")
    (tmp_path / "sites.toml").write_text(
        'tolerance = 1e-8\ntopology = { file = "links.csv" }\n'
        'problem = { kind = "regression", data = "rows.csv", by = "site" }\n'
        'events = [{ kind = "leave", round = 5, agent = "oak" }]\n'
    )
    trace = em.run(em.load_scenario(tmp_path / "sites.toml"), engine=engine, progress=False)
    assert trace.status == "converged"
    assert trace.solution == pytest.approx([5])


@pytest.mark.parametrize(
    ("sites", "labels", "rows"),
    [
        (["c", "a", "c", "b"], ["a", "b", "c"], [[1], [3], [0, 2]]),
        (["c", "a"], ["a", "relay", "c"], [[1], [], [0]]),
        ([2, 0, 1], [0, 1, 2], [[1], [2], [0]]),
        ([30, 10], ["10", "30"], [[1], [0]]),
        (["02", "01"], ["01", "02"], [[1], [0]]),
        (["7", "hub"], ["hub", 7], [[1], [0]]),
        (["OSLO", "New_York"], ["New York", "Oslo"], [[1], [0]]),
        (["A", "a"], ["a", "A"], [[1], [0]]),
        (["(0, 1)", "(0,0)"], [(0, 0), (0, 1)], [[1], [0]]),
    ],
)
def test_values_that_name_agents_go_to_them(sites, labels, rows):
    assert held(sites, labels) == rows


@pytest.mark.parametrize(
    ("sites", "labels", "rows"),
    [
        (["c", "a", "c"], ["x", "y", "z"], [[0, 2], [1], []]),
        ([3, 1, 2], [0, 1, 2], [[0], [1], [2]]),
        ([0, 0, 1, 2], [0, 1], [[0, 1], [2, 3]]),
    ],
)
def test_other_values_are_dealt_out_in_order(sites, labels, rows):
    assert held(sites, labels) == rows


@pytest.mark.parametrize(
    ("sites", "labels", "message"),
    [
        (["a", "b", "sea"], ["a", "b", "c"], "no agent is called 'sea'"),
        (["a", "b", "c"], ["a", "b"], "no agent is called 'c'"),
        ([0, 1, 7], [0, 1, 2], "no agent is called 7"),
        ([0, 1, 2], [1, 2, 3], "no agent is called 0"),
        (["Oslo", "oslo"], ["Oslo", "Bern"], "all name the agent 'Oslo'"),
        (["1.10", "2"], ["1.1", "1.10", "2"], "any of the agents '1.1', '1.10'"),
    ],
)
def test_a_partial_match_is_refused(sites, labels, message):
    with pytest.raises(InputError, match=message):
        em.Scenario(ring(labels), by_site(sites, len(labels)))


def test_one_problem_serves_networks_in_any_order():
    problem = by_site(["b", "a"], 2)
    for labels, targets in (("ab", [1, 0]), ("ba", [0, 1]), ("xy", [0, 1])):
        assert [objective.smooth.b.item() for objective in problem.ordered(labels)] == targets


def test_names_hold_where_many_agents_are_served_from_arrays():
    agents = 2100
    named = by_site(np.arange(agents)[::-1], agents)
    in_order = em.problems.regression(agents, data=(np.ones(agents), np.arange(agents)[::-1]))
    method, star = em.algorithms.PGExtraPush(step=0.1), nx.star_graph(agents - 1)
    scenarios = [
        em.Scenario(star, p, method, rounds=1, precondition=False) for p in (named, in_order)
    ]
    ours, expected = (em.run(s, engine="batched", progress=False).x[1] for s in scenarios)
    np.testing.assert_allclose(ours, expected)
