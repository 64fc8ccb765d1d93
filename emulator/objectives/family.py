"""Objectives of one form, which can be served from arrays with no Python object per agent."""

from abc import ABC, abstractmethod

import numpy as np

from emulator.arrays import Floats, Integers
from emulator.objectives.local import Local
from emulator.objectives.objective import Objective
from emulator.objectives.problem import Problem

# With fewer agents their objects cost little, and with more rows a batch's data takes much memory.
_LEAST_AGENTS, _MOST_MEAN_ROWS = 2048, 256

#: A term's name, and each of its `_fields` as an array whose first axis runs over the agents.
Definition = tuple[str, list[Floats]]


class Family(ABC):
    """The `make` of a ready-made problem. Its methods take the indices of one batch of agents.

    Each gives what the agents' own objectives would, up to round-off. Their data is the same
    bit for bit. The agents' nonsmooth terms are one object, or else all differ.
    """

    @abstractmethod
    def __call__(self, agent: int) -> Objective: ...

    def row_counts(self, agents: Integers) -> Integers:
        return np.ones_like(agents)

    @abstractmethod
    def stacked(self, agents: Integers) -> Local: ...

    @abstractmethod
    def merged(self, agents: Integers) -> Objective:
        """Their sum as one objective, which is fit only for pooling."""

    @abstractmethod
    def definitions(self, agents: Integers) -> list[Definition] | None:
        """Of each term in turn, for agents with equally many rows. None for sparse data."""


def family_of(problem: Problem) -> Family | None:
    """The problem's, if it has one and is better served by it than agent by agent."""
    make = problem._make
    if not isinstance(make, Family) or len(problem) < _LEAST_AGENTS:
        return None
    return make if make.row_counts(np.arange(len(problem))).mean() <= _MOST_MEAN_ROWS else None
