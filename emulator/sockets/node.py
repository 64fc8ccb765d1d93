"""One agent's life on real sockets: meet the others; then send, wait, update, log and save.

A synchronous agent waits for each sender's message, and adds them in the emulator's order. An
asynchronous one steps at its own pace, and its clock jumps to any later one that it hears of. It
waits only for a sender that has long been silent, or its weight w would drain away into the links.

What an agent sends follows from its last checkpoint alone, so a restart can only repeat a message.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import trio

from emulator.algorithms import State
from emulator.engines.base import blame
from emulator.errors import InputError, name_some
from emulator.progress import Reporter
from emulator.sockets.links import Links, new_books
from emulator.sockets.role import Role
from emulator.sockets.steps import steps_of
from emulator.sockets.transports import Streams
from emulator.trace.node_log import Log, ignored_text

Result = TypeVar("Result")

_SILENT_ROUNDS = 8  # at 30% loss, one link in 15,000 loses so many in a row
_ROUNDS_A_CHECKPOINT = 16  # synchronous; senders keep so many more messages
_REMINDER_SECONDS = 1.0  # the longest between hellos while it waits


@dataclass
class Node:
    role: Role
    log: Log
    connect: Callable[[State], Links]
    patience: float  # in seconds
    reporter: Reporter
    saves: bool = True

    async def run(self) -> State:
        """To the last round. It gives the method's state."""
        role, restored = self.role, self.log.restore(self.role.labels)
        self._memory = memory = restored or State(books=new_books(role), records=0, clock=0)
        self._links, self._stretch = self.connect(memory.books), -1
        # So that all begin together, the first step waits for every sender.
        self._silence = dict.fromkeys(role.inlets, _SILENT_ROUNDS * role.round_length)
        try:
            with np.errstate(all="ignore"):
                self._take_up_costs()
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._links.transport.serve)
                    await self._live()
                    nursery.cancel_scope.cancel()
        except BaseExceptionGroup as group:
            raise group.exceptions[0] from group.exceptions[0].__cause__
        return memory.state

    async def _live(self) -> None:
        role, memory, links = self.role, self._memory, self._links
        if memory.records:
            self.reporter.say(f"Carrying on after round {self._round:,}.")
        else:
            self._save()
            links.greet()
            await self._wait(lambda: np.flatnonzero(links.starts == 0).tolist(), "never came")
            memory.books.starts = links.starts
            self._record(0)
            at_start = role.workload.epochs_at_start(role.setup.layout.calls_at_start)
            memory.rows = float(at_start * role.workload.held[0])
            self._save()
        wake, is_repeat = trio.current_time(), self._round >= role.rounds
        while self._round < role.rounds:
            if not role.is_reliable:
                await trio.sleep_until(wake)
                memory.clock = max(memory.clock, links.latest_clock)
            await self._step()
            wake = max(wake + role.pace / 1e9, trio.current_time())
            if not role.is_reliable or self._round % _ROUNDS_A_CHECKPOINT == 0:
                self._save()
            if memory.records % _ROUNDS_A_CHECKPOINT == 0:
                self.reporter.show("round", self._round, role.rounds)
        self._save()
        if isinstance(links.transport, Streams):
            with trio.move_on_after(3 * _REMINDER_SECONDS if is_repeat else self.patience):
                await links.transport.part()
        else:
            await self._linger()

    async def _step(self) -> None:
        role, memory, links, round_ = self.role, self._memory, self._links, self._round
        step, is_reliable = memory.records - 1, role.is_reliable
        self._take_up_costs()
        sent = self._call(self._steps.send, round_, step)
        if not is_reliable and step < _SILENT_ROUNDS:  # the hello that ends a wait may be lost
            links.greet()
        keep = _ROUNDS_A_CHECKPOINT + role.lead if is_reliable else 1
        for receiver in role.in_turn(role.outlets, round_) if is_reliable else role.outlets:
            links.send(receiver, sent.get(receiver), memory.clock, keep)
        for _ in range(2):  # whatever the order of tasks, it is all sent before any computing
            await trio.lowlevel.checkpoint()
        limit, arrived = _SILENT_ROUNDS * role.round_length, links.arrived
        overdue = [sender for sender, silence in self._silence.items() if silence >= limit]
        awaited = list(role.in_turn(role.inlets, round_)) if is_reliable else overdue
        await self._wait(lambda: [one for one in awaited if not arrived[one]], "sent nothing")
        counts = {one: int(one in awaited) if is_reliable else len(arrived[one]) for one in arrived}
        self._silence = {k: 0 if n else self._silence[k] + role.pace for k, n in counts.items()}
        calls = self._call(self._steps.update, {k: links.take(k, n) for k, n in counts.items()})
        memory.rows += float(role.workload.rows_in(np.array(calls), np.array([step])).item())
        memory.clock += role.pace
        self._record(round_ + 1)

    @property
    def _round(self) -> int:
        return self._memory.clock // self.role.round_length

    def _take_up_costs(self) -> None:
        role, memory = self.role, self._memory
        if (stretch := max(min(self._round, role.rounds - 1), 0) // role.every) != self._stretch:
            self._steps, self._stretch = steps_of(role, role.cost(stretch)), stretch
            self._links.fits = self._steps.fits
            if not memory.records:
                memory.state, memory.stretch, memory.rows = self._call(self._steps.start), 0, 0.0
            self._steps.carry_on(memory.state, has_new_costs=stretch != memory.stretch)
            memory.stretch = stretch

    def _call(self, function: Callable[..., Result], *arguments: object) -> Result:
        try:
            return function(*arguments)
        except BaseException as error:
            round_ = self._round + 1 if self._memory.records else None
            raise blame(error, self.role.name, round_) from error.__cause__

    async def _wait(self, missing: Callable[[], list[int]], fault: str) -> None:
        links, began = self._links, trio.current_time()
        least = _REMINDER_SECONDS if self.role.is_reliable else self.role.pace / 1e9
        reminder = began + least
        while absent := missing():
            is_hopeless = links.obstacle and self._memory.records < 2
            if (waited := trio.current_time() - began) >= self.patience or is_hopeless:
                await self._linger()  # so that the others can see the cause too
                raise InputError(self._complaint(absent, fault))
            if trio.current_time() >= reminder:
                links.greet(repeat=not self.role.is_reliable)
                reminder = trio.current_time() + max(least, min(waited / 8, _REMINDER_SECONDS))
            links.news = trio.Event()
            with trio.move_on_at(min(reminder, began + self.patience)):
                await links.news.wait()

    async def _linger(self) -> None:
        for _ in range(2 * _SILENT_ROUNDS):
            self._links.greet(repeat=not self.role.is_reliable)
            await trio.sleep(_REMINDER_SECONDS / 32)

    def _complaint(self, absent: list[int], fault: str) -> str:
        if obstacle := self._links.obstacle:
            return f"{obstacle} Give every node the same scenario, and its own --out folder."
        names = name_some(self.role.labels[place] for place in absent)
        words = (
            f"Agent{'s' * (len(absent) > 1)} {names} {fault} within {self.patience:g} s, or cannot "
            "be heard through another. Start the nodes that are down, with the same scenario, "
            "peers and key. This one can be started again too, and will carry on."
        )
        if ignored := ignored_text(self._memory.books.ignored.values()):
            words += f" {ignored} A wrong key makes them look forged, and a slow clock replayed."
        trouble = self._links.transport.trouble
        return words + (trouble and f" Sending last failed with: {trouble}")

    def _record(self, round_: int) -> None:
        memory, books, setup = self._memory, self._memory.books, self.role.setup
        w = np.ravel(memory.state.w)[0] if setup.layout.has_weight else np.nan
        counts = [[*of.values()] for of in (books.messages, books.bytes, books.lost, books.ignored)]
        observed = getattr(memory.state, setup.observed)
        when = np.bitwise_xor.reduce(books.starts), round_, self._round, time.time()
        self.log.append(*when, memory.rows, observed, w, *counts)
        memory.records += 1

    def _save(self) -> None:
        if self.saves:
            self.log.save(self._memory, self.role.labels)
