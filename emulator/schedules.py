"""Steps that change with the round. Give one as an algorithm's `step`.

Each is its first step times a factor. Round t counts from 0 over the whole run, so every agent has
the same step at the same time, and events do not reset it. The steps of each schedule have an
infinite sum, without which a method would come to rest short of the optimum.

Every built-in method keeps its limit under a schedule. Subgradient-Push, BRIDGE, DGD and
gradient-push need one that tends to zero, and warn of any other.
"""

import math
from dataclasses import dataclass

from emulator.algorithms.base import StepSchedule
from emulator.errors import check_integer, check_number

__all__ = ["Cosine", "Power", "Staircase", "StepSchedule"]


@dataclass(frozen=True)
class Power(StepSchedule):
    """step / (1 + t / delay) ** exponent.

    Args:
        step: The first step. By default it is chosen.
        exponent: From 0, for a constant step, to 1.
        delay: The rounds over which the step stays near the first.

    Raises:
        InputError: If a value is out of range.

    Example:
        >>> Power(0.1, exponent=1, delay=100).factor(300)
        0.25
    """

    step: float | None = None
    exponent: float = 0.5
    delay: float = 1.0

    def __post_init__(self) -> None:
        exponent = check_number("exponent", self.exponent, least=0, most=1)
        delay = check_number("delay", self.delay, least=1)
        _keep(self, exponent=exponent, delay=delay)

    def factor(self, round: int) -> float:
        return (1 + round / self.delay) ** -self.exponent


@dataclass(frozen=True)
class Staircase(StepSchedule):
    """step · max(ratio ** (t // every), floor).

    Args:
        step: The first step. By default it is chosen.
        every: The rounds between changes. With 1, the decay is exponential.
        ratio: Of each step to the one before, above 0 and at most 1.
        floor: The last step as a share of the first, above 0 and at most 1.

    Raises:
        InputError: If a value is out of range.

    Example:
        >>> [Staircase(0.1, every=50).factor(t) for t in (49, 50, 100)]
        [1.0, 0.5, 0.25]
    """

    step: float | None = None
    every: int = 100
    ratio: float = 0.5
    floor: float = 1e-3

    def __post_init__(self) -> None:
        every = check_integer("every", self.every, 1)
        ratio = check_number("ratio", self.ratio, above=0, most=1)
        floor = check_number("floor", self.floor, above=0, most=1)
        _keep(self, every=every, ratio=ratio, floor=floor)

    def factor(self, round: int) -> float:
        return max(self.ratio ** (round // self.every), self.floor)


@dataclass(frozen=True)
class Cosine(StepSchedule):
    """Half a cosine wave from `step` down to `floor` times that, where it stays.

    Args:
        step: The first step. By default it is chosen.
        rounds: The length of the descent.
        floor: The last step as a share of the first, above 0 and at most 1.

    Raises:
        InputError: If a value is out of range.

    Example:
        >>> [Cosine(0.1, rounds=100, floor=0.5).factor(t) for t in (0, 50, 100, 200)]
        [1.0, 0.75, 0.5, 0.5]
    """

    step: float | None = None
    rounds: int = 1000
    floor: float = 0.01

    def __post_init__(self) -> None:
        rounds = check_integer("rounds", self.rounds, 1)
        floor = check_number("floor", self.floor, above=0, most=1)
        _keep(self, rounds=rounds, floor=floor)

    def factor(self, round: int) -> float:
        wave = (1 + math.cos(math.pi * min(round / self.rounds, 1))) / 2
        return self.floor + (1 - self.floor) * wave


def _keep(schedule: StepSchedule, **checked: float) -> None:
    """Store the checked options, and check the step."""
    if schedule.step is not None:
        checked["step"] = check_number("step", schedule.step, above=0)
    vars(schedule).update(checked)
