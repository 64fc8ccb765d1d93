"""The metrics of a fit on held-out rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from emulator.arrays import Floats
from emulator.objectives.linear import times_each
from emulator.objectives.losses import RowLoss


@dataclass(frozen=True, eq=False)
class Scores:
    """The rows are fetched at the first use, so that only the process which records holds them."""

    loss: Callable[..., RowLoss]
    rows: Callable[[], tuple[Any, Floats]]
    _last: dict[bytes, Floats] = field(default_factory=dict, repr=False)

    @cached_property
    def _term(self) -> RowLoss:
        return self.loss(*self.rows())

    def _fits(self, x: Floats) -> Floats:
        """The last are kept, since both metrics ask for them."""
        if (key := np.asarray(x, float).tobytes()) not in self._last:
            self._last.clear()
            points = np.reshape(x, (1, -1, *self._term._fit_shape))
            self._last[key] = times_each(self._term.B, points)[0]
        return self._last[key]

    def test_loss(self, x: Floats) -> float:
        """The mean loss per row, without penalties."""
        return float(self._term._losses(self._fits(x), self._term.b).sum()) / len(self._term.b)

    def test_accuracy(self, x: Floats) -> float:
        """The share of rows whose class is predicted."""
        fits = self._fits(x)
        if not np.isfinite(fits).all():
            return np.nan
        predicted = fits.argmax(axis=1) if fits.ndim == 2 else np.where(fits > 0, 1, -1)
        return float(np.mean(predicted == self._term.b))
