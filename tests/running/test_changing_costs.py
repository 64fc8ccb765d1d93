import gc
import weakref
from dataclasses import replace

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from helpers import (
    expecting_warnings,
    lasso_objectives,
    on_both_engines,
    out_degree_matrix,
    regression_data,
    run,
    small,
    web,
)

import emulator as em
from emulator.algorithms import ADMM, PGExtraPush, ProxPushDIGing, PushSum
from emulator.config.catalogue import METHODS
from emulator.events import Corrupt, Crash, Join, Leave, Recover, Update
from emulator.testing import advance_until_optimal, assert_same_run

pytestmark = pytest.mark.usefixtures("no_advice")


def data(k):
    return regression_data(dim=3, seed=k)


def make(i, k):
    B, b = data(k)
    rows = 8 - (i + k) % 3  # so that the count of rows changes too
    return em.Objective(em.smooth.LeastSquares(B[i, :rows], b[i, :rows]))


def moving(every=3, **changes):
    return small(**{"problem": em.Problem.varying(make, 6, every=every), "rounds": 12} | changes)


def optimum_of(objectives):
    B, b = ([getattr(one.smooth, name) for one in objectives] for name in "Bb")
    return np.linalg.lstsq(np.vstack(B), np.concatenate(b))[0]


@on_both_engines
def test_agents_keep_their_state_and_errors_follow_the_optimum(engine):
    update = lasso_objectives(1, penalty=0, dim=3, seed=99)[0]
    trace = run(moving(events=[Update(4, 2, update)]), engine)
    A, w, regret = out_degree_matrix(web()), np.ones((6, 1)), 0
    x, z, y = np.zeros((3, 6, 3))
    for t in range(1, 13):
        costs = [update if i == 2 and t > 4 else make(i, (t - 1) // 3) for i in range(6)]
        m, w = A @ z, A @ w
        x = (m - y - 0.15 * np.array([f.smooth.gradient(x[i]) for i, f in enumerate(costs)])) / w
        y, z, optimum = y + 0.25 * (z - m), w * x, optimum_of(costs)
        regret += sum(f(x.mean(axis=0)) - f(optimum) for f in costs)
        np.testing.assert_allclose(trace.x[t], x, atol=1e-13)
        np.testing.assert_allclose(trace.optima[t], optimum, atol=1e-10)
        assert trace.metrics["error"][t] == pytest.approx(np.linalg.norm(x - optimum))
        assert trace.metrics["regret"][t] == pytest.approx(regret)


def test_a_thinned_trace_keeps_the_regret_and_no_more_optima_or_objectives_than_it_needs():
    alive, most = weakref.WeakSet(), []

    def watched(i, k):
        alive.add(objective := make(i, k))
        if i == 0 and k % 20 == 19:
            gc.collect()
            most.append(len(alive))
        return objective

    scenario = moving(problem=em.Problem.varying(watched, 6), rounds=45)
    thin, whole = run(replace(scenario, record_every=20)), run(moving(1, rounds=45))
    assert max(most) <= 6 * 4
    assert len(thin._head.optima) == 4
    assert thin.metrics.equals(whole.metrics.loc[[0, 20, 40, 45]])
    np.testing.assert_array_equal(thin.optima, whole.optima.sel(round=[0, 20, 40, 45]))


@expecting_warnings
@pytest.mark.parametrize(
    "changes",
    [
        {"gradients": em.gradients.SAGA(2), "timing": em.Timing(0.01, 0.3, True, 0.001)},
        {"precondition": True, "compression": em.compression.Quantize(8, gamma=1)},
        {"topology": nx.wheel_graph(6), "algorithm": ADMM(1), "record_every": 5},
    ],
)
def test_engines_agree_and_a_resumed_run_has_the_same_bits(tmp_path, changes):
    update = lasso_objectives(1, dim=3, seed=99)[0]
    events = [Crash(2, 1), Update(4, 2, update), Recover(7, 1), Leave(12, 3), Corrupt(14, 0)]
    changes = {"algorithm": ProxPushDIGing(0.05), "links": em.Links(0.01, loss=0.1)} | changes
    scenario = moving(events=[*events, Join(16, 3)], rounds=22, **changes)
    whole = run(scenario)
    np.testing.assert_allclose(run(scenario, "batched").x, whole.x, rtol=1e-7, atol=1e-9)
    run(replace(scenario, rounds=3), out=tmp_path)
    for rounds in (8, 12, 22):
        resumed = em.resume(tmp_path, scenario, rounds=rounds, progress=False)
    assert_same_run(whole, resumed)
    np.testing.assert_array_equal(whole.optima, resumed.optima)
    other = em.Problem.varying(lambda i, k: make(i, 2 * k), 6, every=3)
    with pytest.raises(em.InputError, match="changes of the costs"):
        em.resume(tmp_path, replace(scenario, problem=other), rounds=30)


EXACT = sorted(set(METHODS) - {"subgradient-push", "gradient-push", "dgd", "bridge", "push-sum"})


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in EXACT),
        ("pg-extrapush", {"gradients": em.gradients.SAGA(4)}),
        ("pg-extrapush", {"gradients": em.gradients.SVRG(4)}),
        ("pg-extrapush", {"precondition": True}),
    ],
)
def test_an_exact_method_reaches_the_new_optimum_without_a_restart(name, options):
    costs, new = [make(i, 0) for i in range(6)], make(4, 7)
    method = METHODS[name]({"frost": 0.02, "admm": 0.5}.get(name, 0.1))
    scenario = em.Scenario(nx.wheel_graph(6), em.Problem(costs), method, 3000, 1e-8, **options)
    trace = run(replace(scenario, events=[Update(20, 4, new)]), "batched")
    assert trace.status == "converged"
    np.testing.assert_allclose(trace.solution, optimum_of([*costs[:4], new, costs[5]]), atol=1e-7)
    same = run(replace(scenario, events=[Update(20, 4, costs[4])], rounds=25), "batched")
    if "gradients" not in options:  # whose memory is made anew
        np.testing.assert_array_equal(same.x, run(replace(scenario, rounds=25), "batched").x)


def test_preconditioning_measures_an_updated_cost_and_resumes(tmp_path):
    def cost(i, scale):
        B, b = (part[i] for part in regression_data(dim=3, rows=30))
        labels = np.sign(b + np.cos(np.arange(30)))
        return em.Objective(em.smooth.Logistic(B * scale, labels) + em.smooth.Ridge(0.01))

    problem = em.Problem([cost(i, [1, 100, 1]) for i in range(6)])
    events = [Update(60, i, cost(i, [1, 100, 0.1])) for i in range(6)]
    scenario = em.Scenario(web(), problem, tolerance=1e-8, events=events, precondition=True)
    whole = run(scenario, "batched")
    assert whole.status == "converged" and whole.rounds < 400
    run(replace(scenario, rounds=70), "batched", out=tmp_path)
    assert_same_run(whole, em.resume(tmp_path, scenario, progress=False))


async def test_push_sum_follows_a_value_that_is_updated_live():
    scenario = small(problem=em.problems.average(range(6)), algorithm=PushSum())
    async with em.launch(scenario) as network:
        await network.advance(5)
        network.inject(Update(5, 0, em.problems.average([60]).objectives[0]))
        await advance_until_optimal(network)
    np.testing.assert_allclose(network.trace.final, 12.5, rtol=1e-7)


def test_a_tolerance_is_met_only_in_the_last_stretch():
    trace = run(moving(300, rounds=850, tolerance=1e-4), "batched")
    assert trace.metrics["relative_error"][300] < 1e-4
    assert (trace.status, (trace.rounds - 1) // 300) == ("converged", 2)


def test_the_chosen_step_tracks_better_than_others_and_asks_for_no_later_stretch():
    target = em.problems.tracking(6, every=5, period=60)._changes
    problem = em.Problem.varying(lambda i, k: target(i, range(20)[k]), 6, every=5)
    scenario = em.Scenario(web(), problem, rounds=100)
    chosen = run(scenario, "batched")
    assert "the mean relative error was" in chosen.notes[-1]
    step, theta, rule = (chosen.settings[name] for name in ("step", "theta", "weights"))
    for factor in (1 / 3, 3):
        method = PGExtraPush(factor * step, theta)
        other = run(replace(scenario, algorithm=method, weights=rule, advice=False), "batched")
        errors = [one.metrics["error"].iloc[-50:].mean() for one in (chosen, other)]
        assert errors[0] < errors[1]


def test_sensors_follow_a_track_of_their_own_and_the_plot_shows_it():
    track = np.array([[1.0, 2, 3], [2, 2, 2], [4, 0, 1]])
    problem = em.problems.tracking(2, every=2, noise=0, data=track)
    trace = run(small(em.topologies.ring(2), problem=problem, rounds=8))
    np.testing.assert_allclose(trace.optima[1:], track[[0, 0, 1, 1, 2, 2, 2, 2]], atol=1e-9)
    lines = {line.get_label(): line for line in em.plots.paths(trace, coordinates=(0, 2)).lines}
    np.testing.assert_allclose(lines["optimum's track"].get_xydata(), trace.optima[:, [0, 2]])
    assert all("track" not in line.get_label() for line in em.plots.paths(run(small())).lines)
    plt.close("all")


def test_the_mean_error_is_not_flattered_by_the_rounds_after_a_track():
    problem = em.problems.tracking(2, every=2, noise=0, data=[[1.0, 2], [5, 2], [4, 9]])
    trace = run(small(em.topologies.ring(2), problem=problem, rounds=200), "batched")
    mean = trace.metrics["relative_error"].loc[3:6].mean()
    assert "The track lasts 6 rounds." in " ".join(trace.notes)
    assert trace.notes[-1].endswith(f"round 6, the mean relative error was {mean:.2g}.")
    assert mean > 0.1 > 1e3 * trace.last["relative_error"]


def test_the_times_of_a_track_are_no_coordinate(tmp_path):
    (path := tmp_path / "track.csv").write_text("Time (s),east,north\n0.5,1,2\n1.5,3,4\n")
    problem = em.problems.tracking(2, noise=0, data=path)
    trace = run(small(em.topologies.ring(2), problem=problem, rounds=2))
    np.testing.assert_allclose(trace.optima[1:], [[1, 2], [3, 4]])
    assert em.problems.tracking(2, data=path, features=[0, 1, 2]).dim == 3


def test_a_scenario_file_can_update_an_agent(tmp_path):
    (path := tmp_path / "update.toml").write_text(
        'rounds = 3\ntopology = {kind = "ring", agents = 2}\nalgorithm.name = "push-sum"\n'
        'problem = {kind = "average", values = [1, 2]}\n[[events]]\nkind = "update"\nround = 1\n'
        'agent = 0\nobjective.smooth = {kind = "least-squares", B = [[1]], b = [8]}'
    )
    assert run(em.load_scenario(path)).optimum == pytest.approx([5])


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda: em.Problem.varying(lambda i: None, 6), r"function of \(agent, stretch\)"),
        (lambda: em.Problem.varying(make, 6, every=0), "every must be"),
        (lambda: moving(events=[Update(1, 0, "more")]), "must be made like"),
        (lambda: moving(events=[Update(1, 9, make(0, 0))]), "no agent 9"),
        (lambda: moving(events=[Update(1, 0, lasso_objectives(1)[0])]), "dimension 4"),
        (lambda: moving(metrics={"regret": sum}), "cannot be named"),
        (lambda: em.testing.stress(moving()), "no claim to test"),
        (lambda: em.critical_step(moving()), "never let a run settle"),
    ],
)
def test_refusals(act, words):
    with pytest.raises(em.InputError, match=words):
        act()


@pytest.mark.parametrize(
    ("later", "words"),
    [
        (None, "was given None"),
        (lasso_objectives(1)[0], "has 4 coordinates"),
        (lasso_objectives(1, dim=3)[0], "is for smooth problems"),
    ],
)
def test_a_later_stretch_is_checked_too(later, words):
    problem = em.Problem.varying(lambda i, k: later if k == 2 else make(i, k), 6)
    with pytest.raises(em.InputError, match=words):
        run(moving(problem=problem, algorithm=em.algorithms.PushDIGing(0.1)))
