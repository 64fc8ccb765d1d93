from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from emulator.algorithms.base import Algorithm, Message, State
from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.objectives import Local


@dataclass(frozen=True)
class PushSum(Algorithm):
    """Push-sum, or ratio consensus, which finds the mean of the values of `problems.average`::

        z, w = A z, A w;  x = z / w

    z begins at the agent's value, and takes in any change of it, as dynamic consensus does.

    Kempe, Dobra and Gehrke (2003), "Gossip-based computation of aggregate information",
    doi:10.1109/SFCS.2003.1238221.

    Args:
        step: It takes none. The field is there because every method has it.

    Raises:
        InputError: If it is given a step.

    Example:
        >>> import emulator as em
        >>> scenario = em.Scenario(em.topologies.ring(3), em.problems.average([1, 2, 6]), PushSum())
        >>> em.run(scenario).solution.round(9)
        array([3.])
    """

    step: float | None = field(default=None, repr=False)

    name = "push-sum"
    nonsmooth = None
    needs = frozenset({"average", "full-gradients"})
    exact_under = frozenset({"carry", "sequence", "asynchrony"})
    tunable: ClassVar = {}

    def __post_init__(self) -> None:
        if self.step not in (None, 1):
            raise InputError("push-sum takes no step. Leave it out.", key="step")
        object.__setattr__(self, "step", 1.0)  # so that nothing is left to choose

    def start(self, x: Floats, local: Local) -> State:
        value = -local.gradient(np.zeros(x.shape))
        return State(x=x, z=value, w=1.0, value=value)

    def send(self, state: State, local: Local) -> Message:
        earlier, state.value = state.value, -local.gradient(np.zeros(state.x.shape))
        return state.z + (state.value - earlier), state.w

    def update(self, state: State, mixed: Message, local: Local) -> None:
        state.z, state.w = mixed
        state.x = state.z / state.w
