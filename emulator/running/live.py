"""A network that is stepped, and tampered with, from the outside."""

from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import trio

from emulator.errors import InputError, check_choice, check_integer
from emulator.limits import MAX_ROUNDS
from emulator.network.arcs import arc_key
from emulator.network.events import Event
from emulator.progress import Reporter
from emulator.running import diagnosis, planning
from emulator.running.description import RunOptions
from emulator.running.loop import Run
from emulator.running.portal import Portal
from emulator.running.starting import new_run, open_simulation
from emulator.running.thread import one_blas_thread
from emulator.scenario.phases import Phase, phases_after
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.scenario import Scenario, check_event_type, resolved
from emulator.trace.trace import Trace, contents_of
from emulator.tuning import tuner

_ADVANCING = "The network is advancing. Await that call first."


@asynccontextmanager
async def launch(scenario: Scenario, *, engine: str = "actors") -> AsyncIterator["LiveNetwork"]:
    """Start the scenario's agents, paused at round 0.

    Under trio they are tasks of the caller's loop. Under asyncio they are trio tasks in a thread of
    their own, with the same results. However the block is left, no task, thread or open channel
    remains.

    In Jupyter, `async with` works at the top of a cell. To keep a network from one cell to the
    next, enter it with a `contextlib.AsyncExitStack`.

    Args:
        scenario: What to run. Its `rounds` is ignored.
        engine: "actors" or "batched".

    Yields:
        The network, to advance, inspect and inject events into.

    Raises:
        InputError: Outside trio and asyncio, or if the method cannot take the problem.

    Example:
        >>> import emulator as em, trio
        >>> async def main():
        ...     async with em.launch(em.load_scenario("median")) as network:
        ...         await network.advance(10)
        ...         return network.round
        >>> trio.run(main)
        10
    """
    given = resolved(scenario)
    check_choice("engine for a live network", engine, ("actors", "batched"))
    if given.reference is None:  # the caller may advance it for any number of rounds
        given = replace(given, reference=True)
    opening = _open_run(given, engine, Reporter(progress=False))
    portal = None if trio.lowlevel.in_trio_task() else Portal(opening)
    with one_blas_thread():
        async with portal or opening as run:
            network = LiveNetwork(run, portal)
            try:
                yield network
            finally:
                network._ended = True


@asynccontextmanager
async def _open_run(given: ResolvedScenario, engine: str, reporter: Reporter) -> AsyncIterator[Run]:
    options = RunOptions(engine, MAX_ROUNDS, given.tolerance)
    async with open_simulation(given, engine) as opened, new_run(opened, options, reporter) as run:
        yield run


@dataclass(frozen=True)
class LinkStatistics:
    """An arc's transmissions so far, lost and resent ones included, and whether it is open."""

    messages: int
    bytes: int
    lost: int
    open: bool


class LiveNetwork:
    """A running network that the caller steps and changes. `launch` makes one."""

    def __init__(self, run: Run, portal: Portal[Run] | None = None) -> None:
        # Only `advance` goes through the portal. The rest touches the run while its thread is idle.
        self._run, self._simulation, self._portal = run, run.simulation, portal
        self._scenario, self._reporter = run.scenario, run.reporter
        self._injected = self._advancing = self._ended = False

    @property
    def round(self) -> int:
        """The number of rounds done."""
        return self._run.recorder.rounds

    @property
    def trace(self) -> Trace:
        """The rounds so far. Its status is "converged" while the tolerance is met.

        Under asyncio, reading it while the network advances raises `InputError`.
        """
        if self._portal is not None and self._portal.is_busy:
            raise InputError(_ADVANCING)
        return self._run.trace()

    @property
    def mass(self) -> float:
        """The sum of the push-sum weights, in agents and on links. Only "drop" takes it below n."""
        self._require_idle()
        layout = self._simulation.setup.layout
        if layout.weight_slot is None:
            raise InputError(
                f"{self._scenario.algorithm.name} pushes no weight w, so it has no mass."
            )
        gamma = self._simulation.settings.options.mixing_share
        return self._simulation.snapshot().mass(layout.weight_slot, gamma)

    def statistics(self) -> dict[tuple[Hashable, Hashable], LinkStatistics]:
        """The traffic so far.

        Returns:
            For each arc that was ever open, by sender and receiver, its `messages`, `bytes` and
            `lost`, and whether it is `open` in the last round.
        """
        contents = contents_of(self.trace)
        keys = arc_key(*contents.head.link_ends.T)
        is_open = np.isin(keys, self._run.recorder.phase.active.arcs.keys)
        columns = (column.tolist() for column in (*contents.links().values(), is_open))
        return {(u, v): LinkStatistics(*counts) for u, v, *counts in zip(*columns, strict=True)}

    async def advance(self, rounds: int = 1) -> None:
        """Run that many more rounds, whatever the scenario's `rounds` and `tolerance`.

        Only divergence stops it early. If it is cancelled, the network can still be advanced.

        Args:
            rounds: How many.

        Raises:
            InputError: If the network has ended, or another call is advancing it.
        """
        until = self.round + check_integer("rounds", rounds, 0, MAX_ROUNDS - self.round)
        self._require_idle()
        play, self._advancing = partial(self._advance, until), True
        try:
            if self._portal is None:
                self._reporter.find_caller()
                await play()
            else:  # `wait_for` and `gather` hide the caller, so warnings point at the `inject`
                await self._portal.call(play)
        except (Exception, KeyboardInterrupt, SystemExit):
            self._ended = True
            raise
        finally:
            self._advancing = False

    def inject(self, event: Event) -> None:
        """Let `event` happen after its round; if that has passed, before the next one.

        An event that is impossible, or makes a scheduled one so, is refused and changes nothing.

        Settings that were chosen are chosen again if they do not hold after it.

        Args:
            event: One of `emulator.events`.

        Raises:
            InputError: If the event is refused, or the network is advancing or has ended.
        """
        check_event_type(event)
        self._require_idle()
        self._reporter.find_caller()
        simulation = self._simulation
        events = [earlier for phase in self._future for earlier in phase.events]
        events.append(replace(event, round=max(event.round, self.round)))
        self._scenario.check_events(simulation.phase.network, events)
        future = phases_after(simulation.phase, events)
        planning.check_problems(self._scenario.algorithm, future)
        planning.describe_phases(self._scenario, future, self._reporter)
        simulation.phases, self._injected = simulation.phases[: simulation.index + 1] + future, True

    @property
    def _future(self) -> list[Phase]:
        return self._simulation.phases[self._simulation.index + 1 :]

    async def _advance(self, until: int) -> None:
        await trio.lowlevel.checkpoint()
        run, tolerance = self._run, self._scenario.tolerance
        if until > self.round and run.status != "diverged":
            await self._review_settings()
            await run.advance(until)
            if tolerance is not None and run.recorder.meets(tolerance):
                run.status = "converged"
            elif run.status == "diverged":
                await run.conclude()

    async def _review_settings(self) -> None:
        if not self._injected:
            return
        simulation, future = self._simulation, self._future
        scenario, coming = self._scenario, [simulation.phase, *future]
        is_chosen = scenario.algorithm.step is None
        if is_chosen and not await tuner.holds(scenario, coming, simulation.settings):
            settings = (await tuner.choose(scenario, future)).settings
            if settings != simulation.settings:
                simulation.settings = settings
                when = f"after round {future[0].start:,}"
                self._reporter.note(f"Chosen again {when}, with a warm restart: {settings}.")
        self._injected = False
        planning.warn_of_instability(simulation.settings, future, self._reporter)

    def _require_idle(self) -> None:
        if self._ended:
            raise InputError("This network has ended; only its trace remains. Launch a new one.")
        if self._advancing:
            raise InputError(_ADVANCING)


def likely_fault(network: LiveNetwork) -> str | None:
    simulation = network._simulation
    return diagnosis.fault(simulation.settings, simulation.phase, network._future)
