"""One run or resumption from end to end, inside the worker's trio loop."""

import sys
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import trio

from emulator.engines import mpi
from emulator.engines.actors import open_actors
from emulator.engines.base import Engine
from emulator.engines.batched import BatchedEngine
from emulator.errors import InputError
from emulator.experiment import planning
from emulator.experiment.emulation import Emulation, Setting
from emulator.experiment.fingerprint import fingerprints
from emulator.experiment.progress import Reporter
from emulator.experiment.scenario import Scenario
from emulator.experiment.session import Session, Terms
from emulator.experiment.timeline import Timeline
from emulator.trace.reading import Commit, open_trace, read_commit
from emulator.trace.store import StoreWriter, check_unused, lock_folder
from emulator.trace.trace import Trace

ENGINES = ("actors", "batched", "mpi")


@dataclass
class Job:
    scenario: Scenario
    terms: Terms
    reporter: Reporter
    out: Any = None
    resuming: bool = False
    session: Session | None = field(default=None, init=False)  # once it has a trace to show

    async def __call__(self) -> Trace:
        if self.terms.engine != "mpi":
            return await self._lead()
        comm = mpi.world()
        if comm.rank > 0:
            return await self._follow()
        try:
            trace = await self._lead()
        except BaseException as error:
            outcome = mpi.portable(error) if isinstance(error, Exception) else KeyboardInterrupt()
            mpi.broadcast(comm, ("end", outcome))
            raise
        mpi.broadcast(comm, ("end", trace))
        return trace

    async def _lead(self) -> Trace:
        with ExitStack() as stack:
            if self.resuming:
                stack.callback(lock_folder(self.out).release)
                return await self._resume(read_commit(self.out))
            if self.out is not None:
                self.out = check_unused(self.out)
            timeline = Timeline(self.scenario, frugal=self.terms.engine == "mpi")
            setting = await planning.plan(self.scenario, timeline.phases, self.reporter)
            store = recipe = None
            if self.out is not None:
                recipe = self._recipe(timeline)
                labels = list(timeline.phases[-1].network.roster)
                writer = StoreWriter.create(self.out, labels, self.scenario._layout.dim)
                store = stack.enter_context(writer)
            async with self._session(timeline, setting, store) as session:
                session.begin(recipe)
                self.session = session
                await session.run()
        return session.trace()

    async def _resume(self, commit: Commit) -> Trace:
        timeline = Timeline(self.scenario, frugal=self.terms.engine == "mpi")
        recipe, head = self._recipe(timeline), commit.head
        stored = commit.attributes["recipe"]["fingerprints"]
        if changed := [part for part in stored if stored[part] != recipe["fingerprints"][part]]:
            raise InputError(
                f"The scenario is not the one that made {self.out}. What changed: "
                f"{'; '.join(changed)}. Undo that, or run it anew into another folder."
            )
        if head.status == "diverged":
            raise InputError(f"The run in {self.out} diverged. Mend the cause and run it anew.")
        if self.terms.rounds < head.rounds:
            raise InputError(f"{self.out} already has {head.rounds:,} rounds. Ask for more.")
        if self._has_nothing_left(commit):
            self.reporter.say(
                f"The run has already {head.status}. To extend it, give more rounds, and a smaller "
                "tolerance if it met its own."
            )
            return open_trace(self.out)

        self.reporter.notes = list(head.notes)
        if (head.settings["engine"] == "batched") != (self.terms.engine == "batched"):
            self.reporter.note(
                f"The engine changed at round {head.rounds:,}, and so its round-off."
            )
        algorithm = self.scenario.algorithm
        chosen = {
            name: head.settings[name] for name in ("step", "theta") if name in vars(algorithm)
        }
        setting = Setting(replace(algorithm, **chosen), head.settings["weights"])
        store = StoreWriter(commit.folder, commit.metadata, lock=None)
        async with self._session(timeline, setting, store) as session:
            await session.carry_on(commit, recipe)
            self.session = session
            await session.run()
        return session.trace()

    def _has_nothing_left(self, commit: Commit) -> bool:
        head, terms = commit.head, self.terms
        if head.status != "converged":
            return head.status == "finished" and terms.rounds == head.rounds
        to_come = any(head.rounds <= event.round < terms.rounds for event in self.scenario.events)
        reached = Trace(head, [], {}).last[head.settings["criterion"]]
        return terms.tolerance is not None and reached <= terms.tolerance and not to_come

    def _recipe(self, timeline: Timeline) -> dict[str, Any]:
        """What a resumption needs in order to find the scenario and to know it again."""
        return {
            "origin": self.scenario._origin,
            "rounds": self.scenario.rounds,
            "tolerance": self.scenario.tolerance,
            "fingerprints": fingerprints(self.scenario, timeline.phases),
        }

    @asynccontextmanager
    async def _session(
        self, timeline: Timeline, setting: Setting, store: StoreWriter | None
    ) -> AsyncIterator[Session]:
        scenario = self.scenario
        async with open_actors() as actors:
            engine: Engine = actors
            if self.terms.engine == "batched":
                engine = BatchedEngine()
            elif self.terms.engine == "mpi":
                rank = mpi.Rank(actors, timeline.objective, scenario.algorithm, scenario._layout)
                engine = mpi.MPIEngine(rank)
            emulation = Emulation(engine, timeline.phases, setting, scenario._layout, scenario.seed)
            yield Session(scenario, self.terms, emulation, self.reporter, store)

    async def _follow(self) -> Trace:
        """The life of every rank but the first, which alone decides when the run ends."""
        scenario = self.scenario
        with trio.CancelScope(shield=True):
            async with open_actors() as actors:
                lookup = Timeline(scenario, frugal=True).objective
                rank = mpi.Rank(actors, lookup, scenario.algorithm, scenario._layout)
                outcome = await rank.follow()
        if isinstance(outcome, BaseException):
            # Every rank raises it, so that scripts stay in step, but only rank 0 prints it.
            hook = sys.excepthook
            sys.excepthook = lambda kind, error, at: (
                None if error is outcome else hook(kind, error, at)
            )
            raise outcome
        return outcome
