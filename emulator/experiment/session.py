"""A run in progress: blocks of rounds go from the emulation through the recorder into a trace."""

import math
import platform
import time
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib import metadata
from typing import Any

from emulator.experiment import diagnosis
from emulator.experiment.emulation import Block, Emulation
from emulator.experiment.progress import Reporter
from emulator.experiment.recorder import Recorder, Stop
from emulator.experiment.scenario import Scenario
from emulator.trace.contents import Head, MemorySink
from emulator.trace.reading import Commit, open_trace
from emulator.trace.store import StoreWriter
from emulator.trace.thinning import Thinning
from emulator.trace.trace import Trace

# Blocks are long enough to spread the observer's cost, and short enough for a lively progress bar
# and frequent commits. The wall clock sets only their length, which no result depends on.
_BLOCK_SECONDS = 0.35
_BLOCK_ROUNDS = 256
_BLOCK_BYTES = 4 * 2**20
_COMMIT_SECONDS = 0.5
# Each block costs an actor about two rounds' work, so this many are worth more time and memory.
_WORTHWHILE_ROUNDS = 16
_PATIENT_SECONDS = 2.0  # where no commit is waiting


@dataclass(frozen=True)
class Terms:
    """What may differ between a run and its resumption."""

    engine: str
    rounds: int
    tolerance: float | None


class Session:
    def __init__(
        self,
        scenario: Scenario,
        terms: Terms,
        emulation: Emulation,
        reporter: Reporter,
        store: StoreWriter | None = None,
    ) -> None:
        self._scenario, self._terms, self.emulation = scenario, terms, emulation
        self._reporter, self._store = reporter, store
        agents = len(emulation.phases[-1].network.roster)
        self._thinning = Thinning(scenario.record_every, agents, scenario._layout.dim)
        expected = min(terms.rounds // (scenario.record_every or 1) + 1, self._thinning.rows)
        self._memory = MemorySink(expected)
        self.recorder = Recorder(scenario, agents, self._thinning, store or self._memory)
        self.status = "interrupted"
        self._findings: list[str] = []
        self._affordable_rounds = 1
        self._committed_at = -math.inf

    def begin(self, recipe: dict[str, Any] | None = None) -> None:
        self.emulation.begin(self._scenario._start)
        self.recorder.begin(self.emulation.phase)
        self._commit(recipe=recipe)

    async def carry_on(self, commit: Commit, recipe: dict[str, Any]) -> None:
        """Take up a stored run. Its checkpoint may be a little behind its trace: replay the gap."""
        self.emulation.restore(commit.checkpoint())
        while self.emulation.round < commit.head.rounds:
            await self._play(commit.head.rounds)
        self.recorder.restore(commit.head, self.emulation.phase)
        self._commit(recipe=recipe)

    async def run(self) -> None:
        """Go on until the tolerance is met, the run diverges or the rounds run out."""
        rounds, tolerance = self._terms.rounds, self._terms.tolerance
        reached = [phase for phase in self.emulation.phases if phase.start < rounds]
        stop = None if tolerance is None or not reached else Stop(tolerance, reached[-1])
        try:
            await self.advance(rounds, stop)
        finally:
            self._reporter.close()
        self.conclude()
        for finding in self._head().findings:
            self._reporter.say(finding)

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
            except BaseException:
                self._commit(sound=False, ended=True)
                raise
            ending = self.recorder.record(block, stop)
            criterion = block.phase.goal.criterion
            value = self.recorder.last[criterion]
            self._reporter.show(self.recorder.rounds, until, criterion, value)
            if ending is None and time.monotonic() > self._committed_at + _COMMIT_SECONDS:
                self._commit()
        self.status = ending or "finished"

    def conclude(self) -> None:
        """Commit the end of the run, with the reasons if it ended badly."""
        self._commit(ended=True)
        trace = self.trace()
        if self.status == "finished" and diagnosis.has_run_away(trace):
            self.status = "diverged"
            trace._head = replace(trace._head, status=self.status)
        self._findings = diagnosis.findings(trace, self.emulation.setting, self.recorder.phase)
        if self._findings:
            self._commit(sound=False, ended=True)

    def trace(self) -> Trace:
        if self._store is not None:
            return open_trace(self._store.folder)
        roster = list(self.emulation.phases[-1].network.roster)
        return Trace(self._head(), roster[: self.recorder.agents], self._memory.series())

    async def _play(self, until: int) -> Block:
        circuit = self.emulation.phase.circuit
        round_bytes = 8 * (len(circuit.ids) * self._scenario._layout.dim + len(circuit.arcs.keys))
        fitting = _BLOCK_BYTES / round_bytes
        roomy = int(max(fitting, min(_WORTHWHILE_ROUNDS, 8 * fitting), 1))
        most = min(until - self.emulation.round, self._affordable_rounds, roomy, _BLOCK_ROUNDS)
        began = time.perf_counter()
        block = await self.emulation.advance(most)
        each = max(time.perf_counter() - began, 1e-9) / len(block.x)
        patience = _PATIENT_SECONDS if self._store is None else 2 * _BLOCK_SECONDS
        rounds = max(_BLOCK_SECONDS / each, min(_WORTHWHILE_ROUNDS, patience / each), 1)
        self._affordable_rounds = min(int(rounds), 8 * self._affordable_rounds)
        return block

    def _commit(
        self, *, sound: bool = True, ended: bool = False, recipe: dict[str, Any] | None = None
    ) -> None:
        """The last checkpoint stands unless the engine is `sound` and level with the trace."""
        if self._store is not None:
            level = sound and self.emulation.round == self.recorder.rounds
            checkpoint = self.emulation.checkpoint() if level else None
            self._store.commit(self._head(), checkpoint=checkpoint, recipe=recipe, ended=ended)
            self._committed_at = time.monotonic()

    def _head(self) -> Head:
        notes, gap = list(self._reporter.notes), self._thinning.first_gap
        findings = list(self._findings)
        if gap is not None and self.recorder.rounds > gap:
            findings.append(
                f"From round {gap:,} on, ever fewer iterates are kept, to bound the trace's size. "
                "Set record_every to choose."
            )
        if late := sum(event.round >= self._terms.rounds for event in self._scenario.events):
            findings.append(f"{late} of the events would happen after the last round.")
        return self.recorder.head(
            status=self.status,
            settings=self._settings(),
            notes=notes,
            findings=findings,
            versions=_versions(),
        )

    def _settings(self) -> dict[str, Any]:
        scenario, setting = self._scenario, self.emulation.setting
        # A user's algorithm may have options that JSON cannot hold.
        options = {
            name: value
            for name, value in vars(setting.algorithm).items()
            if isinstance(value, str | float | int)
        }
        return {
            "theta": None,
            **options,
            "algorithm": setting.algorithm.name,
            "weights": setting.weights,
            "chosen": scenario.algorithm.step is None,
            **asdict(self._terms),
            "criterion": self.recorder.phase.goal.criterion,
            "agents": len(scenario._network.roster),
            "arcs": len(scenario._network.arcs.keys),
            "dim": scenario._layout.dim,
            "seed": scenario.seed,
            "record_every": scenario.record_every,
            "links": asdict(scenario.links),
            "timing": asdict(scenario.timing),
        }


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in ("extrapush-emulator", "numpy", "scipy", "networkx", "trio"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions
