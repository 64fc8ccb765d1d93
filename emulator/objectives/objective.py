"""One agent's objective."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Protocol

from numpy.typing import ArrayLike

from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.objectives import checks
from emulator.objectives.foreign import as_nonsmooth
from emulator.objectives.smooth import Smooth, as_smooth
from emulator.objectives.terms import Nonsmooth


class _HasGradient(Protocol):
    def gradient(self, x: Floats, /) -> ArrayLike: ...


class _HasGrad(Protocol):
    def grad(self, x: Floats, /) -> ArrayLike: ...


class _HasProx(Protocol):
    def prox(self, x: Floats, tau: float, /) -> ArrayLike: ...


SmoothLike = _HasGradient | _HasGrad | Callable[[Floats], ArrayLike]
NonsmoothLike = _HasProx | Callable[[Floats, float], ArrayLike]


class Objective:
    """An agent's own s + r. Either may be left out, and an agent with neither only relays.

    A term of your own gets one agent's x, of shape (p,). It must answer alike each time, so draw no
    batches in it, and use `emulator.gradients` for that. A checkpoint does not hold a term's state,
    such as a warm start. An object may also have these:

    - `__call__(x)` gives its value. Without values, the metric `objective` is NaN.
    - `dim` gives its count of coordinates, and `lipschitz` the constant of its gradient.
    - `subgradient(x)` serves methods such as Subgradient-Push. Without it, a term with finite
      values is served by a very short prox step.
    - `convex = False` says that it is not convex. Otherwise a few trial calls decide.

    Some PyProximal operators are inexact by default. Lower `xtol` for `Simplex` and `L1Ball`, and
    raise `niter` for `TV`, or the error levels off. The prox of `Huber` in its version 0.13 has a
    jump, so that operator counts as not convex.

    Args:
        smooth: A term of `emulator.smooth`, an object with `gradient(x)`, or the gradient as a
            function of x.
        nonsmooth: A term of `emulator.prox`, an object with `prox(x, tau)` such as any PyProximal
            operator, or the prox as a function of `(x, tau)`.

    Raises:
        InputError: If a term is none of these, or the two differ in dimension.

    Example:
        >>> from emulator import Objective, prox, smooth
        >>> objective = Objective(smooth.LeastSquares([[1, 1]], [3]), prox.L1(0.5))
        >>> objective([1, 0]), objective.dim
        (2.5, 2)
    """

    def __init__(
        self, smooth: SmoothLike | None = None, nonsmooth: NonsmoothLike | None = None
    ) -> None:
        self._smooth: Smooth | None = None if smooth is None else as_smooth(smooth)
        self._nonsmooth: Nonsmooth | None = None if nonsmooth is None else as_nonsmooth(nonsmooth)
        self._dim = checks.common_dim("An objective's terms", (self._smooth, self._nonsmooth))
        if self._dim and self._nonsmooth:
            self._nonsmooth._check_fits(self._dim)

    @property
    def smooth(self) -> SmoothLike | None:
        """The smooth term, as it was given."""
        return getattr(self._smooth, "term", self._smooth)

    @property
    def nonsmooth(self) -> NonsmoothLike | None:
        """The nonsmooth term, as it was given."""
        return getattr(self._nonsmooth, "term", self._nonsmooth)

    @property
    def dim(self) -> int | None:
        """The count of coordinates, or None if neither term says."""
        return self._dim

    @cached_property
    def lipschitz(self) -> float | None:
        """A Lipschitz constant of ∇s: 0 with no smooth term, None where it is unknown."""
        return 0.0 if self._smooth is None else self._smooth.lipschitz

    @property
    def _smooth_parts(self) -> tuple[Smooth, ...]:
        return () if self._smooth is None else self._smooth._parts

    @property
    def _terms_with_rows(self) -> list[Smooth]:
        return [part for part in self._smooth_parts if part._row_count is not None]

    @property
    def _row_count(self) -> int:
        """Epochs and compute times go by it. Data not in rows counts as one, a relay's as none."""
        if terms := self._terms_with_rows:
            return sum(term._row_count or 0 for term in terms)
        return int(self.smooth is not None or self.nonsmooth is not None)

    def __call__(self, x: ArrayLike) -> float:
        """s(x) + r(x): infinite outside a constraint, and NaN if a term has no value."""
        return float(sum(term(x) for term in (self._smooth, self._nonsmooth) if term is not None))

    def __repr__(self) -> str:
        return f"Objective(smooth={self._smooth!r}, nonsmooth={self._nonsmooth!r})"


def check_fits(objective: Objective, dim: int, label: Hashable) -> None:
    if objective._dim not in (None, dim):
        raise InputError(
            f"The objective of agent {label!r} has {objective._dim:,} coordinates, but the problem "
            f"has {dim:,}. All agents share one x, so give them data of one width."
        )
    if objective._nonsmooth is not None:
        objective._nonsmooth._check_fits(dim)
