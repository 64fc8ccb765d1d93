"""Playing a run without a trace, to see how it goes. Tuning, advice and `stress` all use this."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from emulator.arrays import Floats
from emulator.engines import engine_for
from emulator.engines.base import Engine
from emulator.scenario.goal import Goal
from emulator.scenario.phases import Phase
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.settings import MethodSettings
from emulator.scenario.simulation import Simulation
from emulator.tuning.course import GOAL, Course, Verdict

LONGEST_PHASE = 400  # as it is rehearsed; an instability shows by then
_LEAST_BLOCK = 16  # rounds; a block's own cost is that of about four small ones
_BLOCK_SHARE = 8  # so the rounds played past the goal are at most an eighth of those before
_BLOCK_BYTES = 4 * 2**20
_TRANSIENT = 24  # rounds after an event in which even a stable method's moves may grow


class Trial(Course):
    """A run through `phases` from `start`, which can be paused. Its rounds count from the last.

    With no optimum it goes by the cheap residual, which `solver_work` may raise to the full one.

    Attributes:
        moves: How far the iterates moved in each round.
        played: All its rounds, with those of the earlier phases.
    """

    def __init__(
        self,
        scenario: ResolvedScenario,
        phases: Sequence[Phase],
        settings: MethodSettings,
        start: Floats,
        goal: float = GOAL,
        engine: Engine | None = None,
        solver_work: float = 0,
    ) -> None:
        engine = engine or engine_for(settings.algorithm, "batched")()
        self._simulation: Simulation | None
        self._simulation = Simulation(scenario, engine, list(phases), settings)
        self._simulation.begin(start)
        self._phases, self._start, self._goal = phases, start, goal
        self.settings, self.x, self._solver_work = settings, start, solver_work
        # Costs that change may be defined for the run's own rounds only.
        self._most_rounds = scenario.rounds if scenario.problem._changes else math.inf
        self._errors = np.zeros(0)
        self.moves, self.played, first_log = np.zeros(0), 0, 0.0
        # A start that is far from the optimum is no rise of the error.
        if (optimum := phases[-1].honest_goal.optimum) is not None:
            away = np.linalg.norm(start - optimum) / math.sqrt(len(start))
            first_log = math.log(max(1.0, away / (np.linalg.norm(optimum) or 1)))
        super().__init__(np.array([first_log]))

    @property
    def error(self) -> float:
        """In the last round; infinite after a blow-up."""
        goal, error = self._phases[-1].honest_goal, math.exp(self.logs[-1])
        if goal.optimum is None and self._solver_work and self.verdict == "undecided":
            return goal.full_residual(self.x, error, work=self._solver_work)
        return math.inf if self.verdict == "diverged" else error

    async def play(self, rounds: float) -> Verdict:
        """Go on to that round of the last phase, unless it reaches the goal or blows up."""
        simulation, last = self._simulation, self._phases[-1]
        rounds = min(rounds, self._most_rounds - last.start)
        roomy = max(2, _BLOCK_BYTES // self._start.nbytes)
        while simulation and self.verdict == "undecided" and self.rounds < rounds:
            left = math.ceil(last.start + rounds - simulation.round)
            most = min(max(_LEAST_BLOCK, self.played // _BLOCK_SHARE), roomy, left)
            block = await simulation.advance(most)
            self.played += len(block.x)
            with np.errstate(all="ignore"):
                self._judge(block.phase, block.goal, block.phase.honest(block.x))
            if any(after.start == simulation.round for after in self._phases[1:]):
                self.is_calm &= len(self.moves) < LONGEST_PHASE or not self.moves_grow
                self.moves = np.zeros(0)
        return self.verdict

    def state(self) -> dict[str, Floats]:
        """All that the agents hold, once it has passed the audit."""
        assert self._simulation is not None
        return self._simulation.snapshot().numbers()

    def course(self) -> Course:
        """Without the agents' states and data."""
        return Course(self.logs, self.verdict, self.is_calm)

    def end(self) -> None:
        """Free the agents' states."""
        self._simulation = None

    def _judge(self, phase: Phase, goal: Goal, x: Floats) -> None:
        before = self.x if self.x.shape == x[0].shape else x[0]  # an agent has joined or left
        steps = np.diff(x, axis=0, prepend=before[None]).reshape(len(x), -1)
        self.moves = np.append(self.moves, np.sqrt(np.vecdot(steps, steps)))
        if phase is self._phases[-1]:
            logs = self._log_errors(goal, x, before)
            logs = self._tracking(goal, logs) if phase.goal.changes else logs
            if (arrived := logs <= math.log(self._goal)).any():
                logs, self.verdict = logs[: arrived.argmax() + 1], "converged"
            self.logs = np.append(self.logs, logs)
        self.x = x[-1].copy()
        if self.verdict != "converged" and goal.blown_up(x[-1:], self._start)[0]:
            self.verdict = "diverged"

    def _tracking(self, goal: Goal, logs: Floats) -> Floats:
        """Where the optimum moves: for each round, the mean error over the later half so far.

        It is relative to the first optimum, as a later one may pass through zero.
        """
        first = self._phases[-1].honest_goal
        sizes = [np.linalg.norm(0 if one.optimum is None else one.optimum) for one in (goal, first)]
        self._errors = np.append(self._errors, np.exp(logs) * (sizes[0] or 1) / (sizes[1] or 1))
        ends = range(len(self._errors) - len(logs), len(self._errors))
        return np.log([self._errors[end // 2 : end + 1].mean() for end in ends])

    def _log_errors(self, goal: Goal, x: Floats, before: Floats) -> Floats:
        least = self._goal**2
        if goal.optimum is not None:
            return np.log(np.maximum(goal.distances(x).relative_error, least))
        # Too small a step never leaves zero, which ℓq makes stationary. That is no success.
        error = 1.0
        if np.isfinite(x[-1]).all() and not np.array_equal(x[-1], self._start):
            before = x[-2] if len(x) > 1 else before
            error = goal.residuals(x[-1:], [before], goal.distances(x[-1:]), np.inf)[0]
        if error <= self._goal and self._solver_work:  # the cheap residual is only a lower bound
            error = goal.full_residual(x[-1], error, self._goal, self._solver_work)
        # The residual is costly, so the rounds between two looks at it are interpolated.
        return np.linspace(self.logs[-1], np.log(np.maximum(error, least)), len(x) + 1)[1:]

    @property
    def moves_grow(self) -> bool:
        """In this phase. A part of a network has no known optimum, so only its moves can tell."""
        if len(self.moves) < _TRANSIENT:
            return False
        earlier, later = np.array_split(self.moves, 2)
        round_off = 1e-10 * np.linalg.norm(self.x)
        return not np.median(later[len(later) // 2 :]) <= 2 * earlier.max() + round_off


def shortened(phases: Sequence[Phase]) -> list[Phase]:
    """Beginning at round 0, and with at most `LONGEST_PHASE` rounds in each but the last."""
    spans = [min(after.start - one.start, LONGEST_PHASE) for one, after in pairwise(phases)]
    starts = np.cumsum([0, *spans]).tolist()
    return [replace(phase, start=at) for phase, at in zip(phases, starts, strict=True)]
