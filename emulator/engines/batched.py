"""Agents as rows of arrays: the algorithm runs once per batch, and a sparse matrix does the mixing.

A small network is one batch. A large one is cut into batches whose arrays fit the cache, and
threads share them out. In a tick every batch first writes its messages into common arrays, and
then mixes and updates on its own. The cuts depend only on the sizes, so the count of threads cannot
change a bit.

On an MPI rank the engine hosts only some agents. The common arrays then have further rows, for the
senders on other ranks, which `exchange` fills.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise

import numpy as np

from emulator.arrays import Floats, Mask
from emulator.clock.scheduler import Schedule
from emulator.engines.base import Engine, Setup
from emulator.engines.batch import Batch
from emulator.engines.inflow import Inflow
from emulator.engines.snapshot import Messages, Snapshot

_MOST_THREADS = 4  # beyond which they mostly wait for Python's lock
ForEach = Callable[[Callable[[Batch], None], list[Batch]], object]


class BatchedEngine(Engine):
    is_batched = True
    exchange: Callable[[list[Floats]], None] | None = None

    def enter(self, setup: Setup, origin: Snapshot | Floats, hosted: Mask | None = None) -> None:
        self._layout, self._observed, digraph = setup.layout, setup.observed, setup.digraph
        hosted = np.ones(digraph.agents, dtype=bool) if hosted is None else hosted
        places, arcs = np.flatnonzero(hosted), np.flatnonzero(hosted[digraph.target])
        remote = np.unique(digraph.source[arcs][~hosted[digraph.source[arcs]]])
        self.row_of = np.full(digraph.agents, -1)
        self.row_of[np.concatenate([places, remote])] = np.arange(len(places) + len(remote))

        own_objectives = setup.objectives.select(places)
        groups = own_objectives.batches
        ends = np.cumsum([0, *map(len, groups)]).tolist()
        batch_of = np.searchsorted(ends, self.row_of[digraph.target[arcs]], "right") - 1
        arcs = arcs[np.argsort(batch_of, kind="stable")]
        arcs_of = np.split(arcs, np.cumsum(np.bincount(batch_of, minlength=len(groups)))[:-1])
        held = origin if isinstance(origin, Snapshot) else None
        self._batches = []
        in_turn = own_objectives.each_batch("starting the agents")
        for objectives, (low, high), own in zip(in_turn, pairwise(ends), arcs_of, strict=False):
            rows = slice(low, high)
            inflow = Inflow(setup, places[rows], own, self.row_of, rows, held)
            self._batches.append(Batch(setup, objectives, inflow, origin))
        senders = len(places) + len(remote)
        self._parts = [np.empty((senders, size)) for size in setup.layout.sizes]
        # Users' terms were not written for threads, and MPI ranks have the cores already.
        may_share = self.exchange is None and not any(one.stacked.looped for one in groups)
        self._threads = min(len(groups), _cores(), _MOST_THREADS) if may_share else 1

    async def play(self, schedule: Schedule, x: Floats, w: Floats) -> None:
        if self._threads == 1:
            return self.play_with(schedule, x, w, _in_turn)
        with ThreadPoolExecutor(self._threads, initializer=partial(np.seterr, "ignore")) as threads:
            self.play_with(schedule, x, w, lambda work, batches: [*threads.map(work, batches)])

    def play_with(self, schedule: Schedule, x: Floats, w: Floats, for_each: ForEach) -> None:
        batches, has_weight = self._batches, self._layout.has_weight
        is_alone = len(batches) == 1 and self.exchange is None
        rows = [*schedule.row.tolist(), schedule.rounds]
        parts, flat = self._parts, None

        def send(batch: Batch) -> None:
            for common, part in zip(parts, batch.send(tick, round_), strict=True):
                common[batch.rows] = part

        def update(batch: Batch) -> None:
            batch.update(tick, round_, parts, flat)
            if rows[tick + 1] > rows[tick]:
                observe(batch, slice(rows[tick], rows[tick + 1]))

        def observe(batch: Batch, rounds: slice) -> None:
            x[rounds, batch.rows] = getattr(batch.state, self._observed)
            if has_weight:
                w[rounds, batch.rows, None] = batch.state.w

        for batch in batches:
            batch.begin(schedule)
            observe(batch, slice(rows[0]))  # asynchronous rounds may pass before the first tick
        is_plain = False
        with np.errstate(all="ignore"):  # overflow is the recorder's to report, as divergence
            for tick, row in enumerate(rows[:-1]):
                self.round = round_ = schedule.first + row
                is_plain = is_plain or all(batch.inflow.is_plain(schedule) for batch in batches)
                try:
                    if is_alone:
                        parts = batches[0].send(tick, round_)
                    else:
                        for_each(send, batches)
                        if self.exchange is not None:
                            self.exchange(parts)
                    flat = None if is_plain else np.concatenate(parts, axis=1)
                    update(batches[0]) if is_alone else for_each(update, batches)
                except Exception as error:
                    error.add_note(f"Raised in round {round_ + 1}")
                    raise

    def snapshot(self) -> Snapshot:
        if not self._batches:
            none = Messages.of([], self._layout.width)
            return Snapshot({}, none, none, none)
        state: dict[str, Floats] = {}
        for batch in self._batches:  # one at a time, so that the state is copied only once
            for name, values in batch.fields().items():
                if name not in state:
                    shape = self._batches[-1].rows.stop, *values.shape[1:]
                    state[name] = np.empty(shape, values.dtype)
                state[name][batch.rows] = values
        kinds = zip(*(batch.inflow.messages() for batch in self._batches), strict=True)
        return Snapshot(state, *map(Messages.joined, kinds))


def _in_turn(work: Callable[[Batch], None], batches: list[Batch]) -> None:
    for batch in batches:
        work(batch)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
