from dataclasses import dataclass

from emulator.algorithms.base import Algorithm, Message, State
from emulator.arrays import Floats
from emulator.objectives import Local


@dataclass(frozen=True)
class PushPull(Algorithm):
    """Push-Pull, or AB, for smooth problems::

        x⁺ = R (x − α y);  y = A y + ∇s(x⁺) − ∇s(x)

    R is A with each row divided by its sum. Agents learn that sum by pushing the number 1, so R
    stays row-stochastic whichever messages arrive.

    Pu, Shi, Xu and Nedić (2021), "Push-pull gradient methods for distributed optimization in
    networks", arXiv:1810.06653. AB is from Xin and Khan, "A linear algorithm for optimization over
    directed graphs with geometric convergence". The recursion matches a third party's code.

    Args:
        step: α. By default it is chosen.

    Raises:
        InputError: If the step is not above 0.
    """

    name = "push-pull"
    nonsmooth = None
    exact_under = frozenset({"carry", "sequence", "asynchrony", "schedule"})

    def start(self, x: Floats, local: Local) -> State:
        gradient = local.gradient(x)
        return State(x=x, y=gradient, g=gradient)

    def send(self, state: State, local: Local) -> Message:
        return state.x - self.step * state.y, state.y, 1.0

    def update(self, state: State, mixed: Message, local: Local) -> None:
        pulled, y, row_sum = mixed
        state.x = pulled / row_sum
        gradient = local.gradient(state.x)
        state.y, state.g = y + (gradient - state.g), gradient
