"""Actors on several MPI ranks.

Rank 0 leads: it plans, observes and writes the trace, and broadcasts each call of the runner's to
its engine. Every rank hosts a share of the agents. An arc within a rank is the usual memory
channel. An arc between ranks is a channel on either side, and once a tick the ranks pass all such
messages to each other in one buffer. Agents cannot tell, so the bits are those of one process.

Each call runs to its end on every rank, whatever fails, and then rank 0 raises. No rank is ever
left waiting for another.
"""

import os
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import trio

from emulator.algorithms import Algorithm
from emulator.arrays import Floats, Integers, Mask
from emulator.engines.actors import ActorEngine
from emulator.engines.base import Stage
from emulator.engines.layout import Layout
from emulator.engines.partition import partition
from emulator.engines.snapshot import Parcels, Snapshot
from emulator.engines.team import Team
from emulator.errors import InputError
from emulator.network.timetable import SEND, Script
from emulator.network.weights import Mixing
from emulator.objectives import Objective

# How long a waiting rank polls before it takes to sleeping between polls.
_EAGER_SECONDS = 0.02


def world() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"The mpi engine cannot load mpi4py ({str(error).splitlines()[0]}). "
            'Install it with: pip install ".[mpi]"'
        ) from None
    # Under another MPI's mpiexec each process believes itself alone, and would repeat the run.
    launched = max(int(os.environ.get(name, 1)) for name in ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE"))
    if MPI.COMM_WORLD.size == 1 < launched:
        raise InputError(
            "mpiexec belongs to another MPI than the one that mpi4py loaded. Use the mpiexec "
            "beside this Python, or uninstall the mpich package to use the system's MPI."
        )
    return MPI.COMM_WORLD


def portable(error: BaseException) -> BaseException:
    """The exception itself if another rank can rebuild it, or else its words."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        stand_in = RuntimeError(f"{type(error).__name__}: {error}")
        stand_in.__notes__ = list(getattr(error, "__notes__", []))
        return stand_in
    return error


def broadcast(comm: Any, order: Any = None) -> Any:
    _wait([comm.Ibarrier()])
    return comm.bcast(order)


def _gather(comm: Any, result: Any) -> Any:
    _wait([comm.Ibarrier()])
    return comm.gather(result)


def _wait(requests: list[Any]) -> None:
    """MPI's own waits spin, which starves the working ranks where there are more than cores."""
    eager_until = time.monotonic() + _EAGER_SECONDS
    for request in requests:
        while not request.Test():
            if time.monotonic() < eager_until and hasattr(os, "sched_yield"):
                os.sched_yield()
            else:
                time.sleep(2e-4)


@dataclass(frozen=True)
class _Casting:
    """A stage without its objectives and its code, which each rank has from its own scenario."""

    chosen: dict[str, Any]
    keys: Integers
    names: list[str]
    alive: Mask
    mixings: list[Mixing]
    owner: Integers


class _Name(str):
    """Prints as the label did, since labels themselves need not pickle."""

    __repr__ = str.__str__


class Rank:
    """One rank's share of each call."""

    def __init__(
        self,
        actors: ActorEngine,
        lookup: Callable[[int], Objective],
        algorithm: Algorithm,
        layout: Layout,
    ) -> None:
        self.comm, self.actors = world(), actors
        self._lookup, self._algorithm, self._layout = lookup, algorithm, layout

    async def follow(self) -> Any:
        """Obey rank 0 until it announces the outcome of the run."""
        while True:
            call, *arguments = broadcast(self.comm)
            if call == "end":
                return arguments[0]
            if call == "play":
                await self.play(*arguments)
            else:
                getattr(self, call)(*arguments)

    def enter(self, casting: _Casting, origin: Snapshot | Floats) -> Any:
        failure = None
        try:
            team = Team(self._lookup, casting.keys, [*map(_Name, casting.names)], self._layout.dim)
            algorithm = replace(self._algorithm, **casting.chosen)
            stage = Stage(algorithm, self._layout, team, casting.alive, casting.mixings)
            self.actors.enter(stage, origin, casting.owner == self.comm.rank)
            ends = casting.owner[stage.wiring.source], casting.owner[stage.wiring.target]
            self._outgoing, self._incoming = self._by_peer(*ends), self._by_peer(*ends[::-1])
        except Exception as error:
            error.add_note(f"Raised on rank {self.comm.rank}")
            failure = portable(error)
        return _gather(self.comm, failure)

    async def play(self, script: Script) -> Any:
        shape = (script.rounds, len(self.actors.agents))
        x, w = np.empty((*shape, self._layout.dim)), np.full(shape, np.nan)
        await self.actors.perform(script, x, w, partial(self._relay, script))
        if failure := self.actors.first_failure():
            return _gather(self.comm, (None, None, (*failure[:2], portable(failure[2]))))
        return _gather(self.comm, (x, w, None))

    def snapshot(self) -> Any:
        return _gather(self.comm, self.actors.snapshot())

    def _by_peer(self, near: Integers, far: Integers) -> dict[int, Integers]:
        crossing = (near == self.comm.rank) & (far != self.comm.rank)
        peers = np.unique(far[crossing]).tolist()
        return {peer: np.flatnonzero(crossing & (far == peer)) for peer in peers}

    async def _relay(self, script: Script) -> None:
        """Swap buffers once a tick. A buffer's last number says whether its rank has halted."""
        width, channels = self._layout.width, self.actors.channels
        for tick in range(len(script.row)):

            def sent(arcs: Integers, tick: int = tick) -> list[int]:
                return (
                    arcs if script.fate is None else arcs[script.fate[tick, arcs] == SEND]
                ).tolist()

            buffers = {
                peer: await self._collect(sent(arcs)) for peer, arcs in self._outgoing.items()
            }
            requests = [self.comm.Isend(buffer, peer) for peer, buffer in buffers.items()]
            due = {peer: sent(arcs) for peer, arcs in self._incoming.items()}
            received = {peer: np.empty(len(arcs) * width + 1) for peer, arcs in due.items()}
            _wait(requests + [self.comm.Irecv(buffer, peer) for peer, buffer in received.items()])
            for peer, buffer in received.items():
                if buffer[-1]:
                    self.actors.halt()
                    continue
                buffer.setflags(write=False)
                for arc, parcel in zip(due[peer], buffer[:-1].reshape(-1, width), strict=True):
                    channels[arc][0].send_nowait(parcel)

    async def _collect(self, arcs: list[int]) -> Floats:
        buffer = np.zeros(len(arcs) * self._layout.width + 1)
        for arc, row in zip(arcs, buffer[:-1].reshape(-1, self._layout.width), strict=True):
            while not self.actors.halted:
                try:
                    row[:] = self.actors.channels[arc][1].receive_nowait()
                    break
                except trio.WouldBlock:
                    await trio.lowlevel.cancel_shielded_checkpoint()
        buffer[-1] = self.actors.halted
        return buffer


class MPIEngine:
    """The engine as rank 0's runner sees it."""

    def __init__(self, rank: Rank) -> None:
        self._rank = rank
        self._owners: dict[int, int] = {}  # by key: an agent stays where it began

    def enter(self, stage: Stage, origin: Snapshot | Floats) -> None:
        keys, ranks = stage.team.keys.tolist(), self._rank.comm.size
        if not self._owners:
            self._owners = dict(zip(keys, partition(stage.wiring, ranks).tolist(), strict=True))
        owner = np.array([self._owners.get(key, key % ranks) for key in keys])
        self._places = [np.flatnonzero(owner == rank) for rank in range(ranks)]
        self._layout = stage.layout
        chosen = {
            name: value
            for name, value in vars(stage.algorithm).items()
            if name in ("step", "theta")
        }
        names = [repr(label) for label in stage.team.labels]
        casting = _Casting(chosen, stage.team.keys, names, stage.alive, list(stage.mixings), owner)
        for failure in self._call("enter", casting, origin):
            if failure is not None:
                raise failure

    async def play(self, script: Script, x: Floats, w: Floats) -> None:
        shares = await self._call("play", script)
        failures = [failure for _, _, failure in shares if failure is not None]
        await self._rank.actors.conclude(min(failures, default=None))
        for places, (their_x, their_w, _) in zip(self._places, shares, strict=True):
            x[:, places], w[:, places] = their_x, their_w

    def snapshot(self) -> Snapshot:
        shares: list[Snapshot] = self._call("snapshot")
        order = np.argsort(np.concatenate(self._places))
        state = {
            name: np.concatenate([share.state[name].reshape(-1, *shape) for share in shares])[order]
            for name, shape in self._layout.fields.items()
        }
        kinds = zip(*(share.parcels.values() for share in shares), strict=True)
        return Snapshot(state, *map(Parcels.joined, kinds))

    def _call(self, name: str, *arguments: Any) -> Any:
        broadcast(self._rank.comm, (name, *arguments))
        return getattr(self._rank, name)(*arguments)
