"""In closed form, what an agent with a piecewise cost decides at a price. See `responses`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from emulator.arrays import Floats
from emulator.objectives import supply_curve
from emulator.objectives.piecewise import Piecewise

_SLACK = Piecewise([[0.0]], 0.0, 0.0, np.inf)


class Choice(NamedTuple):
    """Each has the leading axes of the prices that it answers."""

    x: Floats
    use: Floats
    cost: Any  # without indicators


@dataclass(frozen=True, eq=False)
class Exact:
    """Stacked, it serves many agents of one `kind`. It takes steps for a single resource only."""

    cost: Piecewise
    uses: Floats
    at_most: bool
    basis: Floats | None = None  # if given, the cost and the uses are those of basisᵀx

    @classmethod
    def stacked(cls, responses: Sequence[Self]) -> Self:
        first = responses[0]
        basis = None if first.basis is None else np.array([one.basis for one in responses])
        cost = Piecewise.stacked([one.cost for one in responses])
        stack = cls(cost, np.array([one.uses for one in responses]), first.at_most, basis)
        if not first.is_smooth:
            costs, rates = zip(*(one._with_slack for one in responses), strict=True)
            knots = np.stack([one.knots for one in responses], axis=1)
            vars(stack).update(knots=knots, _with_slack=(Piecewise.stacked(costs), np.array(rates)))
        return stack

    @classmethod
    def joined(cls, responses: Sequence[Self]) -> Self:
        """As one agent that has all their costs and uses."""
        cost = Piecewise.joined([one.cost for one in responses])
        return cls(cost, np.hstack([one.uses for one in responses]), responses[0].at_most)

    @cached_property
    def kind(self) -> Hashable:
        return self.cost.q.shape, self.basis is None, self.is_smooth or self.knots.shape

    @cached_property
    def is_smooth(self) -> bool:
        return not (self.cost.is_linear.any(-1) & self.uses.any(-2)).any()

    @cached_property
    def lipschitz(self) -> float:
        # Only one piece of a coordinate moves at a time.
        root = self.uses * np.sqrt(self.cost.gains.max(-1))
        return float(np.linalg.norm(root, 2)) ** 2 if root.size else 0.0

    @cached_property
    def knots(self) -> Floats:
        return supply_curve.knots(*self._with_slack)

    def use(self, prices: Floats) -> Floats:
        return np.matvec(self.uses, self._amounts(prices).sum(-1))

    def best(self, prices: Floats) -> Choice:
        return self._choice(self._amounts(prices))

    def price(self, points: Floats, taus: Any) -> Floats:
        return supply_curve.crossing(self.knots[0], self.knots[1], points, taus)

    def step(self, points: Floats, taus: Any) -> Choice:
        prices = self.price(points, taus)
        amounts = supply_curve.amounts_at(*self._with_slack, prices, (points - prices) / taus)
        return self._choice(amounts[..., : self.uses.shape[-1], :])

    @cached_property
    def _with_slack(self) -> tuple[Piecewise, Floats]:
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
