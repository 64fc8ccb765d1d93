"""The arcs into a batch of agents, and the mixing over them."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from emulator.arrays import Floats, Integers, Mask
from emulator.clock.scheduler import OWE, SEND, Schedule
from emulator.engines.base import Setup
from emulator.engines.snapshot import Messages, Snapshot
from emulator.network.arcs import positions

# Up to here a dense product is quicker than SciPy's dispatch.
_DENSE_AGENTS = 32


class Inflow:
    """It holds what these arcs owe and have in flight, and what was returned to these agents.

    Senders' messages come as rows of an array. `row_of` gives each agent's row there, and the
    batch's own agents have the unbroken `rows`. `arcs` are those that end in the batch.
    """

    def __init__(
        self,
        setup: Setup,
        places: Integers,
        arcs: Integers,
        row_of: Integers,
        rows: slice,
        origin: Snapshot | None,
    ) -> None:
        self._setup, self.places, self._arcs, self.rows = setup, places, arcs, rows
        digraph, self._width = setup.digraph, setup.layout.width
        is_whole = len(places) == digraph.agents
        self._of_arcs: Any = slice(None) if is_whole else arcs
        self._of_places: Any = slice(None) if is_whole else places
        self._sender = row_of[digraph.source[arcs]].astype(np.int32)
        self._receiver = (row_of[digraph.target[arcs]] - rows.start).astype(np.int32)
        self._senders = int(row_of.max()) + 1
        self._matrices: dict[int, Any] = {}
        self._inlets: sparse.csc_array | None = None

        none = Messages.of([], self._width)
        owed = _among(origin.owed, arcs) if origin else none
        self._flight = _among(origin.flight, arcs) if origin else none
        self._returned = _among(origin.returned, places) if origin else none
        self._owed = owed.totals(len(arcs)) if len(owed.place) else None
        self._ahead = _earlier_of_its_kind(self._flight.place)  # messages before each on its arc

    @cached_property
    def _queued(self) -> Integers:
        """By arc, the messages in flight."""
        return np.bincount(self._flight.place, minlength=len(self._arcs))

    def messages(self) -> tuple[Messages, Messages, Messages]:
        """Those owed, in flight and returned, at their places in the whole network."""
        owed = Messages.of([], self._width)
        if self._owed is not None:
            owing = np.flatnonzero(self._owed.any(axis=1))
            owed = Messages(self._arcs[owing], self._owed[owing])
        return owed, self._flight.moved(self._arcs), self._returned.moved(self.places)

    def is_plain(self, schedule: Schedule) -> bool:
        """Whether mixing is only a product with A."""
        return schedule.fate is None and self._owed is None and not len(self._returned.place)

    @property
    def keeps_ones(self) -> bool:
        """Whether these are all the agents, and mixing leaves a vector of ones exactly as it is."""
        agents, target = len(self.places), self._setup.digraph.target
        return agents == self._setup.digraph.agents and all(
            (mixing.keep + np.bincount(target, mixing.share, agents) == 1).all()
            for mixing in self._setup.mixings
        )

    def matrix(self, turn: int) -> Any:
        """These agents' rows of A."""
        if turn not in self._matrices:
            mixing, own = self._setup.mixings[turn], np.arange(len(self.places))
            entries = np.concatenate([mixing.share[self._of_arcs], mixing.keep[self._of_places]])
            ends = np.r_[self._receiver, own], np.r_[self._sender, own + self.rows.start]
            ends = ends[0].astype(np.int32), ends[1].astype(np.int32)
            A = sparse.csr_array((entries, ends), shape=(len(own), self._senders))
            self._matrices[turn] = A.toarray() if self._senders <= _DENSE_AGENTS else A
        return self._matrices[turn]

    def mix_by_arc(
        self,
        flat: Floats,
        own: Floats,
        schedule: Schedule,
        tick: int,
        turn: int,
        awake: Mask | None,
    ) -> Floats:
        """For flat messages, where some are lost or late. These agents keep shares of `own`."""
        mixing, arcs, fates = self._setup.mixings[turn], self._of_arcs, schedule.fate
        fate = np.full(len(self._arcs), SEND) if fates is None else fates[tick, arcs]
        take = None if schedule.take is None else schedule.take[tick, arcs]
        mixed = mixing.keep[self._of_places, None] * own
        mixed += self._pass_on(flat, mixing.share[arcs], fate, take)
        if len(self._returned.place):
            mixed += self._returned.totals(len(mixed))
            asleep = np.zeros(len(mixed), dtype=bool) if awake is None else ~awake
            self._returned = self._returned.moved(np.where(asleep, np.arange(len(mixed)), -1))
        return mixed

    def _pass_on(self, flat: Floats, share: Floats, fate: Any, take: Any) -> Floats:
        """Put each sender's shares on its arcs, and give the sum of what each agent reads."""
        messages = flat.take(self._sender, axis=0)
        lost, sent = fate == OWE, fate == SEND
        messages *= (share * (lost | sent))[:, None]
        if self._owed is not None:
            messages += self._owed
        if take is None:
            read = self._delivering(sent) @ messages
        else:
            arcs = np.flatnonzero(sent)
            read = self._pass_late(Messages(arcs, messages[arcs]), take)
        if sent.all():
            self._owed = None
        elif self._owed is not None or lost.any():
            messages[sent] = 0
            self._owed = messages
        return read

    def _delivering(self, sent: Mask) -> sparse.csc_array:
        """The matrix that sums these arcs into their receivers."""
        if self._inlets is None:
            arcs = len(self._arcs)
            entries = np.ones(arcs), self._receiver, np.arange(arcs + 1)
            self._inlets = sparse.csc_array(entries, (len(self.places), arcs))
        self._inlets.data[:] = sent
        return self._inlets

    def _pass_late(self, sent: Messages, take: Integers) -> Floats:
        flight = Messages.joined([self._flight, sent])
        ahead = np.concatenate([self._ahead, self._queued[sent.place]]) - take[flight.place]
        self._queued[sent.place] += 1
        self._queued -= take
        due = ahead < 0
        self._flight, self._ahead = Messages(flight.place[~due], flight.rows[~due]), ahead[~due]
        cells = self._receiver[flight.place[due], None] * np.int64(self._width)
        cells = cells + np.arange(self._width)
        size = len(self.places) * self._width
        read: Any = np.bincount(cells.ravel(), flight.rows[due].ravel(), size)
        return read.reshape(-1, self._width)


def _among(messages: Messages, places: Integers) -> Messages:
    found = positions(messages.place, places)
    return Messages(found[found >= 0], messages.rows[found >= 0])


def _earlier_of_its_kind(kinds: Integers) -> Integers:
    order = np.argsort(kinds, kind="stable")
    earlier = np.empty_like(kinds)
    earlier[order] = np.arange(len(kinds)) - np.searchsorted(kinds[order], kinds[order])
    return earlier
