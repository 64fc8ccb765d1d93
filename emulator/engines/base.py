"""What the runner asks of an engine."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Protocol

from emulator.algorithms import Algorithm
from emulator.arrays import Floats, Mask
from emulator.engines.layout import Layout
from emulator.engines.snapshot import Snapshot
from emulator.engines.team import Team
from emulator.network.timetable import Script
from emulator.network.weights import Mixing
from emulator.network.wiring import Wiring


@dataclass(frozen=True)
class Stage:
    """Who runs what over which arcs, from one event to the next."""

    algorithm: Algorithm
    layout: Layout
    team: Team
    alive: Mask
    mixings: Sequence[Mixing]  # used in turn, one a round

    @property
    def wiring(self) -> Wiring:
        return self.mixings[0].wiring


class Engine(Protocol):
    def enter(self, stage: Stage, origin: Snapshot | Floats) -> None:
        """Move to `stage`, carrying on from a snapshot or starting afresh at the given iterates."""

    async def play(self, script: Script, x: Floats, w: Floats) -> None:
        """Run the script, and fill `x` and `w` with a row a round.

        An agent's exception is raised as itself. After that or a cancellation, the engine is spent.
        """

    def snapshot(self) -> Snapshot:
        """A copy of all that the agents and links hold."""


def blame(error: BaseException, agent: Hashable, round_: int | None) -> BaseException:
    when = "while starting" if round_ is None else f"in round {round_}"
    error.add_note(f"Raised by agent {agent!r} {when}")
    return error
