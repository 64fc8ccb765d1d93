"""The run loop, which `run`, `resume` and `launch` all use.

A run goes in blocks of rounds. For each block, the simulation has the scheduler write a schedule
and the engine play it; then the recorder measures the block, and may cut it short at the round that
meets the tolerance or blows up. Between blocks nothing is half done. So that is where the run can
be cancelled, where a live network is handed back to its caller, and where the trace is committed.

The wall clock sets the length of blocks and the time of commits, and no result depends on either.

A block that was cut short leaves the engine ahead of the trace, and a failed one leaves it unsound.
A commit then keeps the checkpoint before it. A resumed run therefore starts from a checkpoint that
may be behind its trace, and replays the gap without recording it.
"""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

from emulator.progress import Reporter
from emulator.running import diagnosis, planning
from emulator.running.description import RunOptions, standing_findings, stored_settings, versions
from emulator.running.recorder import Recorder, Stop
from emulator.scenario.simulation import Block, Simulation
from emulator.trace.commit import Commit, read_commit
from emulator.trace.contents import Contents, Head, MemorySink
from emulator.trace.store import StoreWriter
from emulator.trace.thinning import Thinning
from emulator.trace.trace import Trace

# Blocks are long enough to spread the observer's cost, and short enough for a lively progress bar
# and frequent commits.
_BLOCK_SECONDS = 0.35
_BLOCK_ROUNDS = 256
_BLOCK_BYTES = 4 * 2**20
_COMMIT_SECONDS = 0.5
# Each block costs an actor about two rounds' work, so this many are worth more time and memory.
_WORTHWHILE_ROUNDS = 16
_PATIENT_SECONDS = 2.0  # where no commit is waiting
# Conservation is checked at events, checkpoints and the end, and as the rounds grow by this factor.
_AUDIT_GROWTH = 8


@dataclass(eq=False)
class Run:
    """A run in progress. Call `begin` or `carry_on`, and then `finish`, or `advance` at will."""

    simulation: Simulation
    options: RunOptions
    reporter: Reporter
    store: StoreWriter | None = None

    def __post_init__(self) -> None:
        scenario = self.scenario = self.simulation.scenario
        agents = len(self.simulation.phases[-1].network.roster)
        self._thinning = Thinning(scenario.record_every, agents, scenario.layout.dim)
        expected = self.options.rounds // (scenario.record_every or 1) + 1
        self._memory = MemorySink(min(expected, self._thinning.rows))
        self.recorder = Recorder(scenario, agents, self._thinning, self.store or self._memory)
        self.status = "interrupted"
        self._findings: list[str] = []
        self._affordable_rounds, self._audit_at = 1, _AUDIT_GROWTH**2
        self._committed_at = -math.inf

    def begin(self, recipe: dict[str, Any] | None = None) -> None:
        self.simulation.begin(self.scenario.start)
        self.recorder.begin(self.simulation.phase)
        self._commit(recipe=recipe)

    async def carry_on(self, commit: Commit, recipe: dict[str, Any]) -> None:
        self.simulation.restore(commit.checkpoint())
        while self.simulation.round < commit.head.rounds:
            await self._play(commit.head.rounds)
        self.recorder.restore(commit.head, self.simulation.phase)
        self._commit(recipe=recipe)

    async def finish(self) -> Trace:
        """Go on until the tolerance is met, the run diverges or the rounds run out."""
        rounds, tolerance = self.options.rounds, self.options.tolerance
        reached = [phase for phase in self.simulation.phases if phase.start < rounds]
        changes = self.scenario.problem._changes
        after = changes.stretch_of(rounds) * changes.every if changes else 0
        stop = None if tolerance is None or not reached else Stop(tolerance, reached[-1], after)
        try:
            await self.advance(rounds, stop)
        finally:
            self.reporter.close()
        await self.conclude()
        return self.reported()

    def reported(self) -> Trace:
        """The trace, once its findings have been said."""
        for finding in self._head().findings:
            self.reporter.say(finding)
        return self.trace()

    async def advance(self, until: int, stop: Stop | None = None) -> None:
        self.status, self._findings, ending = "interrupted", [], None
        while ending is None and self.recorder.rounds < until:
            done = self.recorder.rounds
            # The rounds of a block beyond the one that meets the tolerance are wasted, so risk
            # only a share of the run so far, or a few milliseconds.
            risked = max(_WORTHWHILE_ROUNDS, done // 8, self._affordable_rounds // 50)
            near = until if stop is None else min(until, done + risked)
            try:
                block = await self._play(near)
                if block.goal is not self.recorder.goal:
                    self._check_stretch(block)
            except BaseException:
                self._commit(sound=False, ended=True)
                raise
            ending = self.recorder.record(block, stop)
            criterion = self.recorder.goal.criterion
            del block  # or its iterates would be held during the next one
            if self.simulation.round >= self._audit_at:
                self._audit()
            text = f"{criterion.replace('_', ' ')} {self.recorder.error:.1e}"
            self.reporter.show("round", self.recorder.rounds, until, text)
            if ending is None and time.monotonic() > self._committed_at + _COMMIT_SECONDS:
                self._commit()
        self._audit()
        # The full residual is costly, and so has not been judged in every round.
        if ending is None and stop is not None and stop.phase is self.recorder.phase:
            ending = "converged" if self.recorder.meets(stop.tolerance) else None
        self.status = ending or "finished"

    async def conclude(self) -> None:
        """Commit the end of the run, with the reasons if it ended badly."""
        self._commit(ended=True)
        if self.status == "finished" and diagnosis.has_run_away(self.trace()):
            self.status = "diverged"
            self._commit(sound=False, ended=True)
        phase = self.recorder.phase
        self._findings = await diagnosis.findings(self.trace(), self.simulation, phase)
        if phase.goal.given_optimum is not None:
            self._findings[:0] = phase.goal.notes_on_randomness
        self._findings[:0] = diagnosis.cost_of_measuring(self.simulation, self.recorder.rounds)
        if self._findings:
            self._commit(sound=False, ended=True)

    def trace(self) -> Trace:
        if self.store is not None:
            return read_commit(self.store.folder).trace()
        labels = list(self.simulation.phases[-1].network.roster)[: self.recorder.agents]
        return Trace(Contents(self._head(), labels, *self._memory.series()))

    async def _play(self, until: int) -> Block:
        active = self.simulation.phase.active
        round_bytes = 8 * (len(active.ids) * self.scenario.layout.dim + len(active.arcs.keys))
        fitting = _BLOCK_BYTES / round_bytes
        roomy = int(max(fitting, min(_WORTHWHILE_ROUNDS, 8 * fitting), 1))
        most = min(until - self.simulation.round, self._affordable_rounds, roomy, _BLOCK_ROUNDS)
        began = time.perf_counter()
        block = await self.simulation.advance(most)
        each = max(time.perf_counter() - began, 1e-9) / len(block.x)
        patience = _PATIENT_SECONDS if self.store is None else 2 * _BLOCK_SECONDS
        rounds = max(_BLOCK_SECONDS / each, min(_WORTHWHILE_ROUNDS, patience / each), 1)
        self._affordable_rounds = min(int(rounds), 8 * self._affordable_rounds)
        return block

    def _check_stretch(self, block: Block) -> None:
        """Costs that change are made only as the run goes, so planning has seen just the first."""
        if self.scenario.problem._changes:
            phase = replace(block.phase, goal=block.phase.goal.at(block.first + 1))
            planning.check_problems(self.scenario.algorithm, [phase])
            for note in block.goal.notes:
                self.reporter.note(note)

    def _audit(self) -> None:
        self.simulation.snapshot()
        self._audit_at = _AUDIT_GROWTH * (self.simulation.round + _AUDIT_GROWTH)

    def _commit(
        self, *, sound: bool = True, ended: bool = False, recipe: dict[str, Any] | None = None
    ) -> None:
        """The last checkpoint stands unless the engine is `sound` and level with the trace."""
        if self.store is not None:
            level = sound and self.simulation.round == self.recorder.rounds
            checkpoint = self.simulation.checkpoint() if level else None
            self.store.commit(self._head(), checkpoint=checkpoint, recipe=recipe, ended=ended)
            self._committed_at = time.monotonic()

    def _head(self) -> Head:
        scenario, options, recorder = self.scenario, self.options, self.recorder
        findings = standing_findings(scenario, options, recorder.rounds, self._thinning.first_gap)
        findings += self.simulation.findings()
        return recorder.head(
            status=self.status,
            settings=stored_settings(scenario, self.simulation.settings, options, recorder.goal),
            notes=list(self.reporter.notes),
            findings=findings + self._findings,
            versions=versions(),
        )
