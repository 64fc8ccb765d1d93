"""What the run loop asks of an engine."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self, TypeVar, cast

import numpy as np

from emulator.algorithms import PeerAlgorithm
from emulator.algorithms.base import BaseAlgorithm, is_built_in
from emulator.algorithms.transforms import Host, Method, Transform
from emulator.arrays import Floats, Integers, Mask
from emulator.clock.scheduler import Schedule
from emulator.draws import AgentDraws
from emulator.engines.layout import Layout, checking
from emulator.engines.snapshot import Snapshot
from emulator.engines.tampering import Tampering
from emulator.network.digraph import Digraph
from emulator.network.events import Attack
from emulator.network.weights import Mixing
from emulator.objectives import Local, Objective, bind
from emulator.objectives.agents import AgentObjectives
from emulator.objectives.training import in_training, trained_terms

Result = TypeVar("Result")


@dataclass(frozen=True)
class UserCode:
    """What may hold the user's own functions, so that each process must have it for itself."""

    algorithm: BaseAlgorithm
    objective: Callable[[int], Objective]  # by key
    labels: Sequence[Hashable] = ()  # of every agent that ever takes part


class Program(NamedTuple):
    """What an engine calls. Before each step it tells `local` the round, and `draws` the step."""

    method: Method
    local: Local
    draws: AgentDraws


@dataclass(frozen=True)
class Setup:
    """Who runs what over which arcs, from one event to the next."""

    algorithm: BaseAlgorithm
    transforms: tuple[Transform, ...]  # each wraps those before it
    layout: Layout
    objectives: AgentObjectives
    ids: Integers
    alive: Mask
    mixings: Sequence[Mixing]  # used in turn, one per round
    seed: int
    round: int  # the rounds before it
    attacks: Mapping[int, Attack] = field(default_factory=dict)  # by the place of each liar
    noise: float = 0.0  # of the links; the schedule brings it where messages are summed
    has_new_costs: bool = False  # than those under which the snapshot was taken
    observed: str = "x"  # the field that is recorded in each round; another has two vectors and τ

    @property
    def observed_width(self) -> int:
        return self.layout.dim if self.observed == "x" else 2 * self.layout.dim + 1

    @property
    def digraph(self) -> Digraph:
        return self.mixings[0].digraph

    @property
    def is_built_in(self) -> bool:
        return is_built_in(self.algorithm)

    @property
    def is_push_sum(self) -> bool:
        """Whether w is known to be only mixed. A user's method may do what it likes with it."""
        return self.is_built_in and self.layout.weight_slot is not None

    def liar(self, place: int) -> Tampering | None:
        attack = self.attacks.get(place)
        return None if attack is None else Tampering.attack(attack, self.seed, self.ids[place])

    def program(
        self, plain: Local, places: int | Integers, objectives: Sequence[Objective]
    ) -> Program:
        """For the agent at one place, or for a batch at several."""
        is_batch, agents = isinstance(places, np.ndarray), len(self.ids)
        draws = AgentDraws(self.seed, self.ids[places], self.round)
        if (plain.looped or not is_batch) and trained_terms(objectives):
            objectives = in_training(objectives, draws)
            own = cast(AgentObjectives, objectives).stacked if is_batch else bind(objectives[0])
            plain = replace(plain, gradient=own.gradient, subgradient=own.subgradient)
        index = places[:, None] if isinstance(places, np.ndarray) else places
        local = replace(plain, index=index, agents=agents, round=self.round, random=draws.random)
        method = cast(Method, self.algorithm)
        for transform in self.transforms:
            method = transform.wrap(method, Host(local, objectives, is_batch, draws))
        if not self.is_built_in and not isinstance(self.algorithm, PeerAlgorithm):
            method = checking(method, self.layout, np.shape(places))
        return Program(method, local, draws)


class Engine(ABC):
    #: Whether its agents live in several processes.
    is_distributed: ClassVar[bool] = False
    #: Engines that agree in this give the same bits.
    is_batched: ClassVar[bool] = False

    @classmethod  # noqa: B027
    def prepare(cls) -> None:
        """Do what must be done on the caller's thread, before the run gets a thread of its own."""

    @classmethod
    @asynccontextmanager
    async def open(cls, code: UserCode) -> AsyncIterator[Self]:
        """An engine whose tasks and channels end with the block."""
        yield cls()

    def share_out(
        self, objectives: AgentObjectives, ids: Integers, digraph: Digraph
    ) -> AgentObjectives:
        """The objectives of the agents `ids`, as the process that leads should see them."""
        return objectives

    async def lead(self, work: Callable[[], Awaitable[Result]]) -> Result:
        """Do `work`, which drives this engine, in one process, and give its result in all."""
        return await work()

    @abstractmethod
    def enter(self, setup: Setup, origin: Snapshot | Floats) -> None:
        """Move to `setup`, carrying on from a snapshot or starting afresh at the given iterates."""

    async def play(self, schedule: Schedule, x: Floats, w: Floats) -> None:
        """Run the schedule, and fill `x` and `w` with a row per round.

        An agent's exception is raised as itself. After that or a cancellation, the engine is spent.
        The engines of a `PeerAlgorithm` follow `clock.peer_scheduler.Peers` in place of this.
        """
        raise NotImplementedError

    @abstractmethod
    def snapshot(self) -> Snapshot:
        """A copy of all that the agents and links hold."""


def blame(error: BaseException, agent: Hashable, round_: int | None) -> BaseException:
    when = "while starting" if round_ is None else f"in round {round_}"
    error.add_note(f"Raised by agent {agent!r} {when}")
    return error
