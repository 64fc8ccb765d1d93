from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pytest
from helpers import expecting_warnings, lasso_objectives, regression_data, run, scikit_lasso, small

import emulator as em
from emulator.algorithms import ADMM, BRIDGE, DGD, PGExtraPush
from emulator.events import Corrupt, Crash, Cut, Leave, Recover

pytestmark = pytest.mark.usefixtures("no_advice")
GRAPH = nx.lollipop_graph(4, 2)
DROPPING = em.Links(loss=0.3, on_loss="drop")


def smooth():
    return em.Problem(lasso_objectives(penalty=0))


def test_admm_follows_its_recursion():
    (B, b), rho, a = regression_data(), 0.7, 0.6
    z, x = np.zeros((6, 6, 4)), np.empty((6, 4))
    trace = run(small(GRAPH, problem=smooth(), algorithm=ADMM(rho, a), rounds=20))
    for found in trace.x.values[1:]:
        for i in GRAPH:
            H = B[i].T @ B[i] + rho * GRAPH.degree(i) * np.eye(4)
            x[i] = np.linalg.solve(H, B[i].T @ b[i] + z[i, list(GRAPH[i])].sum(axis=0))
        z = (1 - a) * z + a * (2 * rho * x[None] - z.transpose(1, 0, 2))
        np.testing.assert_allclose(found, x, atol=1e-13)


@expecting_warnings
def test_admm_and_dgd_give_the_iterates_of_tvopt():
    pytest.importorskip("tvopt")
    from tvopt import costs, distributed_solvers, networks

    parts = [costs.Quadratic(B.T @ B, -B.T @ b[:, None]) for B, b in zip(*regression_data())]  # noqa: B905
    network = networks.Network(nx.to_numpy_array(GRAPH))
    problem = {"f": costs.SeparableCost(parts), "network": network}
    for method, theirs in (
        (ADMM(0.7, 0.6), distributed_solvers.admm(problem, 0.7, 0.6, num_iter=20)[0]),
        (DGD(0.2), distributed_solvers.dpgm(problem, 0.2, num_iter=20)),
    ):
        ours = run(small(GRAPH, problem=smooth(), algorithm=method, rounds=20)).final
        np.testing.assert_allclose(ours, theirs[:, 0].T, atol=1e-12)


def test_admm_with_chosen_settings_solves_a_lasso_although_messages_vanish():
    trace = run(small(GRAPH, algorithm=ADMM(), links=DROPPING, tolerance=1e-9, rounds=2000))
    assert trace.status == "converged"
    assert trace.settings["weights"] == "none"
    np.testing.assert_allclose(trace.solution, scikit_lasso(*regression_data(), 0.3), atol=1e-8)


def test_admm_outlasts_a_one_way_cut_a_crash_a_leave_and_a_changing_penalty():
    events = [Cut(3, (0, 1)), Crash(5, 4), Recover(20, 4), Leave(30, 5)]
    method = ADMM(em.schedules.Cosine(2, 200, floor=0.1))
    scenario = small(GRAPH, algorithm=method, events=events, tolerance=1e-9, rounds=1000)
    assert run(scenario, "batched").status == "converged"


def test_a_changing_penalty_leaves_admm_at_the_optimum():
    method = ADMM(em.schedules.Staircase(0.5, every=250))
    trace = run(small(GRAPH, problem=smooth(), algorithm=method, rounds=260), "batched")
    assert trace.metrics["relative_error"][245:].max() < 1e-9


def test_admm_warns_when_the_two_way_links_no_longer_connect():
    events = [Cut(3, (0, 1)), Cut(3, (3, 4))]
    with pytest.warns(em.GuaranteeWarning, match="leave the network in 2 parts"):
        run(small(nx.cycle_graph(6), algorithm=ADMM(1), events=events, rounds=5))


def test_stress_passes_admm_and_finds_one_that_ignores_a_lost_neighbour():
    @dataclass(frozen=True)
    class Deaf(ADMM):
        def neighbours_changed(self, state, local):
            state.z |= {j: 0 * state.x for j in local.neighbours if j not in state.z}

    problem = em.Problem(lasso_objectives(4, penalty=0, dim=2))
    scenario = em.Scenario(nx.complete_graph(4), problem, ADMM(0.3))
    assert not em.testing.stress(scenario, trials=8, engine="batched").failures
    found = em.testing.stress(replace(scenario, algorithm=Deaf(0.3)), engine="batched")
    assert "wrong point" in found.failures[0].reason


def test_compare_gives_a_peer_method_no_weights():
    scenario = small(GRAPH, problem=smooth(), tolerance=1e-6, rounds=2000)
    methods = {"admm": {"algorithm.name": "admm", "algorithm.step": 0.5}, "pg": PGExtraPush(0.3)}
    table = em.compare(scenario, methods, trials=1, workers=1, progress=False).table
    assert table["status"].tolist() == ["converged"] * 2
    assert table["weights"].tolist() == ["none", "out-degree"]


def test_bridge_follows_its_recursion_and_says_that_it_is_not_exact():
    from scipy.stats import trim_mean

    (B, b), x = regression_data(), np.zeros((6, 4))
    scenario = small(nx.complete_graph(6), problem=smooth(), algorithm=BRIDGE(0.3), rounds=15)
    with pytest.warns(em.GuaranteeWarning, match="not exact where the agents' data differ"):
        trace = run(replace(scenario, events=[Corrupt(0, 2)]))
    for t, found in enumerate(trace.x.values[1:], 1):
        sent = x * np.where(np.arange(6) == 2, -1, 1)[:, None]
        means = [(3 * trim_mean(np.delete(sent, i, 0), 0.2) + x[i]) / 4 for i in range(6)]
        x = means - 0.3 / t**0.5 * np.array([B[i].T @ (B[i] @ x[i] - b[i]) for i in range(6)])
        np.testing.assert_allclose(found, x, atol=1e-13)


@expecting_warnings
@pytest.mark.parametrize("attack", ["flip", "noise", lambda v: v * np.nan, lambda v: v + 1e300])
def test_bridge_reaches_the_optimum_of_alike_data_whatever_a_liar_sends(attack):
    problem = em.Problem(lasso_objectives(1, penalty=0, rows=40) * 5)
    method, start = BRIDGE(em.schedules.Power(0.8, 0.1)), np.arange(20).reshape(5, 4)
    scenario = em.Scenario(nx.complete_graph(5), problem, method, 500, 1e-8, start=start)
    assert run(replace(scenario, events=[Corrupt(0, 1, attack)]), "batched").status == "converged"


@expecting_warnings
def test_bridge_knows_its_limits():
    with pytest.raises(em.InputError, match="more than 2 senders for each agent, but agent 5"):
        small(GRAPH, algorithm=BRIDGE())
    scenario = small(nx.complete_graph(6), algorithm=BRIDGE(0.1), rounds=3)
    assert "defence" not in " ".join(run(replace(scenario, events=[Corrupt(0, 1)])).notes)
    with pytest.warns(em.GuaranteeWarning, match="no defence here: agent 0 hears 2 liars"):
        run(replace(scenario, events=[Corrupt(0, 1), Corrupt(1, 2)]))
    with pytest.raises(em.InputError, match="no claim to test"):
        em.testing.stress(scenario)
