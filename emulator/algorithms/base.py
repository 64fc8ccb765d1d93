"""What every method declares, and the protocol of those that mix their messages by weights."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar

from emulator.algorithms.tunable import Step, Tunable
from emulator.arrays import Floats
from emulator.errors import check_number
from emulator.objectives import Local

#: What `send` gives and `update` gets: a tuple of vectors and numbers.
if TYPE_CHECKING:
    Message = tuple[Any, ...]
else:
    Message = tuple[Floats | float, ...]

# What a network can do to a method beyond delaying it, as `Algorithm.exact_under` names it.
HAZARDS = {
    "carry": 'with lost messages carried over (on_loss = "carry")',
    "drop": 'with lost messages dropped (on_loss = "drop")',
    "sequence": "over a sequence of graphs",
    "asynchrony": "asynchronously",
    "noise": "with noise on its links",
    "corruption": "while an agent lies",
}
# What a method may ask for in `Algorithm.needs`.
NEEDS = (
    *("symmetric", "doubly-stochastic", "two-way", "fixed-network"),
    *("common-nonsmooth", "constraints", "strongly-convex", "alike-data", "average"),
    *("uncompressed", "full-gradients", "vanishing-step"),
)


class State(SimpleNamespace):
    """All that an agent remembers, as named numbers, vectors and matrices.

    `x` is the iterate to report. `w`, where there is one, is recorded as the push-sum weight.

    Example:
        >>> State(x=0.0, w=1.0).w
        1.0
    """


class StepSchedule(ABC):
    """A step that changes with the round: `step` times `factor(round)`."""

    step: float | None  # None to have it chosen

    @abstractmethod
    def factor(self, round: int) -> float:
        """The step of a round, as a share of the first.

        Args:
            round: The rounds that are done, so 0 in the first.

        Returns:
            A finite number above 0.
        """


@dataclass(frozen=True)
class BaseAlgorithm(ABC):
    """What a method declares, under either protocol. `Algorithm` describes each declaration."""

    if TYPE_CHECKING:
        step: Any = None  # a float wherever a subclass reads it
    else:
        step: float | StepSchedule | None = None

    name: ClassVar[str]
    nonsmooth: ClassVar[str | None] = "prox"
    exact_under: ClassVar[frozenset[str]] = frozenset()
    tunable: ClassVar[Mapping[str, Tunable]] = {"step": Step()}
    needs: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__)

    def __post_init__(self) -> None:
        if self.step is not None and not isinstance(self.step, StepSchedule):
            object.__setattr__(self, "step", check_number("step", self.step, above=0))

    def step_changed(self, state: State, ratio: Floats) -> None:  # noqa: B027
        """Under a step schedule, mend what depends on the step. It is called before each `send`.

        Args:
            state: The agent's state, to change in place.
            ratio: This round's step over that of the agent's last round.
        """


@dataclass(frozen=True)
class Algorithm(BaseAlgorithm):
    """A method as three functions. In a round, each agent calls `send` and then `update`.

    The same code serves one agent or all of them. For one, a vector has shape (p,) and a number
    is a float; for all, they have shapes (n, p) and (n, 1), and a matrix gains a first axis too.
    So reduce with `axis=-1, keepdims=True`, and choose with `np.where` in place of `if`.

    A subclass is a frozen dataclass, with its options as further fields.

    Keep nothing outside the state, or a resumed run will differ. A round is one message per arc.
    For several mixings, let an iteration span several rounds. For local steps, as in federated
    learning, call `local.gradient` several times.

    Class attributes declare what the method can do:

    - `name` is shown in summaries and legends. By default it is the class's own.
    - `nonsmooth` says how r is reached: by "prox", the default, or by "subgradient". None refuses
      any r.
    - `exact_under` names those of "carry", "drop", "sequence", "asynchrony" and "schedule" (a step
      that changes) that leave the limit optimal. The others get a warning.
    - `tunable` has the options that are chosen along with the step. See `Positive`.
    - `needs` is a set of the words below.

    "symmetric" and "two-way" refuse a one-way link. "symmetric" and "doubly-stochastic" make such
    weights the default, and warn of others. With "fixed-network", every event brings a warm
    restart. "average" refuses any problem but `problems.average`, and "full-gradients" refuses
    sampled gradients. The other needs give a warning where they are not met: "common-nonsmooth"
    (all agents have the same r), "constraints" (every r is one), "strongly-convex", "alike-data",
    "uncompressed" and "vanishing-step".

    Args:
        step: A number, or one of `emulator.schedules`. By default it is chosen by rehearsal.
            Within the three functions, `self.step` is always the round's number.

    Raises:
        InputError: If the step is not above 0.
    """

    @abstractmethod
    def start(self, x: Floats, local: Local) -> State:
        """Begin at a point. Warm restarts call this too.

        Args:
            x: The point.
            local: The agent's objective, and what it knows of itself.

        Returns:
            The state, with every field that it will ever have.
        """

    @abstractmethod
    def send(self, state: State, local: Local) -> Message:
        """Make the round's message.

        Args:
            state: The agent's state, which this may change.
            local: The agent's objective, and what it knows of itself.

        Returns:
            A tuple of vectors and numbers, of the same shapes in every round.
        """

    @abstractmethod
    def update(self, state: State, mixed: Message, local: Local) -> None:
        """End the round.

        Args:
            state: The agent's state, to change in place.
            mixed: A times each part of the message.
            local: The agent's objective, and what it knows of itself.
        """


def is_built_in(algorithm: BaseAlgorithm) -> bool:
    return type(algorithm).__module__.startswith("emulator.")
