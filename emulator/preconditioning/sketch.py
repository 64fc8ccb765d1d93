"""A metric for many unknowns: a diagonal, plus the Hessian's leading directions.

It is Nyström's approximation from products with a few fixed vectors, after scaling by a diagonal.
The leading eigenvalues are kept, and all others count as the least of those. With fewer rows of
data than the sketch has directions, it is the Hessian itself.

Otherwise it has 64 directions. With many rows and yet more unknowns, that gains about one digit.
"""

import numpy as np

from emulator.arrays import Floats
from emulator.objectives.linear import probe
from emulator.preconditioning.metric import Product, SketchedMetric

PASSES = 2

_USUAL_RANK, _MOST_RANK, _SPARE_RANK = 64, 512, 8
_MOST_NUMBERS = 2**23
_MOST_CONDITION = 1e9  # Woodbury's formula loses this factor in accuracy


def rank_for(dim: int, rows: int) -> int:
    """One direction for each row of data if that is affordable, since it gains the most."""
    affordable = max(1, min(_MOST_RANK, dim // 3, _MOST_NUMBERS // dim))
    return rows + _SPARE_RANK if rows + _SPARE_RANK <= affordable else min(_USUAL_RANK, affordable)


def sketch(
    times: Product, scales: Floats, ridge: Floats, rank: int, least: float
) -> SketchedMetric:
    """Of diag(`ridge`) + H, which `times` applies. A column with no ridge gets `least` of one."""
    root = np.sqrt(scales)
    image = np.array([probe(len(scales), index) for index in range(rank)])
    for _ in range(PASSES):
        basis = np.linalg.qr(image.T)[0].T
        image = times(basis / root) / root
    values, vectors = np.linalg.eigh(image @ basis.T)
    is_kept = values > 1e-13 * values[-1]
    factor = image.T @ (vectors * is_kept / np.sqrt(np.where(is_kept, values, 1)))
    vectors, singular, _ = np.linalg.svd(factor, full_matrices=False)
    rest = singular[-1] ** 2
    factor = vectors * np.sqrt(singular**2 - rest) * root[:, None]
    floor = np.maximum(np.where(ridge > 0, 0, least), singular[0] ** 2 / _MOST_CONDITION)
    return SketchedMetric(np.maximum(ridge + rest * scales, floor * scales), factor)
