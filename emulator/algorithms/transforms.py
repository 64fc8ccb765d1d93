"""How an option reaches any method: by wrapping what it calls or sends.

A `Transform` is a plain value that can be pickled, so that MPI ranks can be sent it. Whenever an
engine enters a setup, it has each one `wrap` the method, for one agent or for a whole batch.

A wrapper may replace the functions of `local`, and change the messages. All that it remembers goes
into fields of the agent's state. So checkpoints, events and sleeping agents need no more code.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

from emulator.algorithms.base import Message, State
from emulator.arrays import Floats, Integers
from emulator.draws import AgentDraws
from emulator.objectives import Local, Objective


class Method(Protocol):
    """An algorithm, or a wrapper around one."""

    def start(self, x: Floats, local: Local) -> State: ...

    def send(self, state: State, local: Local) -> Message: ...

    def update(self, state: State, mixed: Message, local: Local) -> None: ...


@dataclass(frozen=True)
class Host:
    """The agent, or the batch of agents, that a wrapper serves."""

    local: Local  # its own copy, as the transforms before this one have left it
    objectives: Sequence[Objective]  # only one, for a single agent
    is_batch: bool
    draws: AgentDraws  # `draws.step` counts the agent's steps: a number, or a column for a batch


class Transform(ABC):
    #: The beginnings of the names of state fields that an event sets to zero.
    zeroed_by_events: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def wrap(self, inner: Method, host: Host) -> Method: ...

    @property
    def whitening(self) -> tuple[Callable[[Floats], Floats], ...] | None:
        """If it changes the inner product: to the coordinates where that is plain, and back."""
        return None


class Wrapper:
    """Passes each call on. During one, `state` is the agent's, for the functions put in `local`."""

    def __init__(self, inner: Method) -> None:
        self.inner = inner

    def memory(self, x: Floats) -> dict[str, Floats]:
        """Further fields of the state, at the start `x`.

        Their names begin with an underscore. Each is an array of floats, of one shape for all
        agents and with at least one axis; in a batch it has one more in front, for the agents.
        """
        return {}

    def renew(self, state: State) -> None:
        """Make anew whatever of `memory` rests on the agent's objective, which has changed."""

    def start(self, x: Floats, local: Local) -> State:
        self.state = own = State(x=x, **self.memory(x))
        state = self.inner.start(x, local)
        vars(state).update((name, value) for name, value in vars(own).items() if name != "x")
        return state

    def send(self, state: State, local: Local) -> Message:
        self.state = state
        return self.inner.send(state, local)

    def update(self, state: State, mixed: Message, local: Local) -> None:
        self.state = state
        self.inner.update(state, mixed, local)


def renew(method: Method, state: State) -> None:
    while isinstance(method, Wrapper):
        method.renew(state)
        method = method.inner


def innermost(method: Method, wrap: Callable[[Method], Method]) -> Method:
    """`method` with one more wrapper, which lies next to the algorithm itself."""
    if not isinstance(method, Wrapper):
        return wrap(method)
    method.inner = innermost(method.inner, wrap)
    return method


class Estimator(ABC):
    """A way to estimate `local.gradient` from some of an agent's rows."""

    #: Whether its error vanishes at the optimum, so that a constant step leaves no noise floor.
    is_exact: ClassVar[bool] = True

    @abstractmethod
    def option(self, everyone: Sequence[Objective], labels: Sequence[object]) -> Transform:
        """For these agents, all that are present. Refuse those that it cannot serve."""

    @abstractmethod
    def rows_used(self, held: Floats, calls: Integers, steps: Integers) -> Floats:
        """The row gradients in a step, by agents that hold `held` rows. All three broadcast.

        `calls` is how often the method calls `local.gradient`, and `steps` counts earlier steps.
        """

    @abstractmethod
    def rows_at_start(self, held: Floats, calls: int) -> Floats:
        """The same for the method's `start`."""
