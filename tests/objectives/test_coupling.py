"""Shared resources as a problem over their prices, against CVXPY."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from emulator import InputError, Objective, prox, smooth
from emulator.objectives.central.pooled import pool
from emulator.objectives.central.reference import reference
from emulator.objectives.coupling import Coupling
from emulator.objectives.fingerprint import fingerprint
from emulator.objectives.local import bind, stack
from emulator.objectives.piecewise import Piecewise

RNG = np.random.default_rng(0)
B, b, h = RNG.normal(size=(5, 3)), RNG.normal(size=5), RNG.normal(size=3)
SIGNS, ZERO, BOX = np.sign(b), np.zeros((3, 3)), prox.Box(-1, 2)
LINEAR, STEEP = smooth.Quadratic(ZERO, h), smooth.Quadratic(np.diag([1, 2, 0.5]), h)
KINKED = Piecewise(0, np.c_[h, h + 1], [-1, 0], [0.5, 1.5], 7.0)


def boxed(cost):
    return lambda x: (cost(x), [x >= -1, x <= 2])


def free(cost):
    return lambda x: (cost(x), [])


def steep(x):
    return [0.5, 1, 0.25] @ x**2 + h @ x


def squares(x, rows=5):
    return cp.sum_squares(B[:rows] @ x - b[:rows]) / 2


# By name: whether its dual is smooth, the cost, and the same in CVXPY.
COSTS = {
    "diagonal in a box": (True, Objective(STEEP, BOX), boxed(steep)),
    "diagonal with l1": (True, Objective(STEEP, prox.L1()), free(lambda x: steep(x) + cp.norm1(x))),
    "elastic net": (
        True,
        Objective(nonsmooth=prox.ElasticNet(0.3, 2)),
        free(lambda x: 0.3 * cp.norm1(x) + cp.sum_squares(x)),
    ),
    "least squares": (True, Objective(smooth.LeastSquares(B, b)), free(squares)),
    "least squares in a box": (True, Objective(smooth.LeastSquares(B, b), BOX), boxed(squares)),
    "logistic with a ridge": (
        True,
        Objective(smooth.Logistic(B, SIGNS) + smooth.Ridge(0.5)),
        free(lambda x: cp.sum(cp.logistic(-(SIGNS[:, None] * B) @ x)) + cp.sum_squares(x) / 4),
    ),
    "linear in a box": (False, Objective(LINEAR, BOX), boxed(lambda x: h @ x)),
    "l1": (False, Objective(nonsmooth=prox.L1([1, 2, 3])), free(lambda x: [1, 2, 3] @ cp.abs(x))),
    "piecewise linear": (
        False,
        Objective(nonsmooth=KINKED),
        boxed(lambda x: h @ x + cp.sum(cp.pos(x - 0.5)) + 7),
    ),
    "few rows in a box": (
        False,
        Objective(smooth.LeastSquares(B[:2], b[:2]), BOX),
        boxed(lambda x: squares(x, 2)),
    ),
    "linear in a ball": (
        False,
        Objective(LINEAR, prox.Ball(2)),
        lambda x: (h @ x, [cp.norm(x) <= 2]),
    ),
    "a user's own": (
        False,
        Objective(STEEP.gradient, lambda x, tau: x.clip(-1, 2)),
        boxed(steep),
    ),
}


def solved(cost, constraints):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return problem.value


def coupled(costs, uses, total, at_most=False):
    return Coupling.of(costs, uses, total, at_most, "abcdefgh"[: len(costs)])


def optimum(coupling):
    return reference(pool(coupling.duals, coupling.dim, range(len(coupling.duals))))


def unit(slope, most=5.0, curvature=0.0):
    return Objective(smooth.Quadratic([[curvature]], [slope]), prox.Box(0, most))


SETTINGS = [(name, 1, False) for name in COSTS]
SETTINGS += [(name, 1, True) for name in ("linear in a box", "l1", "piecewise linear")]
SETTINGS += [(name, 2, True) for name in COSTS if name != "piecewise linear"]


@pytest.mark.parametrize(("name", "rows", "at_most"), SETTINGS)
def test_an_agent_answers_a_price_as_cvxpy_does(name, rows, at_most):
    is_smooth, cost, model = COSTS[name]
    rng = np.random.default_rng(rows)
    U, total, point = rng.normal(size=(rows, 3)), rng.random(rows) / 4, rng.normal(size=rows) - 1
    coupling, x, tau = coupled([cost], [U], total, at_most), cp.Variable(3), 0.7
    (dual,), (f, limits) = coupling.duals, model(x)
    assert coupling.needs_prox_calls != is_smooth
    if is_smooth:
        point = np.minimum(point, 0) if at_most else point
        assert dual(point) == pytest.approx(-solved(f - point @ (U @ x - total), limits))
        assert bind(dual).gradient(point) == pytest.approx(U @ x.value - total, abs=1e-5)
        change = bind(dual).gradient(point + 0.1) - bind(dual).gradient(point)
        assert np.linalg.norm(change) <= dual.lipschitz * 0.1 * rows**0.5 * (1 + 1e-9)
    else:
        price = point - tau * (U @ x - total)
        price = -cp.neg(price) if at_most else price
        solved(f + cp.sum_squares(-price) / (2 * tau), limits)
        assert bind(dual).prox(point, tau) == pytest.approx(price.value, abs=1e-5)
    arguments = point[None], point[None], np.array([tau])
    seen = B[:2] if name == "few rows in a box" else np.eye(3)  # as x is not unique there
    assert seen @ coupling.decisions(*arguments)[0] == pytest.approx(seen @ x.value, abs=1e-4)
    violation, _, value = coupling.outcomes(*(argument[None] for argument in arguments))
    excess = np.maximum(U @ x.value - total, 0 if at_most else -np.inf)
    assert violation[0] == pytest.approx(np.linalg.norm(excess), abs=1e-4)
    assert name == "a user's own" or value[0] == pytest.approx(f.value, abs=1e-4)
    lost = np.full((1, rows), np.inf)
    assert np.isnan(coupling.decisions(lost, lost, np.ones(1))[0]).all()
    assert np.isfinite(coupling.decisions(*arguments[:2], np.array([np.nan]))[0]).all()


@pytest.mark.parametrize(
    ("names", "rows", "at_most"),
    [
        (["diagonal in a box", "linear in a box", "piecewise linear", "least squares"], 1, False),
        (["diagonal with l1", "linear in a box", "l1"], 1, True),
        (["diagonal in a box", "elastic net", "least squares"], 3, True),
        (["diagonal in a box", "least squares in a box"], 2, False),
    ],
)
def test_the_reference_price_is_the_marginal_cost_of_the_total(names, rows, at_most):
    uses, total = np.random.default_rng(1).normal(size=(len(names), rows, 3)), np.full(rows, -2.0)
    xs = [cp.Variable(3) for _ in names]
    models = [COSTS[name][2](x) for name, x in zip(names, xs, strict=True)]
    used = sum(U @ x for U, x in zip(uses, xs, strict=True))
    balance = used <= total if at_most else used == total
    least = solved(sum(f for f, _ in models), [balance, *(c for _, cs in models for c in cs)])
    coupling = coupled([COSTS[name][1] for name in names], uses, total, at_most)
    price = optimum(coupling).x
    assert price == pytest.approx(-balance.dual_value, abs=1e-5)
    assert -sum(dual(price) for dual in coupling.duals) == pytest.approx(least)


def test_the_marginal_unit_sets_the_price_unless_it_is_full():
    assert optimum(coupled([unit(1), unit(3)], [1, 1], 7)).x == pytest.approx([3], rel=1e-10)
    assert "not unique" in optimum(coupled([unit(1), unit(3)], [1, 1], 5)).note


def test_batches_rounds_and_copies_change_no_bit():
    rng = np.random.default_rng(2)
    names = ["diagonal in a box", "least squares", "linear in a box", "piecewise linear"] * 2
    coupling = coupled([COSTS[name][1] for name in names], rng.normal(size=(8, 3)), 1.0)
    prices, taus = rng.normal(size=(5, 8, 1)), rng.random((5, 8))
    whole = np.array(coupling.outcomes(prices, prices, taus))
    copy = pickle.loads(pickle.dumps((coupling, coupling.duals)))[0]
    assert np.array_equal(copy.outcomes(prices[3:4], prices[3:4], taus[3:4]), whole[:, 3:4])
    batch, alone = stack(coupling.duals, names), list(map(bind, copy.duals))
    assert not batch.looped
    for one, price, tau, gradient, moved in zip(
        alone,
        prices[0],
        taus[0],
        batch.gradient(prices[0]),
        batch.prox(prices[0], taus[0, :, None]),
        strict=True,
    ):
        assert (one.gradient(price), one.prox(price, tau)) == (gradient, moved)


def test_an_iterative_term_pickles_after_use():
    (dual,) = coupled([COSTS["logistic with a ridge"][1]], [1], 1).duals
    value = dual([0.5])
    assert pickle.loads(pickle.dumps(dual))([0.5]) == value


def test_the_others_make_up_for_an_agent_that_leaves():
    coupling = coupled([unit(0, 9, 1), unit(0, 9, 2), unit(0, 9, 4)], [1, 1, 1], 10)
    assert optimum(coupling.among([2, 0])).x == pytest.approx([10 / (1 / 4 + 1)])
    assert optimum(coupling.among([2, 1], {2: unit(0, 9, 2)})).x == pytest.approx([10])
    with pytest.raises(InputError, match="at most 9"):
        coupling.among([1])


def test_a_changed_total_changes_the_fingerprint():
    assert len({fingerprint(coupled([unit(20)], [1], t).duals, 1) for t in (3, 3, 3.01)}) == 2


def test_a_changed_cost_changes_the_fingerprint():
    assert len({fingerprint(coupled([unit(c)], [1], 3).duals, 1) for c in (20, 20, 21)}) == 2


@pytest.mark.parametrize(
    ("use", "total", "dim", "shape"),
    [
        (2, 1, 3, (1, 3)),
        (2, [1, 1], None, (2, 2)),
        ([1, 2], 1, None, (1, 2)),
        ([1, 2], [1, 2], 1, (2, 1)),
        (sparse.eye_array(2), [1, 2], 2, (2, 2)),
        ([], [0, 0], None, (2, 0)),
    ],
)
def test_uses_may_be_brief(use, total, dim, shape):
    cost = Objective(smooth.Ridge(np.ones(dim) if dim else 1.0))
    prices = np.ones((1, shape[0]))
    assert len(coupled([cost], [use], total).decisions(prices, prices, np.ones(1))[0]) == shape[1]


HALF = Objective(smooth.Ridge(), prox.Halfspace([1, 1], 1))
ENDLESS = [Objective(smooth.Quadratic([[0]], [slope])) for slope in (1, 2)]


@pytest.mark.parametrize(
    ("costs", "uses", "total", "at_most", "message"),
    [
        ([unit(1)] * 2, [1, 1], 11, False, "11 cannot be met.*at most 10"),
        ([unit(1)] * 2, [1, 1], -1, True, "cannot be met.*at least 0"),
        ([unit(1)], [[1, 1]], [1, 2], False, "cannot be met"),
        ([HALF], [1], 2, False, "cannot be met"),
        (ENDLESS, [1, 1], 0, False, "without bound"),
        ([unit(1)] * 2, [1, [1, 1]], 1, False, r"agent 'b' has shape \(2,\)"),
        ([unit(1)], [np.nan], 1, False, "agent 'a' holds nan"),
        ([unit(1)], [1], [[1, 2], [3, 4]], False, "total has shape"),
        ([Objective(lambda x: -x)], [1], 1, False, "agent 'a' is not convex"),
        ([Objective(smooth.Ridge(), prox.Lq(1, 0.5))], [1], 1, False, "not convex"),
    ],
)
def test_bad_input_is_refused(costs, uses, total, at_most, message):
    with pytest.raises(InputError, match=message):
        coupled(costs, uses, total, at_most)
