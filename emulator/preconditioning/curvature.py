"""The agents' Hessians, and the metric that is pooled from them."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from emulator.arrays import Floats
from emulator.objectives import Objective
from emulator.objectives.agents import AgentObjectives
from emulator.objectives.foreign import blaming
from emulator.objectives.linear import probe
from emulator.objectives.losses import RowLoss
from emulator.objectives.penalties import L1, ElasticNet, GroupLasso
from emulator.objectives.probing import Probe
from emulator.objectives.quadratics import Quadratic, Ridge
from emulator.objectives.smooth import Hessian
from emulator.objectives.terms import Gradient
from emulator.preconditioning.metric import DenseMetric, Metric, Product, SketchedMetric
from emulator.preconditioning.nonsmooth import Bending, bending, bending_matrix, bends_with_x
from emulator.preconditioning.proxes import ANY_DIAGONAL
from emulator.preconditioning.sketch import PASSES, rank_for, sketch
from emulator.preconditioning.trees import Trip

#: The most unknowns for which the metric is held in full.
DENSE_DIM = 1_024

_NULL = 1e-10  # with a unit diagonal, an eigenvalue below this is round-off
_FAINTEST = 8 * np.finfo(float).eps  # of the largest eigenvalue: Cholesky's factor then exists
_STACKED_DIM, _STACKED_NUMBERS = 16, 2**23
_POWER_STEPS = 16


class NoCurvature(Exception):
    """The measurement gave zero, or no finite numbers."""


class Curvature:
    """Each agent's Hessian H_i at its row of `x`.

    `damping` blends in a bound that holds at every point: 0 is the Hessian, and 1 the bound. For a
    user's term no bound is known, so the Hessian at `anchor` stands in.
    """

    def __init__(
        self, objectives: AgentObjectives, x: Floats, damping: float, anchor: Floats
    ) -> None:
        self._objectives, self._dim, self._x = objectives, objectives.dim, x
        self._parts: list[list[Hessian]] = []
        agents = zip(objectives, objectives.labels, x, anchor, strict=True)
        for objective, label, here, there in agents:
            with blaming(label):
                self._parts.append(_hessians(objective, here, damping, there))

    def pooled(self, earlier: Metric | None = None) -> tuple[Metric, list[Trip]]:
        """Their mean as a metric, and the trips that it takes to find it and make it known."""
        objectives, dim = self._objectives, self._dim
        x = self._x if earlier is not None and bends_with_x(objectives) else None
        if dim > DENSE_DIM:
            metric, trips = self._sketched(bending(objectives, x))
        else:
            matrix = bending_matrix(objectives, x)
            smooth = objectives.pooled.smooth
            if earlier is None or x is not None or matrix.any() or smooth.has_offset:
                matrix += sum(self._matrices()) / len(objectives)
                is_fine = smooth.has_offset and smooth.Q is None and not smooth.user_terms
                exact = self._mean_times if is_fine else None
                metric = DenseMetric(_definite(matrix, _least_curvature(objectives), exact))
            else:
                metric = DenseMetric(self._root_mean_square(earlier.arrays["matrix"]))
            trips = [Trip(metric.numbers, metric.numbers)]
        if x is not None:  # the constraints' part goes up apart, with the force that scales it
            trips[-1] = Trip(2 * trips[-1].up + dim, trips[-1].down)
        return metric, trips

    def lipschitz(self, metric: Metric) -> Floats:
        """The largest eigenvalue of each M⁻¹H_i."""
        return largest_ratios(self._each_times, metric, len(self._parts))

    def _sketched(self, bent: Bending) -> tuple[Metric, list[Trip]]:
        objectives, dim = self._objectives, self._dim
        diagonal, ridge, rows, is_even = np.zeros(dim), np.zeros(dim), 0, False
        for objective, parts in zip(objectives, self._parts, strict=True):
            diagonal += sum(part.diagonal for part in parts)
            is_even |= not isinstance(objective._nonsmooth, ANY_DIAGONAL | None)
            for term in objective._smooth_parts:
                if isinstance(term, Ridge):
                    ridge += term.weight
                elif isinstance(term, RowLoss):
                    rows += len(term.b) * math.prod(term._fit_shape)
                elif isinstance(term, Quadratic):
                    rows += dim
        scales, ridge = _filled(diagonal / len(objectives)), ridge / len(objectives)
        rank = rank_for(dim, rows)
        # Scaling by columns would send x into the directions that a wide matrix does not see, and
        # only a sketch of all its rows can bring x back from there.
        if is_even or rank < rows < dim:
            scales[:] = np.median(scales)
        base = ridge + bent.diagonal
        base = np.full(dim, np.median(base)) if is_even else base
        least = _least_curvature(objectives)
        metric = sketch(lambda V: self._mean_times(V) - V * ridge, scales, base, rank, least)
        metric = metric.plus(bent.normals[:rank])
        passes = [Trip(dim * rank, dim * rank)] * (PASSES - 1)
        return metric, [Trip(2 * dim, dim), *passes, Trip(dim * rank, metric.numbers)]

    @cached_property
    def _stack(self) -> Floats | None:
        """All H_i in full, where they are small, since one product then serves all agents."""
        numbers = len(self._parts) * self._dim**2
        if (self._dim > _STACKED_DIM and numbers > _STACKED_NUMBERS) or self._dim > DENSE_DIM:
            return None
        identity = np.eye(self._dim)
        return np.array([_times(parts, identity) for parts in self._parts])

    def _matrices(self) -> Iterable[Any]:
        if self._stack is not None:
            return self._stack
        return (_times(parts, np.eye(self._dim)) for parts in self._parts)

    def _root_mean_square(self, earlier: Floats) -> Floats:
        """(mean H_i²)^½, in the coordinates in which the earlier metric is the identity.

        If the agents agree, it is their Hessian. But as a fit sharpens, a few rows come to hold its
        curvature, and an agent that has a direction to itself limits the step of all. This mean
        weighs such directions more than the plain one does, so the shared ones get longer steps.
        """
        factor = cholesky(earlier, lower=True)
        whiten = solve_triangular(factor, np.eye(self._dim), lower=True)
        squares = np.zeros(earlier.shape)
        for matrix in self._matrices():
            white = whiten @ matrix @ whiten.T
            squares += white @ white.T
        if not (np.isfinite(squares).all() and squares.any()):
            raise NoCurvature
        values, vectors = np.linalg.eigh(squares / len(self._parts))
        # Directions with no curvature keep their place among the others.
        is_curved = values > _NULL * values[-1]
        values = np.where(is_curved, values, np.median(values[is_curved]))
        root = factor @ vectors * values**0.25
        return root @ root.T

    def _mean_times(self, rows: Floats) -> Floats:
        total = np.zeros(rows.shape)
        for parts in self._parts:
            total += _times(parts, rows)
        return total / len(self._parts)

    def _each_times(self, rows: Floats) -> Floats:
        if self._stack is not None:
            return np.vecmat(rows, self._stack)
        return np.vstack([*map(_times, self._parts, rows[:, None])])


def largest_ratios(times: Product, metric: Metric, count: int = 1) -> Floats:
    """The largest eigenvalue of M⁻¹H, for the H that `times` applies to each of `count` rows.

    By power iteration, from a start that scales with the columns as the answer does.
    """
    image = np.tile(probe(len(metric.diagonal)) * np.sqrt(metric.diagonal), (count, 1))
    direction = metric.solve(image)
    for _ in range(_POWER_STEPS):
        ratio = np.sqrt(np.abs(np.vecdot(direction, image)))
        image = times(direction / np.where(ratio > 0, ratio, 1)[:, None])
        direction = metric.solve(image)
    return np.sqrt(np.abs(np.vecdot(direction, image)))


def largest_eigenvalue(times: Product, dim: int) -> float:
    identity = SketchedMetric(np.ones(dim), np.zeros((dim, 1)))
    return float(largest_ratios(times, identity)[0])


def _times(parts: Sequence[Hessian], rows: Floats) -> Floats:
    total = np.zeros(rows.shape)
    for part in parts:
        total += part.times(rows)
    return total


def _least_curvature(objectives: AgentObjectives) -> float:
    """What directions with none are given, against a unit diagonal.

    There only the nonsmooth terms move x, and the less curvature, the further they move it. That is
    best where they all pull the same way, as a lasso's do. Those that differ must first be brought
    to agree, which takes longer the further they move.
    """
    terms = [objective._nonsmooth for objective in objectives if objective._nonsmooth is not None]
    is_penalty = all(isinstance(term, L1 | ElasticNet | GroupLasso) for term in terms)
    is_common = len({id(getattr(term, "term", term)) for term in terms}) == 1
    if not terms:
        return 1e-5  # round-off drifts along them, by the inverse of this
    return 1e-6 if is_penalty or is_common else 1e-3


def _hessians(objective: Objective, x: Floats, damping: float, anchor: Floats) -> list[Hessian]:
    found = []
    for term in objective._smooth_parts:
        if (known := term._curvature(x, damping)) is not None:
            found.append(known)
            continue
        for point, share in ((x, 1 - damping), (anchor, damping)):
            if share:
                found.append(_measured(term._bound(), point, share))
    return found


def _measured(gradient: Gradient, x: Floats, share: float) -> Hessian:
    matrix = share * Probe(gradient, x).matrix()
    return Hessian(matrix.diagonal(), lambda rows: rows @ matrix)


def _filled(diagonal: Floats) -> Floats:
    """With a typical entry for each column that has no curvature."""
    is_curved = diagonal > 0
    if not (np.isfinite(diagonal).all() and is_curved.any()):
        raise NoCurvature
    return np.where(is_curved, diagonal, np.median(diagonal[is_curved]))


def _definite(matrix: Floats, least: float, exact: Product | None) -> Floats:
    """With some curvature in the directions that have none, as dependent columns leave.

    A column with a large offset leaves one that only seems so. The `exact` product tells them
    apart: it takes the rows' fits first, in which the offset cancels as if it had been centred.
    """
    if not np.isfinite(matrix).all():
        raise NoCurvature
    root = np.sqrt(_filled(matrix.diagonal()))
    scale = root * root[:, None]
    unit = (matrix + matrix.T) / 2 / scale
    np.fill_diagonal(unit, 1.0)
    values, vectors = np.linalg.eigh(unit)
    if (is_null := values < _NULL).any():
        null, own = vectors[:, is_null], values[is_null]
        wanted = np.full(len(own), least)
        if exact is not None:
            true, turn = np.linalg.eigh(exact(null.T / root) / root @ null)
            null, own = null @ turn, own @ turn**2
            held = np.maximum(np.maximum(true, own), _FAINTEST * values[-1])
            wanted = np.where(true > _NULL**2, held, least)
        lift = null * np.sqrt(wanted - own)
        unit += lift @ lift.T
    return unit * scale
