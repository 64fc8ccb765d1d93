"""Agents with decisions of their own and a shared resource, as a problem over its price.

To minimize Σ f_i(x_i) subject to Σ U_i x_i = total, the agents minimize the sum of
g_i(λ) = max_x {λᵀU_i x − f_i(x)} − λᵀb_i, where the b_i are equal shares of the total. So the price
λ is the marginal cost of raising the total. If the total is only a limit, then λ ≤ 0.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from emulator.arrays import Floats
from emulator.errors import InputError, check_integer, refusing
from emulator.limits import MAX_DIM, MAX_NUMBERS
from emulator.objectives import checks
from emulator.objectives.duals import dual_of
from emulator.objectives.exact_response import Choice, Exact
from emulator.objectives.feasibility import check_solvable
from emulator.objectives.foreign import blaming
from emulator.objectives.objective import Objective
from emulator.objectives.responses import Response, response_of


class _Agent(NamedTuple):
    label: Hashable
    cost: Objective
    uses: Floats
    response: Response


@dataclass(frozen=True, eq=False)
class Coupling:
    agents: Sequence[_Agent]
    total: Floats
    at_most: bool

    def __post_init__(self) -> None:
        check_solvable([agent.response for agent in self.agents], self.total, self.at_most)

    @classmethod
    def of(
        cls,
        costs: Sequence[Objective],
        uses: Sequence[Any],
        total: Any,
        at_most: bool,
        labels: Sequence[Hashable],
    ) -> Self:
        """From users' input, which is checked."""
        total = checks.vector("total", np.atleast_1d(checks.real_array("total", total)))
        check_integer("The length of total", len(total), 1, MAX_DIM)
        given = zip(labels, costs, uses, strict=True)
        return cls([_agent(*one, len(total), at_most) for one in given], total, at_most)

    def among(self, places: Sequence[int], costs: Mapping[int, Objective] = {}) -> Self:
        """Only these agents, in this order, with the same total and new costs at some places."""
        agents = list(self.agents)
        for place, cost in costs.items():
            old = agents[place]
            agents[place] = _agent(old.label, cost, old.uses, self.dim, self.at_most)
        return type(self)([agents[place] for place in places], self.total, self.at_most)

    @property
    def dim(self) -> int:
        return len(self.total)

    @cached_property
    def duals(self) -> Sequence[Objective]:
        return tuple(
            dual_of(one.response, self._share, (one.cost, one.uses)) for one in self.agents
        )

    @cached_property
    def needs_prox_calls(self) -> bool:
        """Whether any dual is reached through its prox."""
        return not all(agent.response.is_smooth for agent in self.agents)

    def decisions(self, prices: Floats, points: Floats, taus: Floats) -> list[Floats]:
        """Each agent's x_i, from its price and the arguments of its last prox.

        `prices` and `points` have shape (n, m). `taus` has shape (n,), and NaN before any prox.
        """
        found: dict[int, Floats] = {}
        for places, choice in self._choices(prices[None], points[None], taus[None]):
            found.update(zip(places, choice.x[0], strict=True))
        return [found[place] for place in range(len(found))]

    def outcomes(
        self, prices: Floats, points: Floats, taus: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """By round, which is a new first axis: the violation, its scale, and the cost."""
        # With the agents last, a round is summed in one order, whatever the other rounds are.
        used, cost = np.empty((len(taus), self.dim, taus.shape[1])), np.empty(taus.shape)
        for places, choice in self._choices(prices, points, taus):
            used[..., places], cost[:, places] = choice.use.mT, choice.cost
        with np.errstate(all="ignore"):
            excess = used.sum(-1) - self.total
            excess = np.maximum(excess, 0.0) if self.at_most else excess
            size = np.fmax(np.linalg.norm(abs(used).sum(-1), axis=-1), np.linalg.norm(self.total))
            return np.linalg.norm(excess, axis=-1), np.where(size > 0, size, 1.0), cost.sum(-1)

    @cached_property
    def _share(self) -> Floats:
        return self.total / len(self.agents)

    @cached_property
    def _groups(self) -> list[tuple[list[int], Response]]:
        kinds: dict[Hashable, list[int]] = {}
        for place, (*_, response) in enumerate(self.agents):
            kind = response.kind if isinstance(response, Exact) else place
            kinds.setdefault(kind, []).append(place)
        groups = []
        for places in kinds.values():
            some: list[Any] = [self.agents[place].response for place in places]
            groups.append((places, Exact.stacked(some) if isinstance(some[0], Exact) else some[0]))
        return groups

    def _choices(
        self, prices: Floats, points: Floats, taus: Floats
    ) -> Iterator[tuple[list[int], Choice]]:
        """For each group of agents, their choices by round and agent."""
        # Before its first prox, an agent takes a unit step from its price.
        is_new = np.isnan(taus[..., None])
        taus, points = np.where(is_new, 1.0, taus[..., None]), np.where(is_new, prices, points)
        for places, response in self._groups:
            with np.errstate(all="ignore"), blaming(self.agents[places[0]].label):
                answer: Any = response.best if response.is_smooth else response.step
                if response.is_smooth:
                    arguments = [_finite(prices[:, places])]
                else:
                    tau = taus[:, places]
                    arguments = [_finite(points[:, places] + tau * self._share), tau]
                if isinstance(response, Exact):
                    choice = answer(*arguments)
                else:
                    rounds = map(answer, *(argument[:, 0] for argument in arguments))
                    choice = Choice(*(np.array(one)[:, None] for one in zip(*rounds, strict=True)))
            yield places, choice


def _finite(prices: Floats) -> Floats:
    """NaN for infinite ones, at which a decision would else rest calmly at its limit."""
    return np.where(np.isfinite(prices).all(-1, keepdims=True), prices, np.nan)


def _agent(label: Hashable, cost: Objective, use: Any, rows: int, at_most: bool) -> _Agent:
    uses = _matrix(use, rows, cost.dim, f"The use of agent {label!r}")
    return _Agent(label, cost, uses, response_of(cost, uses, at_most, label))


def _matrix(use: Any, rows: int, dim: int | None, name: str) -> Floats:
    """In the shape (m, p). A number counts for each decision, or else for each resource."""
    if sparse.issparse(use):
        check_integer(f"{name}: its count of entries", math.prod(use.shape), 0, MAX_NUMBERS)
        use = use.toarray()
    with refusing("uses"):
        U = given = checks.real_array(name, use)
    if U.ndim == 0:
        U = np.full((1, dim or 1), U) if rows == 1 else U * np.eye(rows)
    elif U.ndim == 1:
        U = U.reshape(rows, len(U)) if rows == 1 or not len(U) else U[:, None]
    if U.ndim != 2 or len(U) != rows or dim not in (None, U.shape[1]):
        raise InputError(
            f"{name} has shape {given.shape}. Give a matrix of shape ({rows}, {dim or 'p'}), with "
            "a row for each entry of the total and a column for each of the agent's decisions.",
            key="uses",
        )
    return U
