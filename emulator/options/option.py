"""What an option declares, so that the rest of the package need not know which it is."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

from emulator.algorithms import Positive
from emulator.algorithms.base import BaseAlgorithm
from emulator.algorithms.transforms import Transform
from emulator.arrays import Floats
from emulator.clock.workload import Workload
from emulator.engines.layout import Layout
from emulator.objectives.agents import AgentObjectives
from emulator.preconditioning import Controller

Inner = Sequence[Transform]  # those of the options that it wraps


class Outlook(NamedTuple):
    """What is known of a run before any rehearsal."""

    objectives: AgentObjectives
    start: Floats
    optimum: Floats | None
    others: Sequence[AgentObjectives]  # the run's other problems, before or after an agent joins
    lipschitz: Floats  # by agent
    rounds: Callable[[float], float]  # that the method needs here, by the condition number


class Change(NamedTuple):
    """One that might mend a run."""

    words: str  # they read well after "with"
    cause: str  # what it would show, if it helps
    option: "Option"
    needs_a_new_step: bool = False


@dataclass(frozen=True)
class Option:
    """It is off unless it has a `value`. Only the class methods and `remedies` serve it then."""

    value: Any = None

    #: Its name in a trace's settings. Most are also arguments of `Scenario`.
    key: ClassVar[str]
    #: Its line in a summary; and what a legend says of a run without it, beside one with it.
    heading: ClassVar[str]
    absence: ClassVar[str | None] = None
    #: Whether tuning may turn it on.
    is_automatic: ClassVar[bool] = False
    #: The faults under which no method is exact with it.
    hazards: ClassVar[frozenset[str]] = frozenset()
    #: Whether it draws from the seed.
    draws: ClassVar[bool] = False
    #: The share of a step that the stiffest agent can bear with it.
    caution: ClassVar[float] = 1.0
    #: What acts for it between rounds, and then makes its transform.
    controller: ClassVar[type[Controller] | None] = None

    @classmethod
    def given(cls, value: Any, layout: Layout) -> Self:
        """From a user's value, which it may refuse."""
        return cls(value)

    @classmethod
    def refusal(cls, algorithm: BaseAlgorithm) -> str | None:
        """Why it has no meaning for a method, in words that read well after the method's name."""
        return None

    def transform(self, objectives: AgentObjectives, layout: Layout, inner: Inner) -> Transform:
        raise NotImplementedError

    # What holds with it.

    def check(self, objectives: AgentObjectives) -> None:
        """Refuse a problem that cannot be run with it."""

    def obstacle(self, objectives: AgentObjectives, start: Floats) -> str | None:
        """A note, if the problem must go without it."""
        return None

    def warning(self, algorithm: BaseAlgorithm, options: "Options") -> str | None:
        return None

    @property
    def noise_floor(self) -> str | None:
        """What keeps the error of a constant step from vanishing, if anything does."""
        return None

    @property
    def last_step(self) -> float:
        """The share of its first value that the step tends to."""
        return 1.0

    @property
    def mixing_share(self) -> float:
        """The γ with which agents mix by I + γ(A − I)."""
        return 1.0

    @property
    def lag(self) -> float:
        """The rounds by which it delays what agents learn of each other."""
        return 0.0

    # What it costs.

    def charged(self, workload: Workload, layout: Layout) -> Workload:
        return workload

    def share_of_rows(self, objectives: AgentObjectives) -> float:
        """Of an agent's rows, those that a gradient reads."""
        return 1.0

    def microseconds(self, objectives: AgentObjectives, layout: Layout) -> float:
        """Roughly what it adds to a round of the batched engine."""
        return 0.0

    # Choosing and mending.

    def decided(self, outlook: Outlook) -> Self:
        """On or off, for one that is automatic and was left open."""
        raise NotImplementedError

    def lipschitz(self, objectives: AgentObjectives, start: Floats) -> Floats | None:
        """Each agent's constant, if the option changes it."""
        return None

    @property
    def tunable(self) -> Mapping[str, Positive]:
        """Its fields that are left to tuning."""
        return {}

    def remedies(self, algorithm: BaseAlgorithm) -> Iterator[Change]:
        return iter(())

    # What a trace keeps.

    def stored(self) -> dict[str, Any]:
        return {self.key: self.value and repr(self.value)}

    def restored(self, stored: Mapping[str, Any]) -> Self:
        """With what was chosen for it."""
        return self

    def fingerprint(self) -> dict[str, list[Any]]:
        """By the name that a refusal gives it. Stored runs hold its hash, so it must not change."""
        return {} if self.value is None else {self.key: list(_flattened(self.value))}

    @classmethod
    def label(cls, stored: Mapping[str, Any]) -> str | None:
        return stored.get(cls.key)

    @classmethod
    def summary(cls, stored: Mapping[str, Any], last: Mapping[str, float]) -> str | None:
        return cls.label(stored)

    def chosen(self) -> str | None:
        """What tuning settles of it, as a scenario file would say it."""
        return None


@dataclass(frozen=True)
class Options:
    """One of each kind. Iterating gives those that are on."""

    all: tuple[Option, ...]

    def __iter__(self) -> Iterator[Option]:
        return (option for option in self.all if option.value)

    def replacing(self, new: Option) -> Self:
        return replace(self, all=tuple(new if old.key == new.key else old for old in self.all))

    @property
    def mixing_share(self) -> float:
        return math.prod(option.mixing_share for option in self)

    @property
    def noise_floor(self) -> str | None:
        return next(filter(None, (option.noise_floor for option in self)), None)

    def stored(self) -> dict[str, Any]:
        return {key: value for option in self.all for key, value in option.stored().items()}


def _flattened(value: Any) -> Iterator[Any]:
    if is_dataclass(value):
        yield type(value)
        for field in fields(value):
            yield from _flattened(getattr(value, field.name))
    else:
        yield value
