"""The protocol for methods that hear each neighbour apart."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from emulator.algorithms.base import BaseAlgorithm, Message, State
from emulator.arrays import Floats
from emulator.objectives import Local

if TYPE_CHECKING:
    _ByAgent = Mapping[Any, Message]  # a mapping by int is no Mapping[Hashable, ...]
else:
    _ByAgent = Mapping[Hashable, Message]


@dataclass(slots=True, eq=False, kw_only=True)
class PeerLocal(Local):
    """`Local` for a `PeerAlgorithm`, which serves one agent and knows its neighbours.

    Neighbours are listed in the order of the network's agents.

    Attributes:
        minimize: `minimize(v, tau)` is the x that minimizes s(x) + r(x) + ‖x − v‖²/(2τ).
        name: The agent's label.
        senders: The agents that can send to it in this round.
        receivers: The agents that it can send to in this round.
        neighbours: The agents that it has open links to and from. Over a sequence of graphs these
            stay the same, while the senders and receivers change with each graph.
    """

    minimize: Callable[[Floats, float], Floats]
    name: Hashable
    senders: tuple[Hashable, ...] = ()
    receivers: tuple[Hashable, ...] = ()
    neighbours: tuple[Hashable, ...] = ()


@dataclass(frozen=True)
class PeerAlgorithm(BaseAlgorithm):
    """A method whose agents choose what to send to whom, and get each sender's message apart.

    It is plain Python for one agent, and no weights are applied. The state may hold numbers,
    arrays and agents' labels, and dictionaries, lists, tuples and sets of those.

    A subclass is a frozen dataclass, and makes the same declarations as an `Algorithm`.

    ADMM, randomized gossip, robust aggregation and event-triggered methods are written this way. A
    method that withstands Byzantine agents says how many in its attribute `faulty`, and each agent
    then needs more than twice as many senders.

    Only what is sent counts towards messages, bytes and airtime. A Python number takes 8 bytes, and
    an array its `nbytes`. A late message may come from an agent that is no sender in this round,
    and what is on an arc that closes is lost. `weights`, `on_loss="carry"`, `precondition` and
    `compression` are refused, as are sampled gradients with `local.minimize`.

    Args:
        step: A number, or one of `emulator.schedules`. By default it is chosen by rehearsal.

    Raises:
        InputError: If the step is not above 0.
    """

    #: The liars among each agent's senders that it withstands.
    faulty = 0

    @abstractmethod
    def start(self, x: Floats, local: PeerLocal) -> State:
        """Begin at a point. Warm restarts call this too.

        Args:
            x: The point.
            local: The agent's objective, and what it knows of itself.

        Returns:
            The state, whose field `x` is the iterate to report.
        """

    @abstractmethod
    def send(self, state: State, local: PeerLocal) -> Message | _ByAgent | None:
        """Make the round's messages, each a tuple of arrays and numbers of any sizes.

        Args:
            state: The agent's state, which this may change.
            local: The agent's objective, and what it knows of itself.

        Returns:
            One message for all receivers, a dictionary of them by receiver, or None for silence.
        """

    @abstractmethod
    def update(self, state: State, inbox: _ByAgent, local: PeerLocal) -> None:
        """End the round.

        Args:
            state: The agent's state, to change in place.
            inbox: By sender, the newest message that has arrived since the agent's last step.
                Its arrays are read-only.
            local: The agent's objective, and what it knows of itself.
        """

    def neighbours_changed(self, state: State, local: PeerLocal) -> None:
        """Mend what is kept per neighbour. It is called before the first `send` after a change.

        Args:
            state: The agent's state, to change in place.
            local: It has the new `senders`, `receivers` and `neighbours`.
        """
