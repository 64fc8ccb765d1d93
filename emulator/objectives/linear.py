"""The matrix products behind gradients, each in its quickest form."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsymv

from emulator.arrays import Floats, Integers
from emulator.objectives.checks import Matrix
from emulator.objectives.terms import Gradient

# From here on, reading half of each symmetric matrix pays for a Python loop over the agents.
_LOOPED_DIM = 160
# Up to here a dense eigenvalue routine is quicker than Lanczos.
_DENSE_EIGEN = 300
_NEARLY_CONSTANT = 2e-4  # a range over a size, below which BᵀB gives x to fewer than seven digits
_STRIP_NUMBERS = 90_000  # most of a core's own cache, which is usually 1 MB
_LEAST_STRIP = 16  # rows; with fewer, adding up the strips outweighs the products


def times_each(B: Matrix, X: Floats) -> Floats:
    """Bx for each vector or matrix x in X. No result's bits depend on another x.

    A large B is taken in strips that stay in the cache, which is several times as quick.
    """
    if sparse.issparse(B):
        return np.array([B @ x for x in X])
    if B.size <= _STRIP_NUMBERS:
        return np.matvec(B, X) if X.ndim == 2 else B @ X
    # Rows come last in memory, since sums over a few adjacent scores are slow.
    left = np.ascontiguousarray(X.reshape(len(X), B.shape[1], -1).mT)
    products = np.empty((*left.shape[:2], len(B)))
    for strip in _strips(B):
        np.matmul(left, B[strip].T, out=products[..., strip])
    return products.mT.reshape(len(X), len(B), *X.shape[2:])


def transposed_times_each(B: Matrix, Y: Floats) -> Floats:
    """Bᵀy for each y in Y, flattened, and otherwise as `times_each`."""
    if sparse.issparse(B):
        return times_each(B.T, Y).reshape(len(Y), -1)
    left = Y.reshape(len(Y), len(B), math.prod(Y.shape[2:])).mT
    total = np.zeros((*left.shape[:2], B.shape[1]))
    for strip in _strips(B):
        total += left[..., strip] @ B[strip]
    return total.mT.reshape(len(Y), -1)


def has_offset(B: Matrix) -> bool:
    """Whether two columns are parallel but for their last digits, as Unix times and ones are."""
    if B.shape[0] < 2 or sparse.issparse(B):
        return False
    # Two rows nearly always settle it, and spare a pass over all.
    first, second = B[:2]
    columns = B[:, abs(first - second) < _NEARLY_CONSTANT * abs(first)]
    if columns.shape[1] < 2:
        return False
    spread = np.ptp(columns, axis=0) / abs(columns[0])
    nearly = spread[spread < _NEARLY_CONSTANT]
    return len(nearly) > 1 and bool(nearly.any())


def _strips(B: Floats) -> list[slice]:
    height = max(_LEAST_STRIP, _STRIP_NUMBERS // B.shape[1])
    return [slice(first, first + height) for first in range(0, len(B), height)]


def affine(Q: Floats, h: Floats) -> Gradient:
    """x ↦ Qx + h for a symmetric Q, in one BLAS call."""
    columns = Q.T  # Fortran's order, so that the call copies nothing
    # Keywords would slow the call. After h come offsets and strides, then "the lower triangle".
    return lambda x: dsymv(1.0, columns, x, 1.0, h, 0, 1, 0, 1, 1)


def affine_stack(Q: Floats, h: Floats) -> Gradient:
    """`affine` for one Q and h a row of x."""

    def together(x: Floats) -> Floats:
        product = np.vecmat(x, Q)
        product += h
        return product

    if Q.shape[-1] < _LOOPED_DIM:
        return together
    matrices, order = [matrix.T for matrix in Q], list(range(len(Q)))

    def in_turn(x: Floats) -> Floats:
        result = h.copy()
        order.reverse()  # so that it begins with the matrices that are still in the cache
        for agent in order:
            # The last 1 makes it work in place.
            dsymv(1.0, matrices[agent], x[agent], 1.0, result[agent], 0, 1, 0, 1, 1, 1)
        return result

    return in_turn


def spread_rows(rows: Matrix, counts: Integers) -> Matrix:
    """SciPy's `block_diag` of so many of these CSR rows in turn, without its cost per block."""
    width, entries = rows.shape[1], np.diff(rows.indptr[np.r_[0, counts.cumsum()]])
    shifts = np.repeat(np.arange(len(counts)) * width, entries)
    shape = (rows.shape[0], len(counts) * width)
    return sparse.csr_array((rows.data, rows.indices + shifts, rows.indptr), shape)


def weighted_gram(A: Matrix, weights: Floats) -> Floats:
    """Aᵀ diag(weights) A, dense."""
    if sparse.issparse(A):
        return (A.T @ (A * weights[:, None])).toarray()
    if (weights >= 0).all():  # NumPy halves the work for a matrix times its own transpose
        A = A * np.sqrt(weights)[:, None]
        return A.T @ A
    return A.T @ (A * weights[:, None])


def weighted_squares(A: Matrix, weights: Floats) -> Floats:
    """The diagonal of `weighted_gram`."""
    return (A * A).T @ weights


def largest_eigenvalue(Q: Floats) -> float:
    if len(Q) <= _DENSE_EIGEN:
        return max(float(np.linalg.eigvalsh(Q)[-1]), 0.0)
    return _lanczos(Q.dot, len(Q)) if Q.any() else 0.0


def squared_norm(B: Matrix) -> float:
    """The square of the largest singular value."""
    if not (B.nnz if sparse.issparse(B) else B.any()):
        return 0.0
    wide = B if B.shape[0] <= B.shape[1] else B.T
    if wide.shape[0] > _DENSE_EIGEN:
        return _lanczos(lambda v: wide @ (wide.T @ v), wide.shape[0])
    gram = wide @ wide.T
    return largest_eigenvalue(gram.toarray() if sparse.issparse(gram) else gram)


def _lanczos(product: Any, size: int) -> float:
    from scipy.sparse.linalg import LinearOperator, eigsh

    operator = LinearOperator((size, size), product, dtype=float)
    return float(eigsh(operator, 1, which="LA", v0=probe(size), tol=1e-9)[0][0])


def probe(dim: int, index: int = 0) -> Floats:
    """A fixed, irregular vector with entries in (−1, 1). Fingerprints rest on these very bits."""
    mixed = (np.arange(1, dim + 1, dtype=np.uint64) + (index << 32)) * 0x9E3779B97F4A7C15
    for shift in (30, 27):
        mixed = (mixed ^ (mixed >> shift)) * 0xBF58476D1CE4E5B9
    return ((mixed >> 12) + 0.5) / 2.0**51 - 1
