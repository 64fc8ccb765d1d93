"""The prox of a whole objective, against CVXPY and against answers that are planted."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pyproximal
import pytest
from numpy.linalg import norm
from scipy import sparse
from sklearn.datasets import load_breast_cancer

import emulator as em
from emulator.objectives import Objective, minimizer
from emulator.objectives.minimizer import Minimizer
from emulator.prox import L1, Ball, Box, Distance, ElasticNet, GroupLasso, Halfspace, Lq
from emulator.smooth import Huber, LeastSquares, Logistic, Quadratic, Ridge, Softmax

DIM = 6
_rng = np.random.default_rng(0)
B, b, V = _rng.normal(size=(20, DIM)), _rng.normal(size=20), _rng.normal(size=DIM)
ZERO = np.zeros(DIM)

SMOOTH = {
    "none": None,
    "least squares": LeastSquares(B, b),
    "wide": LeastSquares(B[:3], b[:3]),
    "no rows": LeastSquares(B[:0], b[:0]),
    "quadratics": Quadratic(B.T @ B, V) + Ridge(np.arange(DIM)),
    "logistic": Logistic(sparse.csr_array(B), np.sign(b)) + Ridge(0.1),
    "huber": Huber(B, b, 0.3),
    "softmax": Softmax(B[:, :2], np.arange(20) % 3, 3),
    "function": lambda x: np.tanh(B @ x - b) @ B,
}
NONSMOOTH = {
    "none": None,
    "l1": L1(np.arange(DIM)),
    "elastic net": ElasticNet(1.0, 3.0),
    "box": Box(-0.1, 0.2),
    "ball": Ball(0.3, 0.1),
    "halfspace": Halfspace(np.ones(DIM), -1),
    "groups": GroupLasso([1.0, 20.0], [[0, 1, 2], [3, 4]]),
    "distance": Distance(np.ones(DIM)),
    "function": lambda x, tau: np.maximum(x - tau, 0),
    "pyproximal": pyproximal.Euclidean(2.0),
}


def planted(objective, z, tau):
    """A v and its answer x, from the optimality condition: z − x is a subgradient of r at x."""
    smooth, nonsmooth = objective._smooth, objective._nonsmooth
    x = nonsmooth.prox(z, 1.0) if nonsmooth else z
    return x + tau * (z - x + (smooth.gradient(x) if smooth else 0)), x


def assert_finds(objective, z, tau, within):
    v, answer = planted(objective, z, tau)
    minimize = Minimizer(objective, len(z))
    for guess in (0 * z, answer * (1 + 1e-5)):
        x, _ = minimize(v, tau, guess)
        assert norm(x - answer) <= within * max(norm(answer), 0.1)
    assert not minimize.fell_short


@pytest.mark.parametrize("smooth", SMOOTH)
def test_every_pair_of_terms_is_solved_to_round_off(smooth):
    for nonsmooth in NONSMOOTH.values():
        for tau in (1e-8, 1.0, 1e6):
            # Where s is flat, the rounding of v, which grows with tau, moves the answer.
            assert_finds(Objective(SMOOTH[smooth], nonsmooth), 2 * V, tau, 1e-12 + 1e-13 * tau)


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        (
            Objective(LeastSquares(B, b), L1(2.0)),
            lambda x: cp.sum_squares(B @ x - b) / 2 + 2 * cp.norm1(x),
        ),
        (
            Objective(Logistic(B, np.sign(b)), Distance(V)),
            lambda x: cp.sum(cp.logistic(cp.multiply(-np.sign(b), B @ x))) + cp.norm(x - V),
        ),
        (
            Objective(Huber(B, b, 0.3), ElasticNet(1.0, 2.0)),
            lambda x: cp.sum(cp.huber(B @ x - b, 0.3)) / 2 + cp.norm1(x) + cp.sum_squares(x),
        ),
    ],
)
def test_it_agrees_with_cvxpy(objective, value):
    x = cp.Variable(DIM)
    least = cp.Problem(cp.Minimize(value(x) + cp.sum_squares(x - V))).solve("CLARABEL")
    found, _ = Minimizer(objective, DIM)(V, 0.5, ZERO)
    assert objective(found) + norm(found - V) ** 2 == pytest.approx(least, rel=1e-7)
    assert found == pytest.approx(x.value, abs=1e-4)


def assert_solves_unscaled(X, y):
    X, y, dim = X[::8], y[::8].astype(float), X.shape[1]
    z = np.random.default_rng(0).normal(size=dim) / np.sqrt(1 + (X * X).mean(axis=0))
    logistic = Logistic(X, np.where(y > y.mean(), 1, -1))
    for smooth in (LeastSquares(X, y), logistic):
        for nonsmooth in (None, L1(0.02), Box(0.0)):
            for tau in (1e-8, 1.0, 1e6):
                assert_finds(Objective(smooth, nonsmooth), z, tau, 1e-10 if tau <= 1 else 1e-6)
    assert_finds(Objective(logistic.gradient, Ball(norm(z) / 2)), z, 1.0, 1e-10)


def test_columns_of_very_different_sizes():
    assert_solves_unscaled(*load_breast_cancer(return_X_y=True))


@pytest.mark.parametrize("name", ["housing.data", "heart_scale", "diabetes.arff", "a1a"])
def test_real_files(shared, name):
    assert_solves_unscaled(*em.read_dataset(shared / "inputs" / name))


def test_a_direct_solve_that_would_lose_digits_is_refined():
    X, y = (part[:100:8] for part in load_breast_cancer(return_X_y=True))
    v = np.random.default_rng(0).normal(size=30)
    left, sizes, right = np.linalg.svd(X, full_matrices=False)
    answer = v - (sizes / (sizes**2 + 1e-6) * ((X @ v - y) @ left)) @ right
    x, _ = Minimizer(Objective(LeastSquares(X, y)), 30)(v, 1e6, 0 * v)
    assert norm(x - answer) <= 1e-9 * norm(answer)


@pytest.mark.parametrize("nonsmooth", [None, L1(0.5), Ball(1.0)])
def test_wide_sparse_data_forms_no_square_matrix(nonsmooth):
    rng, dim = np.random.default_rng(0), 5000
    X = sparse.random_array((40, dim), density=0.002, rng=rng, format="csr")
    squares, z = LeastSquares(X, rng.normal(size=40)), rng.normal(size=dim)
    tracemalloc.start()
    try:
        for smooth in (squares, squares.gradient):
            assert_finds(Objective(smooth, nonsmooth), z, 1.0, 1e-12)
        assert tracemalloc.get_traced_memory()[1] < dim**2
    finally:
        tracemalloc.stop()


def test_many_columns_of_very_different_sizes():
    rng = np.random.default_rng(0)
    sizes = 10 ** rng.uniform(-2, 2, 600)
    X = sparse.random_array((3000, 600), density=0.01, rng=rng) @ sparse.diags_array(sizes)
    objective = Objective(LeastSquares(X, rng.normal(size=3000)), L1(0.1))
    assert_finds(objective, rng.normal(size=600) / sizes, 1e3, 1e-11)


@pytest.mark.parametrize("q", [0, 0.3, 0.5])
@pytest.mark.parametrize("smooth", ["least squares", "logistic", "function"])
def test_lq_gives_a_stationary_point(smooth, q):
    objective = Objective(SMOOTH[smooth], Lq(0.5, q))
    minimize = Minimizer(objective, DIM)
    x, _ = minimize(V, 0.1, V)
    kept, slope = x != 0, objective._smooth.gradient(x) + (x - V) / 0.1
    assert kept.any() and not minimize.fell_short
    assert slope[kept] == pytest.approx(-0.5 * q * abs(x[kept]) ** q / x[kept], abs=1e-12)


@pytest.mark.parametrize("smooth", ["least squares", "logistic", "function"])
@pytest.mark.parametrize("nonsmooth", ["none", "l1", "ball"])
def test_earlier_calls_change_no_bit(smooth, nonsmooth):
    objective = Objective(SMOOTH[smooth], NONSMOOTH[nonsmooth])
    used, guess = Minimizer(objective, DIM), ZERO
    for turn, tau in enumerate([1.0, 1.0, 1.0, 1e4, 0.3, 1.0]):
        v = V + 10.0**-turn
        v.flags.writeable = False
        before, (x, passes) = guess.copy(), used(v, tau, guess)
        fresh, fresh_passes = Minimizer(objective, DIM)(v, tau, guess)
        assert (x.tobytes(), passes) == (fresh.tobytes(), fresh_passes)
        assert (guess == before).all() and not np.shares_memory(x, guess)
        guess = x


@pytest.mark.parametrize(
    ("smooth", "nonsmooth", "most"),
    [("least squares", "none", 1), ("least squares", "l1", 1), ("logistic", "l1", 3)],
)
def test_a_good_guess_takes_few_passes(smooth, nonsmooth, most):
    minimize = Minimizer(Objective(SMOOTH[smooth], NONSMOOTH[nonsmooth]), DIM)
    guess, _ = minimize(V, 1.0, ZERO)
    assert 1 <= minimize(V + 1e-9, 1.0, guess)[1] <= most


@pytest.mark.parametrize("smooth", ["least squares", "logistic", "function"])
@pytest.mark.parametrize("nonsmooth", ["none", "l1", "ball"])
def test_input_that_is_not_finite_shows_at_once(smooth, nonsmooth):
    minimize = Minimizer(Objective(SMOOTH[smooth], NONSMOOTH[nonsmooth]), DIM)
    for bad in (np.nan, np.inf):
        x, passes = minimize(np.r_[bad, V[1:]], 1.0, ZERO)
        assert not np.isfinite(x).all() and passes == 1
    assert not minimize.fell_short


def test_an_answer_of_zero_is_reached():
    for smooth in ("least squares", "logistic", "function"):
        assert_finds(Objective(SMOOTH[smooth]), ZERO, 1.0, 1e-13)
        objective = Objective(SMOOTH[smooth], L1(100.0))
        assert not Minimizer(objective, DIM)(V, 1.0, V)[0].any()


def test_a_step_out_of_a_gradients_domain_is_shortened():
    minimize = Minimizer(Objective(np.log), 1)
    x, _ = minimize(np.array([-5.0]), 1.0, np.array([3.0]))
    assert np.log(x) + x == pytest.approx(-5, abs=1e-12) and not minimize.fell_short


def test_it_says_when_it_falls_short_and_gives_its_best(monkeypatch):
    monkeypatch.setattr(minimizer, "_MOST_STEPS", 2)
    objective = Objective(SMOOTH["logistic"], L1(0.1))
    minimize = Minimizer(objective, DIM)
    assert not minimize.fell_short
    x, _ = minimize(V, 1.0, V)
    assert minimize.fell_short
    assert objective(x) + norm(x - V) ** 2 / 2 < objective(V)


def test_a_prox_that_is_inexact_gives_an_answer_as_good():
    squares, x = LeastSquares(B, b), cp.Variable(DIM)
    value = cp.sum_squares(B @ x - b) + cp.sum_squares(x - V)
    cp.Problem(cp.Minimize(value), [x >= 0, cp.sum(x) == 1]).solve("CLARABEL")
    found, _ = Minimizer(Objective(squares, pyproximal.Simplex(DIM, 1.0)), DIM)(V, 1.0, ZERO)
    assert found == pytest.approx(x.value, abs=1e-6)


def test_admm_on_top_reaches_the_central_answer():
    parts = [Objective(LeastSquares(B[i::4], b[i::4]), L1(0.2)) for i in range(4)]
    minimizers = [Minimizer(part, DIM) for part in parts]
    x, z, rho = np.zeros((4, DIM)), np.zeros((2, 4, DIM)), 2.0
    for _ in range(200):
        for i, v in enumerate(z.sum(axis=0) / (2 * rho)):
            x[i], _ = minimizers[i](v, 1 / (2 * rho), x[i])
        sent = 2 * rho * x - z
        z = 0.2 * z + 0.8 * np.array([np.roll(sent[1], -1, 0), np.roll(sent[0], 1, 0)])
    assert norm(x - L1(0.8).prox(x[0] - (B @ x[0] - b) @ B, 1.0)) < 1e-11
