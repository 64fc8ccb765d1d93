"""The trial of a neural network, whose residual may rise while it learns and so is no guide."""

import math
from functools import cached_property

import numpy as np

from emulator.arrays import Floats
from emulator.objectives import Pooled
from emulator.objectives.training import is_trained, sketched
from emulator.scenario.goal import Goal
from emulator.scenario.phases import Phase
from emulator.tuning.course import Verdict
from emulator.tuning.trial import Trial

_LOOK = 12  # rounds from one measurement to the next, which costs about two with minibatches
_ZERO = 1e-6  # of the first objective: about the round-off of single precision


class Training(Trial):
    """Its error is the objective at the agents' mean, as a share of the first."""

    async def play(self, rounds: float) -> Verdict:
        while self.verdict == "undecided" and (seen := self.rounds) < rounds:
            await super().play(min(seen + _LOOK, rounds))
            if not math.isfinite(log := self._log()):
                self.verdict = "diverged"
            else:
                self.logs[seen:] = np.linspace(self.logs[seen], log, len(self.logs) - seen)
        return self.verdict

    @property
    def error(self) -> float:
        return math.inf if self.verdict == "diverged" else math.exp(self.logs[-1])

    def forecast(self, error: float) -> float:
        """It has no steady rate."""
        return math.inf

    def _log_errors(self, goal: Goal, x: Floats, before: Floats) -> Floats:
        return np.full(len(x), self.logs[-1])  # until the next look

    def _log(self) -> float:
        """asinh is a logarithm that also serves a loss which falls below zero."""
        unit = _ZERO * (abs(self._first) or 1.0)
        return math.asinh(self._objective(self.x) / unit) - math.asinh(self._first / unit)

    def _objective(self, x: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(self._pooled.values(x.mean(axis=0)[None])[0])

    @cached_property
    def _first(self) -> float:
        return self._objective(self._start)

    @cached_property
    def _pooled(self) -> Pooled:
        return sketched(self._phases[-1].honest_goal.objectives).pooled


def is_training(phase: Phase) -> bool:
    goal = phase.honest_goal
    return is_trained(goal.objectives) and goal.optimum is None and not goal.changes


def trial_kind(last: Phase) -> type[Trial]:
    return Training if is_training(last) else Trial
