import weakref

import numpy as np
import pyproximal
import pytest
from objectives.planting import KINDS, planted, pooled, residual

from emulator import problems
from emulator.errors import InputError
from emulator.objectives import Objective, pool, reference, stack
from emulator.objectives.constraints import Constraint
from emulator.objectives.fingerprint import fingerprint
from emulator.prox import L1, Ball, Box, Distance, GroupLasso, Halfspace, Lq
from emulator.smooth import Huber, LeastSquares, Quadratic, Ridge


@pytest.mark.parametrize("seed", range(4))
def test_values_are_the_sum_without_indicators_and_each_row_stands_alone(seed):
    team, _ = planted(seed, agents=20, dim=19)
    team += [Objective(nonsmooth=term) for term in (Lq(1, 0), Lq(2, 0.5), pyproximal.L1(0.3))]
    terms = [term for o in team for term in (o.smooth, o.nonsmooth) if term is not None]
    whole = pooled([*team, Objective(nonsmooth=pyproximal.Box(0, 1))])
    points = np.random.default_rng(seed).normal(size=(9, 19))
    expected = [sum(t(x) for t in terms if not isinstance(t, Constraint)) for x in points]
    np.testing.assert_allclose(whole.values(points), expected, rtol=1e-12)
    for first, last in [(0, 1), (1, 4), (4, 9), (8, 9), (3, 3)]:
        assert (whole.values(points[first:last]) == whole.values(points)[first:last]).all()


def test_a_term_without_a_value_makes_it_nan():
    for objective in (Objective(np.tanh), Objective(Ridge(), lambda x, tau: x)):
        assert np.isnan(pooled([objective], 2).values(np.ones((3, 2)))).all()


@pytest.mark.parametrize(
    ("term", "flags"),
    [
        (None, (False, False, True, True)),
        (L1(), (True, False, True, True)),
        (Lq(1, 0.5), (True, False, False, False)),
        (Ball(), (True, True, False, True)),
        (pyproximal.L1(), (True, False, True, True)),
        (pyproximal.Box(0, 1), (True, True, False, True)),
        (lambda x, tau: np.maximum(x, 0), (True, False, False, True)),
    ],
)
def test_flags(term, flags):
    whole = pooled([Objective(nonsmooth=term)], 3)
    assert (whole.has_nonsmooth, whole.has_constraint, whole.has_subgradient, whole.convex) == flags
    assert not whole.has_smooth


def test_an_agent_of_another_width_is_named():
    with pytest.raises(InputError, match="agent 'b' has 3 coordinates"):
        pool([Objective(Ridge([1, 1])), Objective(Ridge([1, 1, 1]))], 2, "ab")


def test_least_squares_data_is_not_kept():
    alive = weakref.WeakSet()

    def made():
        for objective in problems.lasso(30, dim=3, rows=1000).objectives:
            alive.add(objective.smooth)
            assert len(alive) < 10
            yield objective

    assert pool(made(), 3, range(30)).has_smooth


@pytest.mark.parametrize("kinds", [*([kind] for kind in KINDS), KINDS], ids="+".join)
def test_the_residual_is_of_the_size_of_the_relative_error(kinds):
    team, exact = planted(2, kinds)
    whole, away = pooled(team), np.random.default_rng(0).normal(size=len(exact))
    away *= np.linalg.norm(exact) / np.linalg.norm(away)
    assert residual(whole, exact) < 1e-13
    for error in (1e-9, 1e-3):
        assert error / 10 < residual(whole, exact + error * away) < 10 * error
    assert residual(whole, exact * np.nan) == np.inf


def test_the_residual_does_not_depend_on_units():
    B, x = np.random.default_rng(0).normal(size=(9, 3)), np.array([1.0, 2, 3])

    def in_units(rows, length):
        objective = Objective(LeastSquares(rows * B, rows * length * B[:, 0]), L1(rows**2 * length))
        return residual(pooled([objective]), length * x)

    assert in_units(1e6, 1e-8) == pytest.approx(in_units(1, 1))


def test_the_residual_vanishes_on_every_minimizer():
    whole = pooled([Objective(nonsmooth=Distance(point)) for point in ([0, 1], [4, 1])])
    assert [residual(whole, np.array([t, 1.0])) for t in (0, 1, 4)] == [0, 0, 0]
    assert residual(whole, np.array([5.0, 1])) > 0.1 and whole.residuals.is_direct


@pytest.mark.parametrize(
    "term_of",
    [
        lambda i: Lq(0.1 + i / 10, 0),
        lambda i: Lq(0.1 + i / 10, 0.5),
        lambda i: [Lq(0.3, 2 / 3), Lq(0.1, 0.2), None][i],
        lambda i: [Lq(0.3, 0.5), Ball(10), Box(-7, 7)][i],
        lambda i: pyproximal.L0(0.3),
        lambda i: pyproximal.SCAD(0.2 + i / 10),
    ],
)
def test_the_residual_vanishes_where_nonconvex_agents_come_to_rest(term_of):
    losses = [o.smooth for o in problems.lq(3, dim=20, rows=30).objectives]
    team = [Objective(loss, term_of(i)) for i, loss in enumerate(losses)]
    local, x, y = stack(team, range(3)), np.zeros((3, 20)), 0
    for _ in range(1500):  # PG-EXTRA on the complete graph
        mean = x.mean(axis=0)
        x, y = local.prox(mean - y - 0.2 * local.gradient(x), 0.2), y + (x - mean) / 2
    whole, mean = pooled(team), x.mean(axis=0)
    assert mean.any() and residual(whole, mean) < 1e-10
    assert 1e-6 < residual(whole, mean * (1 - 1e-5)) < 1e-4
    assert reference(whole).x is None


def variants():
    B = np.arange(6.0).reshape(3, 2)
    smooth = [None, LeastSquares(B, [1, 2, 3]), LeastSquares(B, [1, 2, np.nextafter(3, 4)])]
    smooth += [Huber(B, [1, 2, 3]), Huber(B, [1, 2, 3], 2), Ridge(1), Ridge(1) + Ridge(1)]
    smooth += [Quadratic(np.eye(2)), Quadratic(np.eye(2), [0, 1]), np.tanh, np.sin]
    nonsmooth = [L1(1), L1(2), L1([1, 2]), Lq(1, 0), Lq(1, 0.5), Ball(1), Ball(1, 1), Box(0, 1)]
    nonsmooth += [GroupLasso(1, [[0], [1]]), GroupLasso(1, [[0, 1]]), Halfspace([1, 1], 0)]
    nonsmooth += [
        pyproximal.L1(1.0),
        pyproximal.L1(1.001),
        pyproximal.Box(0, 99),
        pyproximal.Box(0, 98),
    ]
    return [*map(Objective, smooth), *(Objective(nonsmooth=term) for term in nonsmooth)]


def test_a_fingerprint_follows_the_data_and_nothing_else():
    prints = [fingerprint([objective], 2) for objective in variants()]
    assert len(set(prints)) == len(prints)
    used = variants()
    stack(used, range(len(used))).gradient(np.ones((len(used), 2)))
    assert [objective.lipschitz for objective in used][5] == 1
    assert [fingerprint([objective], 2) for objective in used] == prints
    assert fingerprint(used, 2) != fingerprint(used[::-1], 2)


def test_fingerprints_stay_as_stored_runs_have_them():
    team = [Objective(LeastSquares([[1, 2]], [3]), L1(0.5)), Objective(lambda x: 2 * x, Ball())]
    assert fingerprint(team, 2)[:16] == "100e386145b2d937"
