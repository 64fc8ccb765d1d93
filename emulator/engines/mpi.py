"""Actors, or batches, on several MPI ranks.

Rank 0 leads: it plans, observes and writes the trace, and broadcasts each call of the run loop to
its engine. Every rank hosts a share of the agents; `hosts` has how their messages cross over.

Each call runs to its end on every rank, whatever fails, and then rank 0 raises. `communicator` sees
to the other ways in which a rank could be left waiting.
"""

from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import count
from typing import Any, Self

import numpy as np
import trio

from emulator.algorithms.open_options import tunable_values
from emulator.arrays import Floats, Integers
from emulator.clock.scheduler import Schedule
from emulator.engines.actors import ActorEngine
from emulator.engines.base import Engine, Result, Setup, UserCode
from emulator.engines.batched import BatchedEngine
from emulator.engines.communicator import portable, unprinted, world
from emulator.engines.hosts import ActorHost, BatchHost, Host
from emulator.engines.partition import partition
from emulator.engines.snapshot import Messages, Snapshot
from emulator.engines.spread import SpreadObjectives
from emulator.network.arcs import positions
from emulator.network.digraph import Digraph
from emulator.objectives.agents import KEYS_A_STRETCH, AgentObjectives


@dataclass(frozen=True)
class _RemoteSetup:
    """A setup without its objectives and its code, which each rank has from its own scenario."""

    chosen: dict[str, Any]
    rest: dict[str, Any]  # the other fields of the setup
    keys: Integers
    owner: Integers


class Rank:
    """One rank's share of each call."""

    def __init__(self, host: Host, code: UserCode) -> None:
        self.comm, self.host, self.code = world(), host, code
        self._known: dict[bytes, AgentObjectives] = {}
        self._shares: dict[int, tuple[AgentObjectives, Integers]] = {}

    async def follow(self) -> Any:
        """Obey rank 0 until it announces the outcome of the run."""
        while True:
            call, *arguments = self.comm.broadcast(common=self.labels)
            if call == "end":
                return arguments[0]
            if call in ("play", "half_step"):
                await getattr(self, call)(*arguments)
            else:
                self.serve(call, *arguments)

    @cached_property
    def labels(self) -> list[Hashable]:
        """Those that might not survive pickling. Each rank puts its own into the trace."""
        return [label for label in self.code.labels if type(label) not in (int, str)]

    def serve(self, call: str, *arguments: Any) -> list[Any]:
        """Make a call that needs no other rank. Rank 0 gets each rank's result or exception."""
        try:
            outcome = getattr(self, call)(*arguments)
        except BaseException as error:
            error.add_note(f"Raised on rank {self.comm.rank}")
            outcome = portable(error) if self.comm.rank else error
        return self.comm.gather(outcome, self.labels)

    def enter(self, remote: _RemoteSetup, origin: Snapshot | Floats) -> None:
        objectives = self._objectives(remote.keys, remote.rest["ids"], remote.rest["layout"].dim)
        algorithm = replace(self.code.algorithm, **remote.chosen)
        setup = Setup(algorithm=algorithm, objectives=objectives, **remote.rest)
        self._agents = int(np.count_nonzero(remote.owner == self.comm.rank))
        self._width = setup.observed_width
        self.host.enter(setup, origin, remote.owner)

    def take_share(
        self, number: int, keys: Integers, ids: Integers, dim: int, owner: Integers
    ) -> None:
        places = np.flatnonzero(owner == self.comm.rank)
        self._shares[number] = self._objectives(keys, ids, dim).select(places), places

    def answer(self, number: int, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """For `SpreadObjectives`. A rank with no agents has no answer."""
        own, places = self._shares[number]
        with np.errstate(all="ignore"):
            return [function(own, places, *arguments)] if len(places) else []

    def _objectives(self, keys: Integers, ids: Integers, dim: int) -> AgentObjectives:
        """The same object each time, so that what has been stacked or pooled is kept."""
        labels = [self.code.labels[agent] for agent in ids.tolist()]
        objectives = AgentObjectives(self.code.objective, keys, labels, dim)
        is_passing = keys.max() >= KEYS_A_STRETCH
        return objectives if is_passing else self._known.setdefault(keys.tobytes(), objectives)

    def snapshot(self) -> Snapshot:
        return self.host.engine.snapshot()

    async def play(self, schedule: Schedule) -> list[Any]:
        with self.comm.in_step():
            shape = (schedule.rounds, self._agents)
            x, w = np.empty((*shape, self._width)), np.full(shape, np.nan)
            failure = await self.host.play(schedule, x, w)
        if failure:
            return self.comm.gather((None, None, (*failure[:2], portable(failure[2]))))
        return self.comm.gather((x, w, None))


class MPIEngine(Engine):
    """Only rank 0 drives it. The others wait in `lead`, and obey."""

    is_distributed = True

    def __init__(self, rank: Rank) -> None:
        self._rank = rank
        self._ids: Integers | None = None
        self._numbers = count()

    @classmethod
    def prepare(cls) -> None:
        world()

    @classmethod
    @asynccontextmanager
    async def open(cls, code: UserCode) -> AsyncIterator[Self]:
        # Rank 0 alone decides when the run ends.
        with trio.CancelScope(shield=world().rank > 0):
            async with ActorEngine.open(code) as actors:
                yield cls(Rank(ActorHost(world(), actors), code))

    async def lead(self, work: Callable[[], Awaitable[Result]]) -> Result:
        comm = self._rank.comm
        with comm.working():
            if comm.rank > 0:
                outcome = await self._rank.follow()
                if isinstance(outcome, BaseException):
                    raise unprinted(outcome)
                return outcome
            try:
                result = await work()
                comm.broadcast(("end", result), self._rank.labels)
            except BaseException as error:
                is_cancelled = isinstance(error, trio.Cancelled)
                comm.broadcast(("end", KeyboardInterrupt() if is_cancelled else portable(error)))
                raise
            return result

    def share_out(
        self, objectives: AgentObjectives, ids: Integers, digraph: Digraph
    ) -> AgentObjectives:
        comm, keys, dim = self._rank.comm, objectives.keys, objectives.dim
        if comm.rank > 0:
            return objectives
        owner, number = self._owners_of(ids, digraph), next(self._numbers)

        @cache
        def deal() -> None:  # put off until the other ranks are listening
            self._call("take_share", number, keys, ids, dim, owner)

        def ask(*question: Any) -> list[Any]:
            deal()
            return [one for answers in self._call("answer", number, *question) for one in answers]

        return SpreadObjectives(objectives.lookup, keys, objectives.labels, dim, ask=ask)

    def _owners_of(self, ids: Integers, digraph: Digraph) -> Integers:
        """An agent stays on the rank where it began."""
        ranks = self._rank.comm.size
        if self._ids is None:
            self._ids, self._owners = ids, partition(digraph, ranks)
        known = positions(ids, self._ids)
        return np.where(known >= 0, self._owners[known], ids % ranks)

    def enter(self, setup: Setup, origin: Snapshot | Floats) -> None:
        owner, ranks = self._owners_of(setup.ids, setup.digraph), self._rank.comm.size
        self._places = [np.flatnonzero(owner == rank) for rank in range(ranks)]
        rest = dict(vars(setup))
        algorithm, objectives = rest.pop("algorithm"), rest.pop("objectives")
        remote = _RemoteSetup(tunable_values(algorithm), rest, objectives.keys, owner)
        self._call("enter", remote, origin)

    async def play(self, schedule: Schedule, x: Floats, w: Floats) -> None:
        self._rank.comm.broadcast(("play", schedule))
        shares = await self._rank.play(schedule)
        failures = [failure for _, _, failure in shares if failure is not None]
        await self._rank.host.conclude(min(failures, default=None))
        for places, (their_x, their_w, _) in zip(self._places, shares, strict=True):
            x[:, places], w[:, places] = their_x, their_w

    def snapshot(self) -> Snapshot:
        shares: list[Snapshot] = self._call("snapshot")
        states = [share.state for share in shares if share.state]
        state = {name: self._joined([one[name] for one in states]) for name in states[0]}
        kinds = zip(*(share.messages.values() for share in shares), strict=True)
        return Snapshot(state, *map(Messages.joined, kinds))

    def _joined(self, shares: Sequence[Any]) -> Any:
        """Each rank's rows, in the order of the agents."""
        return np.concatenate(shares)[np.argsort(np.concatenate(self._places))]

    def _call(self, name: str, *arguments: Any) -> list[Any]:
        self._rank.comm.broadcast((name, *arguments), self._rank.labels)
        outcomes = self._rank.serve(name, *arguments)
        for outcome in outcomes:
            if isinstance(outcome, BaseException):
                raise outcome
        return outcomes


class MPIBatchedEngine(MPIEngine):
    is_batched = True

    @classmethod
    @asynccontextmanager
    async def open(cls, code: UserCode) -> AsyncIterator[Self]:
        with trio.CancelScope(shield=world().rank > 0):
            yield cls(Rank(BatchHost(world(), BatchedEngine()), code))
