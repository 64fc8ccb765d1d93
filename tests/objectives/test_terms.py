import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, sparse, special

from emulator.errors import InputError
from emulator.objectives.softmax import Centering
from emulator.prox import (
    L1,
    Ball,
    Box,
    Distance,
    ElasticNet,
    GroupLasso,
    Halfspace,
    Lq,
    NonNegative,
)
from emulator.smooth import Huber, LeastSquares, Logistic, Quadratic, Ridge, Softmax

random = np.random.default_rng(0)
B, b = random.normal(size=(7, 4)), random.normal(size=7)
c, w = random.normal(size=4), np.array([0.5, 0, 2, 1])
POINTS = 2 * random.normal(size=(4, 4))


def huber(errors, delta):
    return sum(e * e / 2 if abs(e) <= delta else delta * (abs(e) - delta / 2) for e in errors)


def cross_entropy(x):
    return -special.log_softmax(B[:, :2] @ x.reshape(2, 2), axis=1)[range(7), 1 * (b > 0)].sum()


SMOOTH = [
    (Softmax(B[:, :2], b > 0, 2), cross_entropy),
    (Softmax(sparse.csr_array(B[:, :2]), b > 0, 2), cross_entropy),
    (Softmax(B[:, :1], [3] * 7, 4), lambda x: -special.log_softmax(B[:, :1] * x, 1)[:, 3].sum()),
    (Softmax(B[:0, :2], [], 2), lambda x: 0.0),
    (Centering(np.array([0, 3.0]), 2), lambda x: 1.5 * (x[2] + x[3]) ** 2),
    (LeastSquares(B, b), lambda x: sum((B @ x - b) ** 2) / 2),
    (LeastSquares(sparse.coo_matrix(B), b[:, None]), lambda x: sum((B @ x - b) ** 2) / 2),
    (LeastSquares(B[:0], []), lambda x: 0.0),
    (Quadratic(B[:2].T @ B[:2], c), lambda x: sum((B[:2] @ x) ** 2) / 2 + c @ x),
    (Logistic(B, np.sign(b)), lambda x: sum(np.log(1 + np.exp(-np.sign(b) * (B @ x))))),
    (Huber(B, b, 0.8), lambda x: huber(B @ x - b, 0.8)),
    (Ridge(w), lambda x: w @ x**2 / 2),
    (sum([Huber(B, b), Ridge(3), Ridge(w)]), lambda x: huber(B @ x - b, 1) + (w + 3) @ x**2 / 2),
]


@pytest.mark.parametrize(("term", "definition"), SMOOTH, ids=lambda item: type(item).__name__)
def test_smooth_terms_match_their_definitions(term, definition):
    term = pickle.loads(pickle.dumps(term))
    for x in POINTS:
        assert term(x) == pytest.approx(definition(x))
        np.testing.assert_allclose(
            term.gradient(x), optimize.approx_fprime(x, definition), atol=2e-5
        )
        change = np.linalg.norm(term.gradient(x) - term.gradient(x / 2))
        assert change <= term.lipschitz * np.linalg.norm(x / 2)


@pytest.mark.parametrize(
    "term", [part for term, _ in SMOOTH for part in term._parts], ids=lambda t: type(t).__name__
)
def test_curvature_is_the_gradients_derivative_and_its_bound_holds_everywhere(term):
    bound = term._curvature(POINTS[0], 1.0).times(np.eye(4))
    for x in POINTS:
        hessian = optimize.approx_fprime(x, term.gradient)
        damping = 0 if "Huber" in repr(term) else 0.25  # whose damping also softens its edge
        diagonal, times = term._curvature(x, damping)
        expected = (1 - damping) * hessian + damping * bound
        np.testing.assert_allclose(times(POINTS), POINTS @ expected, atol=1e-4)
        np.testing.assert_allclose(times(c), c @ expected, atol=1e-4)
        np.testing.assert_allclose(diagonal, expected.diagonal(), atol=1e-4)
        assert np.linalg.eigvalsh(bound - hessian)[0] > -1e-4
        if isinstance(term, Softmax):
            np.testing.assert_allclose(term._hessian(x), hessian, atol=1e-4)


@pytest.mark.parametrize("shape", [(5, 3), (3, 5), (1, 1), (310, 320)])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_lipschitz_constants_are_tight(shape, kind):
    matrix, ones = np.random.default_rng(1).normal(size=shape), np.ones(shape[0])
    exact = np.linalg.norm(matrix, 2) ** 2
    assert LeastSquares(kind(matrix), ones).lipschitz == pytest.approx(exact)
    assert Logistic(kind(matrix), ones).lipschitz == pytest.approx(exact / 4)
    assert Quadratic(kind(matrix.T @ matrix)).lipschitz == pytest.approx(exact)


def test_the_logistic_loss_does_not_overflow():
    term = Logistic([[1.0], [1.0]], [1, -1])
    with np.errstate(over="raise"):
        assert term([1e6]) == 1e6
        assert term.gradient([1e6]) == 1


CONVEX = [
    (L1(w), lambda u: w @ cp.abs(u)),
    (ElasticNet(0.5, w), lambda u: 0.5 * cp.norm1(u) + w @ u**2 / 2),
    (Distance(c, weight=3), lambda u: 3 * cp.norm(u - c)),
    (GroupLasso([1, 3], [[3, 0], [1]]), lambda u: cp.norm(u[[3, 0]]) + 3 * cp.abs(u[1])),
    (Halfspace(c, 0.5), lambda u: cp.transforms.indicator([c @ u <= 0.5])),
    (Box(-w, 1), lambda u: cp.transforms.indicator([u >= -w, u <= 1])),
    (NonNegative(), lambda u: cp.transforms.indicator([u >= 0])),
    (Ball(3.5, c), lambda u: cp.transforms.indicator([cp.norm(u - c) <= 3.5])),
]


@pytest.mark.parametrize(("term", "definition"), CONVEX, ids=lambda item: type(item).__name__)
def test_each_prox_solves_its_defining_problem(term, definition):
    term, u = pickle.loads(pickle.dumps(term)), cp.Variable(4)
    for x in POINTS:
        best = cp.Problem(cp.Minimize(0.9 * definition(u) + cp.sum_squares(u - x) / 2))
        best.solve(cp.CLARABEL)
        found = term.prox(x, 0.9)
        np.testing.assert_allclose(found, u.value, atol=3e-4)
        assert 0.9 * term(found) + sum((found - x) ** 2) / 2 == pytest.approx(best.value, abs=1e-6)


@pytest.mark.parametrize("q", [0, 0.01, 0.3, 1 / 2, 2 / 3, 0.9, 0.999])
@pytest.mark.parametrize("tau", [1e-30, 1e-4, 0.7, 50])
def test_the_lq_prox_is_the_global_minimizer_to_the_last_digits(q, tau):
    x = np.linspace(-4, 4, 160) * tau ** (1 / (2 - q))
    found = Lq(1, q).prox(x, tau)

    def cost(u):
        return tau * np.where(u == 0, 0, np.abs(u) ** q) + (u - x) ** 2 / 2

    grid = np.linspace(0, 1, 2001)[:, None] * x
    assert (cost(found) <= cost(grid).min(axis=0) * (1 + 1e-14)).all()
    kept = found != 0
    assert 0 < kept.sum() < len(x)
    pull = tau * q * np.sign(found[kept]) * np.abs(found[kept]) ** (q - 1)
    np.testing.assert_allclose(found[kept] + pull, x[kept], rtol=1e-14)


@pytest.mark.parametrize("q", [0, 0.3, 1 / 2, 2 / 3])
def test_lq_leaves_unweighted_coordinates_alone(q):
    term = Lq([0, 0, 1, 1], q)
    np.testing.assert_allclose(term.prox([0, 1e-9, 0, 1e200], 1), [0, 1e-9, 0, 1e200], rtol=2e-15)
    assert term([5, 5, 0, 8]) == pytest.approx(8**q)


@pytest.mark.parametrize("term", [term for term, _ in CONVEX] + [Lq(1, 0), Lq(1, 0.5)], ids=repr)
def test_no_prox_hides_divergence(term):
    assert np.isnan(term.prox(np.full(4, np.nan), 1)).all()


def test_terms_are_frozen_copies():
    given = B.copy()
    term = LeastSquares(given, b)
    given[:] = 0
    assert (term.B == B).all()
    for frozen in (term, pickle.loads(pickle.dumps(term))):
        with pytest.raises(ValueError, match="read-only"):
            frozen.B[0] = 1
    with pytest.raises(AttributeError):
        term.b = b


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LeastSquares(B, b[:3]), "Give 7 numbers"),
        (lambda: LeastSquares(b, b), "Give a matrix"),
        (lambda: LeastSquares([[1, 2], [3]], [1, 2]), "rows of one length"),
        (lambda: LeastSquares([[1, np.nan]], [1]), r"nan at \[0, 1\]"),
        (lambda: LeastSquares(sparse.csr_array([[np.inf]]), [1]), "holds inf"),
        (lambda: LeastSquares([["1"]], [1]), "real numbers"),
        (lambda: LeastSquares(B * 1j, b), "real numbers"),
        (lambda: LeastSquares(np.broadcast_to(1.0, (10**6, 10**6)), b), "limit"),
        (lambda: LeastSquares(np.ma.masked_less(B, 0), b), "masked"),
        (lambda: Logistic(B, b > 0), "−1 or"),
        (lambda: Huber(B, b, 0), "delta"),
        (lambda: Quadratic(B), "square"),
        (lambda: Quadratic([[1, 1], [0, 1]]), "not symmetric"),
        (lambda: Quadratic([[1, 2], [2, 1]]), "eigenvalue -1"),
        (lambda: Ridge(w) + Ridge([1, 2]), "one dimension"),
        (lambda: Ridge() + L1(), "nonsmooth="),
        (lambda: Ridge(w).gradient([1, 2]), r"takes \(4,\)"),
        (lambda: L1() + Box(), "do not add"),
        (lambda: L1(-1), "at least 0"),
        (lambda: L1([1, -1]), "at least 0"),
        (lambda: L1(None), "real numbers"),
        (lambda: L1().prox(c, 0), "tau"),
        (lambda: Lq(1, 1), "below 1"),
        (lambda: Halfspace([0, 0], 1), "no half-space"),
        (lambda: Box(1, 0), "empty"),
        (lambda: Box([0, 0], [1, 1, 1]), "must agree"),
        (lambda: Ball(c, 1), "radius"),
        (lambda: Distance(3), "vector"),
        (lambda: GroupLasso(1, [0, 0, 1]), "each group's coordinates"),
        (lambda: GroupLasso(1, [[0, 1], [1]]), "listed twice"),
        (lambda: GroupLasso([1, 2], [[0]]), "must agree"),
        (lambda: GroupLasso(1, [[4]]).prox(c, 1), "only 4"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()
