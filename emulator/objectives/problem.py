"""One objective per agent, and the problem that is their sum."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from emulator.arrays import Floats
from emulator.errors import InputError, check_integer, name_some
from emulator.limits import MAX_AGENTS, MAX_DIM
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


# A mapping by int or by str is no Mapping[Hashable, ...] to a type checker.
_Node = TypeVar("_Node", bound=Hashable)
SmoothLike = _HasGradient | _HasGrad | Callable[[Floats], ArrayLike]
NonsmoothLike = _HasProx | Callable[[Floats, float], ArrayLike]


class Objective:
    """An agent's own s + r. Either may be left out, and an agent with neither only relays.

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


def _checked(objective: Any, label: Hashable) -> Objective:
    if not isinstance(objective, Objective):
        raise InputError(
            f"Agent {label!r} was given {objective!r:.60}. Give Objective(smooth, nonsmooth)."
        )
    return objective


@dataclass(frozen=True, eq=False)
class _OnDemand(Sequence[Objective]):
    make: Callable[[int], Objective]
    agents: int

    def __len__(self) -> int:
        return self.agents

    def __getitem__(self, index: Any) -> Any:
        places = range(self.agents)[index]
        return self._made(places) if isinstance(places, int) else list(map(self._made, places))

    def __iter__(self) -> Any:
        return map(self._made, range(self.agents))

    def _made(self, place: int) -> Objective:
        return _checked(self.make(place), place)


class Problem:
    """Minimize the sum of the agents' objectives over one shared x.

    Args:
        objectives: A list in the order of the network's agents, or a mapping by node.
        dim: The count of coordinates, needed only if no term knows it.
        optimum: The minimizer, where you know it. It takes the place of the computed reference.
        start: The start where a scenario gives none: one point, or one row per agent.

    Raises:
        InputError: If an entry is no `Objective`, or the dimensions disagree.

    Example:
        >>> from emulator import Objective, Problem, prox
        >>> Problem({"a": Objective(nonsmooth=prox.Distance([0, 1])), "relay": Objective()})
        <Problem: 2 agents, dim 2>
    """

    def __init__(
        self,
        objectives: Iterable[Objective] | Mapping[_Node, Objective],
        *,
        dim: int | None = None,
        optimum: ArrayLike | None = None,
        start: ArrayLike | None = None,
    ) -> None:
        self._objectives: Any = objectives
        self._notes: tuple[str, ...] = ()
        #: Further metrics for the trace, as functions of the mean iterate.
        self._metrics: dict[str, Callable[[Floats], float]] = {}
        known: Mapping[Any, Any]
        if isinstance(objectives, _OnDemand):
            known = {} if dim is not None else {0: objectives[0]}
        elif isinstance(objectives, Mapping):
            known = self._objectives = dict(objectives)
        elif np.iterable(objectives) and not isinstance(objectives, set | frozenset):
            self._objectives = tuple(objectives)
            known = dict(enumerate(self._objectives))
        else:
            raise InputError("Give a Problem a list of objectives, or a mapping of them by node.")
        check_integer("The count of objectives", len(self), 1, MAX_AGENTS)
        dims = [_checked(objective, label).dim for label, objective in known.items()]
        dims.insert(0, None if dim is None else check_integer("dim", dim, 1, MAX_DIM))
        self._optimum = None if optimum is None else checks.vector("optimum", optimum)
        self._start = None if start is None else checks.real_array("start", start)
        dims += [x.shape[-1] for x in (self._optimum, self._start) if x is not None and x.ndim]
        self._dim = next(filter(None, dims), None)
        if self._dim is not None:
            for label, objective in known.items():
                check_fits(objective, self._dim, label)
        self._check_points()

    def _check_points(self) -> None:
        dim = self._dim
        if self._optimum is not None and len(self._optimum) != dim:
            raise InputError(
                f"optimum has {len(self._optimum):,} coordinates. Give {dim:,}.", key="optimum"
            )
        if self._start is not None and self._start.shape not in ((dim,), (len(self), dim)):
            raise InputError(
                f"start has shape {self._start.shape}. Give one point, ({dim or 'p'},), or a row "
                f"for each agent, ({len(self)}, {dim or 'p'}).",
                key="start",
            )

    @classmethod
    def per_agent(
        cls,
        make: Callable[[int], Objective],
        agents: int,
        *,
        dim: int | None = None,
        optimum: ArrayLike | None = None,
        start: ArrayLike | None = None,
    ) -> Self:
        """A problem in which `make(i)` builds agent i's objective whenever it is needed.

        Nothing is kept, so an MPI rank holds only its own agents' data.

        Args:
            make: It must give the same objective each time, so draw from a stream keyed by i,
                such as `default_rng([seed, i])`.
            agents: The count of agents.
            dim: The count of coordinates, needed only if no term knows it.
            optimum: The minimizer, where you know it. It takes the place of the computed reference.
            start: The start where a scenario gives none: one point, or one row per agent.

        Returns:
            The problem, with its objectives in the order of their indices.

        Raises:
            InputError: If `make` is no function, or gives no `Objective`.
        """
        if not callable(make):
            raise InputError("make must be a function from an agent's index to its Objective.")
        objectives = _OnDemand(make, check_integer("agents", agents, 1, MAX_AGENTS))
        return cls(objectives, dim=dim, optimum=optimum, start=start)

    @property
    def _make(self) -> Callable[[int], Objective] | None:
        """What builds the objectives, if they are built on demand."""
        return self._objectives.make if isinstance(self._objectives, _OnDemand) else None

    def _for_agents(self, labels: Sequence[Hashable]) -> "Problem":
        """The problem as it is for these agents, which matters if its data names them."""
        return self

    def _noting(self, notes: Iterable[str]) -> Self:
        self._notes += tuple(notes)
        return self

    def __len__(self) -> int:
        return len(self._objectives)

    def __repr__(self) -> str:
        return f"<Problem: {len(self):,} agents, dim {self._dim or 'unknown'}>"

    @property
    def objectives(self) -> Sequence[Objective] | Mapping[Hashable, Objective]:
        """A sequence, or a mapping by node if they were given so."""
        given = self._objectives
        return MappingProxyType(given) if isinstance(given, dict) else given

    @property
    def dim(self) -> int | None:
        """The count of coordinates, or None if nothing says."""
        return self._dim

    @property
    def optimum(self) -> Floats | None:
        """The optimum that was given, if any."""
        return self._optimum

    @property
    def start(self) -> Floats | None:
        """The start that was given, if any."""
        return self._start

    @property
    def notes(self) -> tuple[str, ...]:
        """How the data was read and dealt out."""
        return self._notes

    def ordered(self, labels: Sequence[Hashable]) -> Sequence[Objective]:
        """Match the objectives to a network's agents.

        Args:
            labels: The agents' labels, in the network's order.

        Returns:
            Their objectives, in that order.

        Raises:
            InputError: If the counts differ, or the keys are not these labels.
        """
        given = self._objectives
        if not isinstance(given, dict):
            if len(given) != len(labels):
                raise InputError(
                    f"The problem has {len(given):,} objectives, but the network has "
                    f"{len(labels):,} agents. Give one per agent, as with agents={len(labels)}."
                )
            return given
        present = set(labels)
        missing = [label for label in labels if label not in given]
        extra = [key for key in given if key not in present]
        if missing or extra:
            faults = [f"no objective for {name_some(missing)}"] if missing else []
            faults += [f"keys that are no agents: {name_some(extra)}"] if extra else []
            raise InputError(f"The problem has {', and '.join(faults)}. Key it by the nodes.")
        return tuple(given[label] for label in labels)
