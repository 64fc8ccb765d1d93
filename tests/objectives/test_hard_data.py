"""Data with no minimizer, with a column of Unix times, or too wide for the cache."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import expecting_warnings, run
from scipy import sparse
from sklearn.linear_model import LogisticRegression

import emulator as em
from emulator.algorithms import PGExtraPush
from emulator.objectives.linear import times_each, transposed_times_each

GRAPH = em.topologies.exponential(4)


def with_a_rare_feature():
    """The classes overlap, but all rows that have the last feature are of one class."""
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(80, 2)), rng.random(80) < 0.5
    return np.c_[X, y & (np.arange(80) < 10)], y


SEPARABLE = {
    "wholly": lambda: em.problems.logistic(4, data="iris", positive=0, intercept=True, penalty=0),
    "in part": lambda: em.problems.logistic(4, data=with_a_rare_feature(), penalty=0),
    "one class of three": lambda: em.problems.softmax(4, data="iris", intercept=True, ridge=0),
}


@pytest.mark.parametrize("reference", [None, False])
@pytest.mark.parametrize("name", SEPARABLE)
@expecting_warnings
def test_a_problem_with_no_minimizer_is_told_so_and_never_converges(name, reference):
    scenario = em.Scenario(GRAPH, SEPARABLE[name](), PGExtraPush(0.003), rounds=150, tolerance=0.5)
    trace = run(replace(scenario, reference=reference), "batched")
    assert trace.status == "finished"
    assert "has no minimizer" in trace.notes[-1]
    assert not any("needs about" in note or "not unique" in note for note in trace.notes)


def test_separation_is_warned_of_before_the_run_and_a_penalty_ends_it():
    scenario = em.Scenario(GRAPH, SEPARABLE["in part"](), PGExtraPush(0.01), rounds=1)
    with pytest.warns(em.GuaranteeWarning, match="no minimizer"):
        run(scenario, "batched")
    penalized = em.problems.logistic(4, data=with_a_rare_feature(), penalty=0.1)
    assert run(em.Scenario(GRAPH, penalized, tolerance=1e-6), "batched").status == "converged"


def test_dependent_columns_are_not_taken_for_separation():
    X, y = with_a_rare_feature()
    problem = em.problems.logistic(4, data=(X[:, [0, 1, 1]], y), penalty=0)
    trace = run(em.Scenario(GRAPH, problem, PGExtraPush(0.05), tolerance=1e-6), "batched")
    assert trace.status == "converged"
    assert any("not unique" in note for note in trace.notes)


def hourly(span):
    rng = np.random.default_rng(0)
    other, seconds = rng.normal(size=200), np.round(span * rng.random(200))
    return np.c_[other, seconds], other + 3 * seconds / span + 0.5 * rng.normal(size=200)


@pytest.mark.parametrize("engine", ["actors", "batched"])
@pytest.mark.parametrize("span", [1800, 86_400])
def test_a_column_of_unix_times_is_fitted(span, engine):
    X, y = hourly(span)
    problem = em.problems.regression(4, data=(X + np.array([0, 1.7e9]), y), intercept=True)
    trace = run(em.Scenario(GRAPH, problem, tolerance=1e-6, rounds=300), engine)
    expected = np.linalg.lstsq(np.c_[X, np.ones(200)], y)[0]
    expected[2] -= 1.7e9 * expected[1]
    assert trace.status == "converged"
    np.testing.assert_allclose(trace.solution, expected, rtol=1e-4)


def test_a_classifier_takes_unix_times_too():
    X, y = hourly(7200)
    data = X + np.array([0, 1.7e9]), y > 1.5
    problem = em.problems.logistic(4, data=data, intercept=True, penalty=0)
    trace = run(em.Scenario(GRAPH, problem, tolerance=1e-6, rounds=600), "batched")
    fit = LogisticRegression(C=1e15, solver="newton-cholesky", tol=1e-10).fit(X, y > 1.5)
    assert trace.status == "converged"
    np.testing.assert_allclose(trace.solution[:2], fit.coef_[0], rtol=1e-4)


def test_where_unix_times_stall_a_run_it_advises_standardizing():
    X, y = hourly(3600)
    problem = em.problems.regression(4, data=(X + np.array([0, 1.7e9]), y), intercept=True)
    scenario = em.Scenario(
        GRAPH, problem, PGExtraPush(1e-21), rounds=100, tolerance=1e-6, advice=False
    )
    assert "Standardize" in run(scenario, "batched").notes[-1]


@pytest.mark.parametrize("scores", [(), (3,)])
@pytest.mark.parametrize("held", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("rows", [0, 7, 700])
def test_products_in_strips_are_right_and_each_ignores_the_others(rows, held, scores):
    rng = np.random.default_rng(0)
    B, X = rng.normal(size=(rows, 300)), rng.normal(size=(5, 300, *scores))
    fits = times_each(held(B), X)
    back = transposed_times_each(held(B), fits)
    np.testing.assert_allclose(fits, [B @ x for x in X], atol=1e-11)
    np.testing.assert_allclose(back, [(B.T @ B @ x).ravel() for x in X], atol=1e-8)
    alone = times_each(held(B), X[3:4])
    np.testing.assert_array_equal(alone[0], fits[3])
    np.testing.assert_array_equal(transposed_times_each(held(B), alone)[0], back[3])
