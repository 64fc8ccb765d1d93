from dataclasses import dataclass

import numpy as np

from emulator.algorithms.base import State
from emulator.algorithms.gradient_push import GradientPush
from emulator.arrays import Floats
from emulator.objectives import Local


@dataclass(frozen=True)
class SubgradientPush(GradientPush):
    """Subgradient-Push. It takes no constraints. In round t::

        m, w = A z, A w;  x = m / w
        z = m − (α/√t) · (a subgradient of s + r at x)

    A step schedule takes the place of α/√t, and the limit is optimal only if it tends to zero. With
    `gradients.Minibatch` the method is stochastic gradient push.

    Nedić and Olshevsky (2015), "Distributed optimization over time-varying directed graphs",
    arXiv:1303.2289.

    Args:
        step: α. By default it is chosen.

    Raises:
        InputError: If the step is not above 0.
    """

    name = "subgradient-push"
    needs = frozenset()

    def start(self, x: Floats, local: Local) -> State:
        return State(x=x, z=x, w=1.0, t=0.0)

    def _next_step(self, state: State) -> Floats:
        state.t += 1
        return self.step / np.sqrt(state.t)

    def step_changed(self, state: State, ratio: Floats) -> None:
        state.t = 0.0  # the schedule does the shrinking
