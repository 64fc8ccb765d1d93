"""Losses in which each row counts by a weight w.

The row is held multiplied by s = √w, and its loss at the fit f is s²·loss(f/s). That bends just as
the plain loss does at f/s, so Gram matrices and bounds on curvature need know nothing of weights.
For least squares it is the plain loss with the target multiplied too. Other losses keep s beside
the target, on a last axis of `b`, so that it goes wherever rows are stacked, sampled or sent.
"""

from typing import Any

import numpy as np
from scipy import sparse

from emulator.arrays import Floats
from emulator.objectives.checks import Matrix
from emulator.objectives.linear import has_offset
from emulator.objectives.losses import Huber, LeastSquares, Logistic, RowLoss
from emulator.objectives.softmax import Softmax


def weighted(term: RowLoss, weights: Floats) -> RowLoss:
    roots = np.sqrt(weights)
    # An offset shows as columns that are nearly constant, which scaled ones no longer are.
    offset = not sparse.issparse(term.B) and has_offset(term.B[weights > 0])
    scaled = term._with(B=_scaled(term.B, roots), _has_offset=offset)
    if isinstance(term, LeastSquares):
        scaled._hold(b=roots * term.b)
        return scaled
    twin = object.__new__(_KINDS[type(term)])
    twin._hold(**vars(scaled))
    twin._hold(b=np.column_stack([term.b, roots]), _plain=term._with(B=None, b=None))
    return twin


def _scaled(B: Matrix, roots: Floats) -> Matrix:
    if not sparse.issparse(B):
        return B * roots[:, None]
    B = B.copy()
    B.data *= roots.repeat(np.diff(B.indptr))
    B.eliminate_zeros()
    return B


class _Weighted(RowLoss):
    _plain: Any  # lends its formulas

    def _loss(self) -> Any:
        return _Weighted, self._plain._loss()

    def _roots(self, b: Floats) -> Floats:
        return b[..., 1:] if self._fit_shape else b[..., 1]

    def _unscaled(self, fit: Floats, b: Floats) -> tuple[Floats, Floats]:
        """The plain loss's fits and targets. A row of no weight, or of padding, has the fit 0."""
        roots = self._roots(b)
        return fit / np.where(roots, roots, 1.0), b[..., 0]

    def _losses(self, fit: Floats, b: Floats) -> Floats:
        return b[..., 1] ** 2 * self._plain._losses(*self._unscaled(fit, b))

    def _slopes(self, fit: Floats, b: Floats) -> Floats:
        return self._roots(b) * self._plain._slopes(*self._unscaled(fit, b))

    def _curvatures(self, fit: Floats, b: Floats) -> Floats:
        return self._plain._curvatures(*self._unscaled(fit, b))

    def _damped(self, fit: Floats, b: Floats, damping: float) -> Floats:
        return self._plain._damped(*self._unscaled(fit, b), damping)

    def _margins(self, fit: Floats, b: Floats) -> Floats:
        return self._plain._margins(*self._unscaled(fit, b))

    def _plain_rows(self, B: Matrix, b: Floats) -> tuple[Matrix, Floats]:
        targets, roots = b[counted := b[:, 1] > 0].T
        if sparse.issparse(B):
            return _scaled(B[counted], 1 / roots), targets
        return B[counted] / roots[:, None], targets  # so that an intercept is exactly 1 again


class WeightedHuber(_Weighted, Huber):
    pass


class WeightedLogistic(_Weighted, Logistic):
    pass


class WeightedSoftmax(_Weighted, Softmax):
    def _chances(self, fit: Floats, b: Floats) -> Floats:
        return self._plain._chances(*self._unscaled(fit, b))


_KINDS: dict[type, type[_Weighted]] = {
    Huber: WeightedHuber,
    Logistic: WeightedLogistic,
    Softmax: WeightedSoftmax,
}
