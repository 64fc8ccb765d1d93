"""The loss of softmax regression, and the term that takes away its free shift.

x is a matrix of coefficients laid out row after row: one row per feature, one column per class.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from emulator.arrays import Floats
from emulator.errors import InputError, check_integer, name_some
from emulator.limits import MAX_DIM
from emulator.objectives.checks import Matrix, MatrixLike
from emulator.objectives.linear import weighted_gram, weighted_squares
from emulator.objectives.losses import RowLoss
from emulator.objectives.smooth import Hessian, Smooth
from emulator.objectives.terms import Gradient, stack_rows

# Hessians take the rows in chunks whose temporary arrays hold about this many numbers.
_CHUNK_NUMBERS = 2_000_000


class Softmax(RowLoss):
    """The cross-entropy of a linear model with several classes, summed over the rows.

    With `W = x.reshape(-1, classes)`, a row has one score per class, and its loss is::

        log Σ_k exp((B W)_k) − (B W)_label

    Adding one number to a whole row of W changes nothing, so the minimizer is unique only where
    every feature is penalized. `problems.softmax` also settles that shift for an intercept.

    Args:
        B: The features, dense or sparse, with one row per sample. It may have no rows.
        labels: Each row's class, counted from 0.
        classes: The count of classes in the whole problem, of which these rows may lack some.

    Raises:
        InputError: If the shapes disagree, or a label is not one of the classes.

    Example:
        >>> from emulator import smooth
        >>> term = smooth.Softmax([[1.0, 2.0]], [2], classes=3)
        >>> term.dim, round(term([0.0] * 6), 4)  # log 3
        (6, 1.0986)
    """

    _fields = ("B", "b", "classes")
    _most_curvature = 0.5
    classes: int

    def __init__(self, B: MatrixLike, labels: ArrayLike, classes: int) -> None:
        super().__init__(B, labels, "labels")
        width = self.B.shape[1]
        classes = check_integer("classes", classes, 2, MAX_DIM // width)
        if (wrong := (self.b % 1 != 0) | (self.b < 0) | (self.b >= classes)).any():
            raise InputError(
                f"labels must be whole numbers from 0 to {classes - 1:,}, but they hold "
                f"{name_some(np.unique(self.b[wrong]).tolist())}. "
                "problems.softmax takes classes in any spelling.",
                key="labels",
            )
        self._hold(classes=classes, dim=width * classes, _fit_shape=(classes,))

    def _loss(self) -> Any:
        return Softmax, self.classes

    def _is_label(self, b: Floats) -> Any:
        return b[..., None] == np.arange(self.classes)

    def _losses(self, fit: Floats, b: Floats) -> Floats:
        below = fit - fit.max(axis=-1, keepdims=True)
        return np.log(np.exp(below).sum(axis=-1)) - (below * self._is_label(b)).sum(axis=-1)

    def _slopes(self, fit: Floats, b: Floats) -> Floats:
        # The label's slope is minus the others' sum: p − 1 would lose the digits of a good fit.
        is_label = self._is_label(b)
        others = np.where(is_label, 0.0, _probabilities(fit))
        return others - is_label * others.sum(axis=-1, keepdims=True)

    def _margins(self, fit: Floats, b: Floats) -> Floats:
        is_label = self._is_label(b)
        return (fit * is_label).sum(axis=-1) - np.where(is_label, -np.inf, fit).max(axis=-1)

    def _chances(self, fit: Floats, b: Floats) -> Floats:
        return _probabilities(fit)

    def _hessian(self, x: Floats) -> Floats:
        """Σ over the rows a of aaᵀ ⊗ (diag(p) − ppᵀ), as a dense matrix."""
        chances, classes = self._chances(self._fits(self.B, x), self.b), self.classes
        hessian, chunk = np.zeros((len(x), len(x))), max(1, _CHUNK_NUMBERS // len(x))
        for first in range(0, len(chances), chunk):
            B = self.B[first : first + chunk]
            B = B.toarray() if sparse.issparse(B) else B
            rows = (B[:, :, None] * chances[first : first + chunk, None]).reshape(len(B), -1)
            hessian -= rows.T @ rows
        for k, chance in enumerate(chances.T):
            hessian[k::classes, k::classes] = weighted_gram(self.B, chance * (1 - chance))
        return hessian

    def _curvature(self, x: Floats, damping: float = 0.0) -> Hessian:
        """The bound on diag(p) − ppᵀ is (I − 11ᵀ/K)/2."""
        B, transposed, classes = self.B, self.B.T, self.classes
        (rows, width), chances = B.shape, self._chances(self._fits(B, x), self.b)
        own = (1 - damping) * chances * (1 - chances) + damping * (1 - 1 / classes) / 2

        def some_times(V: Floats) -> Floats:
            columns, p = V.T.reshape(width, -1), chances[..., None]
            moves = (B @ columns).reshape(rows, classes, len(V))
            bent = (1 - damping) * p * (moves - (p * moves).sum(axis=1, keepdims=True))
            if damping:
                bent += damping / 2 * (moves - moves.mean(axis=1, keepdims=True))
            return (transposed @ bent.reshape(rows, columns.shape[1])).reshape(len(x), -1).T

        def times(V: Floats) -> Floats:
            many, chunk = np.atleast_2d(V), max(1, _CHUNK_NUMBERS // max(chances.size, 1))
            parts = [some_times(many[at : at + chunk]) for at in range(0, len(many), chunk)]
            return np.concatenate(parts).reshape(V.shape)

        return Hessian(weighted_squares(B, own).ravel(), times)


def _probabilities(scores: Floats) -> Floats:
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


class Centering(Smooth):
    """½ Σ_j weight_j (Σ_k W_jk)², which draws a feature's coefficients to a sum of zero.

    On a feature with no penalty, it picks one of the minimizers of `Softmax` and is zero there.
    """

    _fields = ("weight", "classes")
    _is_quadratic = True
    weight: Floats
    classes: int

    def __init__(self, weight: Floats, classes: int) -> None:
        self._hold(weight=weight, classes=classes, dim=len(weight) * classes)

    @property
    def lipschitz(self) -> float:
        return float(self.weight.max()) * self.classes

    @cached_property
    def root(self) -> Matrix:
        """The C for which the term is ½‖Cx‖²."""
        roots = sparse.diags_array(np.sqrt(self.weight)).tocsr()[np.flatnonzero(self.weight)]
        return sparse.csr_array(sparse.kron(roots, np.ones((1, self.classes))))

    def _value(self, x: Floats) -> Any:
        return x @ self._gradient(x) / 2

    def _gradient(self, x: Floats) -> Floats:
        return _centering_gradient(x, self.weight, self.classes)

    def _curvature(self, x: Floats, damping: float = 0.0) -> Hessian:
        return Hessian(self.weight.repeat(self.classes), self._gradient)

    def _kind(self) -> Any:
        return Centering, self.classes

    @classmethod
    def _stacked(cls, terms: Sequence[Self]) -> Gradient:
        weight, classes = stack_rows([term.weight for term in terms]), terms[0].classes
        used = np.flatnonzero(np.atleast_2d(weight).any(axis=0))  # mostly the intercept alone
        columns = (classes * used[:, None] + np.arange(classes)).ravel()

        def gradient(x: Floats) -> Floats:
            total = np.zeros(x.shape)
            total[:, columns] = _centering_gradient(x.take(columns, 1), weight[..., used], classes)
            return total

        return gradient


def _centering_gradient(x: Floats, weight: Floats, classes: int) -> Floats:
    sums = x.reshape(*x.shape[:-1], -1, classes).sum(axis=-1)
    return (weight * sums).repeat(classes, axis=-1)
