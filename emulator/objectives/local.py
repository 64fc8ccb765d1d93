"""Objectives as the bare functions that algorithms call, for one agent or for all at once."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise, starmap
from typing import Any

import numpy as np

from emulator.arrays import Floats, Integers
from emulator.draws import AgentDraws
from emulator.objectives.foreign import ForeignNonsmooth
from emulator.objectives.module_loss import ModuleLoss
from emulator.objectives.objective import Objective
from emulator.objectives.terms import Gradient, Nonsmooth, Prox, stack_rows

_PROX_WORK = 4  # for each coordinate


@dataclass(slots=True, eq=False)
class Local:
    """What an algorithm may know: its agent's objective s + r, and a little about itself.

    Each function returns a fresh array. For one agent, x has shape (p,) and a number is a float.
    For all, x has shape (n, p) and a number may be a column (n, 1).

    Attributes:
        gradient: `gradient(x)` of s.
        prox: `prox(x, tau)` of r.
        subgradient: `subgradient(x)` of s + r.
        index: The agent's place among those present, from 0.
        agents: How many are present. When that changes, `start` is called again.
        round: The rounds that are done, so 0 in the first. It is one integer for all agents.
        random: `random(shape=(), normal=False)` draws per agent, uniformly between 0 and 1 or from
            the standard normal. The draws depend only on the seed, the agent, its step and the
            calls so far in that step, so every engine and a resumed run get the same.
    """

    gradient: Gradient
    prox: Prox
    subgradient: Gradient
    work: int = 0  # from `stack`: roughly the multiply-adds in one gradient and one prox
    looped: int = 0  # from `stack`: the agents with a term that calls the user's code
    index: int | Integers = 0
    agents: int = 1
    round: int = 0
    random: Callable[..., Floats] = field(default_factory=lambda: AgentDraws(0, 0).random)


def bind(objective: Objective) -> Local:
    smooth, nonsmooth = objective._smooth, objective._nonsmooth
    gradient = _zero if smooth is None else smooth._bound()
    if nonsmooth is None:
        return Local(gradient, _unmoved, gradient)
    return Local(gradient, nonsmooth._bound(), _plus(gradient, _subgradient(nonsmooth)))


def stack(objectives: Sequence[Objective], labels: Sequence[Hashable]) -> Local:
    """Built-in terms of one kind are served together, and users' own in a loop."""
    smooth: dict[Hashable, _Group] = {}
    nonsmooth: dict[Hashable, _Group] = {}
    looped, dim = set(), 1
    for place, objective in enumerate(objectives):
        dim = objective.dim or dim
        # A group takes one term of an agent, so that its rows can be added in one step.
        entries: list[Any] = [(smooth, *pair) for pair in enumerate(objective._smooth_parts)]
        if objective._nonsmooth is not None:
            entries.append((nonsmooth, 0, objective._nonsmooth))
        for groups, turn, term in entries:
            key = turn, term._kind()
            group = groups.get(key) or groups.setdefault(key, _Group([], []))
            group.places.append(place)
            group.terms.append(term)
            if term._is_looped or isinstance(term, ModuleLoss):
                looped.add(place)

    agents = len(objectives)
    gradients = [(group.rows, group.gradient(labels)) for group in smooth.values()]
    proxes = [(group.rows, group.prox(labels)) for group in nonsmooth.values()]
    slopes = [(group.rows, group.subgradient(labels)) for group in nonsmooth.values()]
    gradient = _summed(gradients, agents)
    work = sum(term._work(dim) for group in smooth.values() for term in group.terms)
    work += _PROX_WORK * dim * agents
    subgradient = _plus(gradient, _summed(slopes, agents))
    return Local(gradient, _scattered(proxes, agents), subgradient, work, len(looped))


def assemble(
    gradients: list[tuple[Any, Gradient]],
    nonsmooth: Nonsmooth | None,
    parameters: tuple[Any, ...],
    shape: tuple[int, ...],
    work: int,
) -> Local:
    """`stack` for gradients that are stacked already, each for some rows, and one kind of r."""
    gradient, work = _summed(gradients, shape[0]), work + _PROX_WORK * shape[0] * shape[1]
    if nonsmooth is None:
        return Local(gradient, _unmoved, gradient, work)
    make = nonsmooth._make_subgradient
    subgradient = _plus(gradient, _zero if make is None else make(*parameters))
    return Local(gradient, nonsmooth._make_prox(*parameters), subgradient, work)


def chain(batches: Sequence[Local], sizes: Sequence[int]) -> Local:
    """`stack` for consecutive batches that are stacked already. It copies none of their data."""
    ends = list(accumulate(sizes, initial=0))
    by_rows = list(zip(starmap(slice, pairwise(ends)), batches, strict=True))
    return Local(
        _summed([(rows, one.gradient) for rows, one in by_rows], ends[-1]),
        _scattered([(rows, one.prox) for rows, one in by_rows], ends[-1]),
        _summed([(rows, one.subgradient) for rows, one in by_rows], ends[-1]),
        sum(one.work for one in batches),
        sum(one.looped for one in batches),
    )


def as_slice(places: Any) -> Any:
    """Rising places as an index, which is a slice if they have no gap."""
    first, last = int(places[0]), int(places[-1])
    return slice(first, last + 1) if last - first + 1 == len(places) else np.array(places)


@dataclass(frozen=True)
class _Group:
    """Terms of one kind, and the places of their agents."""

    places: list[int]
    terms: list[Any]

    @property
    def rows(self) -> Any:
        return as_slice(self.places)

    def gradient(self, labels: Sequence[Hashable]) -> Gradient:
        if self.terms[0]._is_looped:
            return self._loop([term._bound() for term in self.terms], labels)
        return self.terms[0]._stacked(self.terms)

    def prox(self, labels: Sequence[Hashable]) -> Prox:
        if self.terms[0]._is_looped:
            loop = self._loop([term._bound() for term in self.terms], labels)
            return lambda x, tau: loop(x, np.broadcast_to(tau, (len(x), 1)).ravel().tolist())
        return self.terms[0]._make_prox(*self._parameters())

    def subgradient(self, labels: Sequence[Hashable]) -> Gradient:
        if self.terms[0]._is_looped:
            return self._loop([_subgradient(term) for term in self.terms], labels)
        make = self.terms[0]._make_subgradient
        return _zero if make is None else make(*self._parameters())

    def _parameters(self) -> Iterable[Any]:
        return map(stack_rows, zip(*(term._parameters() for term in self.terms), strict=True))

    def _loop(self, functions: list[Any], labels: Sequence[Hashable]) -> Callable[..., Floats]:
        places = self.places

        def loop(x: Floats, *columns: Any) -> Floats:
            result = np.empty(x.shape)
            for row, arguments in enumerate(zip(x, *columns, strict=True)):
                try:
                    result[row] = functions[row](*arguments)
                except Exception as error:
                    error.add_note(f"Raised by agent {labels[places[row]]!r}")
                    raise
            return result

        return loop


def _zero(x: Floats) -> Floats:
    return np.zeros(x.shape)


def _unmoved(x: Floats, tau: Any) -> Floats:
    return x.copy()


def _plus(first: Gradient, second: Gradient) -> Gradient:
    if first is _zero or second is _zero:
        return second if first is _zero else first
    return lambda x: first(x) + second(x)


def _subgradient(term: Nonsmooth) -> Gradient:
    if isinstance(term, ForeignNonsmooth):
        return term._bound_subgradient()
    return _zero if term._make_subgradient is None else term._make_subgradient(*term._parameters())


def _covers(rows: Any, agents: int) -> bool:
    return isinstance(rows, slice) and rows == slice(0, agents)


def _summed(pieces: list[tuple[Any, Gradient]], agents: int) -> Gradient:
    start: Gradient = _zero
    if pieces and _covers(pieces[0][0], agents):
        start, pieces = pieces[0][1], pieces[1:]

    def gradient(x: Floats) -> Floats:
        total = start(x)
        for rows, piece in pieces:
            total[rows] += piece(x[rows])
        return total

    return gradient if pieces else start


def _scattered(pieces: list[tuple[Any, Prox]], agents: int) -> Prox:
    if pieces and _covers(pieces[0][0], agents):
        return pieces[0][1]

    def prox(x: Floats, tau: Any) -> Floats:
        result = x.copy()
        for rows, piece in pieces:
            result[rows] = piece(x[rows], tau[rows] if isinstance(tau, np.ndarray) else tau)
        return result

    return prox
