"""What a method's steps and messages cost, which is known before any is computed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulator.algorithms.transforms import Estimator
from emulator.arrays import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Workload:
    message_bytes: int
    in_vectors: Mask  # which numbers of a message belong to its vectors
    calls: Integers  # of the gradient, in each round of a pattern that repeats
    count_rows: Callable[[], Floats]  # by agent; put off, since it visits every objective
    estimator: Estimator | None = None

    @cached_property
    def held(self) -> Floats:
        return self.count_rows()

    def calls_in(self, rounds: Integers) -> Integers:
        return self.calls[rounds % len(self.calls)]

    def rows(self, rounds: Integers, steps: Integers) -> Floats:
        """The row gradients of each agent's step. The agents are on the last axis."""
        return self.rows_in(self.calls_in(rounds), steps)

    def rows_in(self, calls: Integers, steps: Integers) -> Floats:
        if self.estimator is None:
            return calls * self.held
        return self.estimator.rows_used(self.held, calls, steps)

    def epochs_at_start(self, calls: int) -> float:
        if self.estimator is None:
            return calls
        return float(self.epochs(self.estimator.rows_at_start(self.held, calls)))

    def mean_rows(self) -> Floats:
        counts = np.arange(64 * len(self.calls))[:, None]
        return np.asarray(self.rows(counts, counts).mean(axis=0))

    def epochs(self, rows: Floats) -> Floats:
        return np.asarray(rows.sum(axis=-1) / (self.held.sum() or 1))
