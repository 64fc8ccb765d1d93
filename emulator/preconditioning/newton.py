"""The prox in a metric of any convex term, from its ordinary prox P, by Newton's method.

Write M = dI + FFᵀ. The answer is x = P(z) with the step τ/d, for z = v − Fa/d at the root of

    G(a) = a − Fᵀ(x − v)

G is the gradient of a strongly convex function, and its Jacobian is I + FᵀJF/d, where J is that of
P. So Newton's method with a line search finds the root from anywhere, with no value of the term.
First-order inner iterations would need about √(cond M) steps, which on real data is 100,000.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import where

from emulator.arrays import Floats, Mask
from emulator.objectives.terms import Prox, dots, norms
from emulator.preconditioning.metric import Metric

# (z, tau, rows) ↦ for each row of z, the Jacobian of P there times each of `rows`.
Derivative = Callable[[Floats, Any, Floats], Floats]

_EPSILON = np.finfo(float).eps
_MOST_STEPS = 200
_MOST_TRIALS = 80  # in a line search


class Newton:
    def __init__(self, metric: Metric) -> None:
        self._metric, self._root = metric, np.sqrt(metric.diagonal)
        self._base, self._factor = metric.split()
        self._lift = np.ascontiguousarray(self._factor.T / self._base)
        self._lower = np.linalg.pinv(self._factor / self._root[:, None]).T
        self._lower *= (self._base / self._root)[:, None]
        self._ratio = float((metric.diagonal / self._base).sum())  # M ≤ ratio · dI

    def prox(
        self, plain: Prox, derivative: Derivative, v: Floats, tau: Any, near: Floats
    ) -> tuple[Floats, Mask]:
        """For rows `v` and their warm starts, and whether each was solved.

        An unsolved row gets one proximal gradient step, whose only fixed point is the answer too.
        """
        tau = tau / self._base
        ahead = near - self._metric.times(near - v) / (self._ratio * self._base)
        cautious = plain(ahead, tau / self._ratio)
        # That step gives a true subgradient, and so a z on the same piece of P as the warm start.
        a = (v - cautious - self._ratio * (ahead - cautious)) @ self._lower
        z = v - a @ self._lift

        def residual(a: Floats, z: Floats) -> tuple[Floats, Floats]:
            x = plain(z, tau)
            return x, a - (x - v) @ self._factor

        x, gap = residual(a, z)
        is_solved, is_stale = ~np.isfinite(norms(gap)), True
        for _ in range(_MOST_STEPS):
            if is_stale:
                jacobian = np.eye(len(self._lift)) + derivative(z, tau, self._lift) @ self._factor
            step = where(is_solved, 0.0, -np.linalg.solve(jacobian, gap[..., None])[..., 0])
            # z moves by increments, which resolve it more finely than a could.
            z_step, before = -step @ self._lift, norms(gap)
            noise = 8 * _EPSILON * ((np.abs(z) + np.abs(v)) @ self._root)[:, None]
            search = _LineSearch(dots(gap, step), is_solved | (before <= noise))
            for _ in range(_MOST_TRIALS):
                length = search.length
                x, gap = residual(a + length * step, z + length * z_step)
                if search.accepts(dots(gap, step)):
                    break
            a, z, after = a + length * step, z + length * z_step, norms(gap)
            exact = 8 * _EPSILON * ((np.abs(x) + np.abs(v)) @ self._root)[:, None]
            is_solved |= (after <= exact) | ((after <= noise) & (after > before / 2))
            if is_solved.all():
                break
            is_stale = bool((~is_solved & (after > np.maximum(1e-3 * before, noise))).any())
        return where(is_solved, x, cautious), is_solved[:, 0]


class _LineSearch:
    """For each row, a length of at most 1 at which a rising slope is about zero, or still negative.

    Past a kink of P the slope may rise a billion times as fast. A secant through two points on
    that side finds its root, where one across the kink would crawl.
    """

    def __init__(self, slope: Floats, is_found: Mask) -> None:
        self._slack, self._is_found = 0.1 * np.abs(slope), is_found
        self.length = np.ones(slope.shape)
        self._short, self._long = np.zeros(slope.shape), np.ones(slope.shape)
        self._long_slope = np.full(slope.shape, np.nan)

    def accepts(self, slope: Floats) -> bool:
        length, is_long = self.length, slope > self._slack
        is_short = (slope < -self._slack) & (length < 1)
        self._is_found = self._is_found | ~(is_long | is_short)
        if self._is_found.all():
            return True
        with np.errstate(all="ignore"):
            secant = length - slope * (self._long - length) / (self._long_slope - slope)
        self._short = where(is_long, self._short, length)
        self._long = where(is_long, length, self._long)
        self._long_slope = where(is_long, slope, self._long_slope)
        is_between = is_long & (self._short < secant) & (secant < self._long)
        guess = where(is_between, secant, (self._short + self._long) / 2)
        self.length = where(self._is_found, length, guess)
        return False


def differenced(plain: Prox) -> Derivative:
    """For one agent's prox that can only be called, at the cost of a call per coordinate."""

    def derivative(z: Floats, tau: Any, rows: Floats) -> Floats:
        x = plain(z, tau)
        size = np.abs(z[0]) + np.abs(x[0])
        moved = z + np.diag(1e-9 * np.maximum(size, 1e-3 * size.max() or 1.0))
        jacobian = (plain(moved, tau) - x) / (moved.diagonal() - z[0])[:, None]
        # That of a convex term is symmetric and semidefinite. The rest is round-off.
        jacobian = np.nan_to_num(jacobian + jacobian.T) / 2
        root = np.sqrt(np.abs(jacobian.diagonal()))
        divisor = where(root > 0, root, np.inf)
        values, vectors = np.linalg.eigh(jacobian / divisor / divisor[:, None])
        factor = vectors * np.sqrt(where(values < 1e-6, 0.0, values)) * root[:, None]
        return (rows @ factor @ factor.T)[None]

    return derivative
