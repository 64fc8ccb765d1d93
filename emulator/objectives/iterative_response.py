"""By Newton's method, what an agent with any convex cost decides at a price. See `responses`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.linalg import norm

from emulator.arrays import Floats
from emulator.objectives.central.pooled import Pooled, pool
from emulator.objectives.exact_response import Choice, Exact
from emulator.objectives.losses import LeastSquares, RowLoss
from emulator.objectives.minimizer import Minimizer
from emulator.objectives.objective import Objective
from emulator.objectives.smooth import Sum

_EPS = 2.0**-52
# Proximal point steps, over the curvature of the penalty. Beyond the last, round-off would rule.
_STEPS = 2.0 ** np.arange(10, 50, 5)
_POLISH = np.array([32.0, 2.0])


@dataclass(frozen=True, eq=False)
class Iterative:
    """It takes one price at a time, and starts cold, so that no answer depends on another."""

    cost: Objective
    uses: Floats
    at_most: bool
    modulus: float = 0.0  # of strong convexity
    lipschitz: float | None = None
    exact: Exact | None = None  # for best responses, where the cost is piecewise

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def is_smooth(self) -> bool:
        return self.modulus > 0

    def use(self, price: Floats) -> Floats:
        return self.uses @ self._best(price)

    def best(self, price: Floats) -> Choice:
        return self.exact.best(price) if self.exact else self._choice(self._best(price))

    def price(self, point: Floats, tau: Any) -> Floats:
        price = point - tau * (self.uses @ self._step(point, tau))
        return np.minimum(price, 0.0) if self.at_most else price

    def step(self, point: Floats, tau: Any) -> Choice:
        return self._choice(self._step(point, tau))

    @cached_property
    def _pooled(self) -> Pooled:
        return pool([self.cost], self.uses.shape[1], [None])

    @cached_property
    def _minimizer(self) -> Minimizer:
        return Minimizer(self.cost, self.uses.shape[1])

    def _best(self, price: Floats) -> Floats:
        pull = price @ self.uses
        if not np.isfinite(price).all():
            return np.full(len(pull), np.nan)
        if not self.is_smooth:
            return _proximal_point(self._minimizer, pull, 1 / (float(norm(pull)) or 1.0), 0.0)
        # So long a step that its own curvature is lost in the round-off of the cost's.
        t = 1 / (_EPS * self.modulus)
        return self._minimizer(t * pull, t, np.zeros(len(pull)))[0]

    def _step(self, point: Floats, tau: Any) -> Floats:
        tau, zero = np.asarray(tau).item(), np.zeros(self.uses.shape[1])
        if not np.isfinite(target := point / tau**0.5).all():
            return zero + np.nan
        penalty = (_Excess if self.at_most else LeastSquares)(tau**0.5 * self.uses, target)
        objective = Objective(Sum(*self.cost._smooth_parts, penalty), self.cost._nonsmooth)
        size = float(norm(self.uses)) or 1.0
        minimizer = Minimizer(objective, len(zero))
        return _proximal_point(minimizer, zero, 1 / (tau * size**2), size * norm(point))

    def _choice(self, x: Floats) -> Choice:
        cost = self._pooled.values(x[None])[0] if np.isfinite(x).all() else np.nan
        return Choice(x, self.uses @ x, cost)


class _Excess(RowLoss):
    """½‖max(Bx − b, 0)‖²."""

    def _slopes(self, fit: Floats, b: Floats) -> Floats:
        return np.maximum(fit - b, 0.0)

    def _curvatures(self, fit: Floats, b: Floats) -> Floats:
        return (fit > b).astype(float)


def _proximal_point(minimizer: Minimizer, pull: Floats, unit: float, force: Any) -> Floats:
    """One of the points that minimize its objective less pullᵀx, where the forces are `force`."""
    x = np.zeros(len(pull))
    for t in unit * _STEPS:
        before, x = x, minimizer(x + t * pull, t, x)[0]
        if not norm(x - before) / t > _EPS * (force + norm(pull) + norm(x) / unit):
            break
    # A step's round-off grows with its length, so shorter ones take it out again.
    for t in unit * _POLISH:
        x = minimizer(x + t * pull, t, x)[0]
    return x
