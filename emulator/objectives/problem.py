"""The problem: the sum of the agents' objectives."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from emulator.arrays import Floats
from emulator.errors import InputError, check_flag, check_integer, name_some
from emulator.limits import MAX_AGENTS, MAX_DIM, MAX_ROUNDS
from emulator.objectives import checks
from emulator.objectives.coupling import Coupling
from emulator.objectives.foreign import takes_arguments
from emulator.objectives.objective import Objective, check_fits

# A mapping by int or by str is no Mapping[Hashable, ...] to a type checker.
_Node = TypeVar("_Node", bound=Hashable)


def _checked(objective: Any, label: Hashable) -> Objective:
    if not isinstance(objective, Objective):
        raise InputError(
            f"Agent {label!r} was given {objective!r:.60}. Give Objective(smooth, nonsmooth)."
        )
    return objective


def _by_agent(name: str, given: Any) -> dict[Any, Any]:
    if not np.iterable(given) or isinstance(given, str | set | frozenset):
        raise InputError(f"{name} must be a list, or a mapping by node.", key=name)
    return dict(given if isinstance(given, Mapping) else enumerate(given))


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


@dataclass(frozen=True, eq=False)
class Changes:
    """The costs of a problem that changes. As a function of the agent, it gives the first."""

    make: Callable[[int, int], Objective]
    every: int
    last_round: int = MAX_ROUNDS  # in which the optimum is still meant to move

    def __call__(self, agent: int, stretch: int = 0) -> Objective:
        try:
            return _checked(self.make(agent, stretch), agent)
        except Exception as error:
            error.add_note(f"Raised by the problem's make({agent}, {stretch})")
            raise

    def stretch_of(self, round_: int) -> int:
        return max(round_ - 1, 0) // self.every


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
        self._columns: Sequence[str] = ()
        #: Further metrics for the trace, as functions of the mean iterate.
        self._metrics: dict[str, Callable[[Floats], float]] = {}
        self._coupling: Coupling | None = None
        #: For a problem that is costly to measure: the default of a scenario's `record_every`.
        self._record_every: int | None = None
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

    @classmethod
    def varying(cls, make: Callable[[int, int], Objective], agents: int, *, every: int = 1) -> Self:
        """A problem whose costs change as the run goes. The agents keep their state throughout.

        Errors are measured from each stretch's own optimum, and the metric `regret` sums the gaps.

        Settings are chosen for the least mean error over the first few hundred rounds. A tolerance
        applies only in the last stretch. Preconditioning keeps the metric of the first stretch, so
        costs whose curvature grows much may need a smaller step. `stress` and `critical_step`
        refuse such a problem, since it has no limit to judge.

        Args:
            make: `make(i, k)` builds agent i's objective in the k-th stretch, both counted from 0.
                It must give the same objective each time. k stays within the run's rounds.
            agents: The count of agents.
            every: The rounds in a stretch.

        Returns:
            The problem. Its `objectives` are those of the first stretch.

        Raises:
            InputError: If `make` is no function of two arguments, or gives no `Objective`.

        Example:
            >>> from emulator import Objective, Problem, smooth
            >>> Problem.varying(lambda i, k: Objective(smooth.LeastSquares([[1]], [i + k])), 3)
            <Problem: 3 agents, dim 1>
        """
        if not takes_arguments(make, 2):
            raise InputError("make must be a function of (agent, stretch) that gives an Objective.")
        return cls.per_agent(Changes(make, check_integer("every", every, 1, MAX_ROUNDS)), agents)

    @classmethod
    def coupled(
        cls,
        objectives: Iterable[Objective] | Mapping[_Node, Objective],
        uses: Iterable[checks.MatrixLike] | Mapping[_Node, checks.MatrixLike],
        total: ArrayLike,
        *,
        at_most: bool = False,
    ) -> Self:
        """Minimize Σ fᵢ(xᵢ) over each agent's own variables, subject to Σ Uᵢxᵢ = `total`.

        The agents agree on prices, which are the problem's x and a trace's `solution`. A price is
        what one more unit of the total would cost. A trace's `decisions` has each xᵢ.

        A run has converged only when the metric `violation`, relative to the amounts at stake, also
        meets the tolerance. The decisions' own error may be a few times the tolerance. A cost that
        is not strongly convex, such as a linear one, needs a method that takes a prox, and is not
        preconditioned. An agent that left may join again, but a new one cannot.

        Args:
            objectives: The convex costs fᵢ: a list in the agents' order, or a mapping by node.
            uses: Each agent's matrix Uᵢ, in the same way, with a row for each resource. A number or
                a vector will do where that is clear.
            total: An amount of each resource. It stays the same when agents leave.
            at_most: Whether less than the total will do. No price is then above 0.

        Returns:
            An ordinary problem over the prices.

        Raises:
            InputError: If the shapes disagree, or the total cannot be met.

        Example:
            >>> from emulator import Objective, Problem, smooth
            >>> Problem.coupled([Objective(smooth.Quadratic([[c]])) for c in (1, 2)], [1, 1], 6)
            <Problem: 2 agents, dim 1>
        """
        is_keyed = isinstance(objectives, Mapping)
        costs, matrices = _by_agent("objectives", objectives), _by_agent("uses", uses)
        if is_keyed != isinstance(uses, Mapping) or costs.keys() != matrices.keys():
            raise InputError(
                f"There are {len(costs):,} objectives and {len(matrices):,} uses. Give one of each "
                "for every agent: two lists, or two mappings with the same keys.",
                key="uses",
            )
        check_integer("The count of objectives", len(costs), 1, MAX_AGENTS)
        own = [_checked(cost, label) for label, cost in costs.items()]
        at_most, labels = check_flag("at_most", at_most), list(costs)
        coupling = Coupling.of(own, [matrices[label] for label in labels], total, at_most, labels)
        return cls._of_prices(coupling, labels if is_keyed else None)

    @classmethod
    def _of_prices(cls, coupling: Coupling, labels: Sequence[Hashable] | None) -> Self:
        duals: Any = coupling.duals
        duals = duals if labels is None else dict(zip(labels, duals, strict=True))
        problem = cls(duals, dim=coupling.dim)
        problem._coupling = coupling
        return problem

    @property
    def _changes(self) -> Changes | None:
        return self._make if isinstance(self._make, Changes) else None

    @property
    def _make(self) -> Callable[[int], Objective] | None:
        """What builds the objectives, if they are built on demand."""
        return self._objectives.make if isinstance(self._objectives, _OnDemand) else None

    def _for_agents(self, labels: Sequence[Hashable]) -> "Problem":
        """The problem as it is for these agents, which matters if its data names them."""
        if self._coupling is None or not isinstance(self._objectives, dict):
            return self
        self.ordered(labels)
        places = {label: place for place, label in enumerate(self._objectives)}
        coupling = self._coupling.among([places[label] for label in labels])
        return self._of_prices(coupling, None)._noting(self.notes)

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

    @property
    def columns(self) -> tuple[str, ...]:
        """For a linear model of real data, the features' names in the order of its coefficients."""
        return tuple(self._columns)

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
