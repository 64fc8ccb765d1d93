"""The objectives of the agents that are present at one time."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from emulator.arrays import Floats, Integers
from emulator.objectives import Local, Objective, Pooled, pool, stack
from emulator.objectives.family import Family
from emulator.objectives.local import chain

_BATCH_NUMBERS = 2**16  # in one array of iterates
_LEAST_BATCH = 64
_LEAST_SHOWN_BATCHES = 8
#: Where costs change, an objective's key is that of its first stretch plus so much for each later.
KEYS_A_STRETCH = 2**32


@dataclass(frozen=True, eq=False)
class AgentObjectives(Sequence[Objective]):
    """Objectives are looked up by key when asked for, so that an MPI rank makes only its own.

    A `lookup` may have a method `family(keys)`. Where that gives one, the properties here make no
    objective per agent. Iterating still does, so prefer them.
    """

    lookup: Callable[[int], Objective]
    keys: Integers
    labels: Sequence[Hashable]
    dim: int
    _selected: list["AgentObjectives"] = field(default_factory=list, init=False)
    #: Each is told what is being done, to how many of how many agents, during a long pass.
    watchers: list[Callable[[str, int, int], None]] = field(default_factory=list, init=False)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, place: Any) -> Any:
        return self.lookup(int(self.keys[place]))

    def __iter__(self) -> Iterator[Objective]:
        return map(self.lookup, self.keys.tolist())

    def select(self, places: Integers) -> "AgentObjectives":
        """Those at some places, in rising order. The last selection is kept, with its arrays."""
        if len(places) == len(self):
            return self
        if not self._selected or not np.array_equal(self._selected[0].keys, self.keys[places]):
            self._selected[:] = [self.part(places)]
        return self._selected[0]

    @cached_property
    def batches(self) -> list["AgentObjectives"]:
        """Runs of about equal length, each small enough for its arrays to stay in the cache."""
        count = math.ceil(len(self) / max(_BATCH_NUMBERS // self.dim, _LEAST_BATCH))
        if count <= 1:
            return [self] * count
        return [self.part(places) for places in np.array_split(np.arange(len(self)), count)]

    def each_batch(self, doing: str) -> Iterator["AgentObjectives"]:
        done = 0
        for batch in self.batches:
            for watcher in self.watchers if len(self.batches) >= _LEAST_SHOWN_BATCHES else ():
                watcher(doing, done, len(self))
            yield batch
            done += len(batch)

    def part(self, places: Integers) -> "AgentObjectives":
        labels = [self.labels[place] for place in places.tolist()]
        return AgentObjectives(self.lookup, self.keys[places], labels, self.dim)

    @cached_property
    def family(self) -> Family | None:
        find = getattr(self.lookup, "family", None)
        return find(self.keys) if find and len(self) else None

    @cached_property
    def stacked(self) -> Local:
        if len(self.batches) > 1:
            parts = [batch.stacked for batch in self.each_batch("preparing the gradients")]
            return chain(parts, [*map(len, self.batches)])
        return self.family.stacked(self.keys) if self.family else stack(list(self), self.labels)

    @cached_property
    def pooled(self) -> Pooled:
        batches = self.each_batch("pooling the data")
        objectives = (one for batch in batches for one in batch._merged())
        labels = (one.labels[:1] if one.family else one.labels for one in self.batches)
        return pool(objectives, self.dim, [label for some in labels for label in some])

    def _merged(self) -> Iterable[Objective]:
        return [self.family.merged(self.keys)] if self.family else self

    @cached_property
    def row_counts(self) -> Floats:
        if self.family:
            return self.family.row_counts(self.keys).astype(float)
        return np.fromiter((one._row_count for one in self), float, len(self))

    def examples(self) -> Iterator[Objective]:
        """Enough of them to show each kind of term, and whether the nonsmooth terms differ."""
        for batch in [self] if self.family else self.batches:
            keys = batch.keys[:2] if batch.family else batch.keys
            yield from map(self.lookup, keys.tolist())
