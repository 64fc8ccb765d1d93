"""With no step given, the settings are chosen, and they work."""

import pickle
import warnings
from dataclasses import dataclass, replace
from typing import ClassVar
from unittest.mock import Mock

import networkx as nx
import numpy as np
import pytest
import trio
from helpers import expecting_warnings, regression_data, run, scikit_lasso, web

import emulator as em
from emulator import topologies
from emulator.algorithms import PGExtraPush, ProxPushDIGing, PushDIGing, SubgradientPush
from emulator.algorithms.open_options import open_options
from emulator.algorithms.tunable import Positive, Step
from emulator.events import Crash, Heal, Partition, Recover, Rewire
from emulator.scenario.phases import phases_of
from emulator.scenario.scenario import resolved
from emulator.tuning import descent
from emulator.tuning.tuner import choose

NETWORKS = {
    "one agent": topologies.ring(1),
    "ring of 3": topologies.ring(3),
    "ring of 15": topologies.ring(15),
    "exponential": topologies.exponential(32),
    "torus": topologies.torus(5, 5),
    "de Bruijn": topologies.de_bruijn(27, degree=3),
    "chain": topologies.chain(20),
    "cliques": topologies.cliques(18),
    **{f"random {seed}": topologies.random(30, density=0.1, seed=seed) for seed in range(3)},
}


def lasso(topology, **changes):
    problem = em.problems.lasso(len(topology), dim=8, rows=12)
    return em.Scenario(topology, **({"problem": problem, "tolerance": 1e-8} | changes))


def choice(scenario, engine="batched"):
    settings = run(scenario, engine).settings
    return settings["step"], settings["theta"], settings["weights"]


@pytest.mark.filterwarnings("error::emulator.GuaranteeWarning")
@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("kind", ["lasso", "quadratic_program", "geometric_median"])
def test_the_default_converges(name, kind):
    graph = NETWORKS[name]
    rows = {"rows": 12} if kind == "lasso" else {}
    problem = getattr(em.problems, kind)(len(graph), dim=8, **rows)
    assert run(lasso(graph, problem=problem), "batched").status == "converged"


@pytest.mark.parametrize(
    "file", ["out.moreno_highschool_highschool", "macaque47.mat", "celegansneural.gml"]
)
def test_the_default_converges_on_real_networks(file, shared):
    graph = em.read_topology(shared / "inputs" / file, component="largest")
    assert run(lasso(graph), "batched").status == "converged"


@expecting_warnings
def test_the_choice_is_near_the_best_of_a_sweep():
    scenario = lasso(topologies.torus(4, 4), advice=False)
    chosen = run(scenario, "batched").rounds
    for theta in (0.5, 0.7, 0.8, 0.9):
        for step in np.geomspace(0.02, 0.64, 6):
            rival = replace(scenario, algorithm=PGExtraPush(step, theta), rounds=chosen // 2)
            assert run(rival, "batched").status != "converged"


def test_the_published_theta_and_weights_stay_where_they_serve():
    assert choice(lasso(topologies.complete(6)))[1:] == (0.5, "out-degree")


def test_what_the_user_gives_is_kept():
    scenario = lasso(web(), algorithm=PGExtraPush(theta=0.9), weights="out-degree")
    assert choice(scenario)[1:] == (0.9, "out-degree")


def test_the_choice_ignores_all_that_leaves_the_iterates_alone():
    scenario = lasso(web(), rounds=5)
    expected = choice(scenario)
    assert choice(scenario, "actors") == expected
    slow = em.Links(latency=0.1, jitter=0.1, loss=0.3)
    changed = replace(scenario, rounds=50, tolerance=None, links=slow, seed=3, record_every=7)
    assert choice(changed) == expected


def test_faults_beyond_the_method_leave_the_choice_as_on_a_perfect_network():
    scenario = lasso(web(), rounds=5)
    with pytest.warns(em.GuaranteeWarning, match="not exact"):
        lossy = choice(replace(scenario, links=em.Links(loss=0.2, on_loss="drop")))
    assert lossy == choice(scenario)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_step_follows_the_scale_of_the_data(scale):
    points = np.random.default_rng(0).standard_normal((6, 3))
    plain, scaled = (
        run(lasso(web(), problem=em.problems.geometric_median(data=factor * points)), "batched")
        for factor in (1, scale)
    )
    assert scaled.status == "converged"
    assert scaled.settings["step"] == pytest.approx(scale * plain.settings["step"], rel=0.05)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_no_lipschitz_constant_is_needed(scale):
    features, targets = regression_data()
    objectives = [
        em.Objective(lambda x, B=B, b=b: scale * B.T @ (B @ x - b), em.prox.L1(0.05 * scale))
        for B, b in zip(features, targets, strict=True)
    ]
    trace = run(lasso(nx.cycle_graph(6, nx.DiGraph), problem=em.Problem(objectives, dim=4)))
    assert trace.status == "converged"
    np.testing.assert_allclose(trace.solution, scikit_lasso(features, targets, 0.3), atol=1e-7)


def test_a_start_at_the_optimum_gets_a_useful_step():
    scenario = lasso(web())
    cold = run(scenario, "batched")
    assert choice(replace(scenario, start=cold.optimum)) == choice(scenario)


def test_lq_is_not_left_at_zero():
    trace = run(lasso(web(), problem=em.problems.lq(6, q=0, dim=8, rows=12)), "batched")
    assert trace.status == "converged"
    assert trace.solution.any()


def test_a_hard_problem_does_not_get_a_timid_step():
    """Curvatures over six decades: every rate fades, and the sooner the better the step."""
    Q = np.diag(np.geomspace(1e-6, 1, 12))
    problem = em.Problem([em.Objective(em.smooth.Quadratic(Q, -Q.diagonal()))] * 4)
    assert choice(lasso(topologies.complete(4), problem=problem, rounds=1))[0] > 0.5


@pytest.mark.parametrize("algorithm", [PushDIGing(), SubgradientPush()])
def test_other_methods_are_tuned_too(algorithm):
    problem = em.problems.regression(6, dim=4, rows=12)
    trace = run(lasso(web(), problem=problem, algorithm=algorithm, rounds=1000), "batched")
    assert trace.last["relative_error"] < 0.01


def test_a_subgradient_method_is_judged_by_its_error_and_promised_no_rate():
    scenario = lasso(topologies.random(10), algorithm=SubgradientPush(), rounds=1500)
    trace = run(scenario, "batched")
    quiet = replace(scenario, advice=False)
    rivals = [replace(quiet, algorithm=SubgradientPush(step)) for step in (0.03, 0.1, 0.3, 1)]
    least = min(run(rival, "batched").last["relative_error"] for rival in rivals)
    assert trace.last["relative_error"] < 2 * least
    assert "ever more slowly" in trace.notes[-1]


@pytest.mark.filterwarnings("error::emulator.GuaranteeWarning")
def test_the_choice_holds_in_every_phase():
    """The first and last network is easy. Those between need a larger θ and a smaller step."""
    easy = topologies.complete(10)
    events = [
        Rewire(50, topologies.chain(10)),
        Rewire(350, topologies.ring(10)),
        Crash(650, 3),
        Recover(950, 3),
        Rewire(1000, easy),
        Partition(1050, [[0], range(1, 10)]),
        Heal(1350),
    ]
    trace = run(lasso(easy, events=events), "batched")
    assert trace.status == "converged"
    assert trace.metrics["relative_error"].max() < 10


def test_a_guess_that_no_rehearsal_bears_out_is_called_one():
    graphs = [nx.DiGraph([(0, 1), (1, 2)]), nx.DiGraph([(2, 0)])]
    graphs[1].add_node(1)
    with pytest.warns(em.GuaranteeWarning, match="not exact"):
        trace = run(lasso(graphs, problem=em.problems.lasso(3, dim=4, rows=8), rounds=5))
    assert any("cautious guess" in note for note in trace.notes)


@pytest.mark.filterwarnings("error::emulator.GuaranteeWarning")
def test_a_ring_gets_a_theta_beyond_the_radius_but_not_with_events():
    scenario = lasso(topologies.ring(15))
    calm = run(scenario, "batched")
    stormy = run(replace(scenario, events=[Crash(5, 3), Recover(9, 3)]), "batched")
    assert calm.status == stormy.status == "converged"
    assert calm.rounds < stormy.rounds / 2
    A = (np.eye(15) + np.roll(np.eye(15), 1, axis=0)) / 2
    assert radius(A, stormy.settings["theta"]) < 1 < radius(A, calm.settings["theta"])


def test_a_long_ring_gets_far_beyond_the_radius():
    """Within radius 1, it needs over 10,000 rounds."""
    assert run(lasso(topologies.ring(60), rounds=2500), "batched").status == "converged"


def radius(A, theta):
    others = sorted(np.linalg.eigvals(A), key=abs)[:-1]
    return max(abs(np.roots([1, -1 - lam, 1 - theta + theta * lam])).max() for lam in others)


def test_agents_that_are_alike_do_not_hide_a_growing_mode():
    objective = em.Objective(em.smooth.Quadratic(np.diag([1.0, 0.1]), np.ones(2)))
    problem = em.Problem([objective] * 12)
    step, theta, _ = choice(lasso(topologies.ring(12), problem=problem, rounds=1))
    apart = np.random.default_rng(0).normal(size=(12, 2))
    scenario = lasso(topologies.ring(12), problem=problem, algorithm=PGExtraPush(step, theta))
    with warnings.catch_warnings(action="ignore"):
        assert run(replace(scenario, start=apart), "batched").status == "converged"


def test_weights_are_designed_for_a_bottleneck():
    scenario = lasso(topologies.cliques(18))
    trace = run(scenario, "batched")
    assert trace.settings["weights"].startswith("optimized")
    assert trace.rounds < run(replace(scenario, weights="balanced"), "batched").rounds / 1.5


@pytest.mark.parametrize("algorithm", [PGExtraPush(), ProxPushDIGing()])
def test_boxes_that_differ_slightly_leave_no_plateau(algorithm):
    centre = np.array([3.0, -0.5])
    objectives = [
        em.Objective(em.smooth.LeastSquares(np.eye(2), centre), em.prox.Box(-1, 1 + 1e-4 * agent))
        for agent in range(5)
    ]
    scenario = lasso(topologies.exponential(5), problem=em.Problem(objectives), algorithm=algorithm)
    trace = run(scenario, "batched")
    assert trace.status == "converged"
    np.testing.assert_allclose(trace.solution, [1, -0.5], atol=1e-7)


def test_beta_reads_as_its_default_and_is_open_unless_it_is_given():
    assert ProxPushDIGing().beta == 0.1
    copied = pickle.loads(pickle.dumps(replace(ProxPushDIGing(), step=None)))
    assert list(open_options(copied)) == ["beta"]
    assert not open_options(ProxPushDIGing(beta=0.1))


def test_a_vast_network_gets_the_first_guess_unrehearsed(monkeypatch):
    monkeypatch.setattr("emulator.tuning.tuner._UNREHEARSED_AGENTS", 8)
    monkeypatch.setattr("emulator.tuning.tuner.Trial", None)
    with warnings.catch_warnings(action="ignore"):
        assert run(lasso(topologies.exponential(8)), "batched").status == "converged"


def test_bursts_of_loss_get_lazy_weights():
    scenario = lasso(
        topologies.ring(4),
        problem=em.problems.regression(4, dim=3, rows=5),
        algorithm=PushDIGing(),
        links=em.Links(loss=0.3, burst=4, on_loss="carry"),
    )
    with warnings.catch_warnings(action="ignore"):
        trace = run(scenario, "batched")
    assert trace.status == "converged"
    assert trace.settings["weights"].startswith("lazy")


@dataclass(frozen=True)
class Climbing(PushDIGing):
    def send(self, state, local):
        return state.u + self.step * state.y + 0.1 * state.u, state.y, state.w


def test_where_every_setting_diverges_none_is_borne_out():
    problem = em.problems.regression(6, dim=4, rows=12)
    given = resolved(lasso(web(), problem=problem, algorithm=Climbing()))
    assert not trio.run(choose, given, phases_of(given)).course.makes_progress


@dataclass(frozen=True)
class Damped(PushDIGing):
    """Its agents take the share `rate` of each mixing step."""

    rate: float | None = None
    tunable: ClassVar = {"step": Step(), "rate": Positive(0.05, least=0.01, most=0.7)}

    def send(self, state, local):
        state.u = state.u - self.step * state.y
        return state.u, state.y, state.w

    def update(self, state, mixed, local):
        own, rate = (state.u, state.y, state.w), self.rate or 1
        super().update(state, [a + rate * (b - a) for a, b in zip(own, mixed, strict=True)], local)


def test_a_further_option_is_tuned_within_its_bounds_unless_it_or_the_step_is_given():
    scenario = lasso(web(), problem=em.problems.regression(6, dim=4, rows=12), rounds=1)
    chosen, kept, default = (
        run(replace(scenario, algorithm=algorithm), "batched").settings["rate"]
        for algorithm in (Damped(), Damped(rate=0.9), Damped(step=0.01))
    )
    assert 0.2 < chosen <= 0.7
    assert (kept, default) == (0.9, 0.05)


@expecting_warnings
def test_preconditioning_is_taken_only_for_a_clear_gain_and_only_where_it_is_open(monkeypatch):
    features, targets = regression_data()
    scales = np.geomspace(1, 1e3, features[0].shape[1])
    objectives = [
        em.Objective(em.smooth.LeastSquares(B * scales, b))
        for B, b in zip(features, targets, strict=True)
    ]
    hard = lasso(web(), problem=em.Problem(objectives), rounds=600)
    trace = run(hard, "batched")
    assert (trace.status, trace.settings["precondition"]) == ("converged", True)
    other = replace(hard, algorithm=PushDIGing(), precondition=True)
    assert run(replace(other, rounds=3000), "batched").status == "converged"
    monkeypatch.setattr(descent.Descent, "_moves", lambda self: [])  # it is decided before them
    for plain in (
        lasso(web()),
        replace(hard, precondition=False),
        replace(other, precondition=None),
    ):
        assert not run(replace(plain, rounds=1), "batched").settings["precondition"]


def test_gamma_is_tuned_with_the_step_or_without():
    scenario = lasso(topologies.exponential(8), compression=em.compression.RandomK(0.25))
    trace = run(scenario, "batched")
    given = PGExtraPush(trace.settings["step"], trace.settings["theta"])
    with warnings.catch_warnings(action="ignore"):
        again = run(
            replace(scenario, algorithm=given, weights=trace.settings["weights"]), "batched"
        )
    assert trace.status == again.status == "converged"
    assert again.settings["step"] == given.step


@expecting_warnings
def test_a_minibatch_gets_a_step_with_a_low_noise_floor(no_advice):
    exact = lasso(topologies.exponential(4), problem=em.problems.regression(4, dim=3, rows=20))
    step, theta, _ = choice(exact)
    sampled = replace(exact, gradients=em.gradients.Minibatch(2), rounds=1500, tolerance=None)
    chosen, bold = (
        run(replace(sampled, algorithm=algorithm), "batched")
        .metrics["relative_error"][-200:]
        .mean()
        for algorithm in (PGExtraPush(), PGExtraPush(step / 2, theta))
    )
    assert chosen < bold / 3


def test_noise_on_the_links_leaves_the_choice_alone():
    scenario = lasso(web(), rounds=5)
    with pytest.warns(em.GuaranteeWarning, match="noise"):
        assert choice(replace(scenario, links=em.Links(noise=0.01))) == choice(scenario)


def test_a_long_sequence_of_sparse_graphs_is_tuned():
    rng, graphs = np.random.default_rng(0), []
    for _ in range(150):
        graphs.append(nx.empty_graph(8))
        graphs[-1].add_edge(*rng.choice(8, 2, replace=False).tolist())
    scenario = lasso(graphs, problem=em.problems.regression(8, dim=3, rows=8))
    assert run(replace(scenario, algorithm=ProxPushDIGing()), "batched").status == "converged"


def test_a_long_search_shows_its_progress_and_clears_it(monkeypatch):
    monkeypatch.setattr(descent, "_FREE_SECONDS", 1e-3)
    reporter, given = Mock(), resolved(lasso(topologies.cliques(12)))
    trio.run(choose, given, phases_of(given), reporter)
    assert {call.args[3] for call in reporter.show.mock_calls} == {"rehearsing"}
    assert reporter.mock_calls[-1][0] == "close"


def cancer(**changes):
    problem = em.problems.logistic(5, data="breast_cancer", intercept=True)
    return em.Scenario(topologies.exponential(5), problem, tolerance=1e-6, **changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"algorithm": PGExtraPush(em.schedules.Cosine(rounds=300, floor=0.5))},
        {"events": [Crash(20, 1), Recover(120, 1)]},
    ],
)
def test_neither_a_schedule_nor_an_event_costs_a_run_its_preconditioning(changes):
    trace = run(cancer(rounds=600, **changes), "batched")
    assert (trace.status, trace.settings["precondition"]) == ("converged", True)


def test_no_allowance_is_too_small_for_the_structure():
    problem = em.problems.logistic(18, data="breast_cancer", intercept=True)
    given = resolved(em.Scenario(topologies.cliques(18), problem))
    settings = trio.run(choose, given, phases_of(given), None, 1e-9).settings
    assert settings.weights.startswith("optimized")
    assert settings.options.stored()["precondition"]


def test_a_run_that_will_not_arrive_is_warned_of_beforehand(monkeypatch):
    monkeypatch.setattr(descent.Descent, "_moves", lambda self: [])  # none would help
    with pytest.warns(em.GuaranteeWarning, match="may not meet its tolerance|cautious guess"):
        run(cancer(precondition=False, rounds=1), "batched")


@expecting_warnings
def test_a_prox_that_stops_early_is_called_inexact():
    pyproximal = pytest.importorskip("pyproximal")
    features, targets = regression_data()
    objectives = [
        em.Objective(em.smooth.LeastSquares(B, b), pyproximal.TV(dims=(4,), sigma=0.5, niter=2))
        for B, b in zip(features, targets, strict=True)
    ]
    scenario = em.Scenario(web(), em.Problem(objectives), PGExtraPush(0.01), rounds=1)
    notes = " ".join(run(scenario, "batched").notes)
    assert "TV is inexact" in notes
    assert "not convex" not in notes
