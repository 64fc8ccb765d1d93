"""Softmax regression, held-out rows and chosen condition numbers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import run, small
from objectives.planting import pooled, relative
from scipy import sparse
from sklearn import datasets, linear_model, metrics, preprocessing

from emulator import problems, read_dataset
from emulator.algorithms import PGExtraPush
from emulator.errors import InputError
from emulator.objectives import bind, reference, stack
from emulator.objectives.fingerprint import fingerprint
from emulator.smooth import Softmax

X, y = datasets.load_wine(return_X_y=True)
EVEN, ODD = (X[::2], y[::2]), (X[1::2], y[1::2])


def optimum(problem):
    return reference(pooled(problem.objectives)).x


def loss_of(objective):
    return objective.smooth._parts[0]


def training_rows(problem):
    return np.vstack([loss_of(objective).B for objective in problem.objectives])


def held_out(problem):
    term = problem._metrics["test_loss"].__self__._term
    return term.B.toarray() if sparse.issparse(term.B) else term.B, term.b


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_softmax_on_unscaled_data_matches_scikit_learn(kind):
    data = kind(EVEN[0]), np.array(["a", "b", "c"])[EVEN[1]]
    test = kind(ODD[0]), np.array(["a", "b", "c"])[ODD[1]]
    problem = problems.softmax(4, data=data, test=test, intercept=True, ridge=0.25, deal="sorted")
    model = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-13).fit(*EVEN)
    x, problem = optimum(problem), pickle.loads(pickle.dumps(problem))
    assert relative(x, np.vstack([model.coef_.T, model.intercept_]).ravel()) < 1e-7
    assert problem._metrics["test_accuracy"](x) == model.score(*ODD)
    expected = metrics.log_loss(ODD[1], model.predict_proba(ODD[0]))
    assert problem._metrics["test_loss"](x) == pytest.approx(expected)


def test_softmax_with_no_penalty_has_the_centered_optimum_unless_classes_separate():
    x = optimum(problems.softmax(3, data=(X[:, :2], y), ridge=0, intercept=True)).reshape(3, 3)
    model = linear_model.LogisticRegression(C=np.inf, solver="newton-cg", tol=1e-13)
    assert relative(x[:2].ravel(), model.fit(X[:, :2], y).coef_.T.ravel()) < 1e-7
    assert np.abs(x.sum(axis=1)).max() < 1e-10
    apart = problems.softmax(2, data=(np.eye(3), [0, 1, 2]), ridge=0)
    assert "separated" in reference(pooled(apart.objectives)).note


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_softmax_is_the_same_for_one_agent_and_for_all(kind):
    options = {"deal": "dirichlet", "concentration": 0.05, "intercept": True}
    objectives = list(problems.softmax(9, data=(kind(X), y), **options).objectives)
    x = np.random.default_rng(0).normal(size=(9, 42)) / 100
    expected = [o.smooth.gradient(point) for o, point in zip(objectives, x, strict=True)]
    alone = [bind(o).gradient(point) for o, point in zip(objectives, x, strict=True)]
    np.testing.assert_allclose(alone, expected, atol=1e-9)
    np.testing.assert_allclose(stack(objectives, range(9)).gradient(x), expected, atol=1e-9)


def test_a_run_on_digits_comes_within_a_point_of_scikit_learn():
    features, digits = datasets.load_digits(return_X_y=True)
    data, test = (features[:1400] / 16, digits[:1400]), (features[1400:] / 16, digits[1400:])
    problem = problems.softmax(6, data=data, test=test, intercept=True, ridge=1 / 6)
    method = PGExtraPush(0.004, theta=0.75)
    trace = run(small(problem=problem, algorithm=method, rounds=500), "batched")
    expected = linear_model.LogisticRegression(solver="newton-cg").fit(*data).score(*test)
    assert trace.last["test_accuracy"] == pytest.approx(expected, abs=0.01)
    assert trace.metrics.test_loss[0] == pytest.approx(np.log(10))


def test_a_share_is_held_out_by_class_and_scaled_as_the_training_rows_are():
    plain = problems.softmax(1, data=(X, y), test=0.25)
    (held, labels), kept = held_out(plain), training_rows(plain)
    assert sorted(map(tuple, [*held, *kept])) == sorted(map(tuple, X))
    assert np.abs(np.bincount(labels.astype(int)) - np.bincount(y) / 4).max() <= 1
    scaled = problems.softmax(1, data=(X, y), test=0.25, standardize=True, intercept=True)
    expected = preprocessing.StandardScaler().fit(kept).transform(held)
    np.testing.assert_allclose(held_out(scaled)[0], np.c_[expected, np.ones(len(held))])
    assert (held_out(problems.softmax(1, data=(X, y), test=0.25, seed=1))[0] != held).any()


def test_a_second_table_gets_the_columns_means_and_classes_of_the_first():
    data = pd.DataFrame({"x": [1, 3, None], "c": list("rgb"), "y": ["no", "yes", "no"]})
    test = pd.DataFrame({"c": list("rzg"), "x": [None, 50, 70], "y": ["yes"] * 3})
    problem = problems.logistic(1, data=data, test=test, missing="mean", text="one-hot")
    features, labels = held_out(problem)
    assert features.tolist() == [[2, 0, 0, 1], [50, 0, 0, 0], [70, 0, 1, 0]]
    assert labels.tolist() == [1, 1, 1] and any("'c=z'" in note for note in problem.notes)


def test_gaps_in_the_training_rows_are_filled_without_the_held_out_ones():
    frame = pd.DataFrame({"x": [*2.0 ** np.arange(10), *[None] * 10], "y": np.arange(20.0)})
    term = loss_of(problems.lasso(1, data=frame, test=0.4, missing="mean").objectives[0])
    assert term.B[term.b >= 10] == pytest.approx(term.B[term.b < 10].mean())


def test_a_second_libsvm_file_may_use_other_indices(tmp_path):
    (tmp_path / "train").write_text("1 0:1 2:3\n-1 1:2\n")
    (tmp_path / "test").write_text("1 1:5 4:9\n")
    problem = problems.logistic(1, data=tmp_path / "train", test=tmp_path / "test")
    assert held_out(problem)[0].tolist() == [[0, 5, 0]]


def test_an_intercept_that_came_with_the_data_is_given_to_the_test_rows():
    problem = problems.lasso(2, data=read_dataset(EVEN, intercept=True), test=ODD)
    x = optimum(problem)
    expected = np.mean((ODD[0] @ x[:-1] + x[-1] - ODD[1]) ** 2) / 2
    assert list(problem._metrics) == ["test_loss"]
    assert problem._metrics["test_loss"](x) == pytest.approx(expected)


FITTED = [problems.lasso, problems.lq, problems.regression, problems.logistic, problems.softmax]


@pytest.mark.parametrize("make", FITTED)
def test_generated_test_rows_are_further_ones(make):
    problem = make(4, dim=5, rows=10, test=0.2)
    assert (training_rows(problem) == training_rows(make(4, dim=5, rows=10))).all()
    assert len(held_out(problem)[1]) == 10
    assert not np.isin(held_out(problem)[0], training_rows(problem)).any()


@pytest.mark.parametrize("condition", [1, 1e3, 1e8])
def test_the_condition_number_is_as_chosen(condition):
    for make in FITTED:
        rows = training_rows(make(5, dim=12, rows=3, condition=condition))
        assert np.linalg.cond(rows) ** 2 == pytest.approx(condition)
    objectives = problems.quadratic_program(5, dim=12, condition=condition).objectives
    assert np.linalg.cond(sum(o.smooth.Q for o in objectives)) == pytest.approx(condition)


def test_generated_data_is_that_of_the_first_release():
    objectives = problems.logistic(3, dim=30, rows=9, ridge=1).objectives
    assert fingerprint(objectives, 30)[:8] == "ddc79d6d"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Softmax(X, y, 2), "from 0 to 1"),
        (lambda: problems.softmax(data=(X, X[:, 0])), "problems.regression"),
        (lambda: problems.softmax(data=(X, 0 * y)), "two or more"),
        (lambda: problems.softmax(data=(X, y), classes=4), "data has 3"),
        (lambda: problems.softmax(dim=10**4, classes=10**4), "limit"),
        (lambda: problems.softmax(data=EVEN, test=(ODD[0], ODD[1] + 1)), "lack: 3"),
        (lambda: problems.logistic(data=(X, y > 0), test=(X, -1.0 * y)), "lack: -2"),
        (lambda: problems.lasso(data=EVEN, test=(X[:, :3], y)), "3 features"),
        (lambda: problems.lasso(data=EVEN, test=1), "below 1"),
        (lambda: problems.lasso(data=EVEN, test=True), "finite number"),
        (lambda: problems.lasso(data=EVEN, test=0.001), "at least one"),
        (lambda: problems.lasso(test=ODD), "Give data too"),
        (lambda: problems.lasso(test=1 - 1e-12), "limit"),
        (lambda: problems.lasso(data=EVEN, condition=10), "generated"),
        (lambda: problems.lasso(condition=0.5), "at least 1"),
        (lambda: problems.lasso(2, rows=3, condition=10), "6 rows"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("test", [None, 0.2])
def test_a_problem_names_its_coefficients(test):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"colour": rng.choice(["red", "white"], 40), "acid": rng.normal(size=40)})
    frame["score"] = 2 * frame["acid"] + np.where(frame["colour"] == "red", 5, -7)
    problem = problems.regression(6, data=frame, text="one-hot", ridge=0, test=test)
    optimum = run(small(problem=problem, rounds=0)).optimum
    named = dict(zip(problem.columns, optimum, strict=True))
    assert named == pytest.approx({"acid": 2, "colour=red": 5, "colour=white": -7})
