"""The description of one run."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emulator.algorithms import Algorithm, PeerAlgorithm, PGExtraPush
from emulator.algorithms.base import NEEDS, BaseAlgorithm, StepSchedule
from emulator.algorithms.transforms import Estimator
from emulator.analysis.needs import check_network, needed_rule
from emulator.arrays import Floats
from emulator.compression import Compressor
from emulator.engines.layout import Layout
from emulator.errors import (
    InputError,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_type,
    refusing,
)
from emulator.limits import MAX_NUMBERS, MAX_ROUNDS
from emulator.network.active import NO_WEIGHTS
from emulator.network.arcs import Topology, graphs_of
from emulator.network.connectivity import check_connected
from emulator.network.events import Event
from emulator.network.links import Links, Timing
from emulator.network.state import Network
from emulator.network.weights import Mixing, Weights, check_weights, weights_of
from emulator.objectives import Problem
from emulator.options import KINDS, Options
from emulator.scenario.phases import phases_of
from emulator.scenario.resolved import ResolvedScenario, further_metrics
from emulator.trace.contents import METRICS


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A network, a problem, a method and the faults that befall them. It is checked when made.

    Use `dataclasses.replace` for a changed copy.

    **Weights.** In each round an agent splits what it holds between itself and those it sends to.
    Its push-sum weight w then settles, and its real step is α/w, so the lightest agent caps the
    step α for all. `weights` names the rule for the shares:

    - "out-degree" gives equal shares to each receiver and to the sender, as in the paper.
    - "metropolis" gives 1/(1 + the larger degree of the two ends). Every link must go both ways.
    - "balanced" evens out w by up to 50 sweeps of Sinkhorn's scaling, at the price of slower
      mixing. "balanced:K" makes exactly K sweeps.
    - "lazy" halves the balanced shares, and "lazy:K" divides them by K. The sender keeps the rest,
      which helps where messages are late or lost.
    - "optimized" is designed to mix fast and to keep w even. It helps with bottlenecks and chains,
      but not on rings and tori. "optimized:K" is designed to mix within K rounds. By default K is
      about twice the diameter, and a K below the diameter can do harm. A design can take 20 s on a
      large network, and is made again after each event.

    The last three use knowledge of the whole network.

    **Chosen settings.** If the method has no step, the run chooses the step, the method's other
    options, the weights and `precondition`, and keeps whatever you gave. It does so by rehearsals,
    which are trial runs on the whole network and problem. They can cost more than a short run, and
    from 50,000 agents on there are none. The choice is the same on any engine, and is stored in
    `Trace.settings`. Give those values back to skip the choosing. With minibatches, and for methods
    with no steady rate such as DGD, the step suits a run of about 1,500 rounds.

    **The reference optimum.** Errors are measured from the minimizer of the whole sum, which no
    agent sees. There is none if the problem is not convex, has a random gradient or an inexact
    prox, is too large or ill-conditioned, or has many minimizers. One-hot data often has many, and
    a small ridge mends that. A note says why there is none, and the tolerance then applies to the
    residual, which `Trace.metrics` describes.

    Args:
        topology: A networkx graph, in which an arc u → v lets u send to v and an undirected edge is
            two arcs; or a list of graphs, used in turn, one per round. Agents are in the graph's
            order. Self loops, repeated arcs and the edge attribute `weight` have no effect. Of a
            list, only the union must be strongly connected.
        problem: One objective per agent.
        algorithm: The method. By default PG-ExtraPush, with its settings chosen.
        rounds: The most rounds to run.
        tolerance: Stop once the relative error is this small and every event has happened. Where
            there is no reference optimum, it applies to the residual.
        seed: For losses, jitter, noise, compute times, sampled rows and compression. A generated
            topology or problem has a seed of its own.
        weights: "out-degree", "metropolis", "balanced", "lazy" or "optimized", which `Scenario`
            describes; or a matrix whose entry [v, u] is the share that u sends to v. So its columns
            sum to 1, and it is the other way round from networkx's adjacency matrix. By default a
            graph that was read from a mixing matrix has its own. Other weights are chosen along
            with the step. With a given step they are out-degree, unless the method needs another
            kind. A `PeerAlgorithm` takes none.
        start: One point for all agents, or a row per agent. By default the problem's own, or zero.
        links: Delays and losses.
        timing: Compute times, and whether agents wait for each other.
        events: Changes to the network, from `emulator.events`. Those of one round happen in the
            order given.
        record_every: Keep every so-many rounds, and always the first and the last. With no
            tolerance, only those rounds are measured, which can save most of the time. By default
            all are kept at first, and later ones at widening gaps, so that iterates stay within 128
            MiB and metrics within 100,000 rows.
        precondition: Whether the method works in the inner product of the agents' mean Hessian, so
            that the data's units do not matter. By default it is chosen for PG-ExtraPush and
            ProxPushDIGing with no step, and is otherwise off. A step that suits the plain method
            may be too long with it. The messages that pool the Hessians are counted in the trace.
            Beyond 1,024 unknowns only a sketch of the Hessian is used, which may gain little. A run
            goes without, and says why, if the problem is not convex or has no curvature, or if a
            term of your own does not allow it.
        gradients: One of `emulator.gradients`, to estimate each gradient from some rows.
        compression: One of `emulator.compression`, to send the vectors of each message coded.
        metrics: Further metrics for the trace, by name. Each is a function of the agents' mean
            iterate, of shape (p,), that returns a number.
        reference: Whether to solve the pooled problem for the optimum that errors are measured
            from. By default one that takes more than a few seconds is solved only for a tolerance,
            to choose settings, or for a run that is long enough to outweigh it.
        advice: Whether a run that ends badly is played again in brief with one remedy after
            another, to name the cause. That costs at most about twice the run's own work.

    Raises:
        InputError: If a value is out of range, the network is not strongly connected, the problem
            does not fit it, or an event cannot happen.

    Example:
        >>> import emulator as em
        >>> em.Scenario(em.topologies.ring(5), em.problems.lasso(agents=5, dim=4), rounds=200)
        <Scenario: PGExtraPush(step=None, theta=None) on 5 agents and 5 arcs, dim 4, 0 events>
    """

    topology: Topology
    problem: Problem
    algorithm: Algorithm | PeerAlgorithm = field(default_factory=PGExtraPush)
    rounds: int = 10_000
    tolerance: float | None = None
    seed: int = 0
    weights: Weights | None = None
    start: ArrayLike | None = None
    links: Links = field(default_factory=Links)
    timing: Timing = field(default_factory=Timing)
    events: Sequence[Event] = ()
    record_every: int | None = None
    precondition: bool | None = None
    gradients: Estimator | None = None
    compression: Compressor | None = None
    metrics: Mapping[str, Callable[[Floats], float]] | None = None
    reference: bool | None = None
    advice: bool = True

    _resolved: ResolvedScenario = field(init=False)

    def __post_init__(self) -> None:
        self._check_plain_fields()
        with refusing("topology"):
            graphs = graphs_of(self.topology)
            network = Network.from_topology(graphs, self.links, self.timing)
            labels = list(network.roster)
            assumed = bool(graphs[0].graph.get("direction_assumed"))
            check_connected(network.digraph, labels, direction_assumed=assumed)
        with refusing("algorithm"):
            algorithm, schedule = _split_schedule(self.algorithm)
            check_network(algorithm, network)
        if isinstance(algorithm, PeerAlgorithm) and self.links.on_loss == "carry":
            raise InputError(
                f'on_loss = "carry" has no meaning for {algorithm.name}, whose messages are not '
                'summed. Use "drop" or "resend".',
                key=("links", "on_loss"),
            )
        with refusing("problem"):
            problem = self.problem._for_agents(labels)
            problem.ordered(labels)
        with refusing("weights"):
            network, rule = self._with_weights(network, graphs, algorithm)
        with refusing("start"):
            start = self._checked_start(problem)
        layout = Layout.of(algorithm, start.shape[1], len(labels))
        with refusing("metrics"):
            metrics = _checked_metrics(self.metrics, self.problem, self.events)
        read = [note for graph in graphs for note in notes_of(graph)]
        read += getattr(network.own_weights, "notes", ())
        as_given = "rounds", "tolerance", "seed", "reference", "advice"
        scenario = ResolvedScenario(
            network=network,
            problem=problem,
            algorithm=algorithm,
            options=_options(vars(self) | {"schedule": schedule}, layout, algorithm),
            metrics=metrics,
            layout=layout,
            start=start,
            weights=rule,
            events=tuple(self.events),
            record_every=self.record_every or self.problem._record_every,
            **{name: getattr(self, name) for name in as_given},
            notes=tuple(dict.fromkeys([*read, *network.overridden_settings(), *problem.notes])),
        )
        scenario.check_events(network, self.events)
        if problem._coupling:  # those that remain may be unable to meet its total
            with refusing("events"):
                phases_of(scenario)
        self._set("_resolved", scenario)

    def __repr__(self) -> str:
        agents, dim = self._resolved.start.shape
        return (
            f"<Scenario: {self.algorithm!r} on {agents:,} agents and "
            f"{len(self._resolved.network.arcs.keys):,} arcs, dim {dim:,}, "
            f"{len(self.events)} events>"
        )

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_plain_fields(self) -> None:
        check_type("problem", self.problem, Problem, "problems.lasso() or Problem(objectives)")
        check_type("algorithm", self.algorithm, BaseAlgorithm, "algorithms.PGExtraPush()")
        check_type("links", self.links, Links, "Links(latency=0.02)")
        check_type("timing", self.timing, Timing, "Timing(compute=0.01)")
        check_flag("reference", self.reference is None or self.reference)
        check_flag("advice", self.advice)
        if isinstance(self.events, Event) or not np.iterable(self.events):
            raise InputError(
                "events must be a list, such as [events.Crash(100, agent)].", key="events"
            )
        self._set("events", tuple(self.events))
        for event in self.events:
            check_event_type(event)
        self._set("rounds", check_integer("rounds", self.rounds, 0, MAX_ROUNDS))
        self._set("seed", check_integer("seed", self.seed))
        if self.tolerance is not None:
            self._set("tolerance", check_number("tolerance", self.tolerance, least=0))
        if self.record_every is not None:
            every = check_integer("record_every", self.record_every, 1, MAX_ROUNDS)
            self._set("record_every", every)

    def _with_weights(
        self, network: Network, graphs: list[Any], algorithm: BaseAlgorithm
    ) -> tuple[Network, str | None]:
        """The network with its own matrix, if there is one; or else the rule, unless it is open."""
        labels, given = list(network.roster), self.weights
        if isinstance(algorithm, PeerAlgorithm):
            if given is not None and not (isinstance(given, str) and given == NO_WEIGHTS):
                raise InputError(
                    f"weights have no meaning for {algorithm.name}, which gets each neighbour's "
                    "message whole. Leave weights out."
                )
            return network, NO_WEIGHTS
        needed = needed_rule(algorithm, network.digraph, labels)
        if given is None and len(graphs) == 1:
            given = weights_of(graphs[0])
        if given is None:
            return network, needed
        weights = check_weights(given, network.digraph, labels)
        if not isinstance(weights, Mixing):
            self._set("weights", weights)
            return network, weights
        if not network.arcs.turns.all():
            raise InputError(
                'One weight matrix cannot fit a sequence of graphs. Use a rule such as "balanced".'
            )
        return network.weighted(weights), None

    def _checked_start(self, problem: Problem) -> Floats:
        given: Any = problem.start if self.start is None else self.start
        agents, dim = len(problem), problem.dim
        if given is None and dim is None:
            raise InputError("No term knows the dimension. Give Problem(..., dim=p) or a start.")
        try:
            if np.iscomplexobj(given):
                raise TypeError
            start = np.zeros(dim or 0) if given is None else np.array(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError("start must be an array of real numbers, (p,) or (n, p).") from None
        dim = dim or (start.shape[-1] if start.ndim else 0)
        if not dim or start.shape not in ((dim,), (agents, dim)):
            raise InputError(
                f"start has shape {start.shape}. Give one point, ({dim or 'p'},), or a row for "
                f"each agent, ({agents}, {dim or 'p'})."
            )
        if not np.isfinite(start).all():
            raise InputError("start holds NaN or infinity. Give finite numbers.")
        if agents * dim > MAX_NUMBERS:
            raise InputError(
                f"{agents:,} agents with {dim:,} coordinates each pass the limit of "
                f"{MAX_NUMBERS:,} numbers a round. Use fewer agents or coordinates."
            )
        return np.broadcast_to(start, (agents, dim))


def resolved(scenario: Scenario) -> ResolvedScenario:
    example = "Scenario(topology, problem) or load_scenario(path)"
    check_type("scenario", scenario, Scenario, example)
    return scenario._resolved


def from_document(scenario: Scenario, document: Any, origin: dict[str, Any] | None) -> Scenario:
    """A copy that knows the file that it was built from."""
    known = copy(scenario)
    known._set("_resolved", replace(scenario._resolved, document=document, origin=origin))
    return known


def _options(given: Mapping[str, Any], layout: Layout, algorithm: BaseAlgorithm) -> Options:
    options = []
    for kind in KINDS:
        with refusing(kind.key):
            options.append(option := kind.given(given[kind.key], layout))
            if option.value and (reason := kind.refusal(algorithm)):
                raise InputError(
                    f"{kind.key} has no meaning for {algorithm.name}, {reason}. Leave it out."
                )
    return Options(tuple(options))


def check_event_type(event: Any) -> None:
    check_type("An event", event, Event, "events.Cut(100, (0, 1))")


def notes_of(graph: Any) -> list[str]:
    notes = graph.graph.get("notes")
    return [str(note) for note in notes] if isinstance(notes, list | tuple) else []


def _split_schedule(algorithm: BaseAlgorithm) -> tuple[BaseAlgorithm, StepSchedule | None]:
    """The algorithm with a plain step, and the schedule that multiplies it."""
    name = type(algorithm).__name__
    if not isinstance(algorithm.needs, set | frozenset):
        raise InputError(f'{name}.needs must be a set, such as frozenset({{"symmetric"}}).')
    for need in algorithm.needs:
        check_choice(f"need of {name}", need, NEEDS)
    schedule = algorithm.step if isinstance(algorithm.step, StepSchedule) else None
    try:
        plain = replace(algorithm, step=algorithm.step if schedule is None else schedule.step)
    except TypeError:
        raise InputError(
            f"{name} must be a @dataclass(frozen=True), with its options as fields."
        ) from None
    return (algorithm if schedule is None else plain), schedule


def _checked_metrics(
    given: Any, problem: Problem, events: Sequence[Event]
) -> dict[str, Callable[[Floats], float]]:
    given, of_problem = {} if given is None else given, getattr(problem, "_metrics", {})
    taken = (*METRICS, *further_metrics(problem, events), *of_problem, "round")
    if not isinstance(given, Mapping) or not all(map(callable, given.values())):
        raise InputError('metrics must map names to functions, as in {"norm": np.linalg.norm}.')
    for name in given:
        if not isinstance(name, str) or not name or name in taken:
            raise InputError(f"A metric cannot be named {name!r}. Give it a name of its own.")
    return {**of_problem, **given}
