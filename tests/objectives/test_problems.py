import pickle

import numpy as np
import pandas as pd
import pyproximal
import pytest
from objectives.planting import pooled, relative, residual
from scipy import sparse, special
from sklearn import linear_model

from emulator import problems
from emulator.errors import InputError
from emulator.objectives import Objective, Problem, reference
from emulator.objectives.fingerprint import fingerprint
from emulator.prox import L1, GroupLasso
from emulator.readers import read_dataset
from emulator.smooth import Ridge

random = np.random.default_rng(0)
B = random.normal(size=(60, 4))
b = B @ [2, 0, -1, 0] + 5 + random.normal(size=60)
TWO = Objective(Ridge([1, 1]))


def optimum(problem):
    return reference(pooled(problem.objectives)).x


def targets_of(problem):
    return [objective.smooth.b for objective in problem.objectives]


def test_a_mapping_is_put_in_the_agents_order():
    other = Objective()
    assert Problem({"a": TWO, (0, 1): other}).ordered([(0, 1), "a"]) == (other, TWO)


def test_objectives_per_agent_are_made_only_on_demand():
    made = []
    problem = Problem.per_agent(lambda i: made.append(i) or TWO, 1000, dim=2)
    objectives = problem.ordered(range(1000))
    assert objectives[7] is objectives[7] is objectives[-1] is TWO
    assert made == [7, 7, 999] and len(problem) == 1000


def test_the_dimension_comes_from_whatever_knows_it():
    blind = [Objective(np.tanh)]
    assert Problem(blind).dim is None
    assert Problem([*blind, TWO]).dim == Problem.per_agent(lambda i: TWO, 3).dim == 2
    assert Problem(blind, optimum=[1, 2]).dim == Problem(blind, start=[[1, 2]]).dim == 2


def test_users_terms_may_state_their_constant():
    class Term:
        lipschitz, dim = 3, 2

        def gradient(self, x):
            return 3 * x

    assert (Objective(Term() + Ridge(2)).lipschitz, Objective(Term()).dim) == (5, 2)
    assert (Objective().lipschitz, Objective(Ridge() + np.tanh).lipschitz) == (0, None)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Objective(L1()), "nonsmooth="),
        (lambda: Objective(pyproximal.L1()), "nonsmooth="),
        (lambda: Objective(nonsmooth=Ridge()), "Give it as smooth="),
        (lambda: Objective(nonsmooth=L1), "is a class"),
        (lambda: Objective(nonsmooth=lambda x: x), r"\(x, tau\)"),
        (lambda: Objective(B), "no smooth term"),
        (lambda: Objective(Ridge([1, 1]), L1([1, 1, 1])), "one dimension"),
        (lambda: Objective(Ridge([1, 1]), GroupLasso(1, [[2]])), "only 2"),
        (lambda: Problem([]), "count of objectives"),
        (lambda: Problem(TWO), "a list"),
        (lambda: Problem([TWO, Ridge()]), "Agent 1 was given"),
        (lambda: Problem({"a": TWO, "b": Objective(Ridge([1]))}), "agent 'b' has 1"),
        (lambda: Problem([TWO], optimum=[1]), "optimum has 1"),
        (lambda: Problem([TWO], start=np.ones((2, 2))), "start has shape"),
        (lambda: Problem([TWO]).ordered("ab"), "1 objectives.*2 agents"),
        (lambda: Problem({"a": TWO}).ordered("b"), "no objective for 'b'.*'a'"),
        (lambda: Problem.per_agent(lambda i: None, 3), "Agent 0 was given None"),
        (lambda: problems.lasso(0), "agents"),
        (lambda: problems.lasso(penalty=-1), "penalty"),
        (lambda: problems.lasso(penalti=1), "Did you mean 'penalty'"),
        (lambda: problems.lasso(dim=10**6, rows=10**6), "limit"),
        (lambda: problems.lasso(standardize=True), "Give data"),
        (lambda: problems.lasso(deal="sorted"), "Give data"),
        (lambda: problems.lasso(data=(B, b), deal="sortd"), "'sorted'"),
        (lambda: problems.lasso(data=(B, b), dim=3), "4 columns"),
        (lambda: problems.lasso(data=(B, b), rows=3), "generated"),
        (lambda: problems.lasso(data=B.round(), by=0, deal="sorted"), "only one"),
        (lambda: problems.lq(q=1), "q must"),
        (lambda: problems.logistic(data=(B, b)), "two classes"),
        (lambda: problems.geometric_median(3, data=B), "60 points"),
        (lambda: problems.quadratic_program(dim=10**6), "limit"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    "name", sorted(set(problems.__all__) - {"average", "dispatch", "neural", "tracking"})
)
def test_generated_problems_follow_their_seed_and_pickle(name):
    def mark(problem):
        return fingerprint(problem.objectives, 5)

    make = getattr(problems, name)
    assert mark(pickle.loads(pickle.dumps(make(4, dim=5)))) == mark(make(4, dim=5))
    assert mark(make(4, dim=5, seed=1)) != mark(make(4, dim=5))
    assert fingerprint(make(9, dim=5).objectives[:4], 5) == mark(make(4, dim=5))


@pytest.mark.parametrize("make", [problems.lasso, problems.logistic])
@pytest.mark.parametrize("size", [(1, 4, 8), (5, 6, 4), (10, 64, 40), (1000, 16, 8)])
def test_generated_optima_are_sparse_and_not_zero(make, size):
    agents, dim, rows = size
    assert 0 < np.count_nonzero(optimum(make(agents, dim=dim, rows=rows))) <= dim * 0.75


@pytest.mark.parametrize(("agents", "dim"), [(1, 1), (1, 4), (2, 30), (10, 64), (300, 4)])
def test_the_quadratic_program_has_active_constraints(agents, dim):
    problem = problems.quadratic_program(agents, dim=dim)
    x = optimum(problem)
    excess = max(o.nonsmooth.a @ x - o.nonsmooth.b for o in problem.objectives)
    assert x.any() and abs(excess) < 1e-12


def test_the_median_starts_at_its_points():
    problem = problems.geometric_median(data=B)
    assert (problem.start == B).all() and (problem.objectives[7].nonsmooth.point == B[7]).all()


@pytest.mark.parametrize("deal", ["even", "sorted", "dirichlet"])
@pytest.mark.parametrize("agents", [1, 7, 100])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_every_row_is_dealt_once(deal, agents, kind):
    problem = problems.regression(agents, data=(kind(B), b), deal=deal)
    assert sorted(np.concatenate(targets_of(problem))) == sorted(b)
    assert sparse.issparse(problem.objectives[0].smooth.B) == (kind is sparse.csr_array)
    assert relative(optimum(problem), np.linalg.lstsq(B, b)[0]) < 1e-12
    assert ("with none" in problem.notes[-1]) == (min(map(len, targets_of(problem))) == 0)


def test_deals_differ_in_skew():
    labels = np.repeat([-1.0, 1.0], 30)

    def skew(**options):
        shares = targets_of(problems.logistic(6, data=(B, labels), **options))
        return sum(abs(share.sum()) for share in shares) / 60

    assert skew() == 0 and skew(deal="sorted") == 1
    assert (
        skew(deal="dirichlet", concentration=100) < 0.5 < skew(deal="dirichlet", concentration=0.2)
    )


def test_rows_are_dealt_by_a_column_in_whole_groups():
    frame = pd.DataFrame({"site": list("bbabcb"), "x": np.ones(6), "y": np.arange(6.0)})

    def shares(agents):
        return [s.tolist() for s in targets_of(problems.lasso(agents, data=frame, by="site"))]

    assert shares(4) == [[0, 1, 3, 5], [2], [4], []]
    assert shares(2) == [[0, 1, 3, 5], [2, 4]]


def test_the_elastic_net_with_a_free_intercept_matches_scikit_learn():
    problem = problems.regression(5, data=(B, b), penalty=3, ridge=1, intercept=True)
    model = linear_model.ElasticNet(20 / 60, l1_ratio=0.75, tol=1e-15).fit(B, b)
    assert relative(optimum(problem), [*model.coef_, model.intercept_]) < 1e-9


def test_unscaled_wine_matches_scikit_learn(shared):
    data = read_dataset(shared / "inputs/winequality-red.csv")
    model = linear_model.LassoLars(1 / 1599).fit(*data)
    found = optimum(problems.lasso(10, data=data, intercept=True))
    assert relative(found, [*model.coef_, model.intercept_]) < 1e-9


@pytest.mark.parametrize("penalty", [1, 2])
def test_a1a_matches_scikit_learn_unless_a_column_in_use_has_a_twin(shared, penalty):
    features, labels = read_dataset(shared / "inputs/a1a")
    model = linear_model.LogisticRegression(
        l1_ratio=1,
        C=0.1 / penalty,
        solver="liblinear",
        fit_intercept=False,
        tol=1e-9,
        random_state=0,
    )
    x = model.fit(features.toarray(), labels).coef_[0]
    whole = pooled(problems.logistic(10, data=(features, labels), penalty=penalty).objectives)
    columns = [column.tobytes() for column in features.toarray().T]
    has_twin = any(columns.count(columns[used]) > 1 for used in np.flatnonzero(x))
    found = reference(whole)
    assert has_twin == (penalty == 1) and residual(whole, x) < 1e-7
    assert "not unique" in found.note if has_twin else relative(found.x, x) < 1e-6


@pytest.mark.parametrize(
    ("make", "data", "options"),
    [
        (problems.lasso, "housing.data", {"penalty": 1 / 16}),
        (problems.lasso, "diabetes", {"penalty": 1 / 16}),
        (problems.logistic, "diabetes.arff", {"penalty": 1 / 16}),
        (problems.logistic, "breast_cancer", {"penalty": 1 / 16}),
        (problems.logistic, "a1a", {"penalty": 0, "ridge": 1 / 16}),
        (problems.logistic, "digits", {"penalty": 0, "ridge": 1 / 16, "positive": 3}),
    ],
)
def test_unscaled_data_has_a_reference_that_meets_the_optimality_conditions(
    request, make, data, options
):
    if data not in ("diabetes", "breast_cancer", "digits"):
        data = request.getfixturevalue("shared") / "inputs" / data
    x = optimum(make(16, data=data, intercept=True, **options))
    features, targets = read_dataset(data, intercept=True, positive=options.get("positive"))
    if make is problems.logistic:
        labels = np.where(targets == targets.max(), 1, -1)
        slopes = -labels * special.expit(-labels * (features @ x))
    else:
        slopes = features @ x - targets
    weight = np.append(np.ones(len(x) - 1), 0)
    l1, ridge = (0, weight) if "ridge" in options else (weight, 0)
    gradient = features.T @ slopes + ridge * x
    unmet = np.where(x == 0, np.maximum(abs(gradient) - l1, 0), gradient + l1 * np.sign(x))
    assert abs(unmet).max() < 1e-7
