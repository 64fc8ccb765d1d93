"""Sampled gradients: the estimates against their equations, and whole runs with them."""

import warnings
from collections import Counter
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from helpers import expecting_warnings, on_both_engines, regression_data, run, small
from scipy import sparse, stats

import emulator as em
from emulator import Objective, Problem, smooth
from emulator.algorithms import PGExtraPush, ProxPushDIGing, SubgradientPush
from emulator.gradients import SAGA, SVRG, Minibatch
from emulator.objectives.sampled_rows import AgentRows, distinct_rows

pytestmark = [expecting_warnings, pytest.mark.usefixtures("no_advice")]
every_estimator = pytest.mark.parametrize("estimator", [Minibatch, SAGA, SVRG])


class OwnSquares:
    def __init__(self, B, b):
        self.B, self.b, self.rows, self.dim, self.asked = B, b, len(b), B.shape[1], []

    def gradient(self, x):
        return self.B.T @ (self.B @ x - self.b)

    def row_gradients(self, x, indices):
        self.asked.append(indices)
        return self.B[indices] * (self.B[indices] @ x - self.b[indices])[:, None]


@dataclass(frozen=True)
class Descent(em.algorithms.Algorithm):
    def start(self, x, local):
        return em.algorithms.State(x=x)

    def send(self, state, local):
        return (state.x,)

    def update(self, state, mixed, local):
        state.x = mixed[0] - self.step * local.gradient(state.x)


def mixed_objectives():
    """Uneven counts of rows, in every kind of term and sum, over 40 unknowns."""
    random = np.random.default_rng(0)
    B, b = random.normal(size=(9, 40)) / 9, random.normal(size=9)
    thin = sparse.csr_array(np.eye(9, 40, 3) * b[:, None])
    terms = [
        smooth.LeastSquares(B, b) + smooth.Ridge(0.5),
        smooth.Logistic(thin, np.sign(b)) + smooth.Huber(B[:4], b[:4], 0.3),
        smooth.Softmax(B[:5, :10], [0, 1, 2, 3, 3], 4) + np.tanh,
        smooth.Softmax(thin[:, :20], b > 0, 2),
        smooth.Ridge(0.1) + OwnSquares(B[:3], b[:3]) + smooth.LeastSquares(thin, b),
        smooth.Logistic(thin[:6], np.sign(b[:6])),
        smooth.LeastSquares(B[:0], b[:0]),
        None,
    ]
    return [Objective(term, em.prox.L1(0.01)) for term in terms]


def test_every_subset_of_rows_is_equally_likely():
    picks = distinct_rows(np.random.default_rng(0).random((6000, 3)), np.full(6000, 6))
    counts = Counter(frozenset(row) for row in picks.tolist())
    assert len(counts) == 20 and {len(rows) for rows in counts} == {3}
    assert stats.chisquare(list(counts.values())).pvalue > 0.01


def test_the_rows_of_every_kind_of_term_sum_to_its_gradient():
    objectives, x = mixed_objectives(), np.random.default_rng(1).normal(size=(8, 40))
    rows = AgentRows(objectives, None, 40)
    assert rows.counts.tolist() == [9, 13, 5, 9, 12, 6, 0, 0]
    total = rows.table(x, 13)[1] + np.array([0.5, 0, 0, 0, 0.1, 0, 0, 0])[:, None] * x
    total[2] += np.tanh(x[2])
    expected = [o.smooth.gradient(point) for o, point in zip(objectives[:7], x, strict=False)]
    np.testing.assert_allclose(total, [*expected, np.zeros(40)], atol=1e-14)


@on_both_engines
@every_estimator
def test_estimates_and_epochs_follow_their_equations(estimator, engine):
    (B,), (b,) = regression_data(1, dim=3, rows=7)
    term, alone = OwnSquares(B, b), nx.empty_graph(1, nx.DiGraph)

    def trace_with(loss):
        problem = Problem([Objective(smooth.Ridge(0.2) + loss)])
        scenario = em.Scenario(alone, problem, Descent(0.1), gradients=estimator(2), rounds=12)
        return run(scenario, engine)

    traces = trace_with(term), trace_with(smooth.LeastSquares(B, b))
    batches = [rows for rows in term.asked if len(rows) == 2][:: 2 if estimator is SVRG else 1]
    x, path = np.zeros(3), []
    table, used = term.row_gradients(x, np.arange(7)) * estimator.is_exact, 7 * estimator.is_exact
    for step, rows in enumerate(batches):
        now = term.row_gradients(x, np.arange(7))
        if estimator is SVRG and step in (4, 8):
            table, used = now, used + 7
        estimate = table.sum(axis=0) + 7 / 2 * (now - table)[rows].sum(axis=0)
        if estimator is SAGA:
            table[rows] = now[rows]
        path.append(x := x - 0.1 * (estimate + 0.2 * x))
        used += 4 if estimator is SVRG else 2
    assert len(path) == 12 and len({tuple(rows) for rows in batches}) > 6
    for trace in traces:
        np.testing.assert_allclose(np.asarray(trace.x)[1:, 0], path, atol=1e-14)
        assert trace.last["epochs"] == pytest.approx(used / 7)


@every_estimator
def test_engines_and_resumed_runs_agree_through_faults(estimator, tmp_path):
    def scenario(rounds, seed=0):
        return em.Scenario(
            em.topologies.exponential(8),
            Problem(mixed_objectives()),
            ProxPushDIGing(0.05),
            gradients=estimator(3),
            links=em.Links(loss=0.2, on_loss="carry", latency="1 ms"),
            timing=em.Timing(compute="1 ms", spread=0.5, per_row="1 ms", asynchronous=True),
            events=[em.events.Crash(5, 1), em.events.Recover(9, 1), em.events.Leave(20, 4)],
            rounds=rounds,
            seed=seed,
            reference=False,
            advice=False,
        )

    whole, batched = run(scenario(30)), run(scenario(30), "batched")
    np.testing.assert_allclose(whole.x, batched.x, atol=1e-12)
    assert whole.last["epochs"] == batched.last["epochs"]
    run(scenario(13), out=tmp_path / "run")
    resumed = em.resume(tmp_path / "run", scenario(13), rounds=30, progress=False)
    np.testing.assert_array_equal(resumed.x, whole.x)


@pytest.mark.parametrize("estimator", [SAGA, SVRG])
def test_variance_reduction_is_exact(estimator):
    options = {"data": "iris", "standardize": True, "intercept": True, "deal": "dirichlet"}
    problem = em.problems.softmax(6, ridge=2, concentration=5, **options)
    method, stop = PGExtraPush(0.01, theta=0.75), {"tolerance": 1e-9, "rounds": 5000}
    scenario = small(problem=problem, algorithm=method, gradients=estimator(3), **stop)
    assert run(scenario, "batched").status == "converged"


@on_both_engines
def test_saga_is_exact_under_preconditioning(engine):
    B, b = regression_data()
    terms = map(smooth.LeastSquares, B * [1, 1e3, 1e-2, 1], b)
    problem = Problem([Objective(term, em.prox.L1(1e-4)) for term in terms])
    options = {"precondition": True, "tolerance": 1e-8, "rounds": 1000}
    scenario = small(
        problem=problem, algorithm=PGExtraPush(1e-7, theta=0.75), gradients=SAGA(4), **options
    )
    assert run(scenario, engine).status == "converged"


def test_saga_saves_epochs_on_a1a(shared):
    problem = em.problems.logistic(16, data=shared / "inputs/a1a", penalty=0, ridge=1)
    options = {"algorithm": PGExtraPush(0.008, theta=0.61), "tolerance": 1e-8, "rounds": 5000}
    full, saga = (
        run(
            small(em.topologies.exponential(16), problem=problem, gradients=gradients, **options),
            "batched",
        )
        for gradients in (None, SAGA(4))
    )
    assert full.status == saga.status == "converged"
    assert saga.last["epochs"] < full.last["epochs"] / 5


def test_a_minibatch_leaves_a_floor_that_shrinks_with_the_step():
    def floor(step, seed=0):
        method = PGExtraPush(step, theta=0.75)
        trace = run(
            small(algorithm=method, gradients=Minibatch(2), rounds=500, seed=seed), "batched"
        )
        return trace.metrics.relative_error.iloc[-150:].mean()

    assert 1e-4 < floor(0.04) < floor(0.2) / 1.5
    assert floor(0.2) != floor(0.2, seed=1)


@pytest.mark.parametrize(
    ("step", "has_floor"),
    [
        (0.04, True),
        (em.schedules.Staircase(0.04, every=10, floor=0.25), True),
        (em.schedules.Cosine(0.04, rounds=10), True),
        (em.schedules.Power(0.04), False),
    ],
)
def test_a_minibatch_is_warned_of_unless_the_step_tends_to_zero(step, has_floor):
    with warnings.catch_warnings(record=True, action="always") as told:
        run(small(algorithm=PGExtraPush(step, 0.75), gradients=Minibatch(2), rounds=1))
    assert ["noise floor" in str(warning.message) for warning in told] == [True] * has_floor


@on_both_engines
@pytest.mark.parametrize("method", [PGExtraPush(0.1), SubgradientPush(0.3)])
def test_a_batch_of_all_rows_is_the_true_gradient(method, engine):
    plain, whole, part = (
        run(small(algorithm=method, gradients=gradients, rounds=10), engine)
        for gradients in (None, Minibatch(8), Minibatch(7))
    )
    np.testing.assert_allclose(whole.x, plain.x, atol=1e-13)
    assert not np.allclose(part.x, plain.x)


class Mean(OwnSquares):
    def gradient(self, x):
        return super().gradient(x) / self.rows


class Summed(OwnSquares):
    def row_gradients(self, x, indices):
        return super().row_gradients(x, indices).sum(axis=0)


def own(kind):
    return Problem([Objective(kind(B, b)) for B, b in zip(*regression_data(), strict=True)])


@pytest.mark.parametrize(
    ("problem", "rows", "message"),
    [
        (own(OwnSquares), 9, "larger than the 8 that agent 0 holds"),
        (own(OwnSquares), 0, "whole number"),
        (own(Mean), 2, "do not sum to its gradient"),
        (own(Summed), 2, "one gradient per index"),
        (em.problems.quadratic_program(6, dim=2), 1, "agent 0, Quadratic.*has no rows"),
        (em.problems.geometric_median(6, dim=2), 1, "No term .* has rows"),
        (Problem([Objective(np.tanh)] * 6, dim=2), 1, "row_gradients"),
    ],
)
def test_what_cannot_be_sampled_is_refused(problem, rows, message):
    with pytest.raises(em.InputError, match=message):
        run(small(problem=problem, gradients=SAGA(rows)))
