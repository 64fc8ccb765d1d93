import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from emulator.algorithms.base import Message, State
from emulator.algorithms.peer import PeerAlgorithm, PeerLocal
from emulator.arrays import Floats
from emulator.errors import check_integer


@dataclass(frozen=True)
class BRIDGE(PeerAlgorithm):
    """BRIDGE with the trimmed mean, which withstands Byzantine agents. It takes no constraints.

    In each coordinate, an agent drops the b largest and the b smallest values that have arrived,
    and takes the mean m of the rest and its own. Then, in round t::

        x = m − (α/√t) · (a subgradient of s + r at its own x)

    **It is not exact where the agents' data differ**, as trimming also drops honest values. A step
    schedule takes the place of α/√t.

    Fang, Yang and Bajwa (2022), "BRIDGE: Byzantine-resilient decentralized gradient descent",
    arXiv:1908.08098. The recursion was not checked against the paper.

    Args:
        step: α. By default it is chosen.
        faulty: b, the most liars among an agent's senders. Each needs more than 2b senders.

    Raises:
        InputError: If a value is out of range.
    """

    faulty: int = 1

    name = "bridge"
    nonsmooth = "subgradient"
    needs = frozenset({"alike-data"})
    exact_under = frozenset({"drop", "sequence", "asynchrony", "schedule"})

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "faulty", check_integer("faulty", self.faulty))

    def start(self, x: Floats, local: PeerLocal) -> State:
        return State(x=x, t=0)

    def send(self, state: State, local: PeerLocal) -> Message:
        return (state.x,)

    def update(self, state: State, inbox: Mapping[Hashable, Message], local: PeerLocal) -> None:
        mean = state.x
        if len(inbox) > 2 * self.faulty:
            heard = np.sort([x for (x,) in inbox.values()], axis=0)  # NaN counts as the largest
            kept = heard[self.faulty : len(heard) - self.faulty]
            mean = (state.x + kept.sum(axis=0)) / (len(kept) + 1)
        state.t += 1
        state.x = mean - self.step / math.sqrt(state.t) * local.subgradient(state.x)

    def step_changed(self, state: State, ratio: Floats) -> None:
        state.t = 0  # the schedule does the shrinking
