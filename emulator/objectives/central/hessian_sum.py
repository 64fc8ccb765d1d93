"""Hessians held as sums of simple pieces, and the allowance of work for solving with them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotrs

from emulator.arrays import Floats
from emulator.objectives.checks import Matrix
from emulator.objectives.linear import probe, weighted_gram, weighted_squares
from emulator.objectives.probing import Probe

#: Up to here Hessians are formed and factored. Beyond, conjugate gradients use their products.
DENSE_DIM = 1200
#: What a call of a user's term is taken to cost.
CALL_WORK = 20_000
_CG_STEPS = 1000
_FEW = 100  # coordinates with no ridge, such as intercepts, whose block is formed by products


class OutOfWork(Exception):
    pass


@dataclass
class Allowance:
    """Work is counted, in units of about a nanosecond, so that no clock can change a result."""

    left: float

    def spend(self, work: float) -> None:
        self.left -= work
        if self.left < 0:
            raise OutOfWork


class HessianSum:
    """A symmetric positive semidefinite matrix, to which terms add their second derivatives."""

    def __init__(self, dim: int, allowance: Allowance) -> None:
        self.allowance = allowance
        self.share_left = 1e-2  # of the gradient, by a Newton step; a finer one is mostly wasted
        self.dense = np.zeros((dim, dim)) if dim <= DENSE_DIM else None
        self._diagonal = np.zeros(dim)
        self._products: list[Callable[[Floats], Floats]] = []
        self._products_diagonal = np.zeros(dim)
        self._product_work = 30_000 + 10 * dim

    def add_diagonal(self, diagonal: Any) -> None:
        self._diagonal += diagonal

    def add_matrix(self, matrix: Floats) -> None:
        if self.dense is None:
            self.add_product(matrix.dot, matrix.diagonal(), matrix.size // 2)
        else:
            self.dense += matrix

    def add_rows(self, A: Matrix, weights: Floats) -> None:
        """Add Aᵀ diag(weights) A."""
        if not weights.all():
            used = np.flatnonzero(weights)
            A, weights = A[used], weights[used]
        if not len(weights):
            return
        if self.dense is None:
            At, work = A.T, A.size * (3 if sparse.issparse(A) else 1)
            self.add_product(lambda v: At @ (weights * (A @ v)), weighted_squares(A, weights), work)
        else:
            cost = 5 if sparse.issparse(A) else 0.05
            self.allowance.spend(A.size * (3 + cost * A.size / len(weights)))
            self.dense += weighted_gram(A, weights)

    def add_product(self, product: Callable[[Floats], Floats], diagonal: Any, work: int) -> None:
        self._products.append(product)
        self._products_diagonal += diagonal
        self._product_work += work

    @property
    def diagonal(self) -> Floats:
        rest = self._products_diagonal if self.dense is None else self.dense.diagonal()
        return np.maximum(self._diagonal + rest, np.finfo(float).tiny)

    def times(self, v: Floats) -> Floats:
        """The product with a matrix that is too large to be `dense`."""
        self.allowance.spend(self._product_work)
        return sum((piece(v) for piece in self._products), self._diagonal * v)

    def is_definite(self, margin: Floats) -> bool:
        """Whether it is known to exceed diag(margin)."""
        if not len(flat := np.flatnonzero(self._diagonal <= margin)):
            return True
        if self.dense is not None:
            return not dpotrf(self._plus(-margin))[1]
        axes = (np.eye(1, len(margin), at)[0] for at in flat.tolist())
        block = np.array([self.times(axis)[flat] for axis in axes]) if len(flat) <= _FEW else None
        return block is not None and not dpotrf(block - np.diag(margin[flat]))[1]

    def solve(self, right: Floats) -> Floats:
        if self.dense is None:
            return self._conjugate_gradients(right)
        dim = len(right)
        for damping in (0, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2, 1):
            self.allowance.spend(dim**3 / 60 + 10 * dim**2)
            factor, failed = dpotrf(self._plus(damping * self.diagonal), overwrite_a=True)
            if not failed:
                return dpotrs(factor, right)[0]
        return right / self.diagonal

    def _plus(self, diagonal: Floats) -> Floats:
        assert self.dense is not None
        matrix = self.dense.copy()
        matrix.flat[:: len(matrix) + 1] += self._diagonal + diagonal
        return matrix.T

    def _conjugate_gradients(self, right: Floats) -> Floats:
        from scipy.sparse.linalg import LinearOperator, cg

        scale, shape = self.diagonal**-0.5, (len(right), len(right))
        scaled = LinearOperator(shape, lambda v: scale * self.times(scale * v), dtype=float)
        return scale * cg(scaled, scale * right, rtol=self.share_left, maxiter=_CG_STEPS)[0]


class Differences:
    """The Jacobian of a user's function by finite differences, in as few calls as will do."""

    def __init__(self, work: int) -> None:
        self._work = work
        self._matrix: Floats | None = None

    def add(self, to: HessianSum, function: Any, x: Floats, steps: Any) -> None:
        """`steps` is one length, or one per coordinate. It works in units of those."""
        dim, near = len(x), Probe(function, x)
        unit = np.broadcast_to(steps / np.max(steps), dim)

        def product(v: Floats) -> Floats:
            to.allowance.spend(self._work)
            reach = np.max(steps) / (np.abs(v).max() or 1.0)
            return unit * near.times(reach * unit * v) / reach

        def agree(first: Floats, second: Floats) -> bool:
            return bool(np.abs(first - second).max() <= 1e-4 * np.abs(first).max())

        trial = 1 + probe(dim) / 2
        answer = product(trial)
        if self._matrix is None or not agree(answer, unit * (self._matrix @ (unit * trial))):
            diagonal = product(np.ones(dim))
            if agree(answer, diagonal * trial):
                to.add_diagonal(np.maximum(diagonal, 0) / unit**2)
                return
            if to.dense is None:
                signs, to.share_left = np.sign(probe(dim)), 1e-5  # on top of their own error
                typical = max(signs @ product(signs) / dim, 0)
                to.add_product(lambda v: product(v / unit) / unit, typical / unit**2, 0)
                return
            columns = np.array([product(axis) for axis in np.eye(dim)])
            self._matrix = (columns + columns.T) / (2 * np.outer(unit, unit))
        to.add_matrix(self._matrix)
