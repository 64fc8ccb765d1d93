"""Playing a run without a trace, to see how it goes. Tuning, advice and `stress` all use this."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np

from emulator.arrays import Floats
from emulator.engines.base import Engine
from emulator.engines.batched import BatchedEngine
from emulator.scenario.phases import Phase
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.settings import MethodSettings
from emulator.scenario.simulation import Simulation

GOAL = 1e-8  # an error that is smaller than most users ask for, and still far above round-off

_LEAST_BLOCK = 16  # rounds; a block's own cost is that of about four small ones
_BLOCK_SHARE = 8  # so the rounds played past the goal are at most an eighth of those before
_BLOCK_BYTES = 4 * 2**20
_REBOUND = math.log(5)  # a stable error swings by less, once it is averaged over a quarter
_TRANSIENT = 24  # rounds after an event in which even a stable method's moves may grow

Verdict = Literal["converged", "diverged", "undecided"]


class Trial:
    """A run through `phases` from `start`, which can be paused. Its rounds count from the last.

    With no optimum it goes by the cheap residual, which `solver_work` may raise to the full one.

    Attributes:
        logs: The logarithm of the error, by round.
        moves: How far the iterates moved in each round.
        is_calm: Whether the moves did not grow in any earlier phase.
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
        self._simulation: Simulation | None
        self._simulation = Simulation(scenario, engine or BatchedEngine(), list(phases), settings)
        self._simulation.begin(start)
        self._phases, self._start, self._goal = phases, start, goal
        self.settings, self.x, self._solver_work = settings, start, solver_work
        self.verdict: Verdict = "undecided"
        self.logs, self.moves = np.zeros(1), np.zeros(0)
        self.is_calm, self.played = True, 0
        # A start that is far from the optimum is no rise of the error.
        self.first_log = 0.0
        if (optimum := phases[-1].goal.optimum) is not None:
            away = np.linalg.norm(start - optimum) / math.sqrt(len(start))
            self.first_log = math.log(max(1.0, away / (np.linalg.norm(optimum) or 1)))
        self.logs += self.first_log

    @property
    def rounds(self) -> int:
        return len(self.logs) - 1

    @property
    def error(self) -> float:
        """In the last round; infinite after a blow-up."""
        goal, error = self._phases[-1].goal, math.exp(self.logs[-1])
        if goal.optimum is None and self._solver_work and self.verdict == "undecided":
            return goal.full_residual(self.x, error, work=self._solver_work)
        return math.inf if self.verdict == "diverged" else error

    async def play(self, rounds: float) -> Verdict:
        """Go on to that round of the last phase, unless it reaches the goal or blows up."""
        simulation, last = self._simulation, self._phases[-1]
        roomy = max(2, _BLOCK_BYTES // self._start.nbytes)
        while simulation and self.verdict == "undecided" and self.rounds < rounds:
            left = math.ceil(last.start + rounds - simulation.round)
            most = min(max(_LEAST_BLOCK, self.played // _BLOCK_SHARE), roomy, left)
            block = await simulation.advance(most)
            self.played += len(block.x)
            with np.errstate(all="ignore"):
                self._judge(block.phase, block.x)
            if any(after.start == simulation.round for after in self._phases[1:]):
                self.is_calm &= not self.moves_grow
                self.moves = np.zeros(0)
        return self.verdict

    def state(self) -> dict[str, Floats]:
        """All that the agents hold, once it has passed the audit."""
        assert self._simulation is not None
        return self._simulation.snapshot().state

    def end(self) -> None:
        """Free the agents' states."""
        self._simulation = None

    def _judge(self, phase: Phase, x: Floats) -> None:
        before = self.x if self.x.shape == x[0].shape else x[0]  # an agent has joined or left
        steps = np.diff(x, axis=0, prepend=before[None]).reshape(len(x), -1)
        self.moves = np.append(self.moves, np.sqrt(np.vecdot(steps, steps)))
        if phase is self._phases[-1]:
            logs = self._log_errors(x, before)
            if (arrived := logs <= math.log(self._goal)).any():
                logs, self.verdict = logs[: arrived.argmax() + 1], "converged"
            self.logs = np.append(self.logs, logs)
        self.x = x[-1].copy()
        if self.verdict != "converged" and phase.goal.blown_up(x[-1:], self._start)[0]:
            self.verdict = "diverged"

    def _log_errors(self, x: Floats, before: Floats) -> Floats:
        goal, least = self._phases[-1].goal, self._goal**2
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

    @property
    def has_failed(self) -> bool:
        """Whether it blew up, lost its calm, or has an error that rose again or above its start."""
        if self.verdict != "undecided" or not self.is_calm:
            return self.verdict == "diverged" or not self.is_calm
        *earlier, last = self._quarters(self.rounds)
        return not last <= min(earlier) + _REBOUND or last > max(earlier[-1], self.first_log)

    @property
    def makes_progress(self) -> bool:
        """Whether it has not failed, and has halved its error or is on its way to."""
        is_moving = self._quarters(self.rounds)[-1] < self.first_log + math.log(0.5)
        return not self.has_failed and (is_moving or math.isfinite(self.forecast(GOAL)))

    def level(self, seen: int) -> float:
        """The mean log error in the last quarter of its first `seen` rounds."""
        return self._quarters(seen)[-1]

    def outlook(self, seen: int, at: float) -> float:
        """The log error in round `at`, if the rate shown by the first `seen` rounds holds.

        It goes by the means of their last two quarters, as the error may swing or be noisy.
        """
        *_, earlier, last = self._quarters(seen)
        return last + (last - earlier) * (4 * at / max(seen, 1) - 3.5)

    def forecast(self, error: float) -> float:
        """The round in which it reaches `error`, or would if its last rate held."""
        if (reached := self.logs <= math.log(error)).any():
            return float(reached.argmax())
        *_, earlier, last = self._quarters(self.rounds)
        if self.has_failed or not last < earlier:
            return self.rounds if self.verdict == "converged" else math.inf
        return self.rounds * max(1, (3.5 + (last - math.log(error)) / (earlier - last)) / 4)

    def _quarters(self, rounds: int) -> list[float]:
        logs = self.logs[: rounds + 1]
        count = len(logs)
        return [float(logs[k * count // 4 : -(-(k + 1) * count // 4)].mean()) for k in range(4)]


def shortened(phases: Sequence[Phase], longest: int) -> list[Phase]:
    """Beginning at round 0, and with at most so many rounds in each but the last."""
    spans = [min(after.start - one.start, longest) for one, after in pairwise(phases)]
    starts = np.cumsum([0, *spans]).tolist()
    return [replace(phase, start=at) for phase, at in zip(phases, starts, strict=True)]
