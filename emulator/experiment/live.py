"""A network that is stepped, and tampered with, from the outside."""

from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace

import numpy as np
import trio

from emulator.engines.actors import open_actors
from emulator.engines.batched import BatchedEngine
from emulator.errors import InputError, check_choice, check_integer
from emulator.experiment import planning, tuning
from emulator.experiment.emulation import Emulation
from emulator.experiment.progress import Reporter
from emulator.experiment.scenario import Scenario, check_event_type, check_scenario
from emulator.experiment.session import Session, Terms
from emulator.experiment.timeline import Timeline
from emulator.experiment.worker import one_blas_thread
from emulator.limits import MAX_ROUNDS
from emulator.network.arcs import arc_key
from emulator.network.events import Event
from emulator.trace.trace import Trace


@asynccontextmanager
async def launch(scenario: Scenario, *, engine: str = "actors") -> AsyncIterator["LiveNetwork"]:
    """Start the scenario's agents as tasks of the caller's trio loop, paused at round 0.

    However the block is left, no task, thread or open channel remains.
    """
    check_scenario(scenario)
    check_choice("engine for a live network", engine, ("actors", "batched"))
    if not trio.lowlevel.in_trio_task():
        raise InputError("launch needs trio. Call your async function with trio.run(function).")
    with one_blas_thread():
        timeline, reporter = Timeline(scenario), Reporter(progress=False)
        setting = await planning.plan(scenario, timeline.phases, reporter)
        async with open_actors() as actors:
            player = actors if engine == "actors" else BatchedEngine()
            emulation = Emulation(player, timeline.phases, setting, scenario._layout, scenario.seed)
            terms = Terms(engine, MAX_ROUNDS, scenario.tolerance)
            session = Session(scenario, terms, emulation, reporter)
            session.begin()
            network = LiveNetwork(scenario, timeline, session, reporter)
            try:
                yield network
            finally:
                network._ended = True


@dataclass(frozen=True)
class LinkStatistics:
    """An arc's transmissions so far, lost and resent ones included, and whether it is open."""

    messages: int
    bytes: int
    lost: int
    open: bool


class LiveNetwork:
    """What `launch` gives."""

    def __init__(
        self, scenario: Scenario, timeline: Timeline, session: Session, reporter: Reporter
    ) -> None:
        self._scenario, self._timeline, self._reporter = scenario, timeline, reporter
        self._session, self._emulation = session, session.emulation
        self._injected = self._advancing = self._ended = False

    @property
    def round(self) -> int:
        """The number of rounds done."""
        return self._session.recorder.rounds

    @property
    def trace(self) -> Trace:
        """The rounds so far. Its status is "converged" while the tolerance is met."""
        return self._session.trace()

    @property
    def mass(self) -> float:
        """The sum of the push-sum weights, in agents and on links. Only "drop" takes it below n."""
        self._require_idle()
        layout = self._scenario._layout
        if layout.weight_slot is None:
            raise InputError(
                f"{self._scenario.algorithm.name} pushes no weight w, so it has no mass."
            )
        snapshot = self._emulation.engine.snapshot()
        on_links = (held.rows[:, layout.weight_slot].sum() for held in snapshot.parcels.values())
        return float(snapshot.state["w"].sum() + sum(on_links))

    def statistics(self) -> dict[tuple[Hashable, Hashable], LinkStatistics]:
        """For each arc that was ever open, by sender and receiver, as of the last round."""
        trace = self.trace
        head, labels = trace._head, trace._labels
        is_open = np.isin(
            arc_key(*head.link_ends.T), self._session.recorder.phase.circuit.arcs.keys
        )
        links = zip(
            head.link_ends.tolist(), head.link_counts.tolist(), is_open.tolist(), strict=True
        )
        return {
            (labels[u], labels[v]): LinkStatistics(sent, sent * head.message_bytes, lost, opened)
            for (u, v), (sent, lost), opened in links
        }

    async def advance(self, rounds: int = 1) -> None:
        """Run that many more rounds, whatever the scenario's `rounds` and `tolerance`.

        Only divergence stops it early. If it is cancelled, the network can still be advanced.
        """
        until = self.round + check_integer("rounds", rounds, 0, MAX_ROUNDS - self.round)
        self._require_idle()
        session, self._advancing = self._session, True
        try:
            await trio.lowlevel.checkpoint()
            if until > self.round and session.status != "diverged":
                await self._review_setting()
                await session.advance(until)
                tolerance, criterion = (
                    self._scenario.tolerance,
                    self._emulation.phase.goal.criterion,
                )
                if tolerance is not None and session.recorder.last[criterion] <= tolerance:
                    session.status = "converged"
                elif session.status == "diverged":
                    session.conclude()
        except Exception:
            self._ended = True
            raise
        finally:
            self._advancing = False

    def inject(self, event: Event) -> None:
        """Let `event` happen after its round; if that has passed, before the next one.

        An event that is impossible, or makes a scheduled one so, is refused and changes nothing.
        """
        check_event_type(event)
        self._require_idle()
        emulation = self._emulation
        past, future = (
            emulation.phases[: emulation.index + 1],
            emulation.phases[emulation.index + 1 :],
        )
        events = [earlier for phase in future for earlier in phase.events]
        events.append(replace(event, round=max(event.round, self.round)))
        events.sort(key=lambda event: event.round)
        self._scenario._check_events(emulation.phase.network, events)
        future = self._timeline.after(emulation.phase, events)
        planning.check_problems(self._scenario.algorithm, future)
        planning.describe_phases(self._scenario.algorithm, future, self._reporter)
        emulation.phases, self._injected = past + future, True

    async def _review_setting(self) -> None:
        if not self._injected:
            return
        emulation = self._emulation
        future = emulation.phases[emulation.index + 1 :]
        scenario, coming = self._scenario, [emulation.phase, *future]
        is_chosen = scenario.algorithm.step is None
        if is_chosen and not await tuning.holds(scenario, coming, emulation.setting):
            setting, _ = await tuning.choose(scenario, future)
            if setting != emulation.setting:
                emulation.setting = setting
                self._reporter.note(
                    f"Chosen again after round {future[0].start:,}, with a warm restart: "
                    f"{planning.describe(setting)}."
                )
        self._injected = False
        planning.warn_of_instability(emulation.setting, future, self._reporter)

    def _require_idle(self) -> None:
        if self._ended:
            raise InputError("This network has ended; only its trace remains. Launch a new one.")
        if self._advancing:
            raise InputError("The network is advancing. Await that call first.")
