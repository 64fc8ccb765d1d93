"""A network's arcs as arrays of agent indices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from emulator.arrays import Integers, Mask


@dataclass(frozen=True, eq=False)
class Digraph:
    """Distinct arcs `source[k] → target[k]`, in any order and without self loops."""

    agents: int
    source: Integers
    target: Integers

    @property
    def out_degrees(self) -> Integers:
        return np.bincount(self.source, minlength=self.agents)

    @property
    def in_degrees(self) -> Integers:
        return np.bincount(self.target, minlength=self.agents)

    def select(self, mask: Mask) -> "Digraph":
        """The same agents with only the arcs in `mask`."""
        return self if mask.all() else Digraph(self.agents, self.source[mask], self.target[mask])

    def among(self, members: Mask) -> "Digraph":
        """The agents in `members`, numbered afresh, and the arcs between them."""
        inner = self.select(members[self.source] & members[self.target])
        place = np.cumsum(members) - 1
        return Digraph(int(members.sum()), place[inner.source], place[inner.target])

    def adjacency(self) -> sparse.csr_array:
        """A one in row u and column v for each arc u → v."""
        entries = np.ones(len(self.source)), (self.source, self.target)
        return sparse.csr_array(entries, shape=(self.agents, self.agents))

    def one_way(self) -> Mask:
        """Which arcs have no arc back."""
        keys = self.source * self.agents + self.target
        return ~np.isin(self.target * self.agents + self.source, keys, assume_unique=True)

    def components(self) -> Integers:
        """The strongly connected component of each agent, numbered from 0."""
        return self._components.copy()

    @cached_property
    def _components(self) -> Integers:
        return connected_components(self.adjacency(), connection="strong")[1].astype(np.int64)
