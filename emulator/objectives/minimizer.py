"""The prox of an agent's whole objective s + r, by the proximal Newton method.

The outer loop replaces f = s + ‖x − v‖²/2τ by a quadratic q with the Hessian H. The inner loop
minimizes q + r by Newton's method on w = P(w − t∇q(w)), where P is the prox of r with the step t.
With M = H − I/t, the vector M(w − P) is the gradient of a function of w. That function is concave
if M is negative definite (it is minus the forward-backward envelope), and convex if M is positive
definite (it is the dual). So both loops can search along a line by slopes, and need no values.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf, dpotrs
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, gmres

from emulator.arrays import Floats
from emulator.objectives.constraints import Box
from emulator.objectives.linear import weighted_gram
from emulator.objectives.local import Local, bind
from emulator.objectives.losses import RowLoss
from emulator.objectives.lq import Lq
from emulator.objectives.penalties import L1, ElasticNet
from emulator.objectives.problem import Objective
from emulator.objectives.smooth import ForeignSmooth
from emulator.objectives.softmax import Softmax

_EPS = np.finfo(float).eps
_ROUND_OFF = 8 * _EPS  # of a few operations in a row
_HALF = _EPS**0.5  # half of the digits: the best step for a difference, and its error
_DENSE_DIM = 512  # a matrix of 2 MB an agent, which takes milliseconds to factor
_MOST_STEPS = 1000
_KRYLOV = 100
_REACH = 2.0**10


class Minimizer:
    """Its answers depend on the arguments alone: all that it keeps is what it would make anew."""

    def __init__(self, objective: Objective, dim: int) -> None:
        self.fell_short = False
        self._objective, self._dim, self._parts = objective, dim, objective._smooth_parts
        self._is_fixed = dim <= _DENSE_DIM and all(part._is_quadratic for part in self._parts)
        self._is_separable = isinstance(objective._nonsmooth, L1 | ElasticNet | Box | Lq | None)
        self._kept = lru_cache(1)(lambda tau, reach: _Model(self, self._fixed[0], tau, reach))
        self._passes = self._steps = 0

    @cached_property
    def _local(self) -> Local:
        return bind(self._objective)

    @cached_property
    def _fixed(self) -> tuple[Floats, Floats]:
        zero = np.zeros(self._dim)
        return sum(_matrix(part, zero) for part in self._parts), self._local.gradient(zero)

    def __call__(self, v: Floats, tau: float, guess: Floats) -> tuple[Floats, int]:
        """argmin s(x) + r(x) + ‖x − v‖²/(2 tau), and the passes over the data that it took."""
        if not self._parts:
            return self._local.prox(v, tau), 1
        if self._is_fixed and self._objective._nonsmooth is None:
            factor, failed = self._kept(tau, np.inf).cholesky
            if not failed:
                return dpotrs(factor, v / tau - self._fixed[1])[0], 1
        self._passes, self._steps = 0, _MOST_STEPS
        with np.errstate(all="ignore"):
            return self._descend(v, tau, guess), self._passes

    def _gradient(self, x: Floats) -> Floats:
        self._passes += 1
        return self._local.gradient(x)

    def _descend(self, v: Floats, tau: float, x: Floats) -> Floats:
        def gradient(x: Floats) -> Floats:
            return self._gradient(x) + (x - v) / tau

        g, before, is_stale = gradient(x), np.inf, True
        while self._steps > 0:
            if not np.isfinite(g.dot(g)):
                return np.full(len(x), np.nan)
            if is_stale:
                reach = np.inf
                if not self._is_separable and x.any():
                    reach = _REACH ** np.ceil(0.5 + np.log2(x.dot(x) / g.dot(g)) / 20)
                    reach = reach if reach < 2 * tau else np.inf
                if self._is_fixed:
                    model = self._kept(tau, reach)
                else:
                    model = _Model(self, self._hessian(x), tau, reach)
            new, force, is_solved = model.minimize(x, g)
            move, there = new - x, gradient(new)
            noise = model.root * model.root.dot(abs(new)) + abs(there) + abs(v) / tau
            error = (abs(there - g - model.H @ move) / noise).max(where=noise != 0, initial=0)
            if is_solved and (error <= _ROUND_OFF or before / 2 < error <= _HALF):
                return new
            is_stale, before = not error < min(1e-3 * before, 1e-4), error
            length = _search(
                lambda a: (gradient(x + a * move) + force).dot(move),  # noqa: B023
                (g + force).dot(move),
                (there + force).dot(move),
            )
            x, g = (new, there) if length == 1 else (x + length * move, gradient(x + length * move))
        self.fell_short = True
        return x

    def _hessian(self, x: Floats) -> Any:
        dim = len(x)
        if any(isinstance(part, ForeignSmooth) for part in self._parts):
            times = _differences(self._gradient, x)
            if dim > _DENSE_DIM:
                return times, np.zeros(dim)
            matrix = np.array([times(unit) for unit in np.eye(dim)])
            return (matrix + matrix.T) / 2
        self._passes += 1
        if dim <= _DENSE_DIM:
            return sum(_matrix(part, x) for part in self._parts)
        pieces: list[Any] = [part._curvature(x) for part in self._parts]

        def product(d: Floats) -> Floats:
            self._passes += 1
            return sum(piece.times(d) for piece in pieces)

        return product, sum(piece.diagonal for piece in pieces)


class _Model:
    def __init__(self, owner: Minimizer, hessian: Any, tau: float, reach: float) -> None:
        self._owner, self._key, dim = owner, b"", owner._dim
        self._is_dense = isinstance(hessian, np.ndarray)
        least = 0.0
        if self._is_dense and not owner._is_separable:
            least = np.linalg.eigvalsh(hessian)[0]
        shift = max(1 / tau, 2 / reach - least)
        self.H: Any
        if self._is_dense:
            self.H = hessian + shift * np.eye(dim)
            diagonal = abs(self.H.diagonal())
        else:
            self.H = LinearOperator((dim, dim), lambda d: hessian[0](d) + shift * d, dtype=float)
            diagonal = hessian[1] + shift
        self.root = np.sqrt(diagonal)
        self._t = 1 / ((dim + 1) * diagonal) if owner._is_separable else 2 / (shift + least)

    @cached_property
    def cholesky(self) -> tuple[Floats, int]:
        return dpotrf(self.H)

    def minimize(self, w: Floats, g: Floats) -> tuple[Floats, Floats, bool]:
        prox, t = self._owner._local.prox, self._t
        z = w - t * g
        x, sign, before = prox(z, t), (1 if self._owner._is_separable else -1), np.inf
        while self._owner._steps > 0:
            self._owner._steps -= 1
            gap = x - w
            dw = self._newton(z, x, gap)
            dz = dw - t * (self.H @ dw)
            new = prox(z + dz, t)
            left, size = new - w - dw, abs(z) + abs(w) + abs(new)
            error = (left.dot(left / t) / size.dot(size / t)) ** 0.5
            if not error > _ROUND_OFF or before / 2 < error <= 1e-12:
                return new, (z + dz - new) / t, True
            before = error
            along = -sign * dz / t
            if gap.dot(along) >= 0:
                dw = gap
                dz = dw - t * (self.H @ dw)
                along, new = -sign * dz / t, prox(z + dz, t)
            length = _search(
                lambda a: (prox(z + a * dz, t) - w - a * dw).dot(along),  # noqa: B023
                gap.dot(along),
                (new - w - dw).dot(along),
            )
            w, z = w + length * dw, z + length * dz
            x = new if length == 1 else prox(z, t)
        return x, (z - x) / t, False

    def _newton(self, z: Floats, x: Floats, gap: Floats) -> Floats:
        prox, t, dim = self._owner._local.prox, self._t, len(z)
        J: Any
        if self._owner._is_separable:
            moved = z + np.copysign(_HALF * abs(z) + 1e-300, z - x)
            J = (prox(moved, t) - x) / (moved - z)
            J = np.rint(J * 2.0**20) / 2.0**20
        elif self._is_dense:
            moved = z + np.diag(np.copysign(_HALF * (abs(z).max() or 1.0), z - x))
            J = (np.array([prox(row, t) for row in moved]) - x).T / (moved.diagonal() - z)
        if self._is_dense:
            if (key := J.tobytes()) != self._key:
                if J.ndim == 1:
                    A = (J * t)[:, None] * self.H + np.diag(1 - J)
                else:
                    A = np.eye(dim) - J + t * J @ self.H
                self._key, self._factors = key, dgetrf(A)[:2]
            return dgetrs(*self._factors, gap)[0]
        times = J.__mul__ if self._owner._is_separable else _differences(lambda z: prox(z, t), z)
        A = LinearOperator((dim, dim), lambda d: d - times(d - t * (self.H @ d)), dtype=float)
        return gmres(A, gap, rtol=1e-4, restart=_KRYLOV, maxiter=1)[0]


def _matrix(part: Any, x: Floats) -> Any:
    if isinstance(part, Softmax):
        return part._hessian(x)
    if isinstance(part, RowLoss):
        return weighted_gram(part.B, part._curvatures(part.B @ x, part.b))
    return part._curvature(x).times(np.eye(len(x)))


def _differences(function: Callable[[Floats], Floats], x: Floats) -> Callable[[Floats], Floats]:
    here, reach = function(x), _HALF * (abs(x).max() or 1.0)

    def times(d: Floats) -> Floats:
        step = reach / (abs(d).max() or 1.0)
        return (function(x + step * d) - here) / step

    return times


def _search(slope: Callable[[float], float], first: float, last: float) -> float:
    """Where a rising slope is about zero, up to a length of 1, given its values at both ends."""
    if not first < 0 or last <= -0.01 * first:
        return 1.0

    def clipped(length: float) -> float:
        value = first if length == 0 else last if length == 1 else slope(length)
        return 0.0 if abs(value) <= -0.01 * first else value if value < np.inf else -first

    return brentq(clipped, 0, 1, xtol=1e-300, disp=False)
