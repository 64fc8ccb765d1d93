"""Terms written in CVXPY, against closed forms, the built-in terms and separate CVXPY models."""

import sys
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer

import emulator as em
from emulator import InputError, Objective, Problem, algorithms, prox, smooth
from emulator.objectives import cone_program, pool, reference
from emulator.objectives.fingerprint import fingerprint

DIM = 3
RANDOM = np.random.default_rng(0)
B, TARGETS, POINT = RANDOM.normal(size=(12, DIM)), RANDOM.normal(size=12), RANDOM.normal(size=DIM)
SQUARES = smooth.LeastSquares(B, TARGETS)


def model(cost=None, constraints=None):
    return prox.Model(cost, constraints, dim=DIM)


def pooled(*objectives):
    return pool(objectives, objectives[0].dim or DIM, "abcdefgh"[: len(objectives)])


def lasso(term):
    return Problem([Objective(smooth.LeastSquares(B[i::2], TARGETS[i::2]), term) for i in (0, 1)])


def run(problem, algorithm=None, engine="batched", **settings):
    algorithm = algorithm or algorithms.PGExtraPush(step=0.1, theta=0.5)
    scenario = em.Scenario(em.topologies.complete(len(problem)), problem, algorithm, **settings)
    return em.run(scenario, engine=engine)


@pytest.fixture
def solves(monkeypatch):
    calls, solve = [], cone_program._solve
    monkeypatch.setattr(cone_program, "_solve", lambda *data: calls.append(1) or solve(*data))
    return calls


@pytest.mark.parametrize(
    ("cost", "constraints", "exact"),
    [
        (lambda x: cp.norm1(x) + cp.sum_squares(x), None, prox.ElasticNet(1, 2).prox),
        (lambda x: cp.norm(x - POINT), None, prox.Distance(POINT).prox),
        (lambda x: cp.sum(cp.pos(1 - x)), None, lambda v, tau: np.clip(1, v, v + tau)),
        (None, lambda x: [x <= [np.inf, 0, 1]], prox.Box(upper=[np.inf, 0, 1]).prox),
        (None, lambda x: x >= 1e9, prox.Box(1e9).prox),
    ],
)
def test_the_prox_matches_its_closed_form_for_any_step(cost, constraints, exact):
    term, random = model(cost, constraints), np.random.default_rng(1)
    for tau in 10.0 ** np.arange(-6, 7, 2):
        v = 2 * random.normal(size=DIM)
        assert_allclose(term.prox(v, tau), exact(v, tau), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("tau", [1e-6, 1.0, 1e6])
def test_a_logarithms_prox_is_the_root_of_a_quadratic(tau):
    found = model(lambda x: -cp.sum(cp.log(x))).prox(POINT, tau)
    assert_allclose(found, (POINT + np.sqrt(POINT**2 + 4 * tau)) / 2, rtol=1e-6, atol=1e-7)


def test_a_nuclear_norm_shrinks_singular_values():
    term = prox.Model(lambda x: cp.normNuc(cp.reshape(x, (2, 3), order="C")), dim=6)
    U, values, V = np.linalg.svd(B[:2], full_matrices=False)
    shrunk = U * np.maximum(values - 0.5, 0) @ V
    assert_allclose(term.prox(B[:2].ravel(), 0.5), shrunk.ravel(), atol=1e-7)


def test_values_include_slack_variables_constants_and_constraints():
    slack = cp.Variable(len(B), nonneg=True)
    hinge = np.maximum(1 - B @ POINT, 0).sum() + 3
    assert model(lambda x: cp.sum(cp.pos(1 - B @ x)) + 3)(POINT) == pytest.approx(hinge)
    with_slacks = model(lambda x: cp.sum(slack) + 3, lambda x: [B @ x >= 1 - slack])
    assert with_slacks(POINT) == pytest.approx(hinge)
    bounded = model(cp.norm1, lambda x: [x >= 0])
    assert (bounded([1, 2, 0]), bounded([1, -2, 0])) == (pytest.approx(3), np.inf)


def test_a_model_keeps_the_data_that_it_was_made_with():
    point, weight = POINT.copy(), cp.Parameter(nonneg=True, value=2.0)
    term = model(lambda x: weight * cp.norm(x - point))
    point[:], weight.value = 0, 5.0
    exact = prox.Distance(POINT, weight=2)
    assert term(B[0]) == pytest.approx(exact(B[0]))
    assert_allclose(term.prox(B[0], 0.1), exact.prox(B[0], 0.1), atol=1e-8)


def test_answers_have_the_same_bits_in_any_order_in_threads_and_after_pickling():
    term = model(lambda x: cp.norm1(B @ x - TARGETS))
    first = [np.append(term.prox(v, 0.3), term(v)) for v in B]
    for one in (term, cloudpickle.loads(cloudpickle.dumps(term))):
        with ThreadPoolExecutor(4) as threads:
            again = threads.map(lambda v, one=one: np.append(one.prox(v, 0.3), one(v)), B[::-1])
            assert_array_equal(list(again)[::-1], first)


@pytest.mark.parametrize(
    ("cost", "constraints", "words"),
    [
        (lambda x: -cp.norm(x), None, "is not convex: its cost"),
        (None, lambda x: [x >= 0, cp.norm(x) >= 1], "is not convex: its constraint 1"),
        (None, lambda x: [x == cp.Variable(DIM, integer=True)], "is not convex: it has integer"),
        (None, lambda x: [x >= 1, x <= 0], "has constraints that no point meets"),
        (lambda x: cp.Variable(), None, "falls without bound"),
        (lambda x: cp.Parameter(DIM) @ x, None, "has a cp.Parameter with no value"),
    ],
)
def test_a_bad_model_is_refused_with_its_agents_name(cost, constraints, words):
    term = model(cost, constraints)
    with pytest.raises(InputError, match=f"agent 1 {words}"):
        run(Problem([Objective(SQUARES), Objective(None, term)]))
    with pytest.raises(InputError):
        term.prox(POINT, 1.0)


@pytest.mark.parametrize(
    ("cost", "constraints", "words"),
    [
        (None, None, "needs a cost"),
        (cp.abs, None, "one real CVXPY expression"),
        (cp.norm1(cp.Variable(DIM)), None, "function of x"),
        (None, lambda x: [True], "must give a list"),
    ],
)
def test_bad_arguments_are_refused_at_once(cost, constraints, words):
    with pytest.raises(InputError, match=words):
        model(cost, constraints)


def test_a_missing_cvxpy_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(InputError, match=r'pip install "\.\[cvxpy\]"'):
        model(cp.norm1)


def test_the_reference_of_an_svm_matches_cvxpy_in_a_few_solves(solves):
    X, y = load_breast_cancer(return_X_y=True)
    rows = (X - X.mean(axis=0)) / X.std(axis=0) * (2 * y[:, None] - 1)
    terms = [prox.Model(lambda x: cp.sum(cp.pos(1 - rows[i::4] @ x)), dim=30) for i in range(4)]  # noqa: B023
    found = reference(pooled(*(Objective(smooth.Ridge(0.25), term) for term in terms)))
    w = cp.Variable(30)
    svm = cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - rows @ w)) + cp.sum_squares(w) / 2))
    svm.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    assert_allclose(found.x, w.value, atol=1e-7)
    assert "relative 1e-07" in found.note and len(solves) <= 10


@pytest.mark.parametrize(
    ("loss", "other"),
    [
        (SQUARES, prox.Ball(0.1)),
        (SQUARES, prox.GroupLasso(0.5, [[0, 1]])),
        (smooth.Logistic(B, np.sign(TARGETS)), prox.Halfspace(POINT, -1)),
        (smooth.Huber(B, 30 * TARGETS, delta=0.5), prox.Box(-0.1)),
        (smooth.Ridge(1.0), prox.Distance(POINT, weight=2)),
        (lambda x: B.T @ np.tanh(B @ x - TARGETS), prox.ElasticNet(0.1, 0.1)),
    ],
)
def test_the_reference_mixes_models_with_other_terms(loss, other):
    found, exact = (
        reference(pooled(Objective(loss, term), Objective(None, term), Objective(None, other))).x
        for term in (model(lambda x: 0.1 * cp.norm1(x)), prox.L1(0.1))
    )
    assert np.linalg.norm(found - exact) <= 1e-6 * np.linalg.norm(exact)


def test_only_an_odd_count_of_points_has_one_median():
    odd, even = (
        reference(pooled(Objective(None, prox.Model(lambda x: cp.norm1(x - points), dim=1))))  # noqa: B023
        for points in (TARGETS[1:], TARGETS)
    )
    assert odd.x == pytest.approx(np.median(TARGETS[1:]))
    assert even.x is None and "not unique" in even.note


def test_a_minimizer_at_zero_is_exactly_zero():
    term = model(constraints=lambda x: [x >= 0])
    assert_array_equal(reference(pooled(Objective(smooth.Ridge(1.0), term))).x, np.zeros(DIM))


def test_there_is_no_reference_beside_a_users_prox(solves):
    found = reference(pooled(Objective(SQUARES, model(cp.norm1)), Objective(None, lambda x, _: x)))
    assert found.x is None and "prox of your own" in found.note and len(solves) == 1


def test_problems_with_no_solution_are_refused():
    above = Objective(None, model(constraints=lambda x: [x >= 1]))
    with pytest.raises(InputError, match="No point meets"):
        reference(pooled(above, Objective(None, prox.Ball(1))))
    with pytest.raises(InputError, match="without bound"):
        reference(pooled(above, Objective(None, model(lambda x: -x[0]))))


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        (None, {}),
        (None, {"precondition": True}),
        (algorithms.ProxPushDIGing(step=0.05), {"links": em.Links(loss=0.3, on_loss="carry")}),
        (algorithms.SubgradientPush(step=0.05), {"start": POINT}),
    ],
)
def test_a_run_follows_that_of_the_built_in_term(algorithm, settings, solves):
    found, exact = (
        run(lasso(term), algorithm, rounds=8, **settings) for term in (model(cp.norm1), prox.L1(1))
    )
    assert_allclose(found.solution, exact.solution, atol=1e-8)
    assert found.last["objective"] == pytest.approx(exact.last["objective"])
    assert found.settings["precondition"] == exact.settings["precondition"]
    assert len(solves) <= 2 * 8 + 10


def test_the_engines_agree():
    problem = lasso(model(cp.norm1))
    actors, batched = (run(problem, engine=engine, rounds=5) for engine in ("actors", "batched"))
    assert_allclose(actors.solution, batched.solution, atol=1e-12)


@pytest.mark.parametrize("term", [(None, lambda x: [x >= 0]), (lambda x: -cp.log(x[0]), None)])
def test_subgradient_push_refuses_constraints_and_domains(term):
    with pytest.raises(InputError, match="cannot take constraints"):
        run(lasso(model(*term)), algorithms.SubgradientPush(step=0.1))


def test_far_points_give_a_diverged_run_and_no_error():
    term = model(cp.norm1)
    assert_allclose(term.prox(1e100 * POINT, 1.0), 1e100 * POINT)
    assert np.isnan([term.prox([bad, 0, 0], 1.0) for bad in (np.inf, np.nan)]).all()
    assert run(lasso(term), algorithms.PGExtraPush(step=1e30), rounds=5).status == "diverged"


def test_a_run_resumes_to_the_same_bits_unless_its_model_has_changed(tmp_path):
    def scenario(cost, rounds):
        method = algorithms.PGExtraPush(step=0.1, theta=0.5)
        return em.Scenario(em.topologies.complete(2), lasso(model(cost)), method, rounds=rounds)

    em.run(scenario(cp.norm1, 2), out=tmp_path / "run")
    with pytest.raises(InputError, match="problem"):
        em.resume(tmp_path / "run", scenario(cp.norm_inf, 4))
    resumed = em.resume(tmp_path / "run", scenario(cp.norm1, 4))
    assert_array_equal(resumed.solution, em.run(scenario(cp.norm1, 4)).solution)


def test_a_fingerprint_tells_models_apart():
    def of(*functions):
        return fingerprint([Objective(None, model(*functions))], DIM)

    changes = [(cp.norm1,), (lambda x: 1.001 * cp.norm1(x),), (cp.norm1, lambda x: [x <= 1e9])]
    assert len({of(*functions) for functions in changes}) == 3
    assert of(cp.norm1) == of(lambda x: cp.norm1(x))


def test_the_trace_has_the_cost_of_a_model_with_constraints():
    trace = run(lasso(model(cp.norm1, lambda x: [x >= 0.1])), rounds=3)
    x = trace.solution
    assert trace.last["objective"] == pytest.approx(SQUARES(x) + 2 * np.abs(x).sum())


def test_admm_follows_the_built_in_term_with_a_few_solves_a_step(solves):
    found, exact = (
        run(lasso(term), algorithms.ADMM(1.0), rounds=8) for term in (model(cp.norm1), prox.L1(1))
    )
    assert_allclose(found.solution, exact.solution, atol=1e-8)
    assert len(solves) <= 3 * 2 * 8


def test_a_run_among_many_minimizers_converges_by_its_residual(solves):
    terms = [model(lambda x: cp.norm1(x - 1)), model(lambda x: cp.norm1(x - 2))]
    problem = Problem([Objective(None, term) for term in terms])
    trace = run(problem, algorithms.PGExtraPush(step=0.5, theta=0.5), tolerance=1e-6)
    assert trace.status == "converged" and trace.settings["criterion"] == "residual"
    assert_allclose(trace.solution, trace.solution.clip(1, 2), atol=1e-5)
    assert len(solves) <= 4 * trace.rounds
