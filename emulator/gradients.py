"""Estimates of an agent's gradient from some of its rows, for `Scenario(gradients=...)`.

Any method then gets the estimate from `local.gradient`. Each call draws a batch J of b distinct
rows from the agent's m. Below, ℓ_j is the loss of row j.

Terms with no rows, such as a ridge, are never sampled, and nor is the nonsmooth term. Every engine
draws the same rows. That SAGA and SVRG leave a method exact is measured, not proved. Their noise
limits the step, so try a smaller one if the error stalls.

A term of your own can be sampled if it has `rows`, their count, and `row_gradients(x, indices)`,
which returns one gradient per index. The gradients of all rows must sum to `gradient(x)`. SAGA
keeps a whole gradient for each row of such a term.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from emulator.algorithms import sampling
from emulator.algorithms.transforms import Estimator, Transform
from emulator.arrays import Floats, Integers
from emulator.errors import check_integer
from emulator.limits import MAX_NUMBERS
from emulator.objectives import Objective

__all__ = ["SAGA", "SVRG", "Minibatch"]


@dataclass(frozen=True)
class _FromRows(Estimator):
    rows: int

    _sampler: ClassVar[type[sampling.Sampler]]

    def __post_init__(self) -> None:
        object.__setattr__(self, "rows", check_integer("rows", self.rows, 1, MAX_NUMBERS))

    def option(self, everyone: Sequence[Objective], labels: Sequence[object]) -> Transform:
        """Make the option that engines wrap a method with.

        Args:
            everyone: The objectives of all agents that are present.
            labels: Their labels.

        Returns:
            The option.

        Raises:
            InputError: If a term has no rows, or an agent has fewer than a batch.
        """
        return sampling.SampledGradient.checked(self._sampler, self.rows, everyone)

    def rows_used(self, held: Floats, calls: Integers, steps: Integers) -> Floats:
        """Count the row gradients of a step. The arguments broadcast.

        Args:
            held: The rows that each agent holds.
            calls: How often the method asks for a gradient in the step.
            steps: The agent's earlier steps.

        Returns:
            The count for each agent.
        """
        return self._drawn(held, calls) + self._renewed(held, steps)

    def rows_at_start(self, held: Floats, calls: int) -> Floats:
        """Count the row gradients of a start. An exact estimate begins with a full pass.

        Args:
            held: The rows that each agent holds.
            calls: How often the method asks for a gradient as it starts.

        Returns:
            The count for each agent.
        """
        return self.is_exact * held + self._drawn(held, calls)

    def _drawn(self, held: Floats, calls: Integers | int) -> Floats:
        return np.asarray(calls * np.minimum(held, self.rows))

    def _renewed(self, held: Floats, steps: Integers) -> Floats:
        return np.zeros(np.shape(steps))


@dataclass(frozen=True)
class Minibatch(_FromRows):
    """The batch's gradient, scaled up to all rows::

        (m/b) Σ_J ∇ℓ_j(x)

    Its noise does not die out. With a constant step the error levels off, at a floor that shrinks
    with the step, so give a schedule that tends to zero, or use `SAGA`.

    Args:
        rows: The size b of the batch, per agent and gradient.

    Raises:
        InputError: If `rows` is not a whole number above 0.
    """

    is_exact = False
    _sampler = sampling.MinibatchSampler


@dataclass(frozen=True)
class SAGA(_FromRows):
    """A batch corrected by each row's last gradient g_j, so that the noise dies out::

        Σ_all g_j + (m/b) Σ_J (∇ℓ_j(x) − g_j);  then g_j = ∇ℓ_j(x) for j in J

    The table of the g_j is filled by one pass at the start. For built-in losses it has one number
    per row, or for softmax one per row and class. The estimate is that of Defazio, Bach and
    Lacoste-Julien (2014), arXiv:1407.0202.

    Args:
        rows: The size b of the batch, per agent and gradient.

    Raises:
        InputError: If `rows` is not a whole number above 0.

    Example:
        >>> import emulator as em
        >>> scenario = em.Scenario(
        ...     em.topologies.exponential(4),
        ...     em.problems.lasso(4, dim=3, rows=20),
        ...     em.algorithms.PGExtraPush(0.1),
        ...     gradients=em.gradients.SAGA(2),
        ...     tolerance=1e-8,
        ... )
        >>> em.run(scenario, engine="batched", progress=False).status
        'converged'
    """

    _sampler = sampling.SAGASampler


@dataclass(frozen=True)
class SVRG(_FromRows):
    """A batch corrected by the full gradient at an anchor a, so that the noise dies out::

        Σ_all ∇ℓ_j(a) + (m/b) Σ_J (∇ℓ_j(x) − ∇ℓ_j(a))

    An agent moves its anchor to its iterate every ⌈m/b⌉ steps. It keeps only two vectors, but
    takes about three times as many row gradients as `SAGA`. The estimate is that of Johnson and
    Zhang (NIPS 2013).

    Args:
        rows: The size b of the batch, per agent and gradient.

    Raises:
        InputError: If `rows` is not a whole number above 0.
    """

    _sampler = sampling.SVRGSampler

    def _drawn(self, held: Floats, calls: Integers | int) -> Floats:
        return 2 * super()._drawn(held, calls)

    def _renewed(self, held: Floats, steps: Integers) -> Floats:
        return np.asarray(held * sampling.renews_anchor(held, self.rows, steps))
