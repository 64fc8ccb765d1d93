"""The centralized problem where some terms are CVXPY models, by the proximal Newton method.

All nonsmooth terms make one cone program. Each step adds the smooth part's quadratic model to it
and solves that. So any smooth term serves, and a quadratic one is done in one step.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from emulator.arrays import Floats
from emulator.objectives.central.blocks import (
    Balls,
    Block,
    Distances,
    Groups,
    Halfspaces,
    Opaque,
    Separable,
)
from emulator.objectives.central.hessian_sum import Allowance, Differences, HessianSum
from emulator.objectives.central.smooth_sum import SmoothSum
from emulator.objectives.central.solver import Composite
from emulator.objectives.central.user_terms import ModelSum
from emulator.objectives.checks import Matrix
from emulator.objectives.cone_program import ConeProgram, compiled, summed
from emulator.objectives.linear import probe
from emulator.objectives.losses import LeastSquares

_STEPS, _HALVINGS = 40, 50
_NEAR = (
    1e-4  # of the size of x: after so short a Newton step, the next is mostly the solver's noise
)
_TETHERS = np.maximum(1e-2 ** np.arange(1, _STEPS + 1), 1e-12)


def has_models(blocks: list[Block]) -> bool:
    return any(isinstance(getattr(block, "user_term", None), ModelSum) for block in blocks)


def program_of(blocks: list[Block], dim: int) -> ConeProgram | None:
    """Their sum, or None if one is known only by its prox."""
    programs = [_program(block, dim) for block in blocks]
    return None if None in programs else summed([one for one in programs if one])


def _program(block: Block, dim: int) -> ConeProgram | None:
    import cvxpy as cp

    x = cp.Variable(dim)
    cost: Any = 0
    limits: list[Any] = []
    match block:
        case Opaque(user_term=ModelSum() as models):
            return models.program
        case Separable(weight, lower, upper):
            used, low, high = map(np.flatnonzero, (weight, lower > -np.inf, upper < np.inf))
            cost = weight[used] @ cp.abs(x[used]) if len(used) else 0
            limits += [x[low] >= lower[low]] if len(low) else []
            limits += [x[high] <= upper[high]] if len(high) else []
        case Groups(_, members, sizes, weight):
            groups = np.split(members, sizes.cumsum()[:-1])
            cost = weight @ cp.hstack([cp.norm(x[group]) for group in groups])
        case Distances(points, weight):
            cost = weight @ cp.hstack([cp.norm(x - point) for point in points])
        case Halfspaces(normals, offsets):
            limits = [normals @ x <= offsets]
        case Balls(centers, radii):
            limits = [cp.norm(x - c) <= radius for c, radius in zip(centers, radii, strict=True)]
        case _:
            return None
    return compiled(cp.Problem(cp.Minimize(cost), limits), x)


@dataclass(frozen=True, eq=False)
class ConicSolver:
    """It minimizes `model.smooth` plus `program`. Any solve may raise `Unsolved`."""

    model: Composite
    program: ConeProgram
    allowance: Allowance

    @cached_property
    def is_quadratic(self) -> bool:
        smooth = self.model.smooth
        losses = (rows.loss for rows in smooth.rows.values())
        return not smooth.user_terms and all(isinstance(loss, LeastSquares) for loss in losses)

    def run(self, x: Floats) -> Floats | None:
        """The minimizer, or None if the steps from x do not settle."""
        smooth, metric, is_near = self.model.smooth, self.model.metric, False
        # A loss may be flat where it starts, and its quadratic model then has no minimizer.
        for tether in np.zeros(_STEPS) if self.is_quadratic else _TETHERS:
            gradient = smooth.gradient(x)
            bend = self._hessian(smooth, x) + sparse.diags_array(tether * metric)
            move = self.program.minimize(x, gradient, bend) - x
            if is_near or self.is_quadratic:
                return x + move
            is_near = bool(norm(move) <= _NEAR * self.model.size(x))
            # Shortened until the smooth part's slope rises about as its model said, or less.
            allowed = 1.5 * move @ (bend @ move)
            for share in 0.5 ** np.arange(_HALVINGS):
                if is_near or (smooth.gradient(x + share * move) - gradient) @ move <= allowed:
                    break
            x = x + share * move
        return None

    def pulled(self, point: Floats, pull: Floats) -> Floats | None:
        """The minimizer with ½ Σ pull_j (x_j − point_j)² added."""
        smooth = self.model.smooth.plus(pull, -pull * point)
        return replace(self, model=replace(self.model, smooth=smooth)).run(point)

    def spread(self, x: Floats, size: float, pull: float) -> float:
        """How far the minimizer x moves, if drawn to either side by a share of the forces."""
        program = self.program
        forces = self.model.smooth.magnitude(x), program.q, size * program.P.data
        weights = np.full(len(x), pull * (np.abs(np.concatenate(forces)).max() or 1.0) / size)
        aside = size * probe(len(x), 3) / norm(probe(len(x), 3))
        ends = [self.pulled(x + side, weights) for side in (aside, -aside)]
        return max(np.inf if end is None else float(norm(end - x)) for end in ends)

    def _hessian(self, smooth: SmoothSum, x: Floats) -> Matrix:
        hessian, root = HessianSum(len(x), self.allowance), np.sqrt(self.model.metric)
        reach = 1e-6 * max(norm(root * x), self.model.size(x) * root.min()) / root
        smooth.bend(hessian, x, reach, Differences(smooth.work))
        if hessian.dense is None:
            axes = (np.eye(1, len(x), at)[0] for at in range(len(x)))
            return sparse.vstack([sparse.csr_array(hessian.times(axis)[None]) for axis in axes])
        np.fill_diagonal(hessian.dense, hessian.diagonal)
        return sparse.csc_array(hessian.dense)
