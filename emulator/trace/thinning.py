"""Which rounds a trace keeps."""

from functools import lru_cache

import numpy as np

from emulator.arrays import Integers, Mask
from emulator.limits import MAX_ROUNDS

ITERATE_BUDGET = 128 * 2**20  # bytes of x and w
MAX_ROWS = 100_000


class Thinning:
    """Every round at first, then ever wider gaps, so that no run can outgrow the budget.

    The choice ignores how long the run is meant to be. So a run that stops early is not thinned for
    nothing, and one that is extended keeps the same rounds as an unbroken one. Metrics are small,
    and are kept for more rounds than iterates. The last round is kept apart from all this.
    """

    def __init__(self, record_every: int | None, agents: int, dim: int) -> None:
        self._every = record_every
        #: The most rounds whose iterates are kept.
        self.rows = int(np.clip(ITERATE_BUDGET // (8 * agents * (dim + 1)), 2, MAX_ROWS)) - 1
        self._iterates, self._metrics = _gaps(self.rows), _gaps(MAX_ROWS)
        if record_every is not None:
            self.rows = MAX_ROUNDS // record_every + 1

    def keeps(self, rounds: Integers) -> tuple[Mask, Mask]:
        """Whether the iterates, and whether the metrics, of each round are kept."""
        if self._every is not None:
            return rounds % self._every == 0, rounds % self._every == 0
        iterates = self._iterates.keeps(rounds)
        return iterates, iterates | self._metrics.keeps(rounds)

    @property
    def first_gap(self) -> int | None:
        """The round from which iterates are thinned to fit the budget."""
        return self._iterates.dense if self._every is None else None


class _Gaps:
    def __init__(self, rows: int) -> None:
        self.dense = max(1, rows * 3 // 4)
        self._later = np.geomspace(self.dense, MAX_ROUNDS, rows - self.dense).astype(np.int64)

    def keeps(self, rounds: Integers) -> Mask:
        before = np.searchsorted(self._later, rounds)
        return (rounds < self.dense) | (np.searchsorted(self._later, rounds, "right") > before)


_gaps = lru_cache(maxsize=4)(_Gaps)  # making them anew took a tenth of a short run
