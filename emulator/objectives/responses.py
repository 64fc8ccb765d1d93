"""What an agent with the cost f and the uses U decides, given a price λ of the resources.

Its best response maximizes λᵀUx − f(x). Where that is not unique, it takes an augmented Lagrangian
step from a point v: x minimizes f(x) + ‖v − τUx‖²/2τ, and the price becomes v − τUx. If the total
is only a limit, the price is cut off at 0 in both places.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from emulator.arrays import Floats
from emulator.limits import MAX_NUMBERS
from emulator.objectives import supply_curve
from emulator.objectives.central.user_terms import UserTerm
from emulator.objectives.constraints import Constraint
from emulator.objectives.foreign import ForeignNonsmooth
from emulator.objectives.losses import LeastSquares, RowLoss
from emulator.objectives.minimizer import Minimizer
from emulator.objectives.objective import Objective
from emulator.objectives.piecewise import Piecewise
from emulator.objectives.quadratics import Ridge
from emulator.objectives.smooth import Sum

_EPS = 2.0**-52
_DEFINITE = 2.0**-26  # an eigenvalue below this share of the largest has lost half of its digits
# Proximal point steps, over the curvature of the penalty. Beyond the last, round-off would rule.
_STEPS = 2.0 ** np.arange(10, 50, 5)
_SLACK = Piecewise([[0.0]], 0.0, 0.0, np.inf)


class Choice(NamedTuple):
    """Each has the leading axes of the prices that it answers."""

    x: Floats
    use: Floats
    cost: Any  # without indicators


@dataclass(frozen=True, eq=False)
class Exact:
    """A piecewise cost, in closed form. Stacked, it serves many agents of one `kind` at once."""

    cost: Piecewise
    uses: Floats
    at_most: bool
    basis: Floats | None = None  # where the cost and the uses are those of basisᵀx

    @property
    def kind(self) -> Hashable:
        corners = None if self.is_smooth or len(self.uses) > 1 else self.knots.shape
        return self.cost.q.shape, self.is_smooth, corners, self.basis is None

    @staticmethod
    def stacked(responses: Sequence["Exact"]) -> "Exact":
        first: Any = responses[0]
        basis = None if first.basis is None else np.array([one.basis for one in responses])
        cost = Piecewise.stacked([one.cost for one in responses])
        stack = Exact(cost, np.array([one.uses for one in responses]), first.at_most, basis)
        if not first.is_smooth and len(first.uses) == 1:
            vars(stack)["knots"] = np.stack([one.knots for one in responses], axis=1)
            vars(stack)["_slack"] = Exact.stacked_slack(responses)
        return stack

    @staticmethod
    def stacked_slack(responses: Sequence["Exact"]) -> tuple[Piecewise, Floats]:
        costs, rates = zip(*(one._slack for one in responses), strict=True)
        return Piecewise.stacked(costs), np.array(rates)

    @staticmethod
    def joined(responses: Sequence["Exact"]) -> "Exact":
        """As one agent that makes all their decisions."""
        cost = Piecewise.joined([one.cost for one in responses])
        return Exact(cost, np.hstack([one.uses for one in responses]), responses[0].at_most)

    @cached_property
    def is_smooth(self) -> bool:
        return not (self.cost.is_linear.any(-1) & self.uses.any(-2)).any()

    @cached_property
    def lipschitz(self) -> float:
        # Only one piece of a coordinate moves at a time.
        return _squared_norm(self.uses * np.sqrt(self.cost.gains.max(-1)))

    def use(self, prices: Floats) -> Floats:
        return np.matvec(self.uses, self._amounts(prices).sum(-1))

    def best(self, prices: Floats) -> Choice:
        return self._choice(self._amounts(prices))

    def price(self, points: Floats, taus: Any) -> Floats:
        return supply_curve.crossing(self.knots[0], self.knots[1], points, taus)

    def step(self, points: Floats, taus: Any) -> Choice:
        prices = self.price(points, taus)
        amounts = supply_curve.amounts_at(*self._slack, prices, (points - prices) / taus)
        return self._choice(amounts[..., : self.uses.shape[-1], :])

    @cached_property
    def knots(self) -> Floats:
        return supply_curve.knots(*self._slack)

    @cached_property
    def _slack(self) -> tuple[Piecewise, Floats]:
        """The cost and the rates, with a free coordinate for what is left unused."""
        if self.at_most:
            return Piecewise.joined([self.cost, _SLACK]), np.vstack([self.uses.T, [1.0]])
        return self.cost, self.uses.T

    def _amounts(self, prices: Floats) -> Floats:
        return self.cost.amounts(np.vecmat(prices, self.uses)[..., None] - self.cost.c)

    def _choice(self, amounts: Floats) -> Choice:
        x = amounts.sum(-1)
        turned = x if self.basis is None else np.matvec(self.basis, x)
        return Choice(turned, np.matvec(self.uses, x), self.cost.cost(amounts))


@dataclass(frozen=True, eq=False)
class Iterative:
    """Any convex cost, by Newton's method from a cold start, for one price at a time."""

    cost: Objective
    uses: Floats
    at_most: bool
    modulus: float = 0.0  # of strong convexity
    lipschitz: float | None = None
    exact: Exact | None = None  # which gives best responses, though no steps

    @property
    def is_smooth(self) -> bool:
        return self.modulus > 0

    def use(self, prices: Floats) -> Floats:
        return self.uses @ self._best(prices)

    def best(self, prices: Floats) -> Choice:
        return self.exact.best(prices) if self.exact else self._choice(self._best(prices))

    def price(self, points: Floats, taus: Any) -> Floats:
        prices = points - taus * (self.uses @ self._step(points, taus))
        return np.minimum(prices, 0.0) if self.at_most else prices

    def step(self, points: Floats, taus: Any) -> Choice:
        return self._choice(self._step(points, taus))

    def _best(self, price: Floats) -> Floats:
        pull, x = price @ self.uses, np.zeros(self.uses.shape[1])
        if not np.isfinite(price).all():
            return x + np.nan
        minimize = Minimizer(self.cost, len(x))
        if not self.is_smooth:
            return _proximal_point(minimize, pull, 1 / (norm(pull) or 1.0), 0.0)
        # So long a step that its own curvature is lost in the round-off of the cost's.
        t = 1 / (_EPS * self.modulus)
        return minimize(t * pull, t, x)[0]

    def _step(self, point: Floats, tau: Any) -> Floats:
        tau, zero = np.asarray(tau).item(), np.zeros(self.uses.shape[1])
        if not np.isfinite(target := point / tau**0.5).all():
            return zero + np.nan
        penalty = (_Excess if self.at_most else LeastSquares)(tau**0.5 * self.uses, target)
        objective = Objective(Sum(*self.cost._smooth_parts, penalty), self.cost._nonsmooth)
        size = float(norm(self.uses)) or 1.0
        minimize = Minimizer(objective, len(zero))
        return _proximal_point(minimize, zero, 1 / (tau * size**2), size * norm(point))

    def _choice(self, x: Floats) -> Choice:
        terms = self._valued if np.isfinite(x).all() else None
        return Choice(x, self.uses @ x, np.nan if terms is None else sum(t(x) for t in terms))

    @cached_property
    def _valued(self) -> list[Any]:
        r, terms = self.cost._nonsmooth, list[Any](self.cost._smooth_parts)
        if isinstance(r, ForeignNonsmooth) and UserTerm(r, None, self.uses.shape[1]).is_constraint:
            return terms
        return terms if r is None or isinstance(r, Constraint) else [*terms, r]


Response = Exact | Iterative


class _Excess(RowLoss):
    """½‖max(Bx − b, 0)‖²."""

    def _slopes(self, fit: Floats, b: Floats) -> Floats:
        return np.maximum(fit - b, 0.0)

    def _curvatures(self, fit: Floats, b: Floats) -> Floats:
        return (fit > b).astype(float)


def _proximal_point(minimize: Minimizer, pull: Floats, unit: float, force: Any) -> Floats:
    """A minimizer of its objective less pullᵀx, which need not be unique. NaN if none is found."""
    x = np.zeros(len(pull))
    for t in unit * _STEPS:
        before, x = x, minimize(x + t * pull, t, x)[0]
        if not norm(x - before) / t > _EPS * (force + norm(pull) + norm(x) / unit):
            break
    return x


def response_of(cost: Objective, uses: Floats, at_most: bool) -> Response:
    dim, r = uses.shape[1], cost._nonsmooth
    if not dim:
        return Exact(Piecewise(np.zeros((0, 1)), 0, 0, 0), uses, at_most)
    if isinstance(r, Piecewise) and cost._smooth is None:
        return _piecewise(r, cost, uses, at_most)
    zero, parts = np.zeros(dim), cost._smooth_parts
    firm = [part for part in parts if part._is_quadratic and not isinstance(part, Ridge)]
    ridges = [part for part in parts if isinstance(part, Ridge)]
    q = zero + sum(part.weight for part in ridges)
    H: Any = None
    if firm and dim**2 <= MAX_NUMBERS:
        H = np.diag(q) + sum(_hessian(part, dim) for part in firm)
        q = H.diagonal()
        H = H if (np.diag(q) != H).any() else None
    is_quadratic = len(firm) + len(ridges) == len(parts) and (not firm or dim**2 <= MAX_NUMBERS)
    if is_quadratic:
        c = zero + sum(part._gradient(zero) for part in firm)
        constant = float(sum(part._value(zero) for part in firm))
        if H is None and (pieces := Piecewise.separable(q, c, constant, r)):
            return _piecewise(pieces, cost, uses, at_most)
    l2, basis = zero + getattr(r, "l2", 0.0), None
    q, basis = (q + l2, None) if H is None else np.linalg.eigh(H + np.diag(l2))
    if not q.min() > _DEFINITE * q.max():
        return Iterative(cost, uses, at_most)
    turned = uses if basis is None else uses @ basis
    if is_quadratic and r is None and basis is not None:
        pieces = Piecewise(q[:, None], (c @ basis)[:, None], -np.inf, np.inf, constant)
        return Exact(pieces, turned, at_most, basis)
    return Iterative(cost, uses, at_most, q.min(), _squared_norm(turned / np.sqrt(q)))


def _piecewise(pieces: Piecewise, cost: Objective, uses: Floats, at_most: bool) -> Response:
    exact = Exact(pieces, uses, at_most)
    if exact.is_smooth or len(uses) == 1:
        return exact
    return Iterative(cost, uses, at_most, exact=exact)


def _hessian(part: Any, dim: int) -> Floats:
    return part._curvature(np.zeros(dim)).times(np.eye(dim))


def _squared_norm(A: Floats) -> float:
    return float(norm(A, 2)) ** 2 if A.size else 0.0
