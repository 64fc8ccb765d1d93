from dataclasses import dataclass

from emulator.algorithms.base import Algorithm, Message, State
from emulator.arrays import Floats
from emulator.objectives import Local


@dataclass(frozen=True)
class DGD(Algorithm):
    """Decentralized gradient descent (D-PSGD with minibatches), with doubly stochastic weights W::

        x⁺ = prox_{α r}(W x − α ∇s(x))

    With a constant step it stops at a distance from the optimum that shrinks with the step.

    Nedić and Ozdaglar (2009), "Distributed subgradient methods for multi-agent optimization",
    doi:10.1109/TAC.2008.2009515. The `dpgm` of tvopt gives the same iterates.

    Args:
        step: α. By default it is chosen.

    Raises:
        InputError: If the step is not above 0.
    """

    name = "dgd"
    needs = frozenset({"doubly-stochastic", "vanishing-step"})
    exact_under = frozenset({"sequence", "schedule"})

    def start(self, x: Floats, local: Local) -> State:
        return State(x=x)

    def send(self, state: State, local: Local) -> Message:
        return (state.x,)

    def update(self, state: State, mixed: Message, local: Local) -> None:
        state.x = local.prox(mixed[0] - self.step * local.gradient(state.x), self.step)
