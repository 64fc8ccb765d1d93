import cvxpy as cp
import numpy as np
import pyproximal
import pytest
from objectives.planting import KINDS, planted, pooled, relative
from scipy import sparse

from emulator import problems
from emulator.errors import InputError
from emulator.objectives import Objective, reference
from emulator.objectives.central import hessian_sum
from emulator.prox import L1, Ball, Box, Distance, GroupLasso, Halfspace, Lq, NonNegative
from emulator.smooth import Huber, LeastSquares, Logistic, Quadratic, Ridge


def solve(objectives, dim=None):
    return reference(pooled(objectives, dim))


def median(points):
    return [Objective(nonsmooth=Distance(point)) for point in points]


def as_functions(objective):
    s, r = objective.smooth, objective.nonsmooth
    return Objective(s and s.gradient, r and r.prox)


def data(rows=30, dim=6, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=(rows, dim)), 3 * random.normal(size=rows)


@pytest.mark.parametrize("kinds", [*([kind] for kind in KINDS), KINDS], ids="+".join)
@pytest.mark.parametrize("spread", [0, 6])
def test_planted_optima_are_found(kinds, spread):
    for seed in range(6):
        objectives, exact = planted(seed, kinds, spread=spread)
        assert relative(solve(objectives).x, exact) < 1e-11


def test_constraints_that_meet_at_a_narrow_angle_do_not_stop_the_solver_early():
    objectives, exact = planted(1, dim=2)
    assert relative(solve(objectives).x, exact) < 1e-11


@pytest.mark.parametrize("seed", [55, 125, 146])
def test_a_ball_that_dwarfs_the_optimum_is_no_obstacle(seed):
    objectives, exact = planted(seed, dim=2, spread=4)
    assert relative(solve(objectives).x, exact) < 1e-11


def test_plain_functions_may_be_badly_scaled():
    objectives, exact = planted(0, spread=3)
    assert relative(solve(map(as_functions, objectives), len(exact)).x, exact) < 1e-10


@pytest.mark.parametrize("kind", KINDS)
def test_plain_functions_get_an_optimum_too(kind):
    objectives, exact = planted(11, [kind], agents=3)
    assert relative(solve(map(as_functions, objectives), len(exact)).x, exact) < 1e-10


@pytest.mark.parametrize("wrap", [lambda objective: objective, as_functions])
def test_conjugate_gradients_serve_where_hessians_are_not_formed(monkeypatch, wrap):
    monkeypatch.setattr(hessian_sum, "DENSE_DIM", 0)
    objectives, exact = planted(3, dim=10, agents=3)
    assert relative(solve(map(wrap, objectives), 10).x, exact) < 1e-10


def expression(term, x):
    match term:
        case LeastSquares():
            return cp.sum_squares(term.B @ x - term.b) / 2
        case Huber():
            return cp.sum(cp.huber(term.B @ x - term.b, term.delta)) / 2
        case Logistic():
            return cp.sum(cp.logistic(-cp.multiply(term.labels, term.B @ x)))
        case Quadratic():
            return cp.quad_form(x, cp.psd_wrap(term.Q)) / 2 + term.h @ x
        case L1():
            return term.weight * cp.norm1(x)
        case Distance():
            return cp.norm(x - term.point)
        case Halfspace():
            return cp.transforms.indicator([term.a @ x <= term.b])
        case None:
            return 0


@pytest.mark.parametrize(
    "problem",
    [
        problems.lasso(4, dim=20, rows=10),
        problems.lasso(2, dim=40, rows=10),
        problems.logistic(4, dim=20, rows=30),
        problems.regression(4, dim=8, rows=10, huber=0.02, penalty=0.01),
        problems.geometric_median(7, dim=5),
        problems.quadratic_program(4, dim=10),
        problems.quadratic_program(40, dim=3),
    ],
)
def test_optima_match_cvxpy(problem):
    x = cp.Variable(problem.dim)
    total = sum(expression(o.smooth, x) + expression(o.nonsmooth, x) for o in problem.objectives)
    tight = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    cp.Problem(cp.Minimize(total)).solve(cp.CLARABEL, **tight)
    assert relative(solve(problem.objectives).x, x.value) < 2e-5


def test_nearly_dependent_columns_keep_their_digits():
    random = np.random.default_rng(0)
    B = random.integers(-99, 99, (9000, 4)).astype(float)
    B[:, 3] = 2**10 * B[:, 0] + random.integers(-9, 9, 9000)
    exact = np.array([1024.0, -2, 3, 1])  # whole numbers, so that b is exact
    shares = [Objective(LeastSquares(rows, rows @ exact)) for rows in np.split(B, 9)]
    assert relative(solve(shares).x, exact) < 1e-10


def test_a_median_on_a_data_point_is_that_point():
    points = np.array([[0.1, 0.2], [5, 1], [-5, 2], [0, -7]])
    assert solve(median(points)).x.tolist() == [0.1, 0.2]
    assert solve(median([[1, 1], [2, 2], [7, 7]])).x.tolist() == [2, 2]
    assert solve(median([[1, 3], [1, 3], [7, 7]])).x.tolist() == [1, 3]


def test_a_median_far_from_zero_and_with_an_outlier():
    cross = np.array([[1, 0], [-2, 0], [0, 3], [0, -1e9]])
    assert relative(solve(median(cross + 1e6)).x, [1e6, 1e6]) < 1e-13


@pytest.mark.parametrize(
    "objectives",
    [
        [Objective(LeastSquares(*data()), L1(1e3))],
        [Objective(LeastSquares(*data()), pyproximal.L1(1e3))],
        [Objective(LeastSquares(*data()), GroupLasso(1e3, [range(6)]))],
        [Objective(LeastSquares(*data()), Ball(0))],
        [Objective(Quadratic(np.eye(2), [1, 1]), Halfspace([-1, -1], 0))],
        [Objective(Quadratic(np.eye(2)))],
        median([[np.cos(angle), np.sin(angle)] for angle in np.arange(3) * 2 * np.pi / 3]),
    ],
)
def test_an_optimum_of_zero_is_exactly_zero(objectives):
    x = solve(objectives).x
    assert x is not None and not x.any()


def test_a_linear_program_is_solved_at_its_vertex():
    cost = Objective(Quadratic(np.zeros((2, 2)), [-1, -1]), NonNegative())
    walls = [Objective(nonsmooth=Halfspace(a, b)) for a, b in [([1, 2], 4), ([3, 1], 6)]]
    assert relative(solve([cost, *walls]).x, [1.6, 1.2]) < 1e-12


B, b = data()
TWINS = np.column_stack([B, B[:, np.abs(B.T @ b).argmax()]])


@pytest.mark.parametrize(
    "objectives",
    [
        [Objective(LeastSquares(*data(rows=3)))],
        [Objective(LeastSquares(TWINS, b), L1(0.5))],
        [Objective(LeastSquares(TWINS, b), pyproximal.L1(0.5))],
        [Objective(LeastSquares(np.column_stack([B, 0 * b]), b))],
        [Objective(Huber([[1], [1]], [0, 10]))],
        [Objective(Quadratic(np.zeros((2, 2)), [1, 0]), Box(0, 1))],
        [Objective(Quadratic(np.diag([1, 0]), [1, 0]), Box([-5, 0], [5, 1]))],
        [Objective(nonsmooth=Ball(1, [3, 3]))],
        [Objective(LeastSquares(np.empty((0, 2)), []))],
        median([[0, 0], [1, 2]]),
        median([[1], [2], [3], [4]]),
    ],
)
def test_no_point_is_given_where_there_are_many(objectives):
    found = solve(objectives)
    assert found.x is None and "not unique" in found.note


def test_dependent_columns_outside_the_support_do_no_harm():
    weak = 1e-3 * B[:, :1]
    found = solve([Objective(LeastSquares(np.hstack([B, weak, weak]), b), L1(0.5))])
    assert relative(found.x, [*solve([Objective(LeastSquares(B, b), L1(0.5))]).x, 0, 0]) < 1e-12


@pytest.mark.parametrize(
    "objective",
    [
        Objective(LeastSquares(B, b), Lq(0.1, 0.5)),
        Objective(LeastSquares(B, b), pyproximal.L0(0.1)),
        Objective(LeastSquares(B, b), pyproximal.SCAD(0.1)),
        Objective(LeastSquares(B, b), pyproximal.L0Ball(2)),
        Objective(LeastSquares(B, b), lambda x, tau: np.where(x * x > tau, x, 0)),
        Objective(Ridge(np.ones(6)) + (lambda x: -3 * np.sin(x))),
    ],
)
def test_a_nonconvex_problem_has_no_reference(objective):
    assert "not convex." in solve([objective]).note


def test_separable_classes_are_named_as_the_cause():
    assert "separated" in solve([Objective(Logistic(B, np.sign(B[:, 0])))]).note


@pytest.mark.parametrize(
    "terms",
    [
        [Box(0, 1), Box(2, 3)],
        [Halfspace([1, 1], 0), Halfspace([-1, -1], -1e-3)],
        [Halfspace([1, 1], -1), NonNegative()],
        [Ball(1), Ball(1, [2, 2])],
        [Ball(1), pyproximal.Box(2, 3)],
    ],
)
@pytest.mark.parametrize("smooth", [None, Quadratic(np.eye(2), [1, -2])])
def test_clashing_constraints_are_refused(terms, smooth):
    with pytest.raises(InputError, match="No point meets"):
        solve([Objective(smooth, term) for term in terms], 2)


@pytest.mark.parametrize("term", [None, L1(0.5), NonNegative(), Halfspace([1, -1], 1)])
def test_an_unbounded_problem_is_refused(term):
    with pytest.raises(InputError, match="without bound"):
        solve([Objective(Quadratic(np.diag([1, 0]), [1, -1]), term)])


@pytest.mark.parametrize("seed", range(5))
def test_a_linear_program_with_too_few_constraints_is_refused(seed):
    normals, cost = data(rows=4, seed=seed)[0], Quadratic(np.zeros((6, 6)), np.ones(6))
    with pytest.raises(InputError, match="without bound"):
        solve([Objective(cost, Halfspace(a, 1)) for a in normals])


def test_a_distant_bound_is_not_taken_for_none():
    found = solve([Objective(Quadratic(np.diag([1, 0]), [1, -1]), Box(upper=1e9))])
    assert relative(found.x, [-1, 1e9]) < 1e-10


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (lambda: pyproximal.L1(2.0), L1(2.0)),
        (lambda: pyproximal.Box(-0.1, 0.2), Box(-0.1, 0.2)),
        (lambda: pyproximal.Euclidean(2.0), Distance(np.zeros(6), weight=2)),
        (lambda: pyproximal.EuclideanBall(np.ones(6), 1.0), Ball(1, np.ones(6))),
        (lambda: pyproximal.HalfSpace(np.ones(6), -3.0), Halfspace(np.ones(6), -3)),
    ],
)
def test_pyproximal_operators_give_the_optimum_of_their_twins(theirs, ours):
    losses = [LeastSquares(*data(seed=seed)) for seed in range(3)]
    found = solve([Objective(loss, theirs()) for loss in losses])
    assert relative(found.x, solve([Objective(loss, ours) for loss in losses]).x) < 1e-10


@pytest.mark.parametrize("operator", [pyproximal.Simplex(6, 1.0), pyproximal.L1Ball(6, 1.0)])
def test_operators_that_bisect_get_the_exact_optimum_and_a_note(operator):
    target = np.array([0.9, 0.6, 0.1, 0, 0.2, 0])
    found = solve([Objective(LeastSquares(np.eye(6), target), operator)])
    assert relative(found.x, [0.65, 0.35, 0, 0, 0, 0]) < 1e-10
    assert "xtol" in found.note and operator.xtol > 1e-9


def test_an_inexact_prox_gives_no_unverified_point():
    def rough(x, tau):
        return np.round(L1(2).prox(x, tau), 6)

    found = solve([Objective(LeastSquares(B, b), rough)])
    assert found.x is None and "inexact" in found.note


def test_a_term_that_is_not_defined_everywhere():
    found = solve([Objective(lambda x: np.where(x > 0, [2, 50] - 1 / x, np.nan))], 2)
    assert relative(found.x, [1 / 2, 1 / 50]) < 1e-10


def test_a_term_that_raises_leaves_the_report_to_the_run():
    def broken(x):
        raise KeyError("sensor")

    found = solve([Objective(Ridge()), Objective(broken)], 2)
    assert found.x is None and "KeyError" in found.note and "agent 1" in found.note


def test_work_is_bounded(monkeypatch):
    monkeypatch.setattr("emulator.objectives.central.reference._WORK", 1e5)
    assert "too long" in solve(planted(0)[0]).note


def test_wide_sparse_data_is_solved_without_a_square_matrix():
    random = np.random.default_rng(0)
    wide = sparse.random_array((200, 20_000), density=0.002, rng=random, format="csr")
    targets = random.normal(size=200)
    x = solve([Objective(LeastSquares(wide, targets) + Ridge(0.1), L1(0.5))]).x
    gradient = wide.T @ (wide @ x - targets) + 0.1 * x
    assert x.any() and np.abs(gradient[x == 0]).max() <= 0.5
    np.testing.assert_allclose(gradient[x != 0], -0.5 * np.sign(x[x != 0]), rtol=1e-11)
