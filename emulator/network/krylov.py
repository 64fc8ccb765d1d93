"""Estimates of the eigenvalues that decide stability, for networks too large to have them all.

ARPACK iterates until it converges, which on the clustered spectra of rings and tori is never. A
fixed number of Arnoldi steps always ends, and outlines the spectrum.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from emulator.arrays import Floats
from emulator.network.chains import SHIFT, Chain

Complexes = NDArray[np.complex128]
_Map = Callable[[Floats], Floats]
# With an eigenvalue this near the unit circle, an outline is too coarse to place θ.
_SLOW = 0.9
_MODES = 4


def outer_eigenvalues(chain: Chain) -> Complexes:
    """Points on the rim of the spectrum and the slowest eigenvalues, without the unit ones."""
    root, matrix = np.sqrt(chain.settled[0]), chain.normalized
    mixed, deflated, start = _operators(chain)
    steps = _steps(len(root))
    outline = np.linalg.eigvals(_arnoldi(mixed, deflated, start, steps)[1][:-1])
    if abs(outline).max() < _SLOW:
        return outline.astype(np.complex128)
    steps = min(steps, 40)
    if (solve := chain.solve) is not None:
        _, small = _arnoldi(lambda vector: solve(root * vector) / root, deflated, start, steps)
        inverses, vectors = np.linalg.eig(small[:-1])
        found = abs(small[-1] @ vectors) < 1e-6 * abs(inverses)
        if found.any():
            return np.concatenate([outline, 1 + SHIFT - 1 / inverses[found]])
    rounds = chain.products(2 * steps, 200 * steps) // steps
    basis, _ = _arnoldi(lambda vector: mixed(vector, rounds), deflated, start, steps)
    return np.concatenate([outline, np.linalg.eigvals(basis @ (matrix @ basis.T))])


def slow_modes(chain: Chain) -> Floats:
    """For a connected chain on two-way links, rows of the values that are slowest to even out.

    The slowest comes first, and each is scaled by the root of the time that it takes.
    """
    root, (mixed, deflated, start) = np.sqrt(chain.settled[0]), _operators(chain)
    steps = min(_steps(len(root)), 40)
    if (solve := chain.solve) is not None:
        basis, _ = _arnoldi(lambda vector: solve(root * vector) / root, deflated, start, steps)
    else:
        basis, _ = _arnoldi(lambda vector: mixed(vector, 5), deflated, start, steps)
    values, vectors = np.linalg.eigh(basis @ (chain.normalized @ basis.T))
    modes = (vectors / np.sqrt(np.maximum(1 - values, SHIFT))).T[::-1][:_MODES]
    return modes @ basis / root


def least_eigenvalue(symmetric: sparse.csr_array) -> float:
    """An estimate from above, which is exact for a small matrix."""
    start = np.random.default_rng(0).standard_normal(symmetric.shape[0])
    small = _arnoldi(symmetric.dot, lambda vector: vector, start, _steps(len(start)))[1]
    return float(np.linalg.eigvalsh(small[:-1])[0])


def _operators(chain: Chain) -> tuple[Callable[..., Floats], _Map, Floats]:
    """Mixing, the removal of the unit eigenvectors, and a vector to start from."""
    # In these coordinates the estimates stay in the unit disc, and are real where they should be.
    root, matrix = np.sqrt(chain.settled[0]), chain.normalized
    unit = root / np.sqrt(chain.totals(root**2))

    def deflated(vector: Floats) -> Floats:
        return vector - unit * chain.totals(unit * vector)

    def mixed(vector: Floats, rounds: int = 1) -> Floats:
        for _ in range(rounds):
            vector = matrix @ vector
        return vector

    return mixed, deflated, deflated(np.random.default_rng(0).standard_normal(len(root)))


def _steps(agents: int) -> int:
    return int(np.clip(6e6 / agents, 20, 150))


def _arnoldi(apply: _Map, deflated: _Map, start: Floats, steps: int) -> tuple[Floats, Floats]:
    """k ≤ `steps` orthonormal rows that span the Krylov space, and its (k + 1) × k matrix."""
    basis, small = np.empty((steps + 1, len(start))), np.zeros((steps + 1, steps))
    basis[0] = start / np.linalg.norm(start)
    for step in range(steps):
        known, vector = basis[: step + 1], deflated(apply(basis[step]))
        length = np.linalg.norm(vector)
        for _ in range(2):  # once leaves too much round-off
            parts = known @ vector
            vector = deflated(vector - parts @ known)
            small[: step + 1, step] += parts
        small[step + 1, step] = rest = np.linalg.norm(vector)
        if rest <= 1e-10 * length or rest < 1e-13:
            break
        basis[step + 1] = vector / rest
    return known, small[: len(known) + 1, : len(known)]
