"""Weighted rows, against repeated rows, scikit-learn and CVXPY."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import on_both_engines, run
from scipy import sparse
from sklearn import linear_model, metrics

import emulator as em
from emulator import problems
from emulator.algorithms import PGExtraPush
from emulator.objectives import family, pool, reference, stack
from emulator.objectives.central import hessian_sum
from emulator.objectives.central.remote_rows import pool_shares
from emulator.objectives.central.separation import can_be_separated
from emulator.objectives.fingerprint import fingerprint
from emulator.objectives.minimizer import Minimizer
from emulator.objectives.sampled_rows import AgentRows
from emulator.running.fingerprint import _hash_objectives
from emulator.running.projections import Projections
from emulator.scenario.phases import phases_of
from emulator.scenario.scenario import resolved

AGENTS, ROWS = 4, 90
_random = np.random.default_rng(0)
X = _random.normal(size=(ROWS, 3)) * (_random.random((ROWS, 3)) < 0.7) * [1, 5, 0.5]
Y = X @ [1, 0.2, -1] + _random.normal(size=ROWS)
OWNER = _random.choice(AGENTS, ROWS, p=[0.4, 0.3, 0.2, 0.1])
COUNTS = np.r_[np.ones(20, int), _random.integers(5, size=ROWS - 20)]
W = _random.exponential(size=ROWS) * (COUNTS > 0)
FRAME = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "c": X[:, 2], "y": Y, "w": W})
KINDS = {
    "lasso": (problems.lasso, Y),
    "huber": (partial(problems.regression, huber=0.7, penalty=0.2), Y),
    "logistic": (problems.logistic, Y > 0),
    "softmax": (problems.softmax, np.digitize(Y, [-1, 1])),
}
every_kind = pytest.mark.parametrize("kind", KINDS)
close = partial(np.testing.assert_allclose, rtol=1e-8, atol=1e-9)


def fit(kind, weights=None, rows=slice(None), form=np.asarray):
    make, targets = KINDS[kind]
    data = form(np.column_stack([X, OWNER])[rows]), targets[rows]
    return make(AGENTS, data=data, by=3, intercept=True, sample_weight=weights)


def twins(kind, form=np.asarray):
    return fit(kind, COUNTS, form=form), fit(kind, None, np.arange(ROWS).repeat(COUNTS), form)


def pooled(problem, agents=None):
    agents = agents or range(len(problem))
    return pool([problem.objectives[i] for i in agents], problem.dim, agents)


def optimum(problem):
    return reference(pooled(problem)).x


def hessian(smooth, x):
    total = hessian_sum.HessianSum(len(x), hessian_sum.Allowance(1e15))
    for rows in smooth.rows.values():
        rows.bend(total, x)
    return total.dense if total.dense is not None else [total.times(v) for v in np.eye(len(x))]


@every_kind
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_whole_weights_are_repeated_rows(kind, form):
    def answers(problem):
        each = list(problem.objectives)
        x = np.random.default_rng(1).normal(size=(AGENTS, problem.dim))
        loss, whole = each[0]._smooth_parts[0], pooled(problem)
        bent = loss._curvature(x[0], 0.3)
        yield from (loss(x[0]), loss._bound()(x[0]), loss.lipschitz, bent.diagonal, bent.times(x))
        yield stack(each, range(AGENTS)).gradient(x)
        yield AgentRows(each, None, problem.dim // 4).table(x, 5 * ROWS)[1]
        yield Minimizer(each[0], problem.dim)(x[0], 0.7, x[1])[0]
        yield from (whole.values(x), hessian(whole.smooth, x[0]), reference(whole).x)

    for ours, theirs in zip(*map(answers, twins(kind, form)), strict=True):
        close(ours, theirs)


@every_kind
def test_hessians_that_are_too_large_to_form(kind, monkeypatch):
    monkeypatch.setattr(hessian_sum, "DENSE_DIM", 0)
    close(*(hessian(pooled(one).smooth, np.sin(np.arange(one.dim))) for one in twins(kind)))


@on_both_engines
@pytest.mark.parametrize("kind", ["huber", "softmax"])
def test_preconditioned_runs_are_those_of_repeated_rows(kind, engine):
    def solution(problem):
        options = {"rounds": 8, "precondition": True, "reference": False}
        graph = em.topologies.complete(AGENTS)
        return run(em.Scenario(graph, problem, PGExtraPush(0.001), **options), engine).solution

    close(*map(solution, twins(kind)))


@every_kind
def test_ranks_pool_their_shares(kind):
    problem = fit(kind, W)
    shares = [pooled(problem, agents) for agents in ([0], [1, 2, 3])]
    spread = pool_shares(lambda function, *more: [function(share, *more) for share in shares])
    close(reference(spread).x, optimum(problem))


@every_kind
def test_a_family_serves_what_the_objectives_do(kind, monkeypatch):
    monkeypatch.setattr(family, "_LEAST_AGENTS", 1)
    make, targets = KINDS[kind]
    problem = make(40, data=(X, targets), deal="dirichlet", concentration=0.1, sample_weight=W)
    served = phases_of(resolved(em.Scenario(em.topologies.ring(40), problem)))[0].goal.objectives
    each, x = list(problem.objectives), np.random.default_rng(1).normal(size=(40, problem.dim))
    assert served.family and not served.row_counts.all()
    close(served.stacked.gradient(x), stack(each, range(40)).gradient(x))
    close(served.pooled.values(x), pooled(problem).values(x))
    assert _hash_objectives(served, Projections()) == fingerprint(each, problem.dim)


@every_kind
def test_fingerprints_tell_weights_apart(kind):
    found = [fit(kind, weights) for weights in (W, W.tolist(), W[::-1], None)]
    hashes = [fingerprint(one.objectives, one.dim) for one in found]
    assert hashes[0] == hashes[1] and len(set(hashes)) == 3


@pytest.mark.parametrize("deal", ["even", "sorted", "dirichlet"])
def test_a_column_of_weights_follows_its_rows(deal):
    gappy = FRAME.assign(a=FRAME.a.mask(FRAME.index % 7 == 0), w=FRAME.w.mask(FRAME.index == 1))
    kept = gappy.dropna()
    model = linear_model.Ridge(2.0).fit(kept[["a", "b", "c"]], kept.y, kept.w)
    options = {"deal": deal, "ridge": 0.5, "intercept": True, "missing": "drop"}
    for weight in ("w", -1):
        problem = problems.regression(AGENTS, data=gappy, sample_weight=weight, **options)
        close(optimum(problem), [*model.coef_, model.intercept_])
    read = em.read_dataset(
        gappy.drop(1), exclude=["w"], target="y", missing="drop", sample_weight=np.delete(W, 1)
    )
    close(optimum(problems.regression(AGENTS, data=read, **options)), optimum(problem))


def test_huber_is_that_of_cvxpy():
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(4)
    losses = cp.huber(X @ x[:3] + x[3] - Y, 0.7) / 2
    cp.Problem(cp.Minimize(W @ losses + AGENTS * 0.2 * cp.norm1(x[:3]))).solve("CLARABEL")
    close(optimum(fit("huber", W)), x.value, atol=1e-5)


def test_real_unscaled_classes_are_fitted_as_by_scikit_learn(shared):
    path = shared / "inputs" / "penguins.csv"
    rows, features = (
        pd.read_csv(path).dropna(subset="body_mass_g"),
        ["bill_length_mm", "bill_depth_mm"],
    )
    reading = {"target": "species", "features": features, "missing": "drop", "intercept": True}
    problem = problems.softmax(AGENTS, data=path, sample_weight="body_mass_g", ridge=250, **reading)
    model = linear_model.LogisticRegression(C=1e-3, solver="newton-cholesky", tol=1e-12)
    model.fit(rows[features], rows.species, rows.body_mass_g)
    close(optimum(problem), np.r_[model.coef_.T.ravel(), model.intercept_], rtol=1e-6)


@pytest.mark.parametrize("kind", ["lasso", "logistic"])
def test_unix_times_beside_an_intercept_keep_their_digits(kind):
    make, targets = KINDS[kind]
    near, far = (
        optimum(make(AGENTS, data=(features, targets), intercept=True, sample_weight=W))
        for features in (np.round(64 * X), np.round(64 * X) + np.array([1.7e9, 0, 0]))
    )
    close(far[:3], near[:3], rtol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("make", [problems.logistic, problems.softmax])
def test_a_row_of_no_weight_does_not_keep_classes_together(make, form):
    data = form([[-2.0], [-1.0], [1.0], [2.0], [3.0]]), [0, 0, 1, 1, 0]
    for last in (0, 1e-6):
        problem = make(2, data=data, penalty=0, ridge=0, sample_weight=[1, 2, 3, 4, last])
        assert can_be_separated(pooled(problem)) == (last == 0)


def test_held_out_metrics_are_weighted_means():
    table, x = FRAME.assign(y=Y > 0), np.array([1, 0.2, -1])
    first, second, truth, fits = table[:60], table[60:], Y[60:] > 0, X[60:] @ x
    bare, read = first.drop(columns="w"), em.read_dataset(second, sample_weight="w")
    for data, weight, test, weights in [
        (first, "w", second, W[60:]),
        (bare, W[:60], read, W[60:]),
        (bare, W[:60], second.drop(columns="w"), None),
        (first, "w", (X[60:], truth), None),
    ]:
        problem = problems.logistic(AGENTS, data=data, sample_weight=weight, test=test)
        loss = metrics.log_loss(truth, 1 / (1 + np.exp(-fits)), sample_weight=weights)
        accuracy = metrics.accuracy_score(truth, fits > 0, sample_weight=weights)
        close([score(x) for score in problem._metrics.values()], [loss, accuracy])
        assert ("count equally" in str(problem.notes)) == (weights is None)


def test_a_share_is_held_out_with_its_weights():
    problem = problems.lasso(AGENTS, data=(np.eye(ROWS), Y), test=0.3, sample_weight=W + 1)
    slopes = pooled(problem).smooth.gradient(np.zeros(ROWS))
    held = abs(slopes) < 1e-12
    close(slopes[~held], -((W + 1) * Y)[~held])
    mean = np.average(Y[held] ** 2 / 2, weights=W[held] + 1)
    close(problem._metrics["test_loss"](np.zeros(ROWS)), mean)


@pytest.mark.parametrize("weight", ['"w"', "4", str(W.tolist())], ids=["name", "place", "list"])
def test_scenario_files_take_weights(weight, tmp_path):
    FRAME.to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "run.toml").write_text(
        'topology = { kind = "ring", agents = 4 }\n[problem]\nkind = "lq"\ndata = "rows.csv"\n'
        f'target = "y"\nexclude = ["w"]\nsample_weight = {weight}'
    )
    loss = pooled(em.load_scenario(tmp_path / "run.toml").problem).values(np.zeros((1, 3)))
    close(loss, W @ Y**2 / 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_weight": -W}, "row 0: sample_weight is -"),
        ({"sample_weight": np.r_[1, np.nan, W[2:]]}, "row 1: sample_weight is nan"),
        ({"sample_weight": ["heavy"] * ROWS}, "sample_weight is 'heavy'"),
        ({"sample_weight": 0 * W}, "0 for every row"),
        ({"sample_weight": W[1:]}, r"90 rows, not an array of shape \(89,\)"),
        ({"sample_weight": {0: 1.0}}, "a number for each"),
        ({"sample_weight": 0.5}, "a name or a position"),
        ({"sample_weight": "mass"}, "is not there"),
        ({"target": "w"}, "is the target"),
        ({"features": ["a", "w"]}, "no feature"),
        ({"data": None}, "Give data too"),
        ({"data": FRAME.assign(w=FRAME.w.mask(FRAME.index == 1))}, "no value in 'w'"),
        ({"test": FRAME.drop(columns="w")}, "'w' is not there"),
        ({"sample_weight": np.eye(ROWS)[0], "test": 0.2}, "0 for every (held-out|training) row"),
    ],
)
def test_bad_weights_are_refused(options, message):
    with pytest.raises(em.InputError, match=message):
        problems.lasso(AGENTS, **{"data": FRAME, "sample_weight": "w", **options})
