"""The matrix M of an inner product: in full, or as a diagonal plus a term of low rank.

Columns of real data differ in scale by factors of a million, and so M's entries by the square of
that. All that is done with M is therefore unmoved by such scales: Cholesky's factorization is so by
nature, and eigenvalues are taken only of M scaled to a unit diagonal, or by Jacobi's method.

Vectors are rows, so every product serves one agent, (p,), or many, (n, p).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.lapack import dgejsv, dpotrf, dpotrs

from emulator.arrays import Floats, Integers

Product = Callable[[Floats], Floats]

_MOST_FOR_AN_INVERSE = 1e10  # a condition number; only a column's large offset leaves one beyond it
_SMALL_BLOCK = 128  # up to which a factorization costs less than the work around it


class Eigenvectors(NamedTuple):
    """Orthonormal columns and their eigenvalues, and the one eigenvalue of all that they omit."""

    vectors: Floats
    values: Floats
    rest: float


class Metric(ABC):
    """A positive definite M. All else is derived from `arrays`, which are what travels."""

    arrays: dict[str, Floats]
    diagonal: Floats

    def __reduce__(self) -> tuple[Any, ...]:
        return metric_from, (self.arrays,)

    @property
    @abstractmethod
    def numbers(self) -> int:
        """How many it takes to send M."""

    @abstractmethod
    def times(self, rows: Floats) -> Floats:
        """M times each row."""

    @property
    @abstractmethod
    def solve(self) -> Product:
        """M⁻¹ times each row."""

    @abstractmethod
    def block_solver(self, free: Integers, added: Any) -> Product:
        """`solve` for the rows and columns `free` of M, with `added` on their diagonal."""

    @abstractmethod
    def split(self) -> tuple[float, Floats]:
        """d and F with M = dI + FFᵀ."""

    @property
    @abstractmethod
    def eigenvectors(self) -> Eigenvectors: ...

    @property
    @abstractmethod
    def whitening(self) -> tuple[Product, Product]:
        """To coordinates in which M is the identity, and back."""


class DenseMetric(Metric):
    def __init__(self, matrix: Floats) -> None:
        self._matrix = np.ascontiguousarray(matrix)
        self.arrays, self.diagonal = {"matrix": self._matrix}, matrix.diagonal().copy()

    @property
    def numbers(self) -> int:
        return len(self.diagonal) * (len(self.diagonal) + 1) // 2

    @cached_property
    def _inverse(self) -> Floats:
        return np.ascontiguousarray(_cholesky_solver(self._matrix)(np.eye(len(self.diagonal))))

    def times(self, rows: Floats) -> Floats:
        return rows @ self._matrix

    @cached_property
    def solve(self) -> Product:
        inverse = self._inverse
        if (inverse.diagonal() * self.diagonal).max() > _MOST_FOR_AN_INVERSE:
            return _cholesky_solver(self._matrix)
        return lambda rows: rows @ inverse

    def block_solver(self, free: Integers, added: Any) -> Product:
        if max(_SMALL_BLOCK, len(self.diagonal) // 2) < len(free) and not np.any(added):
            return self._solver_by_complement(free)
        block = self._matrix.take(free, axis=0).take(free, axis=1)
        block.flat[:: len(free) + 1] += added
        return _cholesky_solver(block)

    def _solver_by_complement(self, free: Integers) -> Product:
        """From M⁻¹ and a factor of its other rows and columns, which are the fewer."""
        inverse, held = self._inverse, np.delete(np.arange(len(self.diagonal)), free)
        across = inverse[held]
        solve_held = _cholesky_solver(across.take(held, axis=1)) if len(held) else np.copy

        def solve(rows: Floats) -> Floats:
            whole = np.zeros((*rows.shape[:-1], len(inverse)))
            whole[..., free] = rows
            whole = whole @ inverse
            return (whole - solve_held(whole[..., held]) @ across)[..., free]

        return solve

    def split(self) -> tuple[float, Floats]:
        base = 0.5 / float(np.linalg.eigvalsh(self._inverse)[-1])
        return base, cholesky(self._matrix - base * np.eye(len(self.diagonal)), lower=True)

    @cached_property
    def eigenvectors(self) -> Eigenvectors:
        # Option 0 for `joba` finds small singular values accurately, whatever the columns' scales.
        singular, _, vectors, scale, _, _ = dgejsv(cholesky(self._matrix), joba=0, jobu=3, jobv=0)
        values = (singular * scale[0] / scale[1]) ** 2
        return Eigenvectors(vectors, values, float(values.min()))

    @cached_property
    def whitening(self) -> tuple[Product, Product]:
        factor = cholesky(self._matrix, lower=True)
        inverse = solve_triangular(factor, np.eye(len(factor)), lower=True)
        return (lambda rows: rows @ factor), (lambda rows: rows @ inverse)


class SketchedMetric(Metric):
    """M = diag(base) + FFᵀ, for a `factor` F of few columns."""

    def __init__(self, base: Floats, factor: Floats) -> None:
        self._base, self._factor = base, np.ascontiguousarray(factor)
        self.arrays = {"base": base, "factor": self._factor}
        self.diagonal = base + np.vecdot(self._factor, self._factor)

    @property
    def numbers(self) -> int:
        return self._base.size + self._factor.size

    def plus(self, rows: Floats) -> "SketchedMetric":
        """M + Σ aaᵀ over the rows a."""
        return SketchedMetric(self._base, np.hstack([self._factor, rows.T]))

    @cached_property
    def solve(self) -> Product:
        return _woodbury_solver(self._base, self._factor)

    def times(self, rows: Floats) -> Floats:
        return rows * self._base + rows @ self._factor @ self._factor.T

    def block_solver(self, free: Integers, added: Any) -> Product:
        return _woodbury_solver(self._base[free] + added, self._factor[free])

    def split(self) -> tuple[float, Floats]:
        assert np.ptp(self._base) == 0
        return float(self._base[0]), self._factor

    @cached_property
    def eigenvectors(self) -> Eigenvectors:
        base, factor = self.split()
        vectors, singular, _ = np.linalg.svd(factor, full_matrices=False)
        return Eigenvectors(vectors, singular**2 + base, base)

    @cached_property
    def whitening(self) -> tuple[Product, Product]:
        root = np.sqrt(self._base)
        vectors, singular, _ = np.linalg.svd(self._factor / root[:, None], full_matrices=False)
        stretch = np.sqrt(1 + singular**2)

        def stretched(rows: Floats, by: Floats) -> Floats:
            return rows + rows @ vectors * (by - 1) @ vectors.T

        return (
            lambda rows: stretched(rows * root, stretch),
            lambda rows: stretched(rows, 1 / stretch) / root,
        )


def metric_from(arrays: dict[str, Floats]) -> Metric:
    return DenseMetric(**arrays) if "matrix" in arrays else SketchedMetric(**arrays)


def _cholesky_solver(matrix: Floats) -> Product:
    # LAPACK's own calls take a tenth of the time of SciPy's wrappers, at these sizes.
    factor, _ = dpotrf(matrix, clean=0)
    return lambda rows: dpotrs(factor, rows.T)[0].T


def _woodbury_solver(base: Floats, factor: Floats) -> Product:
    root = np.sqrt(base)
    scaled = factor / root[:, None]
    core = _cholesky_solver(np.eye(scaled.shape[1]) + scaled.T @ scaled)

    def solve(rows: Floats) -> Floats:
        rows = rows / root
        return (rows - core(rows @ scaled) @ scaled.T) / root

    return solve
