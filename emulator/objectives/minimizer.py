"""The prox of an agent's whole objective s + r, by the proximal Newton method.

The outer loop replaces s + ‖x − v‖²/2τ by a quadratic q with the Hessian H. The inner loop
minimizes q + r by Newton's method on w = P(w − t∇q(w)), where P is the prox of r with the step t.
If H > I/t, then (H − I/t)(w − P) is the gradient of a convex function of w, the dual. So both
loops can search along a line by slopes, and need no values. A tether, which adds a multiple of I
to H, allows a shorter t. That makes the inner loop easier and the outer one slower.

For ℓq the equation may have no root with so long a step. It gets H < I/t, which turns the dual
into minus the forward-backward envelope.
"""

from collections.abc import Callable
from functools import cached_property
from math import floor, inf, log, prod, sqrt
from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2 as norm
from scipy.linalg.lapack import dgetrf, dgetrs, dpocon, dpotrf, dpotrs
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator, bicgstab, cg

from emulator.arrays import Floats
from emulator.objectives.constraints import Box
from emulator.objectives.linear import probe, weighted_gram
from emulator.objectives.local import Local, bind
from emulator.objectives.losses import RowLoss
from emulator.objectives.lq import Lq
from emulator.objectives.model import Model
from emulator.objectives.objective import Objective
from emulator.objectives.penalties import L1, ElasticNet
from emulator.objectives.smooth import ForeignSmooth, Hessian
from emulator.objectives.softmax import Softmax
from emulator.objectives.terms import Gradient

_ROUND_OFF = 8 * 2.0**-52  # of a few operations in a row
_HALF = 2.0**-26  # half of the digits, which is the best step for a difference
_NEAR = 2.0**-13  # a quarter of them: over so short a move the Hessian hardly changes
_TINY = 1e-300  # a floor for sizes that are divided by
_DENSE_DIM = 512  # a matrix of 2 MB an agent, which takes milliseconds to factor
_STRIDE = 32.0  # between values of t, which are few so that a factorization serves again
_INNER_STEPS = 20  # ample without kinks; each coordinate's kink may take one more
_KRYLOV_STEPS = 500  # enough for a condition number of 10,000; a tether lowers a worse one
_MOST_STEPS, _MOST_PASSES = 5000, 100_000  # in a call: five times what a hard cold start takes


class Minimizer:
    """Its answers depend on the arguments alone: it keeps only what it would make anew."""

    def __init__(self, objective: Objective, dim: int) -> None:
        self.fell_short = False
        self._objective, self._dim, self._parts = objective, dim, objective._smooth_parts
        self._is_fixed = dim <= _DENSE_DIM and all(part._is_quadratic for part in self._parts)
        self._is_foreign = any(isinstance(part, ForeignSmooth) for part in self._parts)
        self._passes, self._steps, self._factored_tau = 0, 0, 0.0

    def __call__(self, v: Floats, tau: float, guess: Floats) -> tuple[Floats, int]:
        """argmin s(x) + r(x) + ‖x − v‖²/(2 tau), and the passes over the data that it took.

        A gradient, a built-in term's Hessian and a product with one are a pass each.
        """
        if not self._parts:
            return self._local.prox(v, tau), 1
        if self._is_fixed and self._objective._nonsmooth is None:
            if tau != self._factored_tau:
                self._factor(tau)
            if self._is_sound:
                return dpotrs(self._cholesky, v / tau - self._linear)[0], 1
        self._passes = self._steps = 0
        with np.errstate(all="ignore"):
            return self._descend(v, tau, guess), self._passes

    def _factor(self, tau: float) -> None:
        """A solve that could lose half of the digits is left to the outer loop, which refines."""
        matrix = self._fixed.matrix + np.eye(self._dim) / tau
        self._cholesky, failed = dpotrf(matrix)
        self._is_sound = (
            not failed and dpocon(self._cholesky / matrix.diagonal() ** 0.5, 1.0)[0] > _HALF
        )
        self._linear, self._factored_tau = self._gradient(np.zeros(self._dim)), tau

    @cached_property
    def _local(self) -> Local:
        local, smooth = bind(self._objective), self._objective._smooth
        if smooth and not self._is_foreign and self._objective._row_count < self._dim:
            # The round-off of BᵀB would push x, times τ, along directions that no row sees.
            local.gradient = smooth._gradient
        return local

    @cached_property
    def _hessians(self) -> list[Gradient]:
        return [_hessian(part) for part in self._parts]

    @cached_property
    def _fixed(self) -> "_Model":
        return _Model(self, sum(hessian(np.zeros(self._dim)) for hessian in self._hessians))

    @property
    def _is_spent(self) -> bool:
        return self._steps >= _MOST_STEPS or self._passes >= _MOST_PASSES

    def _gradient(self, x: Floats) -> Floats:
        self._passes += 1
        return self._local.gradient(x)

    def _model(self, x: Floats, v: Floats) -> "_Model":
        if self._is_foreign:
            # Near zero, x says nothing of its scale, and v grows with τ.
            scale = max(abs(x).max(), min(abs(v).max(), 1.0)) or 1.0
            times = _differences(self._gradient, x, _HALF * scale)
            if len(x) <= _DENSE_DIM:
                matrix = np.array([times(unit) for unit in np.eye(len(x))])
                return _Model(self, (matrix + matrix.T) / 2)
            signs = np.sign(probe(len(x)))
            return _Model(self, Hessian(np.full(len(x), abs(signs * times(signs)).mean()), times))
        self._passes += 1
        if len(x) <= _DENSE_DIM:
            return _Model(self, sum(hessian(x) for hessian in self._hessians))
        pieces: list[Any] = [part._curvature(x) for part in self._parts]

        def product(d: Floats) -> Any:
            self._passes += 1
            return sum(piece.times(d) for piece in pieces)

        return _Model(self, Hessian(np.sum([piece.diagonal for piece in pieces], 0), product))

    def _descend(self, v: Floats, tau: float, x: Floats) -> Floats:
        def gradient(x: Floats) -> Floats:
            return self._gradient(x) + (x - v) / tau

        # P rounds x at the size of t∇q, which is at first held to `reach` times that of x.
        g, before, is_stale, reach = gradient(x), inf, True, _STRIDE**2
        while not self._is_spent:
            if not (steepness := norm(g)) < inf:
                return np.full(len(x), np.nan)
            if is_stale:
                model = self._fixed if self._is_fixed else self._model(x, v)
                trace = model.trace + len(x) / tau
            if not trace < inf:
                return np.full(len(x), np.nan)
            longest = reach * max(norm(x) / (steepness + _TINY), 1 / trace)
            t, tether = model.step(tau, max(longest, 1 / trace))
            new, force, is_solved = model.minimize(x, g, t, 1 / tau + tether)
            move = new - x
            moved = norm(move) / (norm(new) + _TINY)
            if is_solved and self._is_fixed and not tether and moved <= _NEAR:
                return new
            # With the model's error at round-off, `new` solves the problem for data as good.
            there, bend = gradient(new), model.times(move) + move / tau
            root, forces = np.sqrt(model.diagonal + 1 / tau), abs(there) + abs(v) / tau
            noise = root * root.dot(abs(new)) + forces + _TINY
            error = (abs(there - g - bend - tether * move) / noise).max()
            if norm(move) * trace <= _ROUND_OFF * norm(forces):  # as when the answer is zero
                moved = 0.0
            # A tether that is over 1/_STRIDE of the curvature holds the outer loop back.
            is_held = (_STRIDE - 1) * tether * move.dot(move) > move.dot(bend) if tether else False
            # A tiny move that a fresh Hessian cannot improve on is the noise of the gradient.
            is_noise = is_stale and not is_held and moved <= _HALF and error > before / 2
            if is_solved and (is_noise or (error <= _ROUND_OFF and moved <= _NEAR)):
                return new
            reach *= 1 / _STRIDE if not is_solved else _STRIDE if is_held else 1
            is_stale, before = moved > _NEAR or error > before / _STRIDE, error
            # Along the move, the slope of r is at most that of its subgradient at the end.
            first = (g + force).dot(move)
            if is_solved or first < 0:
                length = _search(
                    lambda a: (gradient(x + a * move) + force).dot(move),  # noqa: B023
                    first,
                    (there + force).dot(move),
                )
                x = new if length == 1 else x + length * move
                g = there if length == 1 else gradient(x)
            # With a tether above all of H, the inner loop fails only if P is inexact or jumps.
            if not is_solved and tether > trace:
                break
        self.fell_short = True
        return x


class _Model:
    """The Hessian of s at one point, and the inner loop."""

    def __init__(self, owner: Minimizer, hessian: Any) -> None:
        self._owner, self._r, self._prox = owner, owner._objective._nonsmooth, owner._local.prox
        self.matrix: Any = None if isinstance(hessian, Hessian) else hessian
        self.times = hessian.times if self.matrix is None else hessian.dot
        self.diagonal = hessian.diagonal if self.matrix is None else abs(hessian.diagonal())
        self.trace = float(self.diagonal.sum())
        self._key: Any = None

    @cached_property
    def _least(self) -> float:
        return 0.0 if self.matrix is None else float(np.linalg.eigvalsh(self.matrix)[0])

    def step(self, tau: float, longest: float) -> tuple[Any, float]:
        """t and the tether, which keep H and I/t a factor of 2 apart."""
        if isinstance(self._r, Lq):
            diagonal, u = self.diagonal + 1 / tau, probe(len(self.diagonal))
            for _ in range(8):  # the power method, which is then well within that factor
                u = (self.times(u) + u / tau) / diagonal / norm(u)
            return 1 / (2 * norm(u) * diagonal), 0.0
        if 2 * tau <= longest and not self._owner._is_foreign:
            return 2 * tau, 0.0
        least = self._least + 1 / tau  # which differences can make negative
        if longest * abs(least) >= 2:
            return 2 / abs(least), abs(least) - least
        t = _STRIDE ** floor(log(longest, _STRIDE))
        return t, 2 / t - least

    def minimize(self, w: Floats, g: Floats, t: Any, shift: float) -> tuple[Floats, Floats, bool]:
        """From w, where ∇q is g: a point, a subgradient of r there, and whether it is the best."""
        if isinstance(self._r, Model) and self.matrix is not None:  # its solver takes q as it is
            self._owner._steps += _INNER_STEPS
            bend = self.matrix + shift * np.eye(len(w))
            x = self._r._program.minimize(w, g, bend)
            return x, bend @ (w - x) - g, True
        prox, z, before = self._prox, w - t * g, inf
        x = prox(z, t)
        for _ in range(_INNER_STEPS + len(w)):
            self._owner._steps += 1
            # z moves by increments, since t∇q(w) would bring in fresh round-off, times t.
            gap = x - w
            dw = self._newton(z, x, gap, t, shift)
            dz = dw - t * (self.times(dw) + shift * dw)
            new = prox(there := z + dz, t)
            error = norm(new - w - dw) / (norm(z) + norm(w) + norm(new) + _TINY)
            if not error > _ROUND_OFF or before / 2 < error <= _HALF * _NEAR:
                return new, (there - new) / t, True
            before, along = error, dz / (-t if isinstance(self._r, Lq) else t)
            if gap.dot(along) > 0:  # uphill, where r is not convex
                dw, dz, along, new = -dw, -dz, -along, prox(z - dz, t)

            length = _search(
                lambda a: (prox(z + a * dz, t) - w - a * dw).dot(along),  # noqa: B023
                gap.dot(along),
                (new - w - dw).dot(along),
            )
            w, z = w + length * dw, z + length * dz
            x = new if length == 1 else prox(z, t)
            if self._owner._is_spent:
                break
        return x, (z - x) / t, False

    def _newton(self, z: Floats, x: Floats, gap: Floats, t: Any, shift: float) -> Floats:
        """Solve (I − J + JtH) d = gap, where J is the Jacobian of P at z."""
        prox, dim, J = self._prox, len(z), _diagonal_jacobian(self._r, z, x, t)
        if J is None:
            # P is rounded at the size of z, and bends at the size of x.
            far = abs(z).max() or 1.0
            h = _HALF * sqrt(far) * sqrt(abs(x).max() + _HALF * far)
            h = max(h, min(_NEAR * abs(x).max(), abs(gap).max()))  # for a P that is inexact
        if self.matrix is not None:
            if J is None:  # away from x, which keeps to one side of a kink
                points = z + np.diag(np.copysign(h, z - x))
                J = (np.array([prox(point, t) for point in points]) - x).T / (points.diagonal() - z)
            if (key := (np.asarray(t).tobytes(), shift, J.tobytes())) != self._key:
                if J.ndim == 1:
                    A = (J * t)[:, None] * self.matrix + np.diag(1 + J * (t * shift - 1))
                else:
                    A = np.eye(dim) + J * (t * shift - 1) + t * J @ self.matrix
                self._key, self._factors = key, dgetrf(A)[:2]
            return dgetrs(*self._factors, gap)[0]
        if J is None:
            times = _differences(lambda z: prox(z, t), z, h)
            solve, rows, start = bicgstab, np.ones(dim), np.zeros(dim)
            J = np.nan_to_num(times(z) / z, nan=1.0).clip(0, 1)  # its diagonal, roughly
        else:  # with the held coordinates settled and the rows scaled, the rest is symmetric
            times, solve, rows, start = J.__mul__, cg, np.where(J, J * t, 1), np.where(J, 0, gap)

        def product(d: Floats) -> Floats:
            return (d - times(d - t * (self.times(d) + shift * d))) / rows

        # With too few rows, H is a multiple of I plus a low rank, which scaling would spoil.
        is_tall = self._owner._objective._row_count >= np.count_nonzero(J)
        scales = rows / (1 + J * (t * (self.diagonal + shift) - 1)) if is_tall else np.ones(dim)
        A, M = (LinearOperator((dim, dim), f, dtype=float) for f in (product, scales.__mul__))
        size = norm(rest := gap / rows - product(start)) or 1.0
        return start + size * solve(A, rest / size, rtol=_NEAR, maxiter=_KRYLOV_STEPS, M=M)[0]


def _hessian(part: Any) -> Gradient:
    """x ↦ a built-in term's Hessian, as a dense matrix."""
    if not isinstance(part, RowLoss):
        return lambda x: part._curvature(x).times(np.eye(len(x)))
    if issparse(part.B) and prod(part.B.shape) <= _DENSE_DIM**2:  # quicker, and no larger than H
        part = part._with_rows(part.B.toarray(), part.b)
    if isinstance(part, Softmax):
        return part._hessian
    return lambda x: weighted_gram(part.B, part._curvatures(part.B @ x, part.b))


def _diagonal_jacobian(r: Any, z: Floats, x: Floats, t: Any) -> Any:
    """That of the prox which took z to x, or None unless it treats each coordinate alone."""
    match r:
        case None | Box():
            return (x == z).astype(float)
        case L1() | ElasticNet():
            return np.logical_or(x, x == z) / (1 + t * getattr(r, "l2", 0.0))
        case Lq():
            return np.where(x, x / (x + (r.q - 1) * (z - x)), 0.0)
    return None


def _differences(function: Gradient, x: Floats, reach: float) -> Gradient:
    here = function(x)

    def times(d: Floats) -> Floats:
        step = reach / (abs(d).max() or 1.0)
        return (function(x + step * d) - here) / step

    return times


def _search(slope: Callable[[float], float], first: float, last: float) -> float:
    """Where a rising slope is about zero, up to a length of 1, given its values at both ends."""
    slack = -first / 100  # tight, so that the search mostly ends past the kink that stopped it
    if not first < 0 or last <= slack:
        return 1.0
    from scipy.optimize import brentq

    def rounded(length: float) -> float:
        value = first if length == 0 else last if length == 1 else slope(length)
        # NaN is beyond the domain of a user's term, and so too far.
        return 0.0 if abs(value) <= slack else value if value < inf else -first

    return brentq(rounded, 0, 1, xtol=_TINY, disp=False)
