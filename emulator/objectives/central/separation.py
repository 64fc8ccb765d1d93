"""Whether a classifier's loss has no minimizer, because its classes can be separated.

That is so if some direction, along which no penalty or constraint holds x back, lowers the margin
of no row and raises that of some (Albert and Anderson, 1984). The loss then falls for ever.
"""

import numpy as np
from scipy import sparse

from emulator.arrays import Floats, Mask
from emulator.objectives.central.pooled import Pooled
from emulator.objectives.central.smooth_sum import Rows
from emulator.objectives.losses import LeastSquares, Logistic
from emulator.objectives.softmax import Softmax

NO_MINIMIZER = (
    "the classes can be separated, wholly or in part, so the loss has no minimizer and the "
    "coefficients grow without end. Add a penalty or a ridge."
)
_MOST_ENTRIES, _MOST_PIVOTS = 1_000_000, 5000  # of a linear program that takes a few seconds


def separates(pooled: Pooled, x: Floats) -> bool:
    """Whether x itself is such a direction. Of a large problem, no more is asked."""
    rows = _classified(pooled)
    if not rows or not np.isfinite(x).all() or x[~_free(pooled)].any():
        return False
    margins = np.concatenate([some.loss._margins(some.fits(x), some.b) for some in rows])
    is_held = any(block.recession(x / (np.linalg.norm(x) or 1)) > 0 for block in pooled.blocks)
    return bool(margins.min() >= -1e-9 * margins.max() and margins.max() > 0 and not is_held)


def can_be_separated(pooled: Pooled) -> bool:
    """By a linear program: the sum of the margins is made largest, with each between 0 and 1."""
    rows, free = _classified(pooled), _free(pooled)
    if not rows or any(some.B is None for some in rows):  # other MPI ranks hold them
        return False
    if not 0 < free.mean() * sum(some.work * some.scores for some in rows) <= _MOST_ENTRIES:
        return False
    from scipy.optimize import linprog

    A = sparse.vstack([part for some in rows for part in _margin_rows(some, free)], format="csr")
    sizes = abs(A).max(axis=0).toarray().ravel()
    A = A @ sparse.diags_array(scales := 1 / np.where(sizes > 0, sizes, 1))
    both, limits = sparse.vstack([-A, A]), np.repeat([0.0, 1.0], A.shape[0])
    options = {"maxiter": _MOST_PIVOTS}
    found = linprog(-A.sum(axis=0), both, limits, bounds=(None, None), options=options)
    if found.x is None or found.fun > -0.5:  # it is 0 or else at most −1
        return False
    direction = np.zeros(pooled.dim)
    direction[free] = scales * found.x
    return separates(pooled, direction)


def _classified(pooled: Pooled) -> list[Rows]:
    """All rows, if all the smooth terms but ridges are classifiers' losses."""
    smooth = pooled.smooth
    rows = list(smooth.rows.values())
    if any(isinstance(some.loss, Softmax) for some in rows):  # centering holds no class back
        rows = [some for some in rows if not isinstance(some.loss, LeastSquares) or some.b.any()]
    is_plain = not pooled.has_user_terms and smooth.Q is None
    return rows if is_plain and all(isinstance(r.loss, Logistic | Softmax) for r in rows) else []


def _free(pooled: Pooled) -> Mask:
    terms = pooled.nonsmooth
    is_boxed = np.isfinite(terms.lower) & np.isfinite(terms.upper)
    return (pooled.smooth.ridge + terms.l1 + sum(pooled.lq.values()) == 0) & ~is_boxed


def _margin_rows(rows: Rows, free: Mask) -> list[sparse.csr_array]:
    """Matrices whose product with x is each row's margin; with many classes, one against each."""
    by_feature = free.reshape(-1, rows.scores)
    B, b = rows.loss._plain_rows(rows.B[:, used := by_feature.any(axis=1)], rows.b)
    if not sparse.issparse(B):  # with only an intercept free, a row for each class is left
        table = np.unique(np.column_stack([B, b]), axis=0)
        B, b = table[:, :-1], table[:, -1]
    B, unit, free = sparse.csr_array(B), np.eye(rows.scores), by_feature[used].ravel()
    if rows.scores == 1:
        return [sparse.diags_array(b) @ B]
    pairs = np.argwhere(unit == 0)
    return [sparse.kron(B[b == k], [unit[k] - unit[j]], format="csr")[:, free] for k, j in pairs]
