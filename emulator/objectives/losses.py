"""Terms that sum a loss over the rows of a data matrix."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from emulator.arrays import Floats, Integers
from emulator.errors import InputError, check_number, name_some
from emulator.objectives import checks, linear
from emulator.objectives.checks import Matrix, MatrixLike
from emulator.objectives.smooth import Hessian, Smooth
from emulator.objectives.terms import Gradient

# A sparse matrix of up to this many cells, not nearly empty, multiplies quicker as a dense one.
_SMALL_CELLS = 20_000
_CELLS_AN_ENTRY = 16


class RowLoss(Smooth):
    """Σ loss(Bx, b). A subclass gives the loss of each row and its first two derivatives."""

    _fields: ClassVar[tuple[str, ...]] = ("B", "b")
    _most_curvature = 1.0
    #: The shape of one row's fit, and of its slope: a number, or one score per class.
    _fit_shape: tuple[int, ...] = ()
    B: Matrix
    b: Floats

    def __init__(self, B: MatrixLike, b: ArrayLike, name: str = "b") -> None:
        B = checks.matrix("B", B)
        b = checks.vector(name, b, B.shape[0], "one for each row of B")
        self._hold(B=B, b=b, dim=B.shape[1])

    def _losses(self, fit: Floats, b: Floats) -> Floats:
        raise NotImplementedError

    def _slopes(self, fit: Floats, b: Floats) -> Floats:
        raise NotImplementedError

    def _curvatures(self, fit: Floats, b: Floats) -> Floats:
        raise NotImplementedError

    @property
    def _row_count(self) -> int:
        return len(self.b)

    @cached_property
    def _has_offset(self) -> bool:
        return linear.has_offset(self.B)

    def _margins(self, fit: Floats, b: Floats) -> Floats | None:
        """For a classifier, how far each row is on the right side."""
        return None

    def _plain_rows(self, B: Matrix, b: Floats) -> tuple[Matrix, Floats]:
        """Those of these rows that count, as they were before any weighting."""
        return B, b

    def _fits(self, B: Matrix, x: Floats) -> Floats:
        return B @ x.reshape(-1, *self._fit_shape)

    def _with_rows(self, B: Matrix, b: Floats) -> Self:
        """The same loss over other rows, which are neither checked nor copied."""
        return self._with(B=B, b=b)

    def _loss(self) -> Any:
        """Equal for terms whose rows have the same loss."""
        return type(self)

    @cached_property
    def lipschitz(self) -> float:
        """A Lipschitz constant of the gradient, from the largest singular value of B."""
        return self._most_curvature * linear.squared_norm(self.B)

    def _value(self, x: Floats) -> Any:
        return self._losses(self._fits(self.B, x), self.b).sum()

    def _gradient(self, x: Floats) -> Floats:
        return (self.B.T @ self._slopes(self._fits(self.B, x), self.b)).ravel()

    def _damped(self, fit: Floats, b: Floats, damping: float) -> Floats:
        return (1 - damping) * self._curvatures(fit, b) + damping * self._most_curvature

    def _curvature(self, x: Floats, damping: float = 0.0) -> Hessian:
        B, transposed = self.B, self.B.T
        weights = self._damped(B @ x, self.b, damping)
        diagonal = linear.weighted_squares(B, weights)
        return Hessian(diagonal, lambda V: (transposed @ (weights * (B @ V.T).T).T).T)

    def _bound(self) -> Gradient:
        B, b, slopes, fits = self.B, self.b, self._slopes, self._fits
        if sparse.issparse(B) and math.prod(B.shape) <= min(_SMALL_CELLS, _CELLS_AN_ENTRY * B.nnz):
            B = B.toarray()
        if sparse.issparse(B) or self._fit_shape:
            transposed = B.T
            return lambda x: (transposed @ slopes(fits(B, x), b)).ravel()
        return lambda x: slopes(B.dot(x), b).dot(B)

    def _kind(self) -> Any:
        # Dense matrices are padded to the tallest of their kind, which at most doubles them.
        height = len(self.b).bit_length() if isinstance(self.B, np.ndarray) else "sparse"
        return self._loss(), height

    @classmethod
    def _stacked(cls, terms: Sequence[Self]) -> Gradient:
        if sparse.issparse(terms[0].B):
            rows = sparse.vstack([term.B for term in terms], format="csr")
            B = linear.spread_rows(rows, np.array([len(term.b) for term in terms]))
            return terms[0]._by_agent(B, np.concatenate([term.b for term in terms]))
        height = max(len(term.b) for term in terms)
        B = np.zeros((len(terms), height, terms[0].B.shape[1]))
        b = np.zeros((len(terms), height, *terms[0].b.shape[1:]))
        for place, term in enumerate(terms):
            B[place, : len(term.b)], b[place, : len(term.b)] = term.B, term.b
        return terms[0]._by_agent(B, b)

    def _split(self, counts: Integers, is_lean: bool) -> tuple[Gradient, int]:
        """`_stacked` and its work, for agents that hold so many of these rows, in turn."""
        work = 2 * self.B.size * math.prod(self._fit_shape) + len(counts) * (self.dim or 0)
        if sparse.issparse(self.B):
            return self._by_agent(linear.spread_rows(self.B, counts), self.b), work
        return self._by_agent(_padded(self.B, counts), _padded(self.b, counts)), work

    def _by_agent(self, B: Matrix, b: Floats) -> Gradient:
        """For a block-diagonal sparse B, or a dense one with a matrix per agent."""
        loss = self._with(B=None, b=None)  # so that the formulas keep no rows alive
        slopes, fits, shape = loss._slopes, loss._fits, loss._fit_shape
        if sparse.issparse(B):
            transposed = B.T
            return lambda x: (transposed @ slopes(fits(B, x), b)).reshape(x.shape)
        if shape:
            return lambda x: (B.mT @ slopes(B @ x.reshape(len(x), -1, *shape), b)).reshape(x.shape)
        return lambda x: np.vecmat(slopes(np.matvec(B, x), b), B)

    def _work(self, dim: int) -> int:
        # A sparse matrix's size counts its entries.
        return 2 * self.B.size * math.prod(self._fit_shape) + dim


def _padded(rows: Floats, counts: Integers) -> Floats:
    """A block of rows per agent, filled up with zeros."""
    shape = len(counts), counts.max(), *rows.shape[1:]
    if counts.min() == counts.max():
        return rows.reshape(shape)
    blocks = np.zeros(shape)
    blocks[np.arange(shape[1]) < counts[:, None]] = rows
    return blocks


class LeastSquares(RowLoss):
    """½‖Bx − b‖².

    Args:
        B: The features, dense or sparse, with one row per sample. It may have no rows.
        b: One target per row.

    Raises:
        InputError: If the shapes disagree, or a number is not finite.

    Example:
        >>> from emulator import smooth
        >>> term = smooth.LeastSquares([[1, 0], [0, 2]], [1, 2])
        >>> term([0, 0]), term.gradient([0, 0]).tolist(), term.lipschitz
        (2.5, [-1.0, -4.0], 4.0)
    """

    _is_quadratic = True

    def __init__(self, B: MatrixLike, b: ArrayLike) -> None:
        super().__init__(B, b)

    def _losses(self, fit: Floats, b: Floats) -> Floats:
        return (fit - b) ** 2 / 2

    def _slopes(self, fit: Floats, b: Floats) -> Floats:
        return fit - b

    def _curvatures(self, fit: Floats, b: Floats) -> Floats:
        return np.ones_like(fit)

    @property
    def _prefers_gram(self) -> bool:
        """Whether one product with BᵀB is quicker than two with B, and not much larger.

        It squares the condition number, which a column with a large offset cannot bear.
        """
        dim = self.B.shape[1]
        return (dim <= 16 or dim * dim <= 3 * self.B.size) and not self._has_offset

    def _gram(self) -> tuple[Floats, Floats]:
        gram = self.B.T @ self.B
        return gram if isinstance(gram, np.ndarray) else gram.toarray("C"), -(self.B.T @ self.b)

    def _bound(self) -> Gradient:
        return linear.affine(*self._gram()) if self._prefers_gram else super()._bound()

    def _kind(self) -> Any:
        return "gram" if self._prefers_gram else super()._kind()

    @classmethod
    def _stacked(cls, terms: Sequence[Self]) -> Gradient:
        if not terms[0]._prefers_gram:
            return super()._stacked(terms)
        dim = terms[0].B.shape[1]
        Q, h = np.empty((len(terms), dim, dim)), np.empty((len(terms), dim))
        for place, term in enumerate(terms):
            Q[place], h[place] = term._gram()
        return linear.affine_stack(Q, h)

    def _split(self, counts: Integers, is_lean: bool) -> tuple[Gradient, int]:
        dim, height = self.B.shape[1], counts.max()
        is_worthwhile = dim < height if is_lean else dim <= max(16, 3 * height)
        if sparse.issparse(self.B) or not is_worthwhile or self._has_offset:
            return super()._split(counts, is_lean)
        B, b = _padded(self.B, counts), _padded(self.b, counts)
        return linear.affine_stack(B.mT @ B, -np.vecmat(b, B)), len(counts) * dim * dim

    def _work(self, dim: int) -> int:
        return dim * dim if self._prefers_gram else super()._work(dim)


class Logistic(RowLoss):
    """Σ log(1 + exp(−label · Bx)), over the rows.

    Args:
        B: The features, dense or sparse, with one row per sample. It may have no rows.
        labels: −1 or +1 for each row. `problems.logistic` takes two classes in any spelling.

    Raises:
        InputError: If the shapes disagree, or a label is neither −1 nor +1.
    """

    _most_curvature = 0.25

    def __init__(self, B: MatrixLike, labels: ArrayLike) -> None:
        super().__init__(B, labels, "labels")
        if not (np.abs(self.b) == 1).all():
            raise InputError(
                f"labels must be −1 or +1, but they are {name_some(np.unique(self.b).tolist())}. "
                "For 0 and 1 give 2 * labels - 1; problems.logistic takes any two classes.",
                key="labels",
            )

    @property
    def labels(self) -> Floats:
        """Each row's class, −1 or +1."""
        return self.b

    def _margins(self, fit: Floats, b: Floats) -> Floats:
        return b * fit

    def _losses(self, fit: Floats, b: Floats) -> Floats:
        return np.maximum(-b * fit, 0) + np.log1p(np.exp(-np.abs(fit)))

    def _slopes(self, fit: Floats, b: Floats) -> Floats:
        # Capped short of overflow, where the slope is zero to all purposes.
        return b / (-1.0 - np.exp(np.minimum(b * fit, 700.0)))

    def _curvatures(self, fit: Floats, b: Floats) -> Floats:
        odds = np.exp(-np.abs(fit))
        return odds / (1 + odds) ** 2


class Huber(RowLoss):
    """Σ over the residuals e = Bx − b of ½e² where |e| ≤ delta, and delta(|e| − delta/2) beyond.

    Args:
        B: The features, dense or sparse, with one row per sample. It may have no rows.
        b: One target per row.
        delta: The size of residual beyond which the loss is linear.

    Raises:
        InputError: If the shapes disagree, or `delta` is not positive.
    """

    _fields = ("B", "b", "delta")
    delta: float

    def __init__(self, B: MatrixLike, b: ArrayLike, delta: float = 1.0) -> None:
        super().__init__(B, b)
        self._hold(delta=check_number("delta", delta, above=0))

    def _loss(self) -> Any:
        return Huber, self.delta

    def _losses(self, fit: Floats, b: Floats) -> Floats:
        slopes = self._slopes(fit, b)
        return slopes * (fit - b - slopes / 2)

    def _slopes(self, fit: Floats, b: Floats) -> Floats:
        return np.minimum(np.maximum(fit - b, -self.delta), self.delta)

    def _curvatures(self, fit: Floats, b: Floats) -> Floats:
        return (np.abs(fit - b) <= self.delta).astype(float)

    def _damped(self, fit: Floats, b: Floats, damping: float) -> Floats:
        """Rows near the edge cross it as x moves, so a damped curvature fades there by degrees."""
        if not damping:
            return super()._damped(fit, b, damping)
        inside = self.delta / np.maximum(np.abs(fit - b), self.delta)
        return (1 - damping) * inside**2 + damping
