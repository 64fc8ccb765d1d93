"""Each term's prox in a metric: the x that minimizes τ r(x) + ½ (x − v)ᵀ M (x − v).

The ordinary formulas would give a wrong limit in silence, even for a diagonal M. Each function here
takes (v, tau, near), where v and the warm start `near` have a row per agent, and tau is a number or
a column.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy import maximum, where

from emulator.arrays import Floats, Mask
from emulator.objectives.constraints import Ball, Box, Halfspace
from emulator.objectives.foreign import ForeignNonsmooth, blaming
from emulator.objectives.model import Model
from emulator.objectives.penalties import L1, TINY, Distance, ElasticNet, GroupLasso
from emulator.objectives.terms import Nonsmooth, Prox, norms, stack_rows
from emulator.preconditioning.active_set import ActiveSet
from emulator.preconditioning.groups import GroupProx
from emulator.preconditioning.metric import DenseMetric, Eigenvectors, Metric
from emulator.preconditioning.newton import Newton, differenced

WarmProx = Callable[[Floats, Any, Floats], Floats]

#: Terms that take a sketch with any diagonal. The others need one with equal entries.
ANY_DIAGONAL = L1 | ElasticNet | Box | Halfspace

_MOST_ROOT_STEPS = 200


class Proxes:
    """Makes them for one metric, and keeps what they can share."""

    def __init__(self, metric: Metric) -> None:
        self._metric = metric
        self._by_groups: dict[Hashable, GroupProx] = {}

    def of_all(
        self, terms: Sequence[Nonsmooth | None], labels: Sequence[Hashable] | None
    ) -> WarmProx:
        """For one term per agent. Built-in terms of one kind are served together."""
        kinds: dict[Hashable, list[int]] = {}
        for place, term in enumerate(terms):
            if term is not None:
                kind = place if term._is_looped else term._kind()
                kinds.setdefault(kind, []).append(place)
        pieces = []
        for places in kinds.values():
            alike: list[Any] = [terms[place] for place in places]
            piece = self._of_kind(alike)
            if labels is not None and alike[0]._is_looped:
                piece = blaming(labels[places[0]])(piece)
            pieces.append((np.array(places), piece))
        if len(pieces) == 1 and len(pieces[0][0]) == len(terms):
            return pieces[0][1]

        def prox(v: Floats, tau: Any, near: Floats) -> Floats:
            x = v.copy()
            for rows, piece in pieces:
                x[rows] = piece(v[rows], tau[rows] if np.ndim(tau) else tau, near[rows])
            return x

        return prox

    def of_user(self, given: Prox, v: Floats, tau: Any, near: Floats) -> tuple[Floats, Mask]:
        """For one agent's own prox, and whether the inner iteration solved it."""

        def plain(rows: Floats, tau: Any) -> Floats:
            return np.array([given(row, tau) for row in rows])

        return self._newton.prox(plain, differenced(plain), v, np.asarray(tau).item(), near)

    @cached_property
    def _active_set(self) -> ActiveSet:
        return ActiveSet(self._metric)

    @cached_property
    def _matrix(self) -> Floats:
        return self._metric.times(np.eye(len(self._metric.diagonal)))

    @cached_property
    def _newton(self) -> Newton:
        return Newton(self._metric)

    def _of_kind(self, terms: Sequence[Any]) -> WarmProx:
        term, metric = terms[0], self._metric
        if isinstance(term, ForeignNonsmooth):
            given = term._bound()
            return lambda v, tau, near: self.of_user(given, v, tau, near)[0]
        if isinstance(term, Model):
            return partial(self._of_model, term)
        by_agent = zip(*(one._parameters() for one in terms), strict=True)
        match term, tuple(map(stack_rows, by_agent)):
            case L1(), (l1,):
                return lambda v, tau, near: self._active_set.prox(v, near, tau * l1)
            case ElasticNet(), (l1, l2):
                return lambda v, tau, near: self._active_set.prox(v, near, tau * l1, tau * l2)
            case Box(), (lower, upper):
                return lambda v, tau, near: self._active_set.prox(v, near, bounds=(lower, upper))
            case Halfspace(), (normal, offset):
                way = metric.solve(normal)
                way /= np.vecdot(way, normal)[..., None]
                return lambda v, *_: v - maximum(np.vecdot(v, normal)[:, None] - offset, 0) * way
            case Ball(), (radius, center):
                return lambda v, *_: _into_ball(metric.eigenvectors, v, center, radius)
            case Distance(), (point, weight):
                return lambda v, tau, _: _towards(metric.eigenvectors, v, point, tau * weight)
            case GroupLasso(), (weight,):
                return self._of_groups(term, weight)
        raise NotImplementedError(f"{term!r} has no prox in a metric.")

    def _of_model(self, term: Model, v: Floats, tau: Any, near: Floats) -> Floats:
        """Its solver takes the metric as it is, so there is no inner iteration."""
        bend = self._matrix / np.asarray(tau).item()
        weight = 1 / bend.diagonal().min()
        return term._program.minimize(v[0], np.zeros(term.dim), bend, max(weight, 1.0))[None]

    def _of_groups(self, term: GroupLasso, weight: Any) -> WarmProx:
        if isinstance(self._metric, DenseMetric):
            if term._kind() not in self._by_groups:
                self._by_groups[term._kind()] = GroupProx(self._metric, term)
            solver = self._by_groups[term._kind()]
            return lambda v, tau, near: solver(v, tau * weight, near)
        newton = self._newton
        plain, derivative = term._make_prox(weight), partial(_group_derivative, term, weight)
        return lambda v, tau, near: newton.prox(plain, derivative, v, tau, near)[0]


def _group_derivative(term: GroupLasso, weight: Any, z: Floats, tau: Any, rows: Floats) -> Floats:
    """A group that is not cut to zero keeps all of a move along itself, and a share of the rest."""
    lengths = maximum(term._lengths(z), TINY)
    cut = np.minimum(tau * weight, lengths) / lengths
    unit = (z[:, term.members] / lengths.repeat(term.sizes, axis=1))[:, None]
    inside = rows[:, term.members]
    along = np.add.reduceat(inside * unit, term._starts, axis=2) * where(cut < 1, cut, 0)[:, None]
    result = np.tile(rows, (len(z), 1, 1))
    kept = inside * (1 - cut).repeat(term.sizes, axis=1)[:, None]
    result[..., term.members] = kept + along.repeat(term.sizes, axis=2) * unit
    return result


class _Shrinking:
    """The path u(μ) = (M + μI)⁻¹ M e, from each row e of `away` to zero.

    1/‖u‖ is concave in μ and nearly straight, so Newton's method closes in on where it meets a
    line from one side, and quickly (as in Moré and Sorensen's trust-region step).
    """

    def __init__(self, eigen: Eigenvectors, away: Floats) -> None:
        self._vectors, self._along = eigen.vectors, away @ eigen.vectors
        self._rest = away - self._along @ eigen.vectors.T
        if len(eigen.values) == away.shape[1]:
            self._rest[:] = 0
        self.values = np.append(eigen.values, eigen.rest)
        self.pull = np.hstack([self._along, norms(self._rest)]) * self.values  # M e

    def cut_where(self, height: Any, rise: Any, shift: Floats, moves: Mask) -> Floats:
        """e − u at the μ where 1/‖u‖ = height + rise · μ, from `shift`, in the rows that move."""
        for _ in range(_MOST_ROOT_STEPS):
            u = self.pull / (self.values + shift)
            length = norms(u)
            slope = np.vecdot(u / length, u / length / (self.values + shift))[:, None] / length
            gap = 1 / length - height - rise * shift
            moves = moves & (np.abs(gap) * length > 1e-15)
            if not moves.any():
                break
            shift = where(moves, maximum(shift - gap / (slope - rise), 1e-8 * shift), shift)
        share = shift / (self.values + shift)
        return (self._along * share[:, :-1]) @ self._vectors.T + self._rest * share[:, -1:]


@np.errstate(all="ignore")  # in rows whose answer is plain, and is put in at the end
def _into_ball(eigen: Eigenvectors, v: Floats, center: Any, radius: Any) -> Floats:
    is_outside = norms(v - center) > radius
    if not is_outside.any():
        return v.copy()
    path, start = _Shrinking(eigen, v - center), np.zeros(is_outside.shape)
    away = v - center - path.cut_where(np.divide(1, radius), 0.0, start, is_outside & (radius > 0))
    return where(is_outside, center + away * (radius / maximum(norms(away), TINY)), v)


@np.errstate(all="ignore")
def _towards(eigen: Eigenvectors, v: Floats, point: Floats, reach: Any) -> Floats:
    path = _Shrinking(eigen, v - point)
    pull = norms(path.pull)
    arrives = pull <= reach
    beyond = path.values.max() * reach / (pull - reach)  # no root lies past this
    cut = path.cut_where(0.0, np.divide(1, reach), beyond, ~arrives & (reach > 0))
    return where(arrives, point, v - cut)
