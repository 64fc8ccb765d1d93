from dataclasses import dataclass
from typing import ClassVar

from emulator.algorithms.base import Algorithm, Message, State
from emulator.algorithms.tunable import Positive, Step
from emulator.arrays import Floats
from emulator.errors import check_number
from emulator.objectives import Local

_RHO, _BETA = 0.1, 0.1


@dataclass(frozen=True)
class DAGP(Algorithm):
    """DAGP, for agents that each have a smooth term and a constraint of their own.

    With P the projection on the agent's set, and from q = h = 0::

        z  = x − ½ (I − R) x − α (∇s(x) − q);  x⁺ = P(z)
        q⁺ = q + ρ (∇s(x) − q + (z − x⁺) / α) + β (h − q)
        h⁺ = h − ½ (I − A)(h − q)

    R is A with each row divided by its sum, as in `PushPull`.

    Shahriari-Mehr and Panahi (2022), "Double averaging and gradient projection: Convergence
    guarantees for decentralized constrained optimization", arXiv:2210.03232. The authors' code
    gives the same iterates, within 1e-14, though it makes its own two matrices from the graph's
    Laplacians, over twice the largest degree.

    Args:
        step: α, which the authors call μ. By default it is chosen.
        rho: ρ, above 0 and at most 1. By default it is chosen with the step, or else 0.1.
        beta: β, which the authors call α. Likewise.

    Raises:
        InputError: If a value is out of range.
    """

    rho: float | None = None
    beta: float | None = None

    name = "dagp"
    needs = frozenset({"constraints"})
    exact_under = frozenset({"carry", "sequence", "asynchrony", "schedule"})
    tunable: ClassVar = {
        "step": Step(0.5),
        "rho": Positive(_RHO, least=1e-4, most=1),
        "beta": Positive(_BETA, least=1e-4, most=1),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("rho", "beta"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_number(name, value, above=0, most=1))

    def start(self, x: Floats, local: Local) -> State:
        return State(x=x, q=0 * x, h=0 * x)

    def send(self, state: State, local: Local) -> Message:
        return state.x, state.h - state.q, 1.0

    def update(self, state: State, mixed: Message, local: Local) -> None:
        pulled, pushed, row_sum = mixed
        slope, lag = local.gradient(state.x) - state.q, state.h - state.q
        z = (state.x + pulled / row_sum) / 2 - self.step * slope
        state.x = local.prox(z, self.step)
        slope += (z - state.x) / self.step
        state.q = state.q + (self.rho or _RHO) * slope + (self.beta or _BETA) * lag
        state.h = state.h - (lag - pushed) / 2
