"""The sum of all agents' smooth terms."""

import copy
import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from emulator.arrays import Floats
from emulator.objectives import linear
from emulator.objectives.central.hessian_sum import CALL_WORK, DENSE_DIM, Differences, HessianSum
from emulator.objectives.central.user_terms import UserTerm, admit
from emulator.objectives.checks import Matrix
from emulator.objectives.losses import Huber, LeastSquares, RowLoss
from emulator.objectives.probing import Probe
from emulator.objectives.quadratics import Quadratic, Ridge
from emulator.objectives.smooth import Smooth
from emulator.objectives.softmax import Centering, Softmax

_CHUNK_ROWS = 4096
_COMPRESSED_SPARSE_DIM = 256


@dataclass(eq=False)
class Rows:
    """All rows that have one loss. `loss` is any term of theirs, and lends its formulas."""

    loss: RowLoss
    B: Matrix
    b: Floats
    _waiting: list[RowLoss] = field(default_factory=list)
    _waiting_rows: int = 0

    def add(self, term: RowLoss) -> None:
        self._waiting.append(term)
        self._waiting_rows += len(term.b)
        if self._waiting_rows >= _CHUNK_ROWS and self.compresses:
            self.gather()

    def gather(self) -> None:
        terms, self._waiting, self._waiting_rows = self._waiting, [], 0
        blocks = [self.B, *(term.B for term in terms)]
        if any(map(sparse.issparse, blocks)):
            self.B = sparse.vstack([*map(sparse.csr_array, blocks)], format="csr")
        else:
            self.B = np.concatenate(blocks)
        self.b = np.concatenate([self.b, *(term.b for term in terms)])
        if self.compresses and len(self.b) > self.B.shape[1] + 1:
            self._compress()
        elif not self.compresses and _is_mostly_zero(self.B):
            self.B = sparse.csr_array(self.B)

    @property
    def compresses(self) -> bool:
        widest = _COMPRESSED_SPARSE_DIM if sparse.issparse(self.loss.B) else DENSE_DIM
        return isinstance(self.loss, LeastSquares) and self.B.shape[1] <= widest

    def _compress(self) -> None:
        """The R of [B b] = QR gives the same ‖Bx − b‖. BᵀB would lose twice the digits."""
        R: Any = np.empty((0, self.B.shape[1] + 1))
        for first in range(0, len(self.b), 2 * _CHUNK_ROWS):
            some = slice(first, first + 2 * _CHUNK_ROWS)
            B, b = self.B[some], self.b[some]
            chunk = np.column_stack([B.toarray() if sparse.issparse(B) else B, b])
            R = np.linalg.qr(np.concatenate([R, chunk]), mode="r")
        self.B, self.b = R[:, :-1].copy(), R[:, -1].copy()

    @cached_property
    def transposed(self) -> Matrix:
        return self.B.T

    @cached_property
    def squares(self) -> Floats:
        """For each coordinate, the squared length of its column."""
        return linear.weighted_squares(self.B, np.ones(len(self.b))).repeat(self.scores)

    @property
    def scores(self) -> int:
        return math.prod(self.loss._fit_shape)

    @cached_property
    def gram(self) -> Floats:
        return linear.weighted_gram(self.B, np.ones(len(self.b)))

    def bend(self, to: HessianSum, x: Floats) -> None:
        if isinstance(self.loss, LeastSquares) and to.dense is not None:
            to.add_matrix(self.gram)
        elif not isinstance(self.loss, Softmax):
            to.add_rows(self.B, self.loss._curvatures(self.B @ x, self.b))
        elif to.dense is not None:
            to.allowance.spend(len(self.b) * len(x) * (3 + 0.03 * len(x)))
            to.add_matrix(self.loss._with_rows(self.B, self.b)._hessian(x))
        else:
            shape, chances = (1, -1, self.scores), self.loss._chances(self.fits(x), self.b)

            def times(v: Floats) -> Floats:
                moves = chances * linear.times_each(self.B, v.reshape(shape))
                bent = moves - chances * moves.sum(axis=-1, keepdims=True)
                return linear.transposed_times_each(self.B, bent)[0]

            diagonal = linear.weighted_squares(self.B, chances * (1 - chances)).ravel()
            to.add_product(times, diagonal, self.work)

    @property
    def work(self) -> int:
        return (self.B.size + 10 * len(self.b)) * self.scores

    def fits(self, x: Floats) -> Floats:
        return self.loss._fits(self.B, x)

    def slopes(self, x: Floats) -> Floats:
        return self.loss._slopes(self.fits(x), self.b)

    def gradient(self, x: Floats) -> Floats:
        return (self.transposed @ self.slopes(x)).ravel()

    def values(self, points: Floats, gradients: Floats | None = None) -> Floats:
        fits = linear.times_each(self.B, points.reshape(len(points), -1, *self.loss._fit_shape))
        if gradients is not None:
            gradients += linear.transposed_times_each(self.B, self.loss._slopes(fits, self.b))
        if isinstance(self.loss, LeastSquares):
            fits -= self.b
            return np.vecdot(fits, fits) / 2
        return self.loss._losses(fits, self.b).sum(axis=-1)


def _is_mostly_zero(B: Matrix) -> bool:
    """And too large for the cache. A sparse product costs about five times as much per entry."""
    return isinstance(B, np.ndarray) and B.size > 2**18 and 10 * int(np.count_nonzero(B)) < B.size


class SmoothSum:
    """½xᵀQx + ½ Σ ridge_j x_j² + hᵀx, plus losses over rows, plus users' own terms."""

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.Q: Floats | None = None
        self.h, self.ridge = np.zeros(dim), np.zeros(dim)
        self.rows: dict[Any, Rows] = {}
        self.has_offset = False  # in a column of some rows
        self.user_terms: dict[Hashable, UserTerm] = {}

    def add(self, term: Smooth, label: Hashable) -> None:
        if isinstance(term, Centering):
            term = LeastSquares(term.root, np.zeros(term.root.shape[0]))
        if isinstance(term, RowLoss):
            key, self.has_offset = (term._loss(), type(term.B)), self.has_offset or term._has_offset
            if key not in self.rows:
                self.rows[key] = Rows(term, term.B[:0], term.b[:0])
            self.rows[key].add(term)
        elif isinstance(term, Quadratic):
            self.Q = term.Q if self.Q is None else self.Q + term.Q
            self.h += term.h
        elif isinstance(term, Ridge):
            self.ridge += term.weight
        else:
            admit(self.user_terms, term, label, self.dim)

    def merge(self, other: "SmoothSum") -> None:
        """Add a sum that has no users' terms. Call `close` after the last."""
        if other.Q is not None:
            self.Q = other.Q if self.Q is None else self.Q + other.Q
        self.has_offset |= other.has_offset
        self.h, self.ridge = self.h + other.h, self.ridge + other.ridge
        for key, rows in other.rows.items():
            own = self.rows.setdefault(key, Rows(rows.loss, rows.B[:0], rows.b[:0]))
            own.add(rows.loss._with_rows(rows.B, rows.b))

    def plus(self, ridge: Floats, h: Floats) -> "SmoothSum":
        """This sum with ½ Σ ridge_j x_j² + hᵀx added."""
        more = copy.copy(self)
        more.ridge, more.h = self.ridge + ridge, self.h + h
        return more

    def close(self) -> None:
        for rows in self.rows.values():
            rows.gather()

    @cached_property
    def work(self) -> int:
        """Of one gradient."""
        rows = sum(rows.work for rows in self.rows.values())
        square = 0 if self.Q is None else self.Q.size // 2
        return rows + square + 5 * self.dim + CALL_WORK * len(self.user_terms)

    def values(self, points: Floats, gradients: Floats | None = None) -> Floats:
        """At each row. Any `gradients` are filled in too, as they share the costly products."""
        total = np.zeros(len(points))
        if gradients is not None:
            gradients[:] = [self._gradient_without_rows(x) for x in points]
        if self.Q is not None:
            total += np.vecdot(points, np.matvec(self.Q, points) / 2 + self.h)
        if self.ridge.any():
            total += np.vecdot(points, self.ridge * points) / 2
        for rows in self.rows.values():
            total += rows.values(points, gradients)
        for user_term in self.user_terms.values():
            total += user_term.values(points)
        return total

    def gradient(self, x: Floats) -> Floats:
        total = self._gradient_without_rows(x)
        for rows in self.rows.values():
            total += rows.gradient(x)
        return total

    def _gradient_without_rows(self, x: Floats) -> Floats:
        total = self.ridge * x + self.h
        if self.Q is not None:
            total += self.Q @ x
        return total + self._user_gradient(x) if self.user_terms else total

    def _user_gradient(self, x: Floats) -> Any:
        return sum(user_term.gradient(x) for user_term in self.user_terms.values())

    def magnitude(self, x: Floats) -> Floats:
        """How large the numbers are that sum to the gradient, which sets its round-off."""
        total = np.abs(self.h) + self.ridge * np.abs(x)
        if self.Q is not None:
            total += np.abs(self.Q) @ np.abs(x)
        for rows in self.rows.values():
            # A bound, scaled down because the errors of many rows mostly cancel.
            total += np.sqrt(rows.squares) * np.linalg.norm(rows.slopes(x)) / 4
        return total + sum(np.abs(user_term.gradient(x)) for user_term in self.user_terms.values())

    def diagonal(self, x: Floats) -> Floats:
        """About the most curvature along each coordinate. Users' terms are sampled near x."""
        total = self.ridge + (0 if self.Q is None else self.Q.diagonal())
        for rows in self.rows.values():
            total += rows.loss._most_curvature * rows.squares
        if self.user_terms:
            magnitude = sum(np.abs(term.gradient(x)) for term in self.user_terms.values())
            total += Probe(self._user_gradient, x).diagonal(np.asarray(magnitude))
        return total

    def bend(self, to: HessianSum, x: Floats, reach: Floats, differences: Differences) -> None:
        """Add the Hessian at x. Users' terms are measured over `reach` along each coordinate."""
        self.bend_firmly(to, x)
        for rows in self.rows.values():
            if isinstance(rows.loss, Huber):
                rows.bend(to, x)
        if self.user_terms:
            differences.add(to, self._user_gradient, x, reach)

    def bend_firmly(self, to: HessianSum, x: Floats) -> None:
        """Add the part of the Hessian that cannot vanish a step away from x."""
        to.add_diagonal(self.ridge)
        if self.Q is not None:
            to.add_matrix(self.Q)
        for rows in self.rows.values():
            if not isinstance(rows.loss, Huber):
                rows.bend(to, x)

    def recession(self, direction: Floats) -> float:
        """The slope far out along a unit `direction`; infinite unless it is known to be finite."""
        if self.user_terms:
            return np.inf
        bent = direction @ (self.ridge * direction + (0 if self.Q is None else self.Q @ direction))
        slope = self.h @ direction
        for rows in self.rows.values():
            fit = rows.fits(direction)
            if isinstance(rows.loss, LeastSquares):
                bent += fit @ fit
            else:
                slope += np.vdot(rows.loss._slopes(1e100 * fit, rows.b), fit)
        # Flat up to round-off, in the products and in the direction itself.
        diagonal = self.diagonal(direction)
        flat = bent <= 1e-15 * (diagonal @ direction**2) + 1e-26 * diagonal.max()
        return float(slope) if flat else np.inf
