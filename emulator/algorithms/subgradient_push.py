from dataclasses import dataclass

import numpy as np

from emulator.algorithms.base import Algorithm, Message, State
from emulator.arrays import Floats
from emulator.objectives import Local


@dataclass(frozen=True)
class SubgradientPush(Algorithm):
    """Subgradient-Push (Nedić and Olshevsky). It takes no constraints. In round t:

    m, w = A z, A w;  x = m / w;  z = m − (α/√t) · (a subgradient of s + r at x)
    """

    name = "subgradient-push"
    nonsmooth = "subgradient"
    # Not asynchrony: an agent that wakes more often would count for more in the sum.
    exact_under = frozenset({"carry", "sequence"})

    def start(self, x: Floats, local: Local) -> State:
        return State(x=x, z=x, w=1.0, t=0.0)

    def send(self, state: State, local: Local) -> Message:
        return state.z, state.w

    def update(self, state: State, mixed: Message, local: Local) -> None:
        m, state.w = mixed
        state.t += 1
        state.x = m / state.w
        state.z = m - self.step / np.sqrt(state.t) * local.subgradient(state.x)
