"""The pooled problem with its columns centred, for data such as Unix times beside an intercept."""

import copy
from collections.abc import Callable

import numpy as np

from emulator.arrays import Floats
from emulator.objectives.central.blocks import Separable
from emulator.objectives.central.pooled import Pooled
from emulator.objectives.central.smooth_sum import Rows

_LEAST_LEFT = 1e-8  # of a column's length; below that, round-off has taken half of its digits


def centred(pooled: Pooled) -> tuple[Pooled, Callable[[Floats], Floats]] | None:
    """An equivalent problem, and the map from its minimizer to that of `pooled`.

    The other columns are made orthogonal to the intercept's, whose coefficient makes up for it. So
    nothing else may act on that coefficient.
    """
    smooth, terms = pooled.smooth, pooled.nonsmooth
    data = [rows for rows in smooth.rows.values() if isinstance(rows.B, np.ndarray)]
    is_plain = smooth.Q is None and all(isinstance(block, Separable) for block in pooled.blocks)
    if not (smooth.has_offset and is_plain and data) or pooled.has_user_terms:
        return None
    if any(rows.b.any() for rows in smooth.rows.values() if rows not in data):
        return None  # only the term that centres a softmax may stay as it is
    gram = np.sum([rows.gram for rows in data], axis=0)
    lengths = np.sqrt(np.diagonal(gram))
    is_held = (smooth.ridge + terms.l1 > 0) | np.isfinite(terms.lower) | np.isfinite(terms.upper)
    is_free = ~is_held.reshape(len(lengths), -1).any(axis=1) & (lengths > 0)
    cosines = np.nan_to_num(abs(gram) / lengths / lengths[:, None]) - np.eye(len(lengths))
    if not is_free.any():
        return None
    intercept = np.argmax(np.where(is_free, cosines.max(axis=1), -1))
    means = gram[intercept] / lengths[intercept] ** 2 * (np.arange(len(lengths)) != intercept)
    twin = copy.copy(smooth)
    twin.rows = dict(smooth.rows)
    for key, rows in smooth.rows.items():
        if rows in data:
            twin.rows[key] = Rows(rows.loss, rows.B - np.outer(rows.B[:, intercept], means), rows.b)
    left = sum(new.gram.diagonal() for key, new in twin.rows.items() if smooth.rows[key] in data)
    if (np.sqrt(left) < _LEAST_LEFT * lengths).any():
        return None

    def restored(centred_x: Floats) -> Floats:
        x = centred_x.reshape(len(means), -1).copy()
        x[intercept] -= means @ x
        return x.ravel()

    return Pooled(twin, terms, pooled.has_smooth), restored
