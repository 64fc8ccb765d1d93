"""Gradients over chosen rows of the agents' data.

An agent's rows are those of all the terms in its sum that have any, one term after another. A
row's gradient is kept in its shortest form, its *slope*: for a linear model that is the derivative
of its loss, one number per score, and for a user's term the gradient itself.

Arrays here have the agents on their first axis, also where there is only one.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from emulator.arrays import Floats, Integers, Mask
from emulator.objectives.foreign import blaming
from emulator.objectives.linear import spread_rows
from emulator.objectives.losses import RowLoss
from emulator.objectives.module_loss import gradients
from emulator.objectives.objective import Objective
from emulator.objectives.smooth import ForeignSmooth

# A sparse matrix of up to this many cells, not nearly empty, gives up rows quicker as a dense one.
_SMALL_CELLS, _CELLS_PER_ENTRY = 200_000, 16
# A pass over all rows takes them in chunks whose temporary arrays hold about this many numbers.
_CHUNK_NUMBERS = 2_000_000


class Sample(NamedTuple):
    """Some rows of each agent."""

    slopes: Callable[[Floats], Floats]  # from x to slopes by agent, row and component
    total: Callable[[Floats], Floats]  # from such slopes to the sum of their gradients


def slope_width(term: Any, dim: int) -> int:
    return math.prod(term._fit_shape) if isinstance(term, RowLoss) else dim


def distinct_rows(uniform: Floats, counts: Integers) -> Integers:
    """From b draws per agent, b of its rows, with every subset equally likely (Floyd's algorithm).

    An agent with no rows gets 0, 1, ..., b − 1.
    """
    size = uniform.shape[1]
    highest = np.maximum(counts - size, 0)[:, None] + np.arange(size)
    picks = (uniform * (highest + 1)).astype(np.int64)
    ordered = np.sort(picks, axis=1)
    for agent in (ordered[:, 1:] == ordered[:, :-1]).any(axis=1).nonzero()[0]:
        chosen: dict[int, None] = {}
        for pick, spare in zip(picks[agent].tolist(), highest[agent].tolist(), strict=True):
            chosen[spare if pick in chosen else pick] = None
        picks[agent] = list(chosen)
    return picks


class AgentRows:
    """The rows of some agents. Slopes are padded with zeros to `width` components."""

    def __init__(
        self, objectives: Sequence[Objective], labels: Sequence[Hashable] | None, width: int
    ) -> None:
        self._width, self.counts = width, np.zeros(len(objectives), dtype=np.int64)
        members: dict[Hashable, list[tuple[int, int, Any]]] = {}
        for place, objective in enumerate(objectives):
            for turn, term in enumerate(objective._terms_with_rows):
                if count := term._row_count:
                    kind = (term._loss(), _is_dense(term)) if isinstance(term, RowLoss) else None
                    members.setdefault((turn, kind), []).append((place, self.counts[place], term))
                    self.counts[place] += count
        self._groups: list[_Group] = []
        for group in members.values():
            places, firsts, terms = zip(*group, strict=True)
            if isinstance(terms[0], RowLoss):
                source: Any = _LinearRows(terms)
            else:
                source = _UserRows(terms, labels and [labels[place] for place in places])
            starts = np.array(firsts)[:, None]
            ends = starts + [[term._row_count] for term in terms]
            self._groups.append(_Group(np.array(places), starts, ends, source))
        first = self._groups[0] if len(self._groups) == 1 else None
        self._is_uniform = bool(first and self.counts.all() and first.source.width in (None, width))

    def sample(self, picks: Integers, dim: int, *, all_exist: bool = True) -> Sample:
        """Rows that an agent lacks have slopes of zero."""
        if self._is_uniform and all_exist:
            return self._groups[0].source.sample(picks, None)
        parts = []
        for places, first, end, source in self._groups:
            own = picks[places]
            inside = (first <= own) & (own < end)
            sample = source.sample(np.where(inside, own - first, 0), inside)
            parts.append((places, inside[..., None], slice(source.width), sample))

        def slopes(x: Floats) -> Floats:
            found = np.zeros((*picks.shape, self._width))
            for places, inside, components, sample in parts:
                found[places, :, components] += np.where(inside, sample.slopes(x[places]), 0)
            return found

        def total(slopes: Floats) -> Floats:
            found = np.zeros((len(picks), dim))
            for places, inside, components, sample in parts:
                found[places] += sample.total(np.where(inside, slopes[places, :, components], 0))
            return found

        return Sample(slopes, total)

    def table(self, x: Floats, height: int) -> tuple[Floats, Floats]:
        """Every row's slope, padded to `height` rows, and the sum of their gradients."""
        table, total = np.zeros((len(x), height, self._width)), np.zeros(x.shape)
        most, chunk = int(self.counts.max()), max(1, _CHUNK_NUMBERS // x.size)
        for first in range(0, most, chunk):
            rows = np.arange(first, min(first + chunk, most))
            sample = self.sample(np.tile(rows, (len(x), 1)), x.shape[1], all_exist=False)
            table[:, rows] = slopes = sample.slopes(x)
            total += sample.total(slopes)
        return table, total


class TrainedRows:
    """The rows of agents that each hold one network's loss, or no rows.

    A backward pass gives only the sum over a batch, so that stands for all of its slopes.
    """

    def __init__(self, objectives: Sequence[Objective]) -> None:
        held: list[Any] = [one._terms_with_rows for one in objectives]
        self._places = [place for place, terms in enumerate(held) if terms]
        self._terms = [held[place][0] for place in self._places]
        self.counts = np.array([terms[0]._row_count if terms else 0 for terms in held])

    def sample(self, picks: Integers, dim: int) -> Sample:
        terms, places = self._terms, self._places
        batches = [term.examples.at(own) for term, own in zip(terms, picks[places], strict=True)]

        def sums(x: Floats) -> Floats:
            if len(places) == len(x):
                return gradients(terms, batches, x)
            found = np.zeros(x.shape)
            found[places] = gradients(terms, batches, x[places])
            return found

        return Sample(sums, lambda sums: sums)


class _LinearRows:
    """Those of built-in terms that have one loss, one term per agent."""

    def __init__(self, terms: Sequence[RowLoss]) -> None:
        self._slopes, self._fit_shape = terms[0]._slopes, terms[0]._fit_shape
        self.width = math.prod(self._fit_shape)
        matrices = [term.B for term in terms]
        if _is_dense(terms[0]):
            matrices = [B.toarray() if sparse.issparse(B) else B for B in matrices]
            self._B = matrices[0] if len(terms) == 1 else np.concatenate(matrices)
        else:
            self._B = sparse.vstack(matrices, format="csr")
        self._b = np.concatenate([term.b for term in terms])
        self._starts = np.cumsum([0, *(len(term.b) for term in terms[:-1])])[:, None]

    def sample(self, picks: Integers, inside: Mask | None) -> Sample:
        rows, width, (agents, size) = picks + self._starts, self.width, picks.shape
        b = self._b[rows]

        def slopes(fits: Floats) -> Floats:
            found = self._slopes(fits.reshape(agents, size, *self._fit_shape), b)
            return found.reshape(agents, size, width)

        if isinstance(self._B, np.ndarray):
            B = self._B[rows]
            return Sample(
                lambda x: slopes(B @ x.reshape(agents, -1, width)),
                lambda slopes: (B.mT @ slopes).reshape(agents, -1),
            )
        # Each agent's rows get columns of their own, so that one product serves all.
        B = spread_rows(self._B[rows.ravel()], np.full(agents, size))
        return Sample(
            lambda x: slopes(B @ x.reshape(-1, width)),
            lambda slopes: (B.T @ slopes.reshape(-1, width)).reshape(agents, -1),
        )


class _UserRows:
    """Those of users' terms, one per agent. Without `labels`, the engine names the agent."""

    width = None  # a whole gradient

    def __init__(self, terms: Sequence[ForeignSmooth], labels: Sequence[Hashable] | None) -> None:
        self._terms, self._labels = terms, labels

    def sample(self, picks: Integers, inside: Mask | None) -> Sample:
        wanted = np.ones(picks.shape, dtype=bool) if inside is None else inside

        def slopes(x: Floats) -> Floats:
            found = np.zeros((*picks.shape, x.shape[1]))
            for place in np.flatnonzero(wanted.any(axis=1)).tolist():
                with blaming(self._labels[place]) if self._labels else nullcontext():
                    rows = picks[place, wanted[place]]
                    found[place, wanted[place]] = self._terms[place]._row_gradients(x[place], rows)
            return found

        return Sample(slopes, lambda slopes: slopes.sum(axis=1))


class _Group(NamedTuple):
    """Terms that are served together, and which of their agents' rows they hold."""

    places: Integers
    first: Integers
    end: Integers
    source: _LinearRows | _UserRows


def _is_dense(term: RowLoss) -> bool:
    B = term.B
    if isinstance(B, np.ndarray):
        return True
    return bool(B.shape[0] * B.shape[1] <= min(_SMALL_CELLS, _CELLS_PER_ENTRY * B.nnz))
