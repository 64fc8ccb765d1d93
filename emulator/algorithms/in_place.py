"""Vector updates through BLAS, which on one agent's vector takes a third of NumPy's time."""

from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy, dscal

from emulator.arrays import Floats


def add_multiple(total: Floats, factor: float, term: Floats) -> None:
    """total += factor · term"""
    if total.ndim == 1:
        daxpy(term, total, len(total), factor)
    elif total.flags.c_contiguous:  # or else `ravel` would copy
        daxpy(term.ravel(), total.ravel(), total.size, factor)
    else:
        total += factor * term


def scaled(vector: Floats, factor: Any) -> Floats:
    """`vector` itself, after vector *= factor."""
    return dscal(factor, vector) if vector.ndim == 1 else np.multiply(vector, factor, out=vector)
