"""The wrappers that put an estimate from some rows in place of `local.gradient`.

Terms with no rows, such as a ridge, are never sampled: their true gradient is added to each
estimate. One agent is served as a batch of one.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from emulator.algorithms.base import Message, State
from emulator.algorithms.transforms import Host, Method, Transform, Wrapper
from emulator.arrays import Floats, Integers
from emulator.errors import InputError
from emulator.limits import MAX_NUMBERS
from emulator.objectives import Local, Objective, bind, stack
from emulator.objectives.agents import AgentObjectives
from emulator.objectives.foreign import blaming
from emulator.objectives.quadratics import Ridge
from emulator.objectives.sampled_rows import (
    AgentRows,
    Sample,
    TrainedRows,
    distinct_rows,
    slope_width,
)
from emulator.objectives.smooth import ForeignSmooth, Sum

# Tuning enters an engine many times with the same agents, so what is found for them is kept.
_SURVEYS: WeakKeyDictionary[AgentObjectives, tuple[Integers, int]] = WeakKeyDictionary()
_BATCHES: WeakKeyDictionary[AgentObjectives, tuple[Any, Local]] = WeakKeyDictionary()


@dataclass(frozen=True)
class SampledGradient(Transform):
    sampler: type["Sampler"]
    rows: int
    table_shape: tuple[int, int]  # the most rows that an agent holds, and the longest slope

    @classmethod
    def checked(cls, sampler: type["Sampler"], rows: int, everyone: Any) -> "SampledGradient":
        if everyone not in _SURVEYS:
            _SURVEYS[everyone] = _survey(everyone)
        counts, width = _SURVEYS[everyone]
        fewest = int(np.where(counts > 0, counts, counts.max()).min())
        if rows > fewest:
            label = everyone.labels[int(np.argmax(counts == fewest))]
            raise InputError(
                f"A batch of {rows:,} rows is larger than the {fewest:,} that agent {label!r} "
                f"holds. Give rows of at most {fewest:,}, or deal the data more evenly.",
                key=("gradients", "rows"),
            )
        height = int(counts.max())
        if sampler is SAGASampler and not width:
            raise InputError(
                "SAGA would need a whole gradient of the network for each row. Use Minibatch, or "
                "SVRG, which keeps no table.",
                key="gradients",
            )
        if sampler is SAGASampler and len(counts) * height * width > MAX_NUMBERS:
            raise InputError(
                f"SAGA's tables would hold {len(counts) * height * width:,} numbers. The limit is "
                f"{MAX_NUMBERS:,}. Use SVRG, which keeps none.",
                key="gradients",
            )
        return cls(sampler, rows, (height, width))

    def wrap(self, inner: Method, host: Host) -> Method:
        return self.sampler(inner, host, self)


class Sampler(Wrapper):
    def __init__(self, inner: Method, host: Host, option: SampledGradient) -> None:
        super().__init__(inner)
        self._option, self._draws = option, host.draws
        self._rows, self._unsampled = _split(host, option.table_shape[1])
        self._scale = self._rows.counts[:, None] / option.rows
        self._true_gradient, unsampled = host.local.gradient, self._unsampled
        host.local.gradient = lambda x: self._sampled(x) + unsampled.gradient(x)
        host.local.subgradient = lambda x: self._sampled(x) + unsampled.subgradient(x)

    def renew(self, state: State) -> None:
        vars(state).update(self.memory(state.x))

    def _sampled(self, x: Floats) -> Floats:
        uniform = self._draws.random(self._option.rows).reshape(-1, self._option.rows)
        picks = distinct_rows(uniform, self._rows.counts)
        sample = self._rows.sample(picks, x.shape[-1])
        return self._estimate(sample, picks, np.atleast_2d(x)).reshape(x.shape)

    def _estimate(self, sample: Sample, picks: Integers, x: Floats) -> Floats:
        raise NotImplementedError


class MinibatchSampler(Sampler):
    def _estimate(self, sample: Sample, picks: Integers, x: Floats) -> Floats:
        return self._scale * sample.total(sample.slopes(x))


class SAGASampler(Sampler):
    def memory(self, x: Floats) -> dict[str, Floats]:
        table, total = self._rows.table(np.atleast_2d(x), self._option.table_shape[0])
        own = table if x.ndim == 2 else table[0]
        return {"_saga_table": own, "_saga_sum": total.reshape(x.shape)}

    def _estimate(self, sample: Sample, picks: Integers, x: Floats) -> Floats:
        state, slopes = self.state, sample.slopes(x)
        table = state._saga_table if state._saga_table.ndim == 3 else state._saga_table[None]
        cells = np.arange(len(x))[:, None], picks
        change, before = sample.total(slopes - table[cells]), state._saga_sum
        table[cells], state._saga_sum = slopes, before + change.reshape(before.shape)
        return before + self._scale * change


class SVRGSampler(Sampler):
    def memory(self, x: Floats) -> dict[str, Floats]:
        total = self._true_gradient(x) - self._unsampled.gradient(x)
        return {"_svrg_anchor": x.copy(), "_svrg_sum": total}

    def send(self, state: State, local: Local) -> Message:
        due = renews_anchor(self._rows.counts[:, None], self._option.rows, self._draws.step)
        if due.any():
            due = due if state.x.ndim == 2 else True
            for name, fresh in self.memory(state.x).items():
                setattr(state, name, np.where(due, fresh, getattr(state, name)))
        return super().send(state, local)

    def _estimate(self, sample: Sample, picks: Integers, x: Floats) -> Floats:
        change = sample.slopes(x) - sample.slopes(np.atleast_2d(self.state._svrg_anchor))
        return self.state._svrg_sum + self._scale * sample.total(change)


def renews_anchor(held: Any, rows: int, earlier_steps: Any) -> Any:
    """Whether SVRG takes a full gradient, as it does whenever it has drawn about `held` rows."""
    period = np.maximum(-(-held // rows), 1)
    return (earlier_steps % period == 0) & (earlier_steps > 0)


def _split(host: Host, width: int) -> tuple[Any, Local]:
    """The host's rows, and the functions of the rest of its objectives."""
    given: Any = host.objectives

    def rows(objectives: list[Objective], labels: Any) -> AgentRows | TrainedRows:
        return AgentRows(objectives, labels, width) if width else TrainedRows(objectives)

    if not host.is_batch:
        return rows(given, None), bind(_without_rows(given[0]))
    if given not in _BATCHES:
        objectives = list(given)
        rest = stack([_without_rows(objective) for objective in objectives], given.labels)
        _BATCHES[given] = rows(objectives, given.labels), rest
    return _BATCHES[given]


def _without_rows(objective: Objective) -> Objective:
    """What is never sampled: terms such as a ridge, and the nonsmooth one."""
    rest = [part for part in objective._smooth_parts if part._row_count is None]
    return Objective(Sum(*rest) if rest else None, objective._nonsmooth)


def _survey(everyone: AgentObjectives) -> tuple[Integers, int]:
    """Each agent's count of rows, and the longest slope, which is 0 for a network's loss."""
    counts, width, held = [], 1, []
    for objective, label in zip(everyone, everyone.labels, strict=True):
        terms = objective._terms_with_rows
        if not terms:
            _refuse_data_without_rows(objective, label)
        for term in terms:
            width = max(width, slope_width(term, everyone.dim))
            if isinstance(term, ForeignSmooth):
                with blaming(label):
                    term._check_rows(everyone.dim)
        counts.append(sum(term._row_count or 0 for term in terms))
        held.append([term._is_trained for term in terms])
    if not any(counts):
        raise InputError(f"No term of this problem has rows to sample. {_FIX}", key="gradients")
    if not any(map(any, held)):
        return np.array(counts), width
    if any(own not in ([], [True]) for own in held):
        raise InputError(
            "A network's loss cannot be sampled together with other rows. Leave gradients out.",
            key="gradients",
        )
    return np.array(counts), 0


_FIX = (
    "Leave gradients out, or use a loss over rows, such as smooth.LeastSquares. A term of your own "
    "needs `rows` and `row_gradients(x, indices)`."
)


def _refuse_data_without_rows(objective: Objective, label: Hashable) -> None:
    if not all(isinstance(part, Ridge) for part in objective._smooth_parts):
        raise InputError(
            f"The smooth term of agent {label!r}, {objective._smooth!r}, has no rows to sample. "
            f"{_FIX}",
            key="gradients",
        )
