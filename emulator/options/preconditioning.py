"""The option of working in the pooled curvature's metric. `emulator.preconditioning` does it."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from emulator.algorithms import PeerAlgorithm
from emulator.algorithms.base import BaseAlgorithm
from emulator.arrays import Floats
from emulator.engines.layout import Layout
from emulator.errors import InputError
from emulator.objectives.agents import AgentObjectives
from emulator.options.option import Change, Option, Outlook
from emulator.preconditioning import Controller, condition_numbers, lipschitz, obstacle, work

# Its rounds cost more, and it departs from the published method. So it must promise this much.
_LEAST_GAIN = 2
# A metric also skews the angles between constraints, which has cost up to 3.6 times the rounds.
_CONSTRAINED_GAIN = 4
_PROX_CALLS = 10  # at least, that a round in a metric makes of a user's prox in place of one


class Preconditioning(Option):
    value: bool | None

    key, heading = "precondition", "preconditioned"
    is_automatic = True
    controller = Controller

    @classmethod
    def given(cls, value: Any, layout: Layout) -> Self:
        if np.ndim(value) or value not in (None, True, False):
            raise InputError(f"precondition must be true, false or left out, not {value!r:.60}.")
        return cls(value)

    @classmethod
    def refusal(cls, algorithm: BaseAlgorithm) -> str | None:
        if "average" in algorithm.needs:
            return "which takes no gradient steps"
        is_peer = isinstance(algorithm, PeerAlgorithm)
        return "which has no weights to pool the curvature with" if is_peer else None

    def obstacle(self, objectives: AgentObjectives, start: Floats) -> str | None:
        reason = _obstacle(objectives, start)
        return reason and f"Not preconditioned: {reason}."

    def microseconds(self, objectives: AgentObjectives, layout: Layout) -> float:
        return work(objectives)

    def decided(self, outlook: Outlook) -> Self:
        objectives, start, optimum, others, constants, rounds = outlook
        if _obstacle(objectives, start) or any(map(obstacle, others)):
            return type(self)(False)
        without, with_it = map(rounds, condition_numbers(objectives, start, optimum, constants))
        pooled = objectives.pooled
        gain = _CONSTRAINED_GAIN if pooled.has_constraint else _LEAST_GAIN
        gain = _PROX_CALLS if pooled.has_user_prox else gain
        return type(self)(without >= gain * with_it)

    def lipschitz(self, objectives: AgentObjectives, start: Floats) -> Floats | None:
        return lipschitz(objectives, start)

    def remedies(self, algorithm: BaseAlgorithm) -> Iterator[Change]:
        if not self.value and algorithm.nonsmooth != "subgradient" and not self.refusal(algorithm):
            words = "precondition = true and a chosen step"
            cause = "the problem is badly conditioned, as unscaled data often is (see standardize)."
            yield Change(words, cause, Preconditioning(True), needs_a_new_step=True)

    def stored(self) -> dict[str, Any]:
        return {self.key: bool(self.value)}

    def restored(self, stored: Mapping[str, Any]) -> Self:
        return type(self)(bool(stored.get(self.key)))

    @classmethod
    def label(cls, stored: Mapping[str, Any]) -> str | None:
        return cls.heading if stored.get(cls.key) else None

    @classmethod
    def summary(cls, stored: Mapping[str, Any], last: Mapping[str, float]) -> str | None:
        return cls.label(stored) and "by the agents' mean curvature"

    def chosen(self) -> str:
        return "precondition = true"


def _obstacle(objectives: AgentObjectives, start: Floats) -> str | None:
    if getattr(objectives.lookup, "needs_prox_calls", False):
        return (
            "some decisions are read from a plain prox step, as their cost is not strongly convex"
        )
    return obstacle(objectives, start)
