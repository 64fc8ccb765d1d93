"""Events as plain values. `Network.after` says what each one does."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from numpy.typing import ArrayLike

from emulator.arrays import Floats
from emulator.errors import InputError, check_choice, check_integer
from emulator.limits import MAX_ROUNDS
from emulator.network.arcs import Topology
from emulator.objectives import Objective
from emulator.objectives.foreign import takes_arguments

Attack = str | Callable[[Floats], ArrayLike]


def _as_tuple(name: str, items: Any, example: str) -> tuple[Any, ...]:
    if isinstance(items, str | bytes) or not isinstance(items, Iterable):
        raise InputError(f"{name} must be a list such as {example}, not {items!r}.", key=name)
    return tuple(items)


@dataclass(frozen=True)
class Event:
    """Something that happens to the network after `round` and before the next round.

    Args:
        round: The event happens after this round.
    """

    round: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "round", check_integer("round", self.round, 0, MAX_ROUNDS))

    def __str__(self) -> str:
        return type(self).__name__.lower()


@dataclass(frozen=True)
class _ArcEvent(Event):
    arc: tuple[Hashable, Hashable]

    def __post_init__(self) -> None:
        super().__post_init__()
        arc = _as_tuple("arc", self.arc, "[sender, receiver]")
        if len(arc) != 2:
            raise InputError(f"arc must be a pair [sender, receiver], not {self.arc!r}.", key="arc")
        object.__setattr__(self, "arc", arc)

    def __str__(self) -> str:
        return f"{super().__str__()} {self.arc[0]!r} → {self.arc[1]!r}"


@dataclass(frozen=True)
class _AgentEvent(Event):
    agent: Hashable

    def __str__(self) -> str:
        return f"{super().__str__()} {self.agent!r}"


@dataclass(frozen=True)
class Rewire(Event):
    """Replace every arc by those of `topology`, a graph or a list of graphs. Cuts are forgotten.

    Args:
        round: The event happens after this round.
        topology: The new arcs, over the same agents.
    """

    topology: Topology


@dataclass(frozen=True)
class Cut(_ArcEvent):
    """Close one arc. The arc in the other direction, if there is one, stays.

    Args:
        round: The event happens after this round.
        arc: The pair (sender, receiver).
    """


@dataclass(frozen=True)
class Repair(_ArcEvent):
    """Open an arc that was cut.

    Args:
        round: The event happens after this round.
        arc: The pair (sender, receiver).
    """


@dataclass(frozen=True)
class Partition(Event):
    """Close all arcs between `groups`. Agents that no group names form one more group.

    Args:
        round: The event happens after this round.
        groups: Lists of agents.
    """

    groups: Sequence[Sequence[Hashable]]

    def __post_init__(self) -> None:
        super().__post_init__()
        groups = _as_tuple("groups", self.groups, "[[0, 1], [2, 3]]")
        groups = tuple(_as_tuple("Each group", group, "[0, 1]") for group in groups)
        object.__setattr__(self, "groups", groups)


@dataclass(frozen=True)
class Heal(Event):
    """End the partition. Arcs that were cut one by one stay cut.

    Args:
        round: The event happens after this round.
    """


@dataclass(frozen=True)
class Crash(_AgentEvent):
    """Stop an agent and close its arcs. It keeps its state, and stays part of the problem.

    Args:
        round: The event happens after this round.
        agent: Its node in the graph.
    """


@dataclass(frozen=True)
class Corrupt(_AgentEvent):
    """Make an agent Byzantine: each vector that it sends is altered, until its `Recover`.

    Numbers, such as the weight w, are sent as they are. Meanwhile errors are those of the honest
    agents, from the optimum of their own objectives.

    Only `algorithms.BRIDGE` has a defence. After the `Recover`, ADMM and DGD forget the lie, but
    methods that keep sums, such as PG-ExtraPush and gradient tracking, settle on a wrong point.

    Args:
        round: The event happens after this round.
        agent: Its node in the graph.
        attack: "flip" changes the sign. "noise" adds Gaussian noise as large as the vector's
            entries, and at least 1. A function gets the vector, and returns one of its shape.
    """

    attack: Attack = "flip"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.attack):
            check_choice("attack", self.attack, ("flip", "noise"))
        elif not takes_arguments(self.attack, 1):
            raise InputError("attack must take one vector, as lambda v: 10 * v does.", key="attack")


@dataclass(frozen=True)
class Recover(_AgentEvent):
    """Let a crashed agent carry on from the state that it had, and a corrupt one stop lying.

    Args:
        round: The event happens after this round.
        agent: Its node in the graph.
    """


@dataclass(frozen=True)
class Leave(_AgentEvent):
    """Remove an agent and its objective. The others restart warm, towards a new optimum.

    Args:
        round: The event happens after this round.
        agent: Its node in the graph.
    """


@dataclass(frozen=True)
class Update(_AgentEvent):
    """Give an agent another objective. Every agent keeps its state, and the optimum moves.

    Args:
        round: The event happens after this round.
        agent: Its node in the graph.
        objective: Its new one, for good. In a coupled problem, the new cost of its own variables.
    """

    objective: Objective


@dataclass(frozen=True)
class Join(_AgentEvent):
    """Add an agent and its objective. All restart warm, the newcomer at its senders' mean.

    An agent that left may come back: it has its old objective and arcs unless others are given.

    Args:
        round: The event happens after this round.
        agent: Its name, a new one or that of an agent that left.
        objective: Its own, which a new agent must have.
        sends_to: The agents that it gets arcs to.
        receives_from: The agents that it gets arcs from.
    """

    objective: Objective | None = None
    _: KW_ONLY
    sends_to: Sequence[Hashable] = ()
    receives_from: Sequence[Hashable] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("sends_to", "receives_from"):
            object.__setattr__(self, name, _as_tuple(name, getattr(self, name), "[0, 1]"))
