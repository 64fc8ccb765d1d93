"""The nodes' logs in place of an engine and a scheduler, so that the run loop can measure them."""

from typing import Any

import numpy as np
import trio

from emulator.arrays import Floats
from emulator.clock.scheduler import Traffic
from emulator.engines.base import Engine, Setup
from emulator.engines.snapshot import Messages, Snapshot
from emulator.errors import InputError
from emulator.scenario.phases import phases_of
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.settings import MethodSettings
from emulator.scenario.simulation import Block, Overhead, Simulation
from emulator.trace.node_log import REASONS, Log, ignored_text

_LATE = 1.25  # beyond what the jitter of timers explains


class _Elsewhere(Engine):
    def enter(self, setup: Setup, origin: Snapshot | Floats) -> None:
        pass

    def snapshot(self) -> Snapshot:
        return Snapshot({}, *[Messages.of([], 1)] * 3)


class Replay(Simulation):
    logs: list[Log]
    round = 0

    def __init__(self, scenario: ResolvedScenario) -> None:
        super().__init__(
            scenario, _Elsewhere(), phases_of(scenario), MethodSettings.published(scenario)
        )
        self._ignored, self._seconds = np.zeros(len(REASONS), int), 0.0

    def begin(self, start: Floats) -> None:
        pass

    def snapshot(self) -> Snapshot:
        return self.engine.snapshot()

    def checkpoint(self) -> dict[str, Any]:
        return {}

    def findings(self) -> list[str]:
        findings, active = [ignored_text(self._ignored)], self.phase.active
        planned = self.round * active.compute.max() * active.timing.asynchronous
        if planned and self._seconds > _LATE * planned:
            findings.append(
                f"The rounds took {self._seconds / planned:.1f} times their compute time. Agents "
                "waited for each other, or their hosts were too busy and so they missed steps."
            )
        return list(filter(None, findings))

    async def _await_more(self) -> None:
        raise InputError("The logs have become shorter. Gather them once the nodes have stopped.")

    async def advance(self, most: int) -> Block:
        await trio.lowlevel.checkpoint()
        while (ready := min(log.rounds for log in self.logs)) <= (first := self.round):
            await self._await_more()
        if changes := self.phase.goal.changes:
            most = min(most, changes.every - first % changes.every)
        self.round = min(ready, first + most)
        records = [log.at(range(first, self.round + 1)) for log in self.logs]

        def by_agent(name: str) -> Any:
            return np.stack([own[name] for own in records], axis=1)

        def by_arc(name: str) -> Any:
            return np.diff(np.hstack([own[name] for own in records]), axis=0)

        if first == 0:
            self._began = by_agent("time")[0].max()
        self._ignored = by_agent("ignored")[-1].sum(axis=0)
        time = np.maximum(by_agent("time")[1:].max(axis=1) - self._began, 0)
        self._seconds = time[-1]
        # Receivers count the losses, so those come in another order than the arcs have.
        lost = by_arc("lost")[
            :, np.argsort(self.phase.active.digraph.target, kind="stable").argsort()
        ]
        held = sum(log.header["rows"] for log in self.logs) or 1
        epochs = np.diff(by_agent("rows").sum(axis=1)) / held
        traffic = Traffic(time, by_arc("messages"), lost, epochs, 0, by_arc("bytes"))
        observed, dim = by_agent("x")[1:], self.scenario.layout.dim
        x = np.ascontiguousarray(observed[..., :dim])
        return Block(first, self.phase, x, by_agent("w")[1:], traffic, Overhead(), observed)
