"""Rows that are dealt out by a column go to the agents that it names."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import expecting_warnings, run

import emulator as em
from emulator.errors import InputError
from emulator.objectives.family import family_of
from emulator.scenario.scenario import resolved
from emulator.testing import assert_same_run


def ring(labels):
    return nx.cycle_graph(labels, nx.DiGraph)


def by_site(sites, agents, **options):
    """Row k has the target k, so the targets show which rows an agent holds."""
    rows = pd.DataFrame({"site": sites, "x": 1.0, "y": np.arange(len(sites), dtype=float)})
    return em.problems.regression(agents, data=rows, by="site", **options)


def held(sites, labels):
    objectives = by_site(sites, len(labels)).ordered(labels)
    return [objective.smooth.b.tolist() for objective in objectives]


@pytest.fixture
def sites(tmp_path):
    """Three sites in the network, and a fit whose solution is the mean of the present rows."""
    (tmp_path / "links.csv").write_text("from,to\nash,elm\nelm,ash\nelm,oak\noak,ash\n")
    (tmp_path / "sites.toml").write_text(
        'tolerance = 1e-8\ntopology = { file = "links.csv" }\n'
        'problem = { kind = "regression", data = "rows.csv", by = "site" }\n'
    )

    def load(*events, more=""):
        rows = f"site,x,y\n{more}oak,1,90\noak,1,90\nash,1,3\nelm,1,6\nelm,1,6\n"
        (tmp_path / "rows.csv").write_text(rows)
        return em.load_scenario(tmp_path / "sites.toml", {"events": list(events)})

    return load


def leave(agent):
    return {"kind": "leave", "round": 5, "agent": agent}


def join(agent, **keys):
    arcs = {"sends_to": ["ash"], "receives_from": ["elm"]}
    return {"kind": "join", "round": 9, "agent": agent} | arcs | keys


@pytest.mark.parametrize("engine", ["actors", "batched"])
def test_an_agent_that_leaves_takes_its_own_rows_and_brings_them_back(sites, engine):
    assert run(sites(leave("oak")), engine).solution == pytest.approx([5])
    assert run(sites(leave("oak"), join("oak")), engine).solution == pytest.approx([39])


def test_agents_that_join_with_a_share_bring_their_own_rows(sites):
    joins = [join(name, objective="share") for name in ("fir", "yew")]
    scenario = sites(leave("oak"), *joins, more="yew,1,20\nfir,1,10\n")
    assert [event.objective.smooth.b.item() for event in scenario.events[1:]] == [10, 20]
    assert [one.smooth.b[0] for one in scenario.problem.objectives] == [3, 6, 90]
    assert run(scenario, "batched").solution == pytest.approx([9])


def test_a_share_for_the_wrong_name_is_refused(sites):
    with pytest.raises(InputError, match="no agent is called 'yew'"):
        sites(join("fir", objective="share"), more="yew,1,20\n")
    with pytest.raises(InputError, match="comes back has its own rows"):
        sites(leave("oak"), join("oak", objective="share"))


@expecting_warnings
def test_names_hold_over_a_sequence_of_graphs(sites):
    graphs = [nx.Graph([("elm", "oak")]), nx.Graph([("ash", "oak"), ("ash", "elm")])]
    method = em.algorithms.ProxPushDIGing(0.1)
    scenario = replace(sites(leave("oak")), topology=graphs, algorithm=method)
    assert run(scenario, "batched").solution == pytest.approx([5])


def test_names_hold_in_a_sweep_over_networks(sites):
    graphs = [nx.complete_graph(names) for names in (["elm", "oak", "ash"], ["ash", "elm", "oak"])]
    scenario = replace(sites(leave("oak")), metrics={"fit": lambda x: x[0]})
    table = em.sweep(scenario, {"topology": graphs}, workers=1, progress=False)
    assert table["fit"].tolist() == pytest.approx([5, 5])


def test_names_hold_when_a_run_is_resumed(sites, tmp_path):
    scenario = sites(leave("oak"), join("fir", objective="share"), more="fir,1,10\n")
    scenario = replace(scenario, algorithm=em.algorithms.PGExtraPush(0.1, 0.8))
    run(replace(scenario, rounds=7), out=tmp_path / "run")
    trace = em.resume(tmp_path / "run", scenario, progress=False)
    assert_same_run(trace, run(scenario))
    assert trace.solution == pytest.approx([6.25])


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
    assert family_of(resolved(scenarios[0]).problem)
    ours, expected = (em.run(s, engine="batched", progress=False).x[1] for s in scenarios)
    np.testing.assert_allclose(ours, expected)
