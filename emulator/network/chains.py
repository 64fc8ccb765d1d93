"""The weights as a Markov chain: its closed classes, and where it settles."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, gmres, splu

from emulator.arrays import Floats, Integers
from emulator.network.weights import Mixing

# A stationary weight below this is reported as this, so that it stays positive.
FLOOR = 1e-300
# Makes I − A invertible: above round-off, and below the gap of any network that can mix in time.
SHIFT = 1e-13

_MOST_FOR_ELIMINATION = 400
_SETTLED = 1e-13
# Multiplications that an iterative stage may spend: about a second.
_WORK = 6e8


@dataclass(frozen=True, eq=False)
class Chain:
    """A column-stochastic matrix with no entry between different components."""

    matrix: sparse.csr_array
    component: Integers

    @classmethod
    def of(cls, mixing: Mixing) -> "Chain":
        """An arc between components stays idle, as in a run: its sender keeps the share."""
        digraph, share = mixing.digraph, mixing.share
        component = digraph.select(share > 0).components()
        used = (share > 0) & (component[digraph.source] == component[digraph.target])
        unsent = np.bincount(digraph.source[~used], share[~used], digraph.agents)
        within = Mixing(digraph.select(used), share[used], mixing.keep + unsent)
        return cls(within.matrix(), component)

    @cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.component)

    def members(self) -> list[Integers]:
        return np.split(np.argsort(self.component, kind="stable"), np.cumsum(self.sizes)[:-1])

    def block(self, agents: Integers) -> sparse.csr_array:
        whole = len(agents) == len(self.component)
        return self.matrix if whole else self.matrix[agents][:, agents]

    def totals(self, values: Floats) -> Floats:
        """For each agent, the sum of `values` over its component."""
        if len(self.sizes) == 1:
            return np.full(len(values), values.sum())
        return np.bincount(self.component, values).astype(np.float64, copy=False)[self.component]

    def products(self, least: int, most: int) -> int:
        """How many products with the matrix an iterative stage can afford."""
        return int(np.clip(_WORK / self.matrix.nnz, least, most))

    @cached_property
    def solve(self) -> Callable[[Floats], Floats] | None:
        """x ↦ ((1 + SHIFT)·I − A)⁻¹x, or None where the factors would fill in too much.

        Rings, grids and radio fields mix slowly but factor cheaply. Expanders do the opposite.
        """
        agents = len(self.component)
        pattern = (self.matrix + self.matrix.T + sparse.eye_array(agents)).tocsr()
        # A few hubs cost little, as they are eliminated last, but would spoil the estimate.
        ordinary = np.flatnonzero(np.diff(pattern.indptr) <= 10 * np.sqrt(agents))
        hubs = agents - len(ordinary)
        widths, banded = np.full(agents, float(hubs)), np.setdiff1d(np.arange(agents), ordinary)
        if len(ordinary):
            pattern = pattern[ordinary][:, ordinary]
            order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
            place, banded = np.argsort(order), np.append(ordinary[order], banded)
            leftmost = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
            widths[ordinary] += place - leftmost
        # The band bounds the work. On flat networks a minimum-degree order does far better, but
        # SuperLU's orders are slow, or fill in, at a hub.
        flat = not hubs and widths.mean() <= 4 * np.sqrt(agents) and self.matrix.nnz <= 2e6
        if not flat and (widths @ widths > 5e9 or widths.sum() > 5e7):
            return None
        first = banded if hubs else np.arange(agents)
        shifted = ((1 + SHIFT) * sparse.eye_array(agents) - self.matrix[first][:, first]).tocsc()
        # Without pivoting, the solves only ever add positive numbers, which keeps tiny ones right.
        ordering = "NATURAL" if hubs else "MMD_AT_PLUS_A"
        factors = splu(shifted, ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})
        back = np.argsort(first)
        return lambda values: factors.solve(values[first])[back]

    @cached_property
    def settled(self) -> tuple[Floats, bool]:
        """The limit of Aᵗ1, and whether it was reached within the bounded work."""
        agents = len(self.component)
        if agents <= _MOST_FOR_ELIMINATION:
            weights, dense = np.ones(agents), self.matrix.toarray()
            for members in self.members():
                weights[members] = _eliminate(dense[np.ix_(members, members)])
            return self._scaled(weights), True
        # Right for balanced weights, and for out-degree weights on two-way links.
        for guess in (np.ones(agents), np.bincount(self.matrix.indices).astype(np.float64)):
            weights, done = self._iterate(self._step, self._scaled(guess), 1)
            if done:
                return weights, True
        weights, done = self._iterate(self._step, np.ones(agents), self.products(30, 200))
        if done:
            return weights, True
        if self.solve is not None:
            return self._iterate(self.solve, weights, 40)
        return self._iterate(self._step, self._corrected(weights), self.products(30, 5000))

    @cached_property
    def normalized(self) -> sparse.csr_array:
        """D^(−1/2) A D^(1/2), with D the settled weights.

        It has the eigenvalues of A and norm 1, and is symmetric where the chain is reversible.
        """
        root = np.sqrt(self.settled[0])
        return (sparse.diags_array(1 / root) @ self.matrix @ sparse.diags_array(root)).tocsr()

    def _step(self, weights: Floats) -> Floats:
        return self.matrix @ weights

    def _scaled(self, weights: Floats) -> Floats:
        return np.maximum(weights * (self.sizes[self.component] / self.totals(weights)), FLOOR)

    def _iterate(
        self, step: Callable[[Floats], Floats], weights: Floats, most: int
    ) -> tuple[Floats, bool]:
        change = np.inf
        for _ in range(most):
            before, weights = weights, self._scaled(step(weights))
            change = float((abs(weights - before) / np.maximum(weights, before)).max())
            if change <= _SETTLED:
                break
        return weights, change <= 100 * _SETTLED

    def _corrected(self, weights: Floats) -> Floats:
        """Remove the few slow modes of a network with bottlenecks, which stall plain mixing."""

        def smoothed(values: Floats) -> Floats:
            mixed = values
            for _ in range(8):
                mixed = self.matrix @ mixed
            return values - mixed

        operator = LinearOperator(self.matrix.shape, smoothed, dtype=np.float64)
        cycles = self.products(320, 3200) // 320
        change, _ = gmres(
            operator, -smoothed(weights), rtol=0, atol=_SETTLED, restart=40, maxiter=cycles
        )
        return self._scaled(np.where(weights + change > 0, weights + change, FLOOR))


def _eliminate(matrix: Floats) -> Floats:
    """The stationary vector by Grassmann, Taksar and Heyman's method, which never subtracts."""
    agents = len(matrix)
    leaving = np.ones(agents)
    for last in range(agents - 1, 0, -1):
        leaving[last] = max(matrix[:last, last].sum(), FLOOR)
        matrix[:last, :last] += np.outer(matrix[:last, last] / leaving[last], matrix[last, :last])
    weights = np.ones(agents)
    for last in range(1, agents):
        weights[last] = matrix[last, :last] @ weights[:last] / leaving[last]
        if weights[last] > 1:
            weights[: last + 1] /= weights[last]
    return weights
