"""The proximal method of multipliers, with semismooth Newton steps inside.

A stage minimizes the smooth part, plus each block's smooth stand-in of stiffness σ, plus a tether
(ε/2)‖x − x_before‖². Then the multipliers move, σ grows and ε shrinks. Both are relative to a
diagonal metric, so the scale of a column does not matter. Only derivatives are used: users' terms
may have no values, and values cannot tell points apart beyond half of the digits.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import norm

from emulator.arrays import Floats
from emulator.objectives.central.blocks import Block, Distances, Opaque
from emulator.objectives.central.hessian_sum import CALL_WORK, Allowance, Differences, HessianSum
from emulator.objectives.central.smooth_sum import SmoothSum
from emulator.objectives.linear import probe

_EPS = np.finfo(float).eps
_STAGES, _NEWTON_STEPS, _SEARCH_STEPS = 50, 100, 40
# Steps without progress, after which a prox is taken to be too rough for them.
_IDLE_STEPS = 20
# σ magnifies round-off, so it passes the first of these only while progress is slow.
_USUAL_SIGMA, _MOST_SIGMA = 1e4, 1e12
_LEAST_TETHER = 1e-12


@dataclass(frozen=True, eq=False)
class Composite:
    smooth: SmoothSum
    blocks: list[Block]
    start: Floats
    metric: Floats  # a typical curvature along each coordinate
    length: float  # a typical size of x, by which zero is told from small

    def size(self, x: Floats) -> float:
        return max(float(norm(x)), 1e-3 * self.length)


def model_of(smooth: SmoothSum, blocks: list[Block]) -> Composite:
    start, metric = np.zeros(smooth.dim), np.zeros(smooth.dim)
    for block in blocks:
        if isinstance(block, Distances):
            start, metric = block.middle, metric + block.curvature
    with np.errstate(all="ignore"):
        force = smooth.magnitude(start)
        if not np.isfinite(force).all():  # a user's term that is not defined at zero
            start = start + 1
            force = smooth.magnitude(start)
        metric += smooth.diagonal(start)
        extent = max((block.extent() for block in blocks), default=0.0)
        if not metric.any():
            ones = np.ones((1, smooth.dim))
            slope = sum(np.sum(b.values(ones)) for b in blocks if not isinstance(b, Opaque))
            metric += ((force.sum() + slope) / smooth.dim or 1.0) / (extent or 1.0)
        metric[metric <= 0] = metric.mean()
        length = norm(force / np.sqrt(metric)) / np.sqrt(metric.max())
    return Composite(smooth, blocks, start, metric, float(length or extent or 1.0))


class Solver:
    """After `run`, `x` is the last point, and `gap` is how far the multipliers still moved it."""

    def __init__(self, model: Composite, allowance: Allowance) -> None:
        self.model, self._allowance = model, allowance
        self.x = model.start
        self.multipliers = [np.zeros(block.shape) for block in model.blocks]
        self.gap = np.inf
        self.steps = [np.zeros_like(self.x)] * 2  # of the last two stages
        self._differenced = any(isinstance(block, Opaque) for block in model.blocks)
        self._root = np.sqrt(model.metric)
        self._stiffness = [block.stiffness(model.metric) for block in model.blocks]
        self._work = 30_000 + model.smooth.work + sum(block.work for block in model.blocks)
        self._differences = Differences(CALL_WORK * len(model.smooth.user_terms))

    def run(self, start: Floats, sigma: float = 10.0) -> bool:
        """Whether it reached a point that is optimal up to round-off."""
        self.x, self._sigma, self._tether, self.gap = start, sigma, 1e-2, np.inf
        failures = calm = 0
        for _ in range(_STAGES):
            self._anchor, gap_before = self.x, self.gap
            steps, left = self._minimize()
            self.steps = [self.steps[-1], self.x - self._anchor]
            failures += steps == _NEWTON_STEPS
            if failures > 4 or not np.isfinite(left) or self.is_torn:
                return False
            size, (before, moved) = self.model.size(self.x), map(norm, self.steps)
            stalled = self.gap > gap_before / 2
            grain = max([size, *(block.grain(y, size) for block, y, _ in self._parts())])
            tight = self.gap <= (5e-14 if stalled else 5e-15) * grain
            strain = self._tether * norm(self._root * self.steps[-1])
            calm = calm + 1 if tight and max(left, strain) <= self._floor else 0
            improving = 1e-13 * size < moved < before / 2
            if calm >= 2 and self._tether == _LEAST_TETHER and not improving:
                self._soften()
                return True
            if steps == _NEWTON_STEPS:
                self._sigma /= 10
            elif steps < _NEWTON_STEPS / 4 or stalled:
                if self._sigma < _USUAL_SIGMA or (self.gap > gap_before / 5 and not tight):
                    self._sigma = min(10 * self._sigma, _MOST_SIGMA)
                self._tether = max(self._tether / (100 if steps <= 3 else 10), _LEAST_TETHER)
        return False

    def _soften(self) -> None:
        """Take out the round-off of users' proxes that a stiff σ has magnified.

        The multipliers are known by now, so a softer σ has the same solution.
        """
        if self._differenced and self._sigma > _USUAL_SIGMA:
            self._sigma = max(_USUAL_SIGMA, self._sigma / 100)
            for _ in range(2):
                self._anchor = self.x
                self._minimize()
                self.steps = [self.steps[-1], self.x - self._anchor]

    @property
    def is_torn(self) -> bool:
        """Whether x has come to rest under very stiff penalties, and still breaks a constraint."""
        resting = self._sigma >= _MOST_SIGMA / 100 and norm(self.steps[-1]) <= 1e-5 * self.gap
        return bool(resting and self.gap > 1e-8 * self.model.size(self.x))

    def settled(self) -> Floats:
        x = self.x
        for block, y, sigma in self._parts():
            x = block.settle(x, y, sigma)
        return x + 0.0

    def error(self) -> float:
        """An estimate of the distance from `settled()` to the minimizer, after a good run."""
        noise = _EPS * self._magnitude
        shifts = [norm(self._curvature.solve(noise * probe(len(noise), i))) for i in (1, 2)]
        before, moved = map(norm, self.steps)
        if self.steps[0] @ self.steps[1] > 0.99 * before * moved:
            moved /= np.clip(abs(1 - moved / before), 1e-3, 1)  # a drift, which has further to go
        return float(moved + norm(self.settled() - self.x) + self.gap + max(shifts))

    def is_strictly_convex(self) -> bool:
        """Whether the smooth part alone shows that there is no second minimizer."""
        smooth, curvature = self.model.smooth, HessianSum(len(self.x), self._allowance)
        smooth.bend_firmly(curvature, self.x)
        return curvature.is_definite(100 * _LEAST_TETHER * self.model.metric)

    def _parts(self) -> list[tuple[Block, Floats, Any]]:
        sigmas = [self._sigma * stiffness for stiffness in self._stiffness]
        return list(zip(self.model.blocks, self.multipliers, sigmas, strict=True))

    def _minimize(self) -> tuple[int, float]:
        """One stage. It gives the count of its steps and the size of the gradient that is left."""
        gradient, pulls = self._gradient(self.x)
        first = left = float(norm(gradient / self._root))
        self._magnitude = self.model.smooth.magnitude(self.x)
        for block, (_, y) in zip(self.model.blocks, pulls, strict=True):
            self._magnitude += block.magnitude(y)
        steps, idle, least, last = 0, 0, left, None
        while steps < _NEWTON_STEPS and np.isfinite(left):
            steps += 1
            self._linearize()
            newton = -self._curvature.solve(gradient)
            direction, before = newton, self.x
            if last is not None and self._differenced:
                # Differences across a kink give a poor Hessian, which conjugate steps make up for.
                share = newton @ (gradient - last[0]) / (last[1] @ last[0])
                if share > 0 and (newton + share * last[2]) @ gradient < 0 and steps > 4:
                    direction = newton + share * last[2]
            last = gradient, newton, direction
            self.x, gradient, pulls = self._search(direction, gradient, left)
            left = float(norm(gradient / self._root))
            if left <= max(self._floor, 1e-4 * first):
                break
            if left < least / 2:
                least, idle = left, 0
            idle += 1
            if np.array_equal(before, self.x) or (self._differenced and idle > _IDLE_STEPS):
                steps = _NEWTON_STEPS
        moved = [after for _, after in pulls]
        pairs = zip(moved, self._parts(), strict=True)
        gaps = [np.abs((after - y) / sigma).max() for after, (_, y, sigma) in pairs]
        self.gap, self.multipliers = max(gaps, default=0.0), moved
        return steps, left

    def _gradient(self, x: Floats) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        self._allowance.spend(self._work)
        pulls = [block.pull(x, y, sigma) for block, y, sigma in self._parts()]
        total = self.model.smooth.gradient(x) + sum(force for force, _ in pulls)
        return total + self._tether * self.model.metric * (x - self._anchor), pulls

    def _linearize(self) -> None:
        self._allowance.spend(self._work)
        x, size = self.x, self.model.size(self.x)
        self._curvature = curvature = HessianSum(len(x), self._allowance)
        curvature.add_diagonal(self._tether * self.model.metric)
        reach = 1e-6 * max(norm(self._root * x), size * self._root.min()) / self._root
        self.model.smooth.bend(curvature, x, reach, self._differences)
        noise = self._magnitude.copy()
        for block, y, sigma in self._parts():
            block.bend(curvature, x, y, sigma)
            if grain := block.grain(y, size):
                noise += sigma * grain
        # The gradient cannot get smaller than the effect of rounding x.
        root = np.sqrt(curvature.diagonal)
        noise += root * max(norm(root * x), 1e-3 * self.model.length * root.min())
        self._floor = 8 * _EPS * float(norm(noise / self._root))

    def _search(self, direction: Floats, gradient: Floats, left: float) -> tuple[Floats, Any, Any]:
        """Near the lowest point along `direction`, found by the sign of the slope."""
        descent = -float(gradient @ direction)
        low, low_slope, high, high_slope = 0.0, -descent, 1.0, np.inf
        t, best = 1.0, None
        for trial in range(_SEARCH_STEPS):
            x = self.x + t * direction
            there, pulls = self._gradient(x)
            slope = float(there @ direction)
            if trial == 0:
                small = norm(there / self._root) <= max(left / 10, self._floor)
                if small or slope <= 0:
                    return x, there, pulls
            if -0.1 * descent <= slope <= 1e-3 * descent:
                return x, there, pulls
            if slope < 0:
                low, low_slope, best = t, slope, (x, there, pulls)
            else:
                high, high_slope = t, slope
            if descent <= 0 or high - low <= 1e-14 * high:
                break
            if trial % 2 == 0 and np.isfinite(high_slope):
                t = low + (high - low) * low_slope / (low_slope - high_slope)
            else:
                t = np.sqrt(low * high) if low else high / 10
        return best or (self.x, *self._gradient(self.x))
