"""From each agent's rows, a loss and the weights of the penalties to a problem."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from emulator.arrays import Floats, Integers
from emulator.errors import check_number
from emulator.objectives import Local, Objective, Problem
from emulator.objectives.family import Definition, Family
from emulator.objectives.linear import times_each
from emulator.objectives.local import as_slice, assemble
from emulator.objectives.losses import RowLoss
from emulator.objectives.quadratics import Ridge
from emulator.objectives.smooth import Smooth
from emulator.objectives.softmax import Centering
from emulator.objectives.weighted import weighted
from emulator.problems.dealing import places_by_name
from emulator.problems.local_data import Dealt, Drawn, Request

# Where the matrices BᵀB of all agents would hold more numbers, memory counts for more than speed.
_MOST_GRAM_NUMBERS = 2**26


@dataclass(frozen=True, eq=False)
class _Fit(Family):
    """A loss over each agent's own rows, and terms that all have alike."""

    rows_of: Drawn | Dealt
    loss: Any
    shared: tuple[Smooth, ...]
    nonsmooth: Any
    is_lean: bool  # whether to hold the data in its smallest form, and not in its quickest
    weights: Floats | None = None

    def __call__(self, agent: int) -> Objective:
        agents = np.array([agent])
        loss = self._weighted(self.loss(*self.rows_of(agents)), agents)
        return Objective(sum(self.shared, loss), self.nonsmooth)

    def row_counts(self, agents: Integers) -> Integers:
        return self.rows_of.counts(agents)

    def stacked(self, agents: Integers) -> Local:
        counts, gradients, work = self.row_counts(agents), [], 0
        # Matrices are padded to the tallest of their group, which at most doubles them.
        groups = np.frexp(counts)[1]
        for places in (np.flatnonzero(groups == group) for group in np.unique(groups)):
            loss = self._loss_of(agents[places])
            gradient, cost = loss._split(counts[places], self.is_lean)
            gradients.append((as_slice(places), gradient))
            work += cost
        shape, everyone = (len(agents), loss.dim or 0), slice(0, len(agents))
        gradients += [(everyone, term._stacked([term])) for term in self.shared]
        work += len(agents) * sum(term._work(shape[1]) for term in self.shared)
        parameters = () if self.nonsmooth is None else self.nonsmooth._parameters()
        return assemble(gradients, self.nonsmooth, parameters, shape, work)

    def merged(self, agents: Integers) -> Objective:
        def summed(term: Any) -> Any:
            return term and term._with(weight=len(agents) * term.weight)

        smooth = sum(map(summed, self.shared), self._loss_of(agents))
        return Objective(smooth, summed(self.nonsmooth))

    def definitions(self, agents: Integers) -> list[Definition] | None:
        counts, loss = self.row_counts(agents), self._loss_of(agents)
        if sparse.issparse(loss.B):
            return None
        shape = len(agents), counts[0]
        own = {"B": loss.B, "b": loss.b}

        def field(term: Any, name: str) -> Any:
            if term is loss and name in own:
                return own[name].reshape(*shape, *own[name].shape[1:])
            value = getattr(term, name)
            return np.broadcast_to(value, (len(agents), *np.shape(value)))

        terms = filter(None, (loss, *self.shared, self.nonsmooth))
        return [(type(t).__name__, [field(t, name) for name in t._fields]) for t in terms]

    def _loss_of(self, agents: Integers) -> RowLoss:
        """Dense rows are not copied, so that dealt data is held once. Reading has checked them."""
        B, b = self.rows_of(agents)
        if sparse.issparse(B) or B.dtype != float or b.dtype != float or B.strides[1] != 8:
            return self._weighted(self.loss(B, b), agents)
        return self._weighted(self.loss(B[:0], b[:0])._with_rows(B, b), agents)

    def _weighted(self, loss: RowLoss, agents: Integers) -> RowLoss:
        if self.weights is None or isinstance(self.rows_of, Drawn):
            return loss
        return weighted(loss, self.weights[self.rows_of.places(agents)])


class _Grouped(Problem):
    """A fit to rows in groups. Only a network shows whether the groups are named after agents."""

    _groups: tuple[Any, ...]

    def _for_agents(self, labels: Sequence[Hashable]) -> Problem:
        """A plain problem with its objectives in the order of these agents."""
        make, notes = self._objectives.make, self.notes
        places = places_by_name(self._groups, labels) if len(labels) == len(self) else None
        if places is not None:
            make = replace(make, rows_of=make.rows_of.reordered(places))
            notes += ("The groups are named after agents, and each agent holds its own rows.",)
        problem = Problem.per_agent(make, len(self), dim=self.dim)._noting(notes)
        problem._metrics = self._metrics
        return problem

    def ordered(self, labels: Sequence[Hashable]) -> Sequence[Objective]:
        return self._for_agents(labels).ordered(labels)


@dataclass(frozen=True, eq=False)
class _Scores:
    """Metrics on held-out rows, fetched at first use so that only the recorder holds them."""

    loss: Callable[..., RowLoss]
    rows: Callable[[], tuple[Any, Floats]]
    weights: Floats | None
    _last: dict[bytes, Floats] = field(default_factory=dict, repr=False)

    @cached_property
    def _term(self) -> RowLoss:
        return self.loss(*self.rows())

    def _fits(self, x: Floats) -> Floats:
        """The last are kept, since both metrics ask for them."""
        if (key := np.asarray(x, float).tobytes()) not in self._last:
            self._last.clear()
            points = np.reshape(x, (1, -1, *self._term._fit_shape))
            self._last[key] = times_each(self._term.B, points)[0]
        return self._last[key]

    def test_loss(self, x: Floats) -> float:
        """The mean loss per row, without penalties."""
        return self._mean(self._term._losses(self._fits(x), self._term.b))

    def test_accuracy(self, x: Floats) -> float:
        """The share of rows whose class is predicted."""
        fits = self._fits(x)
        if not np.isfinite(fits).all():
            return np.nan
        predicted = fits.argmax(axis=1) if fits.ndim == 2 else np.where(fits > 0, 1, -1)
        return self._mean(predicted == self._term.b)

    def _mean(self, by_row: Floats) -> float:
        return float(np.average(by_row, weights=self.weights))


def fitted(request: Request, loss: Any, norm: Any, penalty: float, ridge: float = 0.0) -> Problem:
    penalty = check_number("penalty", penalty, least=0)
    ridge = check_number("ridge", ridge, least=0)
    data = request.local_data()
    shared: list[Smooth] = [Ridge(ridge * data.penalized)] if ridge else []
    if data.classes > 1:
        loss = partial(loss, classes=data.classes)
        free = np.full(len(data.squares), not (penalty or ridge))
        free[-1] |= data.intercept
        if free.any():
            # This weight bends the shift as much as the loss bends other directions at zero.
            weight = free * data.squares / (request.agents * data.classes**2)
            shared.append(Centering(weight, data.classes))
    nonsmooth = norm(penalty * data.penalized) if penalty else None
    is_lean = request.agents * data.dim**2 > _MOST_GRAM_NUMBERS
    make = _Fit(data.rows_of, loss, tuple(shared), nonsmooth, is_lean, data.weights)
    kind = _Grouped if data.groups else Problem
    problem = kind.per_agent(make, request.agents, dim=data.dim)._noting(data.notes)
    problem._columns = data.columns
    if isinstance(problem, _Grouped):
        problem._groups = data.groups
    if data.held_out is not None:
        scores = _Scores(loss, data.held_out, data.held_out_weights)
        problem._metrics = {"test_loss": scores.test_loss}
        if request.targets != "numbers":
            problem._metrics["test_accuracy"] = scores.test_accuracy
    return problem
