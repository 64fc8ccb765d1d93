"""The option that hands a method the step of each round. `emulator.schedules` has the steps."""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from emulator.algorithms.base import BaseAlgorithm, Message, State, StepSchedule
from emulator.algorithms.transforms import Host, Method, Transform, Wrapper
from emulator.arrays import Floats
from emulator.engines.layout import Layout
from emulator.errors import InputError
from emulator.objectives import Local
from emulator.objectives.agents import AgentObjectives
from emulator.options.option import Change, Inner, Option, Options

_LATE_ROUND = 10**9  # where a schedule shows how it ends
_FINGERPRINTED_ROUNDS = (0, 1, 2, *(3**power for power in range(1, 13)))


class Schedule(Option):
    value: StepSchedule

    key, heading, absence = "schedule", "schedule", "fixed step"

    def transform(self, objectives: AgentObjectives, layout: Layout, inner: Inner) -> Transform:
        return _ScheduledStep(self.value)

    def warning(self, algorithm: BaseAlgorithm, options: Options) -> str | None:
        if "schedule" not in algorithm.exact_under:
            return (
                f"{algorithm.name} is not known to be exact under a step that changes. If it is, "
                'add "schedule" to its exact_under; step_changed can rescale what holds the step.'
            )
        if self._late_factor(1) * _LATE_ROUND < 1e-3:
            return (
                "The steps of this schedule have a finite sum, so the agents may come to rest "
                "short of the optimum. Give it a floor, or use schedules.Power."
            )
        if algorithm.nonsmooth == "subgradient" and self.last_step:
            return (
                f"{algorithm.name} is exact only if its step tends to zero, and this schedule's "
                "does not: an error of about the last step remains. Use schedules.Power."
            )
        return None

    @property
    def last_step(self) -> float:
        late, later = self._late_factor(1), self._late_factor(2)
        return later if later >= late else 0.0

    def _late_factor(self, times: int) -> float:
        try:
            return self.value.factor(times * _LATE_ROUND)
        except (ArithmeticError, LookupError):  # such as a table of steps, which ends with the run
            return math.nan

    def remedies(self, algorithm: BaseAlgorithm) -> Iterator[Change]:
        if self.value:
            yield Change("a constant step", f"the schedule, {self.value!r}.", Schedule())

    def fingerprint(self) -> dict[str, list[Any]]:
        if self.value is None:
            return {}
        factors = (float(self.value.factor(round_)) for round_ in _FINGERPRINTED_ROUNDS)
        return {"the step's schedule": [type(self.value), *factors]}


@dataclass(frozen=True)
class _ScheduledStep(Transform):
    """It comes first, so what it wraps is the algorithm itself."""

    schedule: StepSchedule

    def wrap(self, inner: Method, host: Host) -> Method:
        return _Scheduled(cast(BaseAlgorithm, inner), self.schedule, host.local)


class _Scheduled(Wrapper):
    def __init__(self, algorithm: BaseAlgorithm, schedule: StepSchedule, local: Local) -> None:
        self._algorithm = copy(algorithm)
        super().__init__(cast(Method, self._algorithm))
        self._first_step, self._schedule, self._local = algorithm.step, schedule, local

    def memory(self, x: Floats) -> dict[str, Floats]:
        return {"_step": np.full((*x.shape[:-1], 1), self._set_step())}

    def send(self, state: State, local: Local) -> Message:
        step = self._set_step()
        # Each agent has its own last step, since it may have been down meanwhile.
        self._algorithm.step_changed(state, step / state._step)
        state._step = np.full_like(state._step, step)
        return super().send(state, local)

    def _set_step(self) -> float:
        factor = self._schedule.factor(self._local.round)
        if not 0 < factor < math.inf:
            raise InputError(
                f"{type(self._schedule).__name__}.factor({self._local.round}) is {factor!r}. "
                "Make every factor a finite number above 0.",
                key="algorithm",
            )
        step = self._first_step * factor
        object.__setattr__(self._algorithm, "step", step)
        return float(step)
