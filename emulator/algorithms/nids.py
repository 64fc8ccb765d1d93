from dataclasses import dataclass
from typing import ClassVar

from emulator.algorithms.base import Algorithm, Message, State
from emulator.algorithms.tunable import Step
from emulator.arrays import Floats
from emulator.objectives import Local


@dataclass(frozen=True)
class NIDS(Algorithm):
    """NIDS, for undirected networks. Its largest step does not depend on the network.

    With symmetric weights W, and from z¹ = x⁰ − α ∇s(x⁰)::

        z⁺ = z − x + ½ (I + W)(2x − x⁻ − α (∇s(x) − ∇s(x⁻)))
        x⁺ = prox_{α r}(z⁺)

    It is run in a summed form, whose y = x⁻ − α ∇s(x⁻) − z add up to zero over the agents.

    Li, Shi and Yan (2019), "A decentralized proximal-gradient method with network independent
    step-sizes and separated convergence rates", doi:10.1109/TSP.2019.2926022. The authors' code
    gives the same iterates, within 1e-14.

    Args:
        step: α, below 2/L. By default it is chosen.

    Raises:
        InputError: If the step is not above 0.
    """

    name = "nids"
    needs = frozenset({"symmetric"})
    exact_under = frozenset({"sequence", "schedule"})
    tunable: ClassVar = {"step": Step(1.0)}

    def start(self, x: Floats, local: Local) -> State:
        return State(x=x, z=x, y=0 * x, v=0 * x, begun=0.0)

    def send(self, state: State, local: Local) -> Message:
        point = state.x - self.step * local.gradient(state.x) - state.y
        # The first step mixes nothing.
        state.v, state.z = state.begun * (point + state.x - state.z), point
        return (state.v,)

    def update(self, state: State, mixed: Message, local: Local) -> None:
        correction = (state.v - mixed[0]) / 2
        state.y, state.z, state.begun = state.y + correction, state.z - correction, 1.0
        state.x = local.prox(state.z, self.step)

    def step_changed(self, state: State, ratio: Floats) -> None:
        # y and z − x are the step times a multiplier, and times a subgradient of r.
        state.y, state.z = ratio * state.y, state.x + ratio * (state.z - state.x)
