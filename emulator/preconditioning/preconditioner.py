"""The transform that gives a method its gradient and its prox in a metric."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from emulator.algorithms import PGExtraPush, ProxPushDIGing, PushDIGing, PushPull
from emulator.algorithms.base import BaseAlgorithm
from emulator.algorithms.transforms import Host, Method, Transform, Wrapper
from emulator.arrays import Floats
from emulator.preconditioning.metric import DenseMetric, Metric, Product
from emulator.preconditioning.proxes import Proxes

# A run that has come this far has diverged, and its numbers would overflow in the solvers.
_HUGE = 1e100

# A restart is right for any method, but it scatters the agents. These stay exact without one, given
# that the named fields are converted. A tracked gradient swaps old for new by itself.
_CONVERTED: dict[type, tuple[str, ...]] = {PGExtraPush: ("y",)}
_CONVERTED |= {ProxPushDIGing: (), PushDIGing: (), PushPull: ()}


@dataclass(frozen=True, eq=False)
class Preconditioner(Transform):
    """The inner product is that of `metric` divided by `gain`."""

    metric: Metric
    gain: float

    def __reduce__(self) -> tuple[Any, ...]:
        return Preconditioner, (self.metric, self.gain)

    @cached_property
    def _proxes(self) -> Proxes:
        return Proxes(self.metric)

    @property
    def whitening(self) -> tuple[Product, Product]:
        return self.metric.whitening

    def carried(
        self, algorithm: BaseAlgorithm, state: dict[str, Floats], earlier: "Preconditioner"
    ) -> dict[str, Floats] | None:
        """The agents' state as it goes on in this metric; None if the method must restart."""
        if (names := _CONVERTED.get(type(algorithm))) is None:
            return None
        return state | {name: self._converted(state[name], earlier) for name in names}

    def _converted(self, rows: Floats, earlier: "Preconditioner") -> Floats:
        """Sums of gradients that were taken in the earlier metric, as they would be in this one."""
        if isinstance(earlier.metric, DenseMetric):
            # By one well-conditioned product, so that rows that sum to zero still do.
            rows = rows @ self.metric.solve(earlier.metric.arrays["matrix"])
        else:
            rows = self.metric.solve(earlier.metric.times(rows))
        return rows * (self.gain / earlier.gain)

    def wrap(self, inner: Method, host: Host) -> Method:
        wrapper, local, solve, gain = Wrapper(inner), host.local, self.metric.solve, self.gain
        gradient, subgradient = local.gradient, local.subgradient
        local.gradient = lambda x: gain * solve(gradient(x))
        local.subgradient = lambda x: gain * solve(subgradient(x))
        terms = [objective._nonsmooth for objective in host.objectives]
        if all(term is None for term in terms):
            return inner
        labels = getattr(host.objectives, "labels", None) if host.is_batch else None
        in_metric, shape = self._proxes.of_all(terms, labels), (len(terms), -1)

        def prox(v: Floats, tau: Any) -> Floats:
            near = wrapper.state.x
            if not np.abs(v).max() + np.abs(near).max() < _HUGE:
                return v.copy()
            return in_metric(v.reshape(shape), gain * tau, near.reshape(shape)).reshape(v.shape)

        local.prox = prox
        return wrapper
