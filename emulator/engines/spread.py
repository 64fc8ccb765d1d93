"""Objectives that stay on the ranks that host their agents, as rank 0 sees them.

The reference optimum, the metrics and rehearsals ask only for `pooled` and `stacked`. Here those
send the point to every rank and gather the answers, so that all ranks share the work, and none
holds all the data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from emulator.arrays import Floats, Integers
from emulator.objectives import Local, Pooled
from emulator.objectives.agents import AgentObjectives
from emulator.objectives.central.remote_rows import pool_shares

_LARGE_NUMBERS = 2**21  # of data


@dataclass(frozen=True, eq=False, kw_only=True)
class SpreadObjectives(AgentObjectives):
    # ask(function, *arguments) gives function(objectives, places, *arguments) of each rank that
    # hosts any of these agents, where `places` are theirs among all.
    ask: Callable[..., list[Any]]

    @cached_property
    def is_large(self) -> bool:
        """Small data is simply gathered, which keeps every bit as it is in one process."""
        return len(self) * self[0]._row_count * self.dim > _LARGE_NUMBERS

    @cached_property
    def batches(self) -> list[AgentObjectives]:
        return [self] if self.is_large else super().batches

    @cached_property
    def pooled(self) -> Pooled:
        spread = pool_shares(partial(self.ask, _on_pooled)) if self.is_large else None
        return spread or super().pooled

    @cached_property
    def stacked(self) -> Local:
        if not self.is_large:
            return super().stacked
        work, looped = map(sum, zip(*self.ask(_costs), strict=True))
        gradient, prox, subgradient = (
            partial(self._call, name) for name in ("gradient", "prox", "subgradient")
        )
        return Local(gradient, prox, subgradient, work, looped)

    def _call(self, name: str, x: Floats, *more: Any) -> Floats:
        result = np.empty(x.shape)
        for places, rows in self.ask(_on_stacked, name, x, *more):
            result[places] = rows
        return result


def _on_pooled(own: AgentObjectives, places: Integers, function: Any, *arguments: Any) -> Any:
    return function(own.pooled, *arguments)


def _costs(own: AgentObjectives, places: Integers) -> tuple[int, int]:
    return own.stacked.work, own.stacked.looped


def _on_stacked(own: AgentObjectives, places: Integers, name: str, *arguments: Any) -> Any:
    rows = (one[places] if isinstance(one, np.ndarray) else one for one in arguments)
    with np.errstate(all="ignore"):
        return places, getattr(own.stacked, name)(*rows)
