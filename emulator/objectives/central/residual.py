"""How far a point is from a solution, where there is no reference optimum to measure from.

Lengths are taken in the norm of the model's diagonal curvature D, so the units of no column and of
no target matter. There are two measures, both zero exactly at a stationary point:

- The *step* is that of one centralized prox-gradient iteration. It is cheap. It understates the
  distance to a solution where columns are correlated, or the objective slopes gently without end.
- The *distance* is how far the centralized solver moves from the point, when it is held back only
  so much that it does not wander among equally good solutions.

Both are relative to the size of the point. A far start or a long drift would inflate that size, so
it counts only as far as the problem responds to it.

A neural network has no curvature to go by, and no solver. Its D makes the first step as long as
the first weights, and their size stays the unit. So the step is a share of the first gradient.

The distance is left out where the solver cannot tell: with a user's nonconvex or inexact prox, a
random term, or too much work. With several users' proxes and columns whose sizes span 1e6 or more,
the residual may overstate the distance.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.linalg import norm

from emulator.arrays import Floats, Mask
from emulator.objectives.central.blocks import Block, Distances, Opaque, Separable, lengths
from emulator.objectives.central.hessian_sum import Allowance, OutOfWork
from emulator.objectives.central.smooth_sum import SmoothSum
from emulator.objectives.central.solver import Composite, Solver
from emulator.objectives.penalties import TINY

_EPS = np.finfo(float).eps
_WORK = 3e9
# A nonconvex prox leaves a stationary point alone only if its step is short.
_SHORT_STEP = 1e-4
# A point may be this many times larger than what the problem shows of it, and count in full.
_SLACK = 4.0
_STRETCH = 1e-3
# The weights, relative to D, of the pull that holds the solver near the point. The weaker sees
# flatter valleys, but magnifies round-off more.
_PULLS = (1e-5, 1e-10)


def relative(length: Any, size: Any) -> Any:
    """Their ratio, up to 1. No length is 0 of any size, and an infinite one stays so."""
    ratio = length / np.maximum(np.maximum(size, length), TINY)
    return np.where(np.isinf(length), np.inf, ratio)


def first_weights(smooth: SmoothSum) -> Floats | None:
    """Those of a neural network, if a term is the loss of one."""
    terms = (one.term for one in smooth.user_terms.values())
    return next((term.module.start for term in terms if term._is_trained), None)


def model_about(start: Floats, smooth: SmoothSum, blocks: list[Block]) -> Composite:
    """In place of `model_of`, for a network with those first weights. It takes one gradient."""
    length = float(norm(start)) or 1.0
    curvature = float(norm(smooth.gradient(start))) / length or 1.0
    return Composite(smooth, blocks, start, np.full(len(start), curvature), length)


class Residual:
    def __init__(self, model: Composite, lq: dict[float, Floats], convex: bool) -> None:
        self._model, self._lq, self._convex = model, lq, convex
        blocks, dim = model.blocks, len(model.metric)
        #: √D, by which a vector is multiplied before its length is taken.
        self.root = np.sqrt(model.metric)
        opaque = any(isinstance(block, Opaque) for block in blocks)
        self._step = _SHORT_STEP if opaque and not convex else 1.0
        self._others = [block for block in blocks if not isinstance(block, Separable)]
        free = Separable(np.zeros(dim), np.full(dim, -np.inf), np.full(dim, np.inf))
        self._box = next((block for block in blocks if isinstance(block, Separable)), free)
        # Every slope is a subgradient of ℓq at zero, so a coordinate is stationary there.
        weighted = sum(lq.values(), np.zeros(dim)) > 0
        self._sticky = weighted & (self._box.lower <= 0) & (self._box.upper >= 0)
        lone = len(blocks) == 1 and isinstance(blocks[0], Distances | Opaque) and not lq
        #: Whether a formula gives the step.
        self.is_direct = lone or not self._others
        self._is_trained = first_weights(model.smooth) is not None

    @cached_property
    def _force(self) -> float:
        """The length that the smooth terms' data suggest, or else that of the other terms' data."""
        model = self._model
        force = norm(model.smooth.magnitude(model.start) / self.root)
        extent = max((block.extent() for block in model.blocks), default=0.0)
        return float(force if 0 < force < np.inf else extent * self.root.min())

    @cached_property
    def natural_size(self) -> float:
        """A size of solution that the data alone suggest; zero if they suggest none."""
        if self._is_trained:
            return self._model.length * float(self.root.max())
        start = self._model.start
        first = norm(self.root * (start - self._step * self._move(start)))
        return max(self._force, float(first) if np.isfinite(first) else 0.0)

    @cached_property
    def least_size(self) -> float:
        """The size by which a solution of zero is told from a small one."""
        return self.natural_size if self._is_trained else 1e-3 * self._force

    def step_and_size(self, x: Floats, gradient: Floats | None = None) -> tuple[float, float]:
        """The length of the step from x, and the size to which lengths there are relative."""
        if not np.isfinite(x).all():
            return np.inf, 1.0
        move, size = self._move(x, gradient), max(float(norm(self.root * x)), self.least_size)
        if self._is_trained:
            size = self.natural_size
        elif size > _SLACK * self.natural_size and (self.natural_size or not self._convex):
            # Stretching x changes the step by nothing along a direction that is flat.
            felt = norm(self.root * (self._move((1 + _STRETCH) * x) - move)) / _STRETCH
            size = min(size, _SLACK * max(self.natural_size, float(felt)))
        step = float(norm(self.root * move))
        return (step if np.isfinite(step) else np.inf), size

    def distance(self, x: Floats, enough: float = np.inf, work: float = np.inf) -> float:
        """A lower bound, and 0 where the solver cannot tell. It may stop once beyond `enough`."""
        if self._step < 1 or self._is_trained or not work:  # the solver needs convex terms
            return 0.0
        model, found, allowance = self._model, 0.0, Allowance(min(work, _WORK))
        held = self._held(x)
        slope = np.where(held, 0, self._lq_slope(x))
        for pull in _PULLS:
            near = model.smooth.plus(pull * model.metric, slope - pull * model.metric * x)
            solver = Solver(replace(model, smooth=near, blocks=self._blocks(held)), allowance)
            try:
                if not solver.run(x):
                    break
                doubt = 8 * _EPS / pull * (norm(self.root * x) + self._force)
            except OutOfWork:
                break
            doubt += norm(self.root * solver.steps[-1])
            found = max(found, float(norm(self.root * (solver.x - x)) - doubt))
            if found > enough:
                break
        return found

    def _lq_slope(self, x: Floats) -> Floats:
        slope, size = np.zeros(len(x)), np.where(x == 0, 1, np.abs(x))
        for q, weight in self._lq.items():
            slope += weight * q * np.sign(x) * size ** (q - 1)
        return slope

    def _held(self, x: Floats) -> Mask:
        """The coordinates that ℓq holds at zero, give or take the agents' disagreement."""
        sizes = np.abs(self.root * x)
        held = sizes <= 1e-6 * max(float(norm(sizes)), self.least_size)
        if self._lq and not self._others:
            held |= self._move(x) == x
        return self._sticky & held

    def _blocks(self, held: Mask) -> list[Block]:
        if not held.any():
            return self._model.blocks
        lower, upper = (np.where(held, 0, end) for end in (self._box.lower, self._box.upper))
        return [*self._others, replace(self._box, lower=lower, upper=upper)]

    def _move(self, x: Floats, known: Floats | None = None) -> Floats:
        """x less the point after a step of 1/D. The smooth terms' gradient may be `known`."""
        metric = self._model.metric
        gradient = self._model.smooth.gradient(x) if known is None else known.copy()
        if self._lq:
            gradient += self._lq_slope(x)
        if self._others:
            return self._by_formula(x, gradient) if self.is_direct else self._by_solver(x, gradient)
        # Written so that a small step is not lost in rounding a large x.
        box = self._box
        move = np.clip(x, (gradient - box.weight) / metric, (gradient + box.weight) / metric)
        move = np.clip(move, x - box.upper, x - box.lower)
        return np.where(self._sticky & (np.abs(x) < np.abs(move)), x, move) if self._lq else move

    def _by_formula(self, x: Floats, gradient: Floats) -> Floats:
        """These proxes take one step for all coordinates, so the move is rescaled afterwards."""
        block, metric = self._others[0], self._model.metric
        tau = self._step / np.exp(np.log(metric).mean())
        if isinstance(block, Opaque):
            after = block.user_term.prox(x - tau * gradient, tau)
        else:
            # Only the nearest distance can be at its kink, so the others count as smooth.
            assert isinstance(block, Distances)
            away = x - block.points
            distances = lengths(away)
            nearest = distances.argmin()
            distances[nearest] = np.inf
            offset = away[nearest] - tau * (gradient + (block.weight / distances) @ away)
            length, reach = norm(offset), tau * block.weight[nearest]
            after = block.points[nearest] + (0 if length <= reach else 1 - reach / length) * offset
        rounding = 2 * _EPS * np.abs(x)
        return (x - after - np.clip(x - after, -rounding, rounding)) / (tau * metric)

    def _by_solver(self, x: Floats, gradient: Floats) -> Floats:
        """The prox of a sum of unlike terms has no formula."""
        model, held = self._model, self._held(x)
        metric = model.metric / self._step
        bowl = SmoothSum(len(x)).plus(metric, np.where(held, 0, gradient) - metric * x)
        solver = Solver(
            Composite(bowl, self._blocks(held), x, metric, model.length), Allowance(_WORK)
        )
        try:
            solved = solver.run(x, 1e3 if self._step < 1 else 10.0)
        except OutOfWork:
            return np.full(len(x), np.inf)
        move = x - solver.x
        if not solved:  # its last moves bound what is known
            move += np.copysign(solver.gap / np.sqrt(len(x)) + np.abs(solver.steps[-1]), move)
        return move / self._step
