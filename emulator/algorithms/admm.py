from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from emulator.algorithms.base import Message, State
from emulator.algorithms.peer import PeerAlgorithm, PeerLocal
from emulator.algorithms.tunable import Penalty, Positive
from emulator.arrays import Floats
from emulator.errors import check_number

_RELAXATION = 0.9


@dataclass(frozen=True)
class ADMM(PeerAlgorithm):
    """Relaxed ADMM, on two-way links. It is exact even when messages are dropped for good.

    An agent with d neighbours keeps a vector z_j for each, which begins at ρ x⁰::

        x   = argmin s(x) + r(x) − xᵀ Σ z_j + (ρ d / 2) ‖x‖²
        send q = 2ρ x − z_j to j
        z_j = (1 − a) z_j + a q_j,  if j's message q_j has arrived

    Bastianello, Carli, Schenato and Todescato (2021), "Asynchronous distributed optimization over
    lossy networks via relaxed ADMM", arXiv:1901.09252. The first author's package, tvopt, gives
    the same iterates.

    Args:
        step: The penalty ρ, which is the step of the multipliers. By default it is chosen. ADMM is
            not preconditioned, so standardize data whose columns differ much in scale.
        relaxation: a, above 0 and at most 1. The classical ADMM has 1/2, and the proof needs less
            than 1. By default 0.9, unless it is chosen along with the step.

    Raises:
        InputError: If a value is out of range.

    Example:
        >>> import emulator as em, networkx as nx
        >>> problem, links = em.problems.lasso(4, dim=3, rows=9), em.Links(loss=0.3, on_loss="drop")
        >>> scenario = em.Scenario(nx.cycle_graph(4), problem, ADMM(1), tolerance=1e-8, links=links)
        >>> em.run(scenario).status
        'converged'
    """

    relaxation: float | None = None

    name = "admm"
    needs = frozenset({"two-way", "full-gradients"})
    exact_under = frozenset({"drop", "sequence", "asynchrony", "schedule"})
    tunable: ClassVar = {
        "step": Penalty(),
        "relaxation": Positive(_RELAXATION, least=0.05, most=_RELAXATION, last_resort=True),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.relaxation is not None:
            relaxation = check_number("relaxation", self.relaxation, above=0, most=1)
            object.__setattr__(self, "relaxation", relaxation)

    def start(self, x: Floats, local: PeerLocal) -> State:
        return State(x=x, z=dict.fromkeys(local.neighbours, self.step * x))

    def send(self, state: State, local: PeerLocal) -> dict[Hashable, Message]:
        z, penalty = state.z, self.step * max(len(state.z), 1)
        # An agent that is cut off takes proximal steps, as its own term may have no minimizer.
        state.x = local.minimize(sum(z.values()) / penalty if z else state.x, 1 / penalty)
        reflected = 2 * self.step * state.x
        return {j: (reflected - z[j],) for j in local.receivers if j in z}

    def update(self, state: State, inbox: Mapping[Hashable, Message], local: PeerLocal) -> None:
        z, relaxation = state.z, self.relaxation or _RELAXATION
        for j, (q,) in inbox.items():
            if j in z:
                z[j] = z[j] + relaxation * (q - z[j])

    def neighbours_changed(self, state: State, local: PeerLocal) -> None:
        state.z = {j: state.z[j] if j in state.z else self.step * state.x for j in local.neighbours}

    def step_changed(self, state: State, ratio: Floats) -> None:
        # z is ρ x plus a multiplier, and the multiplier is what must stay.
        change = self.step * (1 - 1 / ratio) * state.x
        state.z = {j: z + change for j, z in state.z.items()}
