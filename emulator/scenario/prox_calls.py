"""Showing the observer each agent's last call of its prox.

In a coupled problem the iterate is a price. Where a cost is linear, many decisions suit one price,
and the agent's own is the one that its last prox step found. That step's point and τ give it again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.algorithms.base import Message, State
from emulator.algorithms.transforms import Host, Method, Transform, Wrapper
from emulator.arrays import Floats
from emulator.objectives import Local

#: The field of the state that engines then record in place of x. It holds x, the point and τ.
FIELD = "_x_and_call"


def split(observed: Floats, dim: int) -> tuple[Floats, Floats, Floats]:
    """Those three, from iterates that may have been recorded with them. τ is NaN for no call."""
    x = observed[..., :dim]
    if observed.shape[-1] == dim:
        return x, x, np.full(x.shape[:-1], np.nan)
    return x, observed[..., dim:-1], np.where(observed[..., -1] > 0, observed[..., -1], np.nan)


@dataclass(frozen=True)
class ProxCalls(Transform):
    def wrap(self, inner: Method, host: Host) -> Method:
        return _Noting(inner, host.local)


class _Noting(Wrapper):
    def __init__(self, inner: Method, local: Any) -> None:
        super().__init__(inner)
        local.prox = self._noted(local.prox)
        if hasattr(local, "minimize"):
            local.minimize = self._noted(local.minimize)

    def memory(self, x: Floats) -> dict[str, Floats]:
        return {FIELD: np.concatenate([x, x, np.zeros_like(x[..., :1])], axis=-1)}

    def update(self, state: State, mixed: Message, local: Local) -> None:
        super().update(state, mixed, local)
        getattr(state, FIELD)[..., : state.x.shape[-1]] = state.x

    def _noted(self, prox: Callable[[Floats, Any], Floats]) -> Callable[[Floats, Any], Floats]:
        def noted(point: Floats, tau: Any) -> Floats:
            row = getattr(self.state, FIELD)
            row[..., point.shape[-1] : -1], row[..., -1:] = point, tau
            return prox(point, tau)

        return noted
