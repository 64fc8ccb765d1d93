"""The first metric of a problem, or the reason why it can have none.

It comes from the bound on each loss's curvature, and is scaled to a largest eigenvalue of 1. So a
step that suits it is safe at every point, and is safe without it too.
"""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from emulator.arrays import Floats
from emulator.objectives.agents import AgentObjectives
from emulator.objectives.constraints import Ball, Box, Halfspace
from emulator.objectives.foreign import Foreign, blaming, is_from_a_users_term
from emulator.objectives.linear import probe
from emulator.objectives.penalties import L1, Distance, ElasticNet, GroupLasso
from emulator.preconditioning.curvature import DENSE_DIM, Curvature, NoCurvature, largest_eigenvalue
from emulator.preconditioning.metric import Metric
from emulator.preconditioning.nonsmooth import bends_with_x
from emulator.preconditioning.proxes import Proxes
from emulator.preconditioning.trees import Trip

_MEASURED_NUMBERS = 2**27  # in the Hessians of users' terms, which are held in full
_AGENTS_TRIED = 3  # of each class or function, to see whether the inner iteration solves its prox


@dataclass(frozen=True)
class First:
    metric: Metric
    gain: float
    lipschitz: Floats  # per agent, in the metric divided by its gain
    trips: list[Trip]


# Tuning rehearses a problem many times. The inner key is the start, where that matters.
_known: WeakKeyDictionary[AgentObjectives, dict[bytes, First | str]] = WeakKeyDictionary()


def first_metric(objectives: AgentObjectives, start: Floats | None = None) -> First | str:
    """The metric for a run from `start`, by default zero, or why there is none."""
    if start is None or not objectives.pooled.smooth.user_terms:
        start, key = np.zeros((len(objectives), objectives.dim)), b""
    else:
        key = start.tobytes() if start.any() else b""
    known = _known.setdefault(objectives, {})
    if key not in known:
        with np.errstate(all="ignore"):
            try:
                known[key] = _unsuited(objectives, start) or _measure(objectives, start)
            except Exception as error:
                if not is_from_a_users_term(error):
                    raise
                known[key] = f"a term of your own raised {type(error).__name__} when it was probed"
    return known[key]


def obstacle(objectives: AgentObjectives, start: Floats | None = None) -> str | None:
    """Why a run of this problem must go without preconditioning, if it must."""
    found = first_metric(objectives, start)
    return found if isinstance(found, str) else None


def lipschitz(objectives: AgentObjectives, start: Floats) -> Floats:
    """Each agent's Lipschitz constant in the first metric; zeros if there is no such metric."""
    found = first_metric(objectives, start)
    return np.zeros(len(objectives)) if isinstance(found, str) else found.lipschitz


def condition_numbers(
    objectives: AgentObjectives, start: Floats, optimum: Floats | None, lipschitz: Floats
) -> tuple[float, float]:
    """The stiffest agent's curvature over the least pooled one: without a metric, and in it.

    A run spends its rounds near the optimum. There a loss may be far flatter than its bound, and
    the coordinates that a penalty or a bound holds still do not count.
    """
    first = first_metric(objectives, start)
    assert isinstance(first, First)
    metric, stiffest = first.metric, first.lipschitz.max() / first.gain
    free = np.arange(objectives.dim)
    if optimum is not None:
        free = np.flatnonzero(~objectives.pooled.holds(optimum))
    if optimum is not None and not is_steady(objectives):
        with np.errstate(all="ignore"), suppress(NoCurvature):
            curvature = Curvature(objectives, np.tile(optimum, (len(start), 1)), 0.0, start)
            metric = curvature.pooled()[0]
            stiffest = curvature.lipschitz(metric).max()
    if not len(free):
        return 1.0, 1.0
    inverse = largest_eigenvalue(metric.block_solver(free, 0.0), len(free))
    return float(lipschitz.max() * inverse), float(stiffest)


def is_steady(objectives: AgentObjectives) -> bool:
    """Whether the curvature is the same everywhere, so that one metric serves a whole run."""
    is_quadratic = all(term._is_quadratic for one in objectives for term in one._smooth_parts)
    return is_quadratic and not bends_with_x(objectives)


def work(objectives: AgentObjectives) -> float:
    """Roughly the microseconds that a metric adds to a round of the batched engine."""
    dim = objectives.dim
    first = first_metric(objectives)
    numbers = 0 if isinstance(first, str) else first.metric.numbers
    product = 0.0005 * numbers
    cube = numbers**2 / dim / 250  # a thousandth of p³, for a dense metric
    total, kinds = 10 + product * len(objectives), set()
    for objective in objectives:
        match term := objective._nonsmooth:
            case Foreign():
                total += 500 + 40 * dim + 0.002 * dim**3
            case GroupLasso():
                total += 50 + 100 * product + 0.5 * cube
            case ElasticNet():
                total += 15 + 8 * product + 0.02 * cube
            case L1() | Box():
                total += 4 + 8 * product + 0.015 * cube
            case Ball() | Distance():
                total += 2 + 4 * product
        if not isinstance(term, Foreign | Halfspace | None):
            kinds.add(term._kind())
    if not is_steady(objectives):
        total += len(objectives) * (4 + 3 * product + 0.012 * cube)
    return total + 120 * len(kinds)


def _unsuited(objectives: AgentObjectives, start: Floats) -> str | None:
    pooled, dim = objectives.pooled, objectives.dim
    if not pooled.convex:
        return "the problem is not convex, so its prox in a metric has no exact solution"
    if not pooled.has_smooth:
        return "the problem has no smooth term, and so no curvature"
    if not pooled.has_user_terms:
        return None
    if dim > DENSE_DIM or len(objectives) * dim**2 > _MEASURED_NUMBERS:
        return (
            f"a term of your own would need {dim:,} × {dim:,} numbers per agent to be measured. "
            "Built-in terms have no such limit"
        )
    if pooled.has_rough_prox or pooled.inexact_term:
        return "a PyProximal operator finds its prox too roughly for an inner iteration"
    for objective, label, x in zip(objectives, objectives.labels, start, strict=True):
        for term in objective._smooth_parts:
            if isinstance(term, Foreign):
                with blaming(label):
                    gradient = term._bound()
                    if not np.array_equal(gradient(x), gradient(x), equal_nan=True):
                        return f"the gradient of {term!r} is random, so differences mean nothing"
    return None


def _measure(objectives: AgentObjectives, start: Floats) -> First | str:
    curvature = Curvature(objectives, start, 1.0, start)
    try:
        metric, trips = curvature.pooled()
    except NoCurvature:
        return "the smooth terms have no curvature at the start, or none that is finite"
    if (unsolved := _unsolved_prox(objectives, metric, start)) is not None:
        return f"the inner iteration did not find the prox of {unsolved!r} in the metric"
    gain = largest_eigenvalue(metric.times, objectives.dim)
    # One more trip pools the largest Lipschitz constant.
    return First(metric, gain, gain * curvature.lipschitz(metric), [*trips, Trip(2, 2)])


def _unsolved_prox(objectives: AgentObjectives, metric: Metric, start: Floats) -> Foreign | None:
    """A user's term whose prox, a gradient step from the start, comes out differently twice."""
    if not objectives.pooled.has_user_terms:
        return None
    proxes, tried = Proxes(metric), Counter[str]()
    steps = 0.1 * metric.solve(objectives.stacked.gradient(start.copy()))
    for objective, label, x, step in zip(objectives, objectives.labels, start, steps, strict=True):
        if isinstance(term := objective._nonsmooth, Foreign):
            tried[repr(term)] += 1
            if tried[repr(term)] > _AGENTS_TRIED:
                continue
            v, given = (x - step)[None], term._bound()
            with blaming(label):
                one, solved = proxes.of_user(given, v, 0.1, x[None])
                other, again = proxes.of_user(given, v, 0.1, one * (1 + 0.1 * probe(len(x))))
            size = np.linalg.norm(v) + np.linalg.norm(one)
            if not (solved.all() and again.all() and np.linalg.norm(one - other) <= 1e-7 * size):
                return term
    return None
