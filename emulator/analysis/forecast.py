"""How many rounds PG-ExtraPush needs on a network, where the problem itself is easy.

Let every agent have the same quadratic, and let c be its curvature times the step. The agents' mean
then gains a factor 1 − c per round, and each eigenvalue λ = 1 − δ of the weights gives two modes
1 − ν, with

    ν² − (δ + c)ν + (1 − θ)δ = 0

The forecast follows from the slowest of these, at the best step and θ. The lightest agent's real
step is α/w, so c may be at most its weight w.
"""

import math

import numpy as np

from emulator.arrays import Floats
from emulator.network.krylov import Complexes

TOLERANCE = 1e-8

# The largest curvature of the easy problem over its smallest.
_EASY = 2.0
_GRID = 25


def rounds_needed(eigenvalues: Complexes, least_weight: float, condition: float = _EASY) -> float:
    """To shrink the error by `TOLERANCE`; infinite if no setting is stable."""
    gaps = _rim(1 - eigenvalues)
    # The logarithms of 1 − θ, and of c over its limit.
    low, high = np.log([1e-12, 1e-12]), np.log([0.5, 1])
    for _ in range(3):
        grid = np.linspace(low, high, _GRID)
        slack, pull = np.exp(grid[:, 0, None]), least_weight * np.exp(grid[:, 1])
        margins = np.minimum(_margins(gaps, slack, pull), _margins(gaps, slack, pull / condition))
        best = np.array(np.unravel_index(margins.argmax(), margins.shape))
        low = grid[np.maximum(best - 2, 0), [0, 1]]
        high = grid[np.minimum(best + 2, _GRID - 1), [0, 1]]
    margin = min(float(margins.max()), 1 / _EASY)  # no real problem is easier
    return math.log(TOLERANCE) / math.log1p(-margin) if margin > 0 else math.inf


def _margins(gaps: Complexes, slack: Floats, pull: Floats) -> Floats:
    """1 − |μ| for the slowest mode μ, by `slack` and `pull`."""
    half, product = (gaps + pull[..., None]) / 2, slack[..., None] * gaps
    large = half * (1 + np.sqrt(1 - product / half**2))
    margins = [(2 * nu.real - abs(nu) ** 2) / (1 + abs(1 - nu)) for nu in (large, product / large)]
    return np.minimum(pull, np.minimum(*margins).min(axis=-1, initial=1))


def _rim(gaps: Complexes) -> Complexes:
    """The few that can decide: the least, the largest, and of each size the one that turns most."""
    if not len(gaps):
        return gaps
    gaps = np.maximum(gaps.real, 1e-16) + 1j * abs(gaps.imag)
    gaps = gaps[np.argsort(-np.angle(gaps))]
    turning = np.unique(np.round(4 * np.log(abs(gaps))), return_index=True)[1]
    return gaps[[*turning, abs(gaps).argmin(), abs(gaps).argmax()]]
