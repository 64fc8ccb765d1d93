from dataclasses import dataclass

from emulator.algorithms.base import Algorithm, Message, State
from emulator.arrays import Floats
from emulator.objectives import Local


@dataclass(frozen=True)
class PushDIGing(Algorithm):
    """Push-DIGing, for smooth problems. y tracks the mean gradient::

        u⁺ = A (u − α y);  w⁺ = A w;  x⁺ = u⁺ / w⁺
        y⁺ = A y + ∇s(x⁺) − ∇s(x)

    Nedić, Olshevsky and Shi (2016), "Achieving geometric convergence for distributed optimization
    over time-varying graphs", arXiv:1607.03218. The recursion matches Ming Yan's slides.

    Args:
        step: α. By default it is chosen.

    Raises:
        InputError: If the step is not above 0.
    """

    name = "push-diging"
    nonsmooth = None
    exact_under = frozenset({"carry", "sequence", "asynchrony", "schedule"})

    def start(self, x: Floats, local: Local) -> State:
        gradient = local.gradient(x)
        return State(x=x, u=x, w=1.0, y=gradient, g=gradient)

    def send(self, state: State, local: Local) -> Message:
        return state.u - self.step * state.y, state.y, state.w

    def update(self, state: State, mixed: Message, local: Local) -> None:
        state.u, y, state.w = mixed
        state.x = state.u / state.w
        gradient = local.gradient(state.x)
        state.y, state.g = y + (gradient - state.g), gradient
