from dataclasses import dataclass
from typing import ClassVar

from emulator.algorithms.base import Algorithm, Message, State
from emulator.algorithms.tunable import Step
from emulator.arrays import Floats
from emulator.objectives import Local


@dataclass(frozen=True)
class ADDOPT(Algorithm):
    """ADD-OPT, for smooth problems. Unlike Push-DIGing, it mixes before it steps::

        u⁺ = A u − α y;  w⁺ = A w;  x⁺ = u⁺ / w⁺
        y⁺ = A y + ∇s(x⁺) − ∇s(x)

    Xi, Xin and Khan (2018), "ADD-OPT: Accelerated distributed directed optimization",
    arXiv:1607.04757. The authors' code gives the same iterates, within 1e-14. With `gradients.SAGA`
    it differs from Push-SAGA, which steps first and then mixes both variables.

    Args:
        step: α. By default it is chosen.

    Raises:
        InputError: If the step is not above 0.
    """

    name = "add-opt"
    nonsmooth = None
    exact_under = frozenset({"carry", "sequence", "asynchrony", "schedule"})
    tunable: ClassVar = {"step": Step(0.125)}

    def start(self, x: Floats, local: Local) -> State:
        gradient = local.gradient(x)
        return State(x=x, u=x, w=1.0, y=gradient, g=gradient)

    def send(self, state: State, local: Local) -> Message:
        return state.u, state.y, state.w

    def update(self, state: State, mixed: Message, local: Local) -> None:
        u, y, state.w = mixed
        state.u = u - self.step * state.y
        state.x = state.u / state.w
        gradient = local.gradient(state.x)
        state.y, state.g = y + (gradient - state.g), gradient
