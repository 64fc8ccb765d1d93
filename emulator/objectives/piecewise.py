"""Costs that are piecewise quadratic in each coordinate, whose minimizers have a closed form."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy import maximum, minimum

from emulator.arrays import Floats
from emulator.objectives.constraints import Box
from emulator.objectives.penalties import L1, ElasticNet
from emulator.objectives.terms import Nonsmooth


class Piecewise(Nonsmooth):
    """A convex cost with k pieces for each of p coordinates, in arrays of shape (p, k).

    A piece has an amount y from `lower` to `upper`, which costs ½ q y² + c y. A coordinate is the
    sum of its pieces' amounts, split in the cheapest way. Stacked costs have one more first axis.
    As a term it only carries a cost with a single resource to `Problem.coupled`, and has no prox.
    """

    _fields = ("q", "c", "lower", "upper", "constant")
    q: Floats
    c: Floats
    lower: Floats
    upper: Floats
    constant: Any

    def __init__(self, q: Any, c: Any, lower: Any, upper: Any, constant: Any = 0.0) -> None:
        q, c, lower, upper = (np.array(a, float) for a in np.broadcast_arrays(q, c, lower, upper))
        self._hold(q=q, c=c, lower=lower, upper=upper, constant=constant, dim=q.shape[-2])

    @classmethod
    def separable(cls, q: Floats, c: Floats, constant: float, r: Any) -> "Piecewise | None":
        """Σ ½ q_j x_j² + c_j x_j + constant + r(x), or None unless r is piecewise too."""
        q, c = q[:, None], c[:, None]
        match r:
            case None:
                return cls(q, c, -np.inf, np.inf, constant)
            case Piecewise() if not (q.any() or c.any() or constant):
                return r
            case Box():
                return cls(q, c, _column(r.lower), _column(r.upper), constant)
            case L1() | ElasticNet():
                l1, l2 = (r.weight, 0.0) if isinstance(r, L1) else (r.l1, r.l2)
                slopes = c + _column(l1) * [1, -1]
                return cls(q + _column(l2), slopes, [0, -np.inf], [np.inf, 0], constant)
        return None

    @classmethod
    def stacked(cls, costs: Sequence[Self]) -> Self:
        return cls(*(np.array([getattr(cost, name) for cost in costs]) for name in cls._fields))

    @classmethod
    def joined(cls, costs: Sequence[Self]) -> Self:
        """The cost of all their coordinates, one after another."""
        ends = np.cumsum([len(cost.q) for cost in costs])
        arrays = np.zeros((4, ends[-1], max(cost.q.shape[1] for cost in costs)))
        for cost, end in zip(costs, ends, strict=True):
            p, k = cost.q.shape
            arrays[:, end - p : end, :k] = cost.q, cost.c, cost.lower, cost.upper
        q, c, lower, upper = arrays
        return cls(q, c, lower, upper, math.fsum(cost.constant for cost in costs))

    @cached_property
    def is_linear(self) -> Any:
        """The pieces whose amount jumps as the price passes c."""
        return (self.q == 0) & (self.lower < self.upper)

    @cached_property
    def gains(self) -> Floats:
        """How fast each amount grows with the price, leaving out jumps."""
        return (self.lower < self.upper) / np.where(self.q > 0, self.q, np.inf)

    @cached_property
    def _has_jumps(self) -> bool:
        return bool(self.is_linear.any())

    def amounts(self, margins: Floats) -> Floats:
        """The most profitable, for prices less c. With no best, the nearest to 0."""
        amounts = minimum(maximum(margins * self.gains, self.lower), self.upper)
        if not self._has_jumps:
            return amounts
        ends = np.where(margins > 0, self.upper, self.lower)
        return np.where(self.is_linear & (margins != 0) & np.isfinite(ends), ends, amounts)

    def cost(self, amounts: Floats) -> Any:
        return (amounts * (self.q * amounts / 2 + self.c)).sum(-1).sum(-1) + self.constant


def _column(values: Any) -> Floats:
    return np.reshape(values, (-1, 1))
