"""An agent's term of the dual problem: g(λ) = max_x {λᵀUx − f(x)} − λᵀb, where b is its share.

To the rest of the package these are users' terms, known by their gradient or their prox.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from emulator.arrays import Floats
from emulator.objectives import supply_curve
from emulator.objectives.constraints import Box
from emulator.objectives.exact_response import Exact
from emulator.objectives.foreign import Foreign, ForeignNonsmooth
from emulator.objectives.objective import Objective
from emulator.objectives.smooth import ForeignSmooth
from emulator.objectives.terms import Gradient, Prox

_NOT_POSITIVE = Box(upper=0.0)


def dual_of(response: Any, share: Floats, given: tuple[Objective, Floats]) -> Objective:
    if not response.is_smooth:
        return Objective(nonsmooth=ProxDual(response, share, given))
    sign = _NOT_POSITIVE if response.at_most else None
    return Objective(SmoothDual(response, share, given), sign)


class Dual(Foreign):
    response: Any
    share: Floats
    #: The cost and the uses, which with the share define it.
    given: Any

    def __init__(self, response: Any, share: Floats, given: Any = None) -> None:
        self._hold(response=response, share=share, given=given, dim=len(share), _method=None)
        self._hold(_is_looped=not isinstance(response, Exact))

    @property
    def term(self) -> Self:
        return self

    def __repr__(self) -> str:
        return f"<the dual of a cost of {self.response.uses.shape[1]:,} decisions>"

    @classmethod
    def summed(cls, terms: Sequence[Self]) -> Self:
        """The sum of terms that are not looped."""
        response = Exact.joined([term.response for term in terms])
        return cls(response, np.array([term.share for term in terms]).T.copy().sum(-1))

    def _value(self, x: Floats) -> float:
        """Without the indicator of the prices at which it is finite."""
        choice = self.response.best(x)
        return float(x @ (choice.use - self.share) - choice.cost)


class SmoothDual(Dual, ForeignSmooth):
    @property
    def lipschitz(self) -> float:
        return self.response.lipschitz

    def _kind(self) -> Any:
        return SmoothDual, self._is_looped or self.response.kind

    def _bound(self) -> Gradient:
        return lambda x: self.response.use(x) - self.share

    @classmethod
    def _stacked(cls, terms: Sequence[Self]) -> Gradient:
        stack = Exact.stacked([term.response for term in terms])
        shares = np.array([term.share for term in terms])
        return lambda x: stack.use(x) - shares

    def _work(self, dim: int) -> int:
        return dim + 2 * self.response.uses.size


class ProxDual(Dual, ForeignNonsmooth):
    def _kind(self) -> Any:
        return ProxDual, self._is_looped or self.response.knots.shape

    def _bound(self) -> Prox:
        return lambda x, tau: self.response.price(x + tau * self.share, tau)

    def _parameters(self) -> tuple[Any, ...]:
        return *self.response.knots, self.share

    def _make_prox(self, prices: Floats, uses: Floats, share: Floats) -> Prox:
        prices, uses = (knots.copy() for knots in np.broadcast_arrays(prices, uses))
        return lambda x, tau: supply_curve.crossing(prices, uses, x + tau * share, tau)
