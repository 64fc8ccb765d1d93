from dataclasses import dataclass
from typing import ClassVar

from emulator.algorithms.base import Algorithm, Message, State
from emulator.algorithms.tunable import Step
from emulator.arrays import Floats
from emulator.errors import check_number
from emulator.objectives import Local


@dataclass(frozen=True)
class SONATA(Algorithm):
    """SONATA with linear surrogates, for one r that is common to all agents.

    y tracks the mean gradient::

        v  = x + c (prox_{α r}(x − α y) − x)
        w⁺ = A w;  x⁺ = A (w v) / w⁺
        y⁺ = (A (w y) + ∇s(x⁺) − ∇s(x)) / w⁺

    Scutari and Sun (2019), "Distributed nonconvex constrained optimization over time-varying
    digraphs", doi:10.1007/s10107-018-01357-w. This variant adds the gradient's difference after
    mixing, as decent-bench does. Algorithm 3 of arXiv:1905.02637 mixes that difference too.

    Args:
        step: α, the inverse of the surrogate's curvature. By default it is chosen.
        relaxation: c, above 0 and at most 1: the share of the way to the surrogate's minimum.

    Raises:
        InputError: If a value is out of range.
    """

    relaxation: float = 1.0

    name = "sonata"
    needs = frozenset({"common-nonsmooth"})
    exact_under = frozenset({"carry", "sequence", "asynchrony", "schedule"})
    tunable: ClassVar = {"step": Step(0.25)}

    def __post_init__(self) -> None:
        super().__post_init__()
        relaxation = check_number("relaxation", self.relaxation, above=0, most=1)
        object.__setattr__(self, "relaxation", relaxation)

    def start(self, x: Floats, local: Local) -> State:
        gradient = local.gradient(x)
        return State(x=x, w=1.0, y=gradient, g=gradient)

    def send(self, state: State, local: Local) -> Message:
        best = local.prox(state.x - self.step * state.y, self.step)
        v = state.x + self.relaxation * (best - state.x)
        return state.w * v, state.w * state.y, state.w

    def update(self, state: State, mixed: Message, local: Local) -> None:
        z, y, state.w = mixed
        state.x = z / state.w
        gradient = local.gradient(state.x)
        state.y, state.g = (y + (gradient - state.g)) / state.w, gradient
