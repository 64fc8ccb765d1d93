from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from emulator.algorithms.base import Algorithm, Message, State
from emulator.algorithms.tunable import Step
from emulator.arrays import Floats
from emulator.objectives import Local


@dataclass(frozen=True)
class FROST(Algorithm):
    """FROST, for smooth problems. It mixes with a row-stochastic matrix only. From V = I::

        V⁺ = R V;  d⁺ = diag V⁺
        x⁺ = R x − α y
        y⁺ = R y + ∇s(x⁺) / d⁺ − ∇s(x) / d

    R is A with each row divided by its sum, as in `PushPull`. d tends to R's left Perron vector,
    and so undoes R's bias. For that, every message carries one number per agent, and every event
    restarts the method. y tracks the sum of the gradients, so steps are about n times smaller than
    those of other methods. All agents use one step.

    Xin, Xi and Khan (2019), "FROST: Fast row-stochastic optimization with uncoordinated
    step-sizes", doi:10.1186/s13634-018-0596-y. The recursion matches a third party's code.

    Args:
        step: α. By default it is chosen.

    Raises:
        InputError: If the step is not above 0.
    """

    name = "frost"
    nonsmooth = None
    needs = frozenset({"uncompressed", "fixed-network"})
    exact_under = frozenset({"schedule"})
    tunable: ClassVar = {"step": Step(0.01)}

    def start(self, x: Floats, local: Local) -> State:
        gradient = local.gradient(x)
        return State(x=x, v=_unit_vector(local), y=gradient, g=gradient)

    def send(self, state: State, local: Local) -> Message:
        return state.x, state.y, state.v, 1.0

    def update(self, state: State, mixed: Message, local: Local) -> None:
        x, y, v, row_sum = mixed
        state.x, state.v = x / row_sum - self.step * state.y, v / row_sum
        d = np.sum(state.v * _unit_vector(local), axis=-1, keepdims=True)
        gradient = local.gradient(state.x) / d
        state.y, state.g = y / row_sum + (gradient - state.g), gradient


def _unit_vector(local: Local) -> Floats:
    return np.equal(np.arange(local.agents), local.index).astype(float)
