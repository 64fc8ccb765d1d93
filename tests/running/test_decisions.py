"""Coupled problems in a run: decisions, violation and cost in the trace."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from helpers import expecting_warnings, on_both_engines, run, small
from scipy.optimize import linprog

import emulator as em
from emulator.algorithms import ADMM, PGExtraPush, ProxPushDIGing, PushDIGing
from emulator.events import Crash, Join, Leave, Recover, Update
from emulator.testing import assert_same_run

pytestmark = pytest.mark.usefixtures("no_advice")
PRICES, RING = [3.0, 1.0, 4.0, 2.0, 5.0], nx.cycle_graph(5)


def plant(price, curvature=0.0):
    return em.Objective(em.smooth.Quadratic([[curvature]], [price]), em.prox.Box(0, 2))


def market(algorithm=None, curvature=0.0, **changes):
    problem = em.Problem.coupled([plant(price, curvature) for price in PRICES], [1] * 5, 5)
    settings = {"rounds": 3000, "tolerance": 1e-8} | changes
    return em.Scenario(RING, problem, algorithm or PGExtraPush(0.5), **settings)


def cheapest(prices):
    return linprog(prices, A_eq=[[1] * len(prices)], b_eq=[5], bounds=(0, 2))


def flat(trace):
    return np.concatenate(list(trace.decisions.values()))


@on_both_engines
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"algorithm": ADMM(1), "links": em.Links(loss=0.2, on_loss="drop")},
        {"algorithm": ProxPushDIGing(0.3), "timing": em.Timing(0.01, 0.2, asynchronous=True)},
        {"precondition": True},
    ],
)
def test_linear_costs_give_the_decisions_that_the_price_alone_would_not(engine, changes):
    trace, best = run(market(**changes), engine), cheapest(PRICES)
    assert trace.status == "converged"
    assert trace.solution == pytest.approx(best.eqlin.marginals)
    np.testing.assert_allclose(flat(trace), best.x, atol=1e-6)
    assert trace.last["cost"] == pytest.approx(best.fun)
    assert trace.last["violation"] == pytest.approx(abs(flat(trace).sum() - 5), abs=1e-14)
    assert trace.last["violation"] <= 5e-8


def test_a_right_price_with_wrong_decisions_has_not_converged():
    stiff = run(market(PGExtraPush(1e-4), 1e-3, start=[2.99], rounds=3, tolerance=0.01))
    assert stiff.status == "finished"
    assert "the decisions miss the total by 1" in stiff.notes[-1]


def test_the_others_make_up_for_one_that_leaves_or_changes_its_cost():
    trace = run(market(events=[Leave(10, 1)]), "batched")
    assert list(trace.decisions) == [0, 2, 3, 4]
    np.testing.assert_allclose(flat(trace), cheapest([3, 4, 2, 5]).x, atol=1e-6)
    events = [Leave(10, 1), Update(20, 4, plant(0.5)), Join(30, 1)]
    for curvature in (0, 1e-2):  # so the new cost may be the first that is linear
        trace = run(market(ADMM(1), curvature, events=events), "batched")
        np.testing.assert_allclose(flat(trace), cheapest([3, 1, 4, 2, 0.5]).x, atol=1e-6)
    with pytest.raises(em.InputError, match="Cannot leave 2 after round 3"):
        market(events=[Leave(1, 0), Leave(2, 1), Leave(3, 2)])
    with pytest.raises(em.InputError, match="no `uses` for a new objective"):
        market(events=[Join(1, 9, plant(1), sends_to=[0], receives_from=[0])])


def test_stress_draws_no_leave_after_which_the_total_cannot_be_met():
    problem = em.Problem.coupled([plant(price, 1) for price in PRICES], [1] * 5, 9)
    scenario = em.Scenario(nx.complete_graph(5), problem, PGExtraPush(0.5))
    assert not em.testing.stress(scenario, trials=12, engine="batched").failures


def test_a_scenario_file_holds_a_coupled_problem_or_a_grid(tmp_path):
    (tmp_path / "grid.m").write_text(
        "mpc.bus = [1 3 0; 2 1 80];\nmpc.gen = [1 0 0 0 0 1 100 1 250 10];\n"
        "mpc.gencost = [2 0 0 3 0.1 20 0];\nmpc.branch = [1 2 0 0 0 0 0 0 0 0 1];\n"
    )
    own = '[[problem.objectives]]\nsmooth = {kind = "quadratic", Q = [[2]]}\n' * 2
    for text, price in (
        ('topology.file = "grid.m"\nproblem = {kind = "dispatch", case = "grid.m"}', 36),
        (
            'topology = {kind = "ring", agents = 2}\n'
            f'[problem]\nkind = "coupled"\nuses = [1, [[2]]]\ntotal = 5\n{own}',
            2,
        ),
    ):
        (path := tmp_path / "shared.toml").write_text(f"tolerance = 1e-8\n{text}")
        assert run(em.load_scenario(path), "batched").solution == pytest.approx([price])


def test_agents_by_node_get_their_own_decisions_from_a_smooth_method():
    sizes = {"c": 1, "a": 3, "b": 2}
    costs = {name: em.Objective(em.smooth.Quadratic(np.eye(p))) for name, p in sizes.items()}
    problem = em.Problem.coupled(costs, {name: np.ones((1, p)) for name, p in sizes.items()}, 12)
    trace = run(em.Scenario(nx.complete_graph("abc"), problem, PushDIGing(0.1), tolerance=1e-9))
    assert {name: x.round(6).tolist() for name, x in trace.decisions.items()} == {
        name: [2] * p for name, p in sizes.items()
    }
    assert run(small(rounds=1)).decisions == {}


@expecting_warnings
@pytest.mark.parametrize("algorithm", [ProxPushDIGing(0.1), ADMM(1)])
def test_decisions_are_stored_and_resumed(tmp_path, algorithm):
    events = [Crash(3, 2), Leave(8, 4), Recover(12, 2)]
    timing = em.Timing(0.01, 0.5, asynchronous=True)
    scenario = market(algorithm, events=events, rounds=20, timing=timing, record_every=3)
    whole = run(scenario)
    early = run(replace(scenario, rounds=5), out=tmp_path / "run")
    np.testing.assert_array_equal(flat(early), flat(run(replace(scenario, rounds=5))))
    resumed = em.resume(tmp_path / "run", scenario, progress=False)
    assert_same_run(whole, resumed)
    resumed.save(tmp_path / "copy")
    np.testing.assert_array_equal(flat(em.open_trace(tmp_path / "copy")), flat(whole))
    whole.to_csv(tmp_path / "decisions.csv", "decisions")
    table = np.loadtxt(tmp_path / "decisions.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table.T, [range(4), [0] * 4, flat(whole)])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([plant(1)], [1, 1], 1), "1 objectives and 2 uses"),
        (({"a": plant(1)}, [1], 1), "two mappings"),
        (([plant(1)], 1, 1), "uses must be a list"),
        ((["cost"], [1], 1), "Give Objective"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(em.InputError, match=words):
        em.Problem.coupled(*arguments)
