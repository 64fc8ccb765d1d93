"""Virtual time for agents that choose what to send: those of a `PeerAlgorithm`.

`scheduler` writes whole blocks of rounds ahead of the iterates. That cannot be done here. Whether
a message exists, and how long it is, depends on the iterates; its airtime then decides when it
arrives, and so what an asynchronous receiver computes next. So scheduler and agents take turns,
in each tick:

1. The scheduler says who is awake. Those agents make their messages, and it learns their sizes.
2. The links lose, queue and delay just those messages, by the same model and the same draws.
3. It says which go into the channels, and how many to read from each. The agents update.

Sizes and counts of gradient calls are all that flows back. They follow from the agents' states,
and the clocks and links are the rest of the state, so a run still repeats bit for bit wherever its
blocks end. A method that sends to all in every round meets the very losses and times that a
summing method with messages of that size does.

Silence costs no bytes and no airtime. A synchronous agent cannot tell it from a loss, and so
waits until an empty message would have come.

An asynchronous tick holds the wakes that come before any agent's next but one could. A step's rows
are known only once it is done, so that bound leaves their time out.
"""

from typing import Any, Protocol

import numpy as np

from emulator.arrays import Floats, Integers, Mask
from emulator.clock.scheduler import Schedule, Scheduler, Traffic

SILENT = -1  # in place of a message's size


class Peers(Protocol):
    """What the scheduler asks of an engine. Arrays run over all agents or all open arcs."""

    def iterates(self) -> Floats: ...

    async def send(self, round_: int, awake: Mask, steps: Integers) -> Integers:
        """Have those agents make their messages, and give the bytes of each arc's."""

    async def update(self, delivered: Mask, take: Integers) -> tuple[Floats, Integers]:
        """End their steps. Give the iterates, and each agent's gradient calls in this tick."""


class PeerScheduler(Scheduler):
    async def play(self, peers: Peers, x: Floats) -> tuple[Schedule, Traffic]:
        """Run a round for each row of `x`, and fill it. The schedule is what came to pass."""
        rounds, arcs = len(x), len(self._active.arcs.keys)
        messages, lost, sent_bytes = np.zeros((3, rounds, arcs), np.int64)
        traffic = Traffic(np.empty(rounds), messages, lost, np.zeros(rounds), 0, sent_bytes)
        self._x, self._ticks = peers.iterates(), list[tuple[int, Any, Integers]]()
        play_round = self._waking if self._active.timing.asynchronous else self._waiting
        for row in range(rounds):
            traffic.epochs[row] = self._workload.epochs(await play_round(peers, traffic, row))
            x[row], traffic.time[row] = self._x, self.now
            self.round += 1
        rows, fate, take = (np.array([tick[at] for tick in self._ticks], int) for at in range(3))
        fate, take = fate.reshape(len(rows), arcs), take.reshape(len(rows), arcs)
        return Schedule(self.round - rounds, rounds, rows, fate, take), traffic

    async def _waiting(self, peers: Peers, traffic: Traffic, row: int) -> Floats:
        """A synchronous round. It gives the rows of data that each agent used."""
        active, links, clock = self._active, self._links, self._clock
        steps = np.full(len(clock), self.round)
        sizes = await self._sizes(peers, active.alive, steps)
        sending = links.transmit((sizes != SILENT)[None], np.array([[self.round]]), sizes)
        traffic.add(row, sending, sizes)
        if links.takes_time:
            sent_at = clock[active.digraph.source]
            turn = active.arcs.turns[self.round % len(active.arcs.turns)]
            silence = np.where(turn, sent_at + active.arcs.setting("latency"), -np.inf)
            heard_at = np.maximum(links.arrivals(sending, 0, sent_at), silence)
            np.maximum.at(clock, active.digraph.target, heard_at)
        fate = self._fate(sending.used, sending.missing)[0]
        used = await self._update(peers, row, fate, fate, active.alive, steps)
        clock += self._durations(used, steps) * active.alive
        self.now = max(self.now, float(clock.max()))
        return used

    async def _waking(self, peers: Peers, traffic: Traffic, row: int) -> Floats:
        """An asynchronous one."""
        self.now += self._round_length
        active, total = self._active, np.zeros(len(self._clock))
        while (due := active.alive & (self._clock < self.now)).any():
            soonest = self._clock + self._durations(0.0, self._steps)
            awake = due & (self._clock <= soonest[due].min())
            sizes = await self._sizes(peers, awake, self._steps)
            fate = self._send(sizes != SILENT, traffic, row, sizes)
            used = await self._update(peers, row, fate, self._take(awake), awake, self._steps)
            self._move_on(awake, self._clock + self._durations(used, self._steps))
            total += used
        return total

    async def _sizes(self, peers: Peers, awake: Mask, steps: Integers) -> Integers:
        sizes = await peers.send(self.round, awake, steps)
        return sizes + self._active.links.header * (sizes != SILENT)

    async def _update(
        self, peers: Peers, row: int, fate: Any, take: Integers, awake: Mask, steps: Integers
    ) -> Floats:
        self._ticks.append((row, fate, take))
        self._x, calls = await peers.update(fate.view(bool), take)
        return self._workload.rows_in(calls, steps) * awake
