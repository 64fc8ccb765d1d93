from dataclasses import dataclass

from emulator.algorithms.base import Algorithm, Message, State
from emulator.arrays import Floats
from emulator.objectives import Local


@dataclass(frozen=True)
class GradientPush(Algorithm):
    """Gradient-push, which is Subgradient-Push with a constant step. It takes no constraints::

        m, w = A z, A w;  x = m / w
        z = m − α · (a subgradient of s + r at x)

    It stops at a distance from the optimum that shrinks with the step. With `gradients.Minibatch`
    it is stochastic gradient push (SGP).

    Nedić and Olshevsky (2015), "Distributed optimization over time-varying directed graphs",
    arXiv:1303.2289.

    Args:
        step: α. By default it is chosen.

    Raises:
        InputError: If the step is not above 0.
    """

    name = "gradient-push"
    nonsmooth = "subgradient"
    needs = frozenset({"vanishing-step"})
    # Not asynchrony: an agent that wakes more often would count for more in the sum.
    exact_under = frozenset({"carry", "sequence", "schedule"})

    def start(self, x: Floats, local: Local) -> State:
        return State(x=x, z=x, w=1.0)

    def send(self, state: State, local: Local) -> Message:
        return state.z, state.w

    def update(self, state: State, mixed: Message, local: Local) -> None:
        m, state.w = mixed
        state.x = m / state.w
        state.z = m - self._next_step(state) * local.subgradient(state.x)

    def _next_step(self, state: State) -> Floats:
        return self.step
