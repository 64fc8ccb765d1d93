"""An engine and a timetable, taken together through the phases of a run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import trio

from emulator.algorithms import Algorithm
from emulator.arrays import Floats
from emulator.engines.base import Engine, Stage
from emulator.engines.layout import Layout
from emulator.engines.snapshot import Snapshot
from emulator.experiment.timeline import Phase
from emulator.network.arcs import positions
from emulator.network.circuit import Circuit
from emulator.network.timetable import Timetable, Traffic

OWN_WEIGHTS = "matrix"  # in place of a rule's name, where the scenario gives the weights


@dataclass(frozen=True)
class Setting:
    """An algorithm with nothing left to choose, and the rule for its weights."""

    algorithm: Algorithm
    weights: str


@dataclass(frozen=True)
class Block:
    """The rounds after `first`, all in one phase, with a row for each."""

    first: int
    phase: Phase
    x: Floats
    w: Floats
    traffic: Traffic


class Emulation:
    """`phases` and `setting` may be replaced between blocks, as live events need.

    A new setting takes effect with the next phase, by a warm restart.
    """

    def __init__(
        self, engine: Engine, phases: list[Phase], setting: Setting, layout: Layout, seed: int
    ) -> None:
        self.engine, self.phases, self.setting = engine, phases, setting
        self._layout, self._seed = layout, seed
        self.index = 0

    @property
    def phase(self) -> Phase:
        return self.phases[self.index]

    @property
    def round(self) -> int:
        return self._timetable.round

    def begin(self, start: Floats) -> None:
        self._timetable = self._new_timetable(self.phase.start, 0.0)
        self._enter(start)

    def checkpoint(self) -> dict[str, Any]:
        clocks = {f"time.{name}": values for name, values in self._timetable.save().items()}
        position = {"round": np.array(self.round), "phase": np.array(self.index)}
        return position | clocks | self.engine.snapshot().save()

    def restore(self, saved: dict[str, Any]) -> None:
        self.index = int(saved["phase"])
        self._timetable = self._new_timetable(int(saved["round"]), 0.0)
        self._timetable.restore({name.removeprefix("time."): rows for name, rows in saved.items()})
        self._enter(Snapshot.restore(saved, self._layout.fields))

    async def advance(self, most: int) -> Block:
        """Run `most` rounds, or as many as remain before the next event.

        How a run is cut into blocks never changes its bits.
        """
        # Cancellation strikes here, where nothing is half done.
        await trio.lowlevel.checkpoint()
        for phase in self.phases[self.index + 1 :]:
            if phase.start > self.round:
                most = min(most, phase.start - self.round)
                break
            self._next_phase()
        script, traffic = self._timetable.advance(most)
        agents = len(self.phase.circuit.ids)
        x, w = np.empty((most, agents, self._layout.dim)), np.full((most, agents), np.nan)
        await self.engine.play(script, x, w)
        return Block(script.first, self.phase, x, w, traffic)

    def _next_phase(self) -> None:
        old, timetable, snapshot = self.phase, self._timetable, self.engine.snapshot()
        self.index += 1
        # A new problem or step breaks the balance among the agents' states; a restart mends it.
        restart = self.phase.goal is not old.goal or self.setting is not self._running
        self._timetable = self._new_timetable(timetable.round, timetable.now)
        self._timetable.inherit(timetable, keep_flight=not restart)
        if restart:
            self._enter(_warm_start(snapshot.state["x"], old.circuit, self.phase.circuit))
        else:
            self._enter(snapshot.rewired(old.circuit, self.phase.circuit))

    def _new_timetable(self, first: int, now: float) -> Timetable:
        return Timetable(self.phase.circuit, self._layout.message_bytes, self._seed, first, now)

    def _enter(self, origin: Snapshot | Floats) -> None:
        circuit, self._running = self.phase.circuit, self.setting
        mixings = circuit.mixings(self.setting.weights)
        team = self.phase.goal.team
        self.engine.enter(
            Stage(self.setting.algorithm, self._layout, team, circuit.alive, mixings), origin
        )


def _warm_start(x: Floats, old: Circuit, new: Circuit) -> Floats:
    """Each agent where it was, and a newcomer at the mean of those that send to it."""
    was = positions(new.ids, old.ids)
    start = x[was]
    for newcomer in np.flatnonzero(was < 0):
        senders = was[new.wiring.source[new.wiring.target == newcomer]]
        senders = senders[senders >= 0]
        start[newcomer] = x[senders].mean(axis=0) if len(senders) else 0
    return start
