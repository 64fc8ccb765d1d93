"""The eigenvalues of the weights, and what they mean for PG-ExtraPush.

With a small step, each eigenvalue λ ≠ 1 of A gives the method two modes μ, the roots of
μ² − (1 + λ)μ + (1 − θ + θλ). The largest |μ| is the network radius: above 1, errors grow.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulator.arrays import Floats
from emulator.network.chains import Chain
from emulator.network.krylov import Complexes, least_eigenvalue, outer_eigenvalues

# All eigenvalues are computed while that costs no more than for one network of this size.
# Beyond it they cost more than the estimates, and grow with the cube of the size.
MOST_FOR_DENSE = 500


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The eigenvalues but each component's 1. Unless `exact`, estimates of the outer ones."""

    eigenvalues: Complexes
    exact: bool

    @property
    def mixing_rate(self) -> float:
        """The factor by which plain mixing shrinks disagreement in a round, in the long run."""
        return float(abs(self.eigenvalues).max(initial=0))

    def damped(self, share: float) -> "Spectrum":
        """That of I + share · (A − I)."""
        return self if share == 1 else Spectrum(1 + share * (self.eigenvalues - 1), self.exact)

    def radius(self, theta: float = 0.5) -> float:
        return 1 - self._margin(theta)

    def best_theta(self) -> float:
        """The θ in [1/2, 1) with the smallest radius, to three digits of 1 − θ."""
        return self._best_theta

    def advised_theta(self) -> float:
        """The published 1/2, unless the best θ leaves over four times its margin below 1."""
        best = self.best_theta()
        return 0.5 if self._margin(0.5) >= self._margin(best) / 4 - 1e-15 else best

    def _margin(self, theta: float) -> float:
        return float(margins(self._distinct, 1 - theta).min(initial=1))

    @cached_property
    def _distinct(self) -> Complexes:
        return np.unique(self.eigenvalues.real + 1j * abs(self.eigenvalues.imag))

    @cached_property
    def _best_theta(self) -> float:
        if not len(self.eigenvalues):
            return 0.5
        # On a ring of n only 1 − θ < 5/n² is stable, so the search is over log(1 − θ).
        low, high = math.log(1e-14), math.log(0.5)
        for _ in range(4):
            grid = np.linspace(low, high, 33)
            best = int(np.argmax(margins(self._distinct, np.exp(grid)[:, None]).min(axis=1)))
            low, high = grid[max(best - 1, 0)], grid[min(best + 1, 32)]
        slack = math.exp(grid[best])
        return round(1 - slack, 2 - math.floor(math.log10(slack)))


def margins(eigenvalues: Complexes, slack: float | Floats) -> Floats:
    """1 − |μ| for the larger mode of each eigenvalue, at θ = 1 − `slack`."""
    # With δ = 1 − λ and ν = 1 − μ, the equation is ν² − δν + (1 − θ)δ = 0, which keeps its
    # digits where everything is near 1.
    half = (1 - eigenvalues) / 2
    spread = np.sqrt(half * (half - 2 * slack))
    first, second = (
        (2 * nu.real - abs(nu) ** 2) / (1 + abs(1 - nu)) for nu in (half + spread, half - spread)
    )
    return np.minimum(first, second)


def spectrum_of(chain: Chain) -> Spectrum:
    sizes = chain.sizes[chain.sizes > 1].astype(np.float64)
    # Small blocks cost more than their cubes say, and each has an overhead.
    exact = bool((sizes**2 * (sizes + 500) + 3e5).sum() <= 2.003 * MOST_FOR_DENSE**3)
    if exact:
        blocks = (chain.block(members) for members in chain.members() if len(members) > 1)
        values = np.concatenate([[], *(_all_but_one(block.toarray()) for block in blocks)])
    else:
        values = outer_eigenvalues(chain)
    values = values.astype(np.complex128)
    return Spectrum(values / np.maximum(abs(values), 1), exact)


def definiteness(chain: Chain) -> float:
    """Positive where the paper's Assumption 4 holds: D⁻¹Ā + ĀᵀD⁻¹ ≻ 0, with Ā = (A + I)/2.

    It is the least eigenvalue of that matrix scaled by D^(1/2) on both sides. As the normalized
    A has norm 1, it is never negative, and it is 0 only for weights with an even period.
    """
    return 1 + least_eigenvalue((chain.normalized + chain.normalized.T) / 2)


def _all_but_one(matrix: Floats) -> Complexes:
    values = np.linalg.eigvals(matrix)
    return np.delete(values, np.argmin(abs(values - 1)))
