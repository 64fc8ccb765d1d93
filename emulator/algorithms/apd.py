from dataclasses import dataclass
from typing import ClassVar

from emulator.algorithms.base import Algorithm, Message, State
from emulator.algorithms.tunable import Positive, Step
from emulator.arrays import Floats
from emulator.errors import check_number
from emulator.objectives import Local

_TAU = 0.2


@dataclass(frozen=True)
class APD(Algorithm):
    """Accelerated Push-DIGing for smooth, strongly convex problems, which its paper calls APD-SC.

    From u = v = z = x⁰::

        v⁺ = A (u − α y)
        z⁺ = A ((1 − β) z + β u − c α y)
        u⁺ = (1 − τ) v⁺ + τ z⁺;  w⁺ = A w;  x⁺ = v⁺ / w⁺
        y⁺ = A y + ∇s(u⁺ / w⁺) − ∇s(u / w)

    Song, Shi, Pu and Yan (2024), "Provably accelerated decentralized gradient methods over
    unbalanced directed graphs", doi:10.1137/22M148570X. The recursion is checked against Yan's
    slides on the method, though not against the paper's text. The defaults are this project's.

    Args:
        step: α. By default it is chosen.
        tau: τ, above 0 and at most 1; about √(αμ) for a strong convexity of μ. By default it is
            chosen with the step, or else 0.2.
        beta: β, above 0 and at most 1. By default τ.
        gain: c, above 0. By default 1/τ, as in Nesterov's method. Yan's slides have 1/(4τ).

    Raises:
        InputError: If a value is out of range.
    """

    tau: float | None = None
    beta: float | None = None
    gain: float | None = None

    name = "apd"
    nonsmooth = None
    needs = frozenset({"strongly-convex"})
    exact_under = frozenset({"carry", "sequence", "asynchrony", "schedule"})
    tunable: ClassVar = {"step": Step(0.125), "tau": Positive(_TAU, least=1e-3, most=1)}

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, most in (("tau", 1), ("beta", 1), ("gain", None)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_number(name, value, above=0, most=most))

    def start(self, x: Floats, local: Local) -> State:
        gradient = local.gradient(x)
        return State(x=x, u=x, z=x, w=1.0, y=gradient, g=gradient)

    def send(self, state: State, local: Local) -> Message:
        tau, move = self.tau or _TAU, self.step * state.y
        beta, gain = self.beta or tau, self.gain or 1 / tau
        return state.u - move, (1 - beta) * state.z + beta * state.u - gain * move, state.y, state.w

    def update(self, state: State, mixed: Message, local: Local) -> None:
        tau = self.tau or _TAU
        v, state.z, y, state.w = mixed
        state.x, state.u = v / state.w, (1 - tau) * v + tau * state.z
        gradient = local.gradient(state.u / state.w)
        state.y, state.g = y + (gradient - state.g), gradient
