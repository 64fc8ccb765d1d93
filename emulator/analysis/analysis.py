"""Whether PG-ExtraPush will work on a network, why, and what to change."""

import warnings
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np

from emulator.analysis import report
from emulator.analysis.arc_sets import from_keys, joined, without
from emulator.analysis.connecting import connecting_among
from emulator.analysis.distances import diameter_bounds
from emulator.analysis.measurements import Arc, Details, Measurements, details_of, labelled
from emulator.analysis.suggestions import best_arcs
from emulator.analysis.weighting import Weighting, advised_theta, advised_weighting
from emulator.errors import InputError, check_integer, name_some, refusing
from emulator.network.arcs import Topology, graphs_of
from emulator.network.connectivity import cut_off, disconnection, largest
from emulator.network.digraph import Digraph
from emulator.network.links import Links, Timing
from emulator.network.spectrum import definiteness
from emulator.network.state import Network
from emulator.network.weights import Mixing, Weights, check_weights, weights_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUND_OFF = 1e-12
_MOST_SUGGESTIONS = 500


class Analysis(Measurements):
    """What `analyze` found. Print it, or show it in Jupyter. Arrays follow the order of `agents`.

    Attributes:
        agents: The agents' names.
        arcs: The number of arcs.
        components: The strongly connected ones, largest first.
        in_degrees: From how many others each agent receives.
        out_degrees: To how many others each agent sends.
        diameter_bounds: Of the largest component. They are equal where the diameter is known.
        weights: The rule that was analysed, or "matrix".
        stationary: φ with Aφ = φ. It sums to 1, and the push-sum weights w tend to nφ.
        eigenvalues: Those of A, less a 1 for each component. Unless `exact`, the outer ones.
        exact: False where the figures from eigenvalues are estimates, as above 500 agents.
        mixing_rate: The largest modulus among `eigenvalues`.
        assumption4: Whether D⁻¹Ā + ĀᵀD⁻¹ is positive definite. None unless strongly connected.
        radius: The factor by which errors grow in a round, at θ = 1/2 and a small step. Above 1,
            small steps diverge. Long one-way cycles are the usual cause, and a larger θ is the
            cure.
        theta: The advised θ. The advice is for a small step and knows nothing of the problem, so a
            run that chooses its own settings may differ, and be faster.
        advised_weights: The advised rule.
        advised_radius: The radius under both.
        forecast: The rounds that PG-ExtraPush needs for a relative error of 1e-8, at its best step
            and θ, if every agent has the same quadratic of condition number 2. Hard problems and
            faults take longer. It assumes the weights that were given, or else the advised ones.
            Those may change as arcs are added, so give two networks the same rule to compare them.
            None for a sequence of graphs, and where no run would get there.
    """

    @property
    def verdict(self) -> str:
        """What will happen and what to do, as in the closing paragraphs of the report."""
        return report.for_stdout(" ".join(report.verdict(self)))

    def suggest_arcs(self, k: int, among: nx.Graph | Iterable[Arc] | None = None) -> list[Arc]:
        """The new arcs that help most, by a search of bounded length that always ends the same.

        A network that is not strongly connected gets the fewest arcs that connect it, and no more.
        If that takes more than `k`, the first `k` come with a warning.

        Each arc goes one way. The search aims at speed, and not at removing weak points. It may
        miss the very best arcs, and does not consider latency or loss.

        Args:
            k: How many arcs may be added.
            among: The arcs that could be built, such as those between radios in range: pairs
                (sender, receiver), or a graph. An undirected graph offers both directions. By
                default, any.

        Returns:
            Pairs (sender, receiver) that the network lacks. They are fewer than `k` if no more
            are on offer.

        Raises:
            InputError: If `among` names an unknown agent or cannot connect the network, or if `k`
                is over 500 for a connected one.

        Example:
            >>> import emulator as em
            >>> ring = em.topologies.ring(12)
            >>> before = em.analyze(ring)
            >>> ring.add_edges_from(before.suggest_arcs(2))
            >>> em.analyze(ring).forecast < before.forecast
            True
        """
        k = check_integer("k", k, 0, _MOST_SUGGESTIONS if self.strongly_connected else None)
        details = details_of(self)
        with refusing("among"):
            offered = None if among is None else without(arcs_in(self, among), details.digraph)
        if self.strongly_connected:
            return labelled(self, best_arcs(details.digraph, k, offered, details.trial_weights))
        if offered is None:
            arcs = self.connecting_arcs
        elif (whole := joined(details.digraph, offered)).components().any():
            raise InputError(
                "Even with all arcs in among, the network is not strongly connected. "
                f"{cut_off(whole, self.agents)} Offer more arcs.",
                key="among",
            )
        else:
            arcs = labelled(self, connecting_among(details.digraph, offered))
        if len(arcs) > k:
            warnings.warn(
                f"It takes {len(arcs):,} arcs to connect the network, and these are only {k:,} of "
                f"them. Ask for {len(arcs)}.",
                stacklevel=2,
            )
        return arcs[:k]

    def __repr__(self) -> str:
        return report.as_text(self)

    def _repr_html_(self) -> str:
        return report.as_html(self)

    def to_dict(self) -> dict[str, object]:
        """The analysis for `json.dumps`.

        Returns:
            Plain values under the attributes' names. An eigenvalue is [real, imaginary].
        """
        return report.as_dict(self)

    def plot(
        self, axes: "Sequence[Axes] | None" = None, *, suggested: Iterable[Arc] | None = None
    ) -> "tuple[Axes, Axes]":
        """`plot_network` and `plot_eigenvalues` side by side.

        Args:
            axes: Two axes to draw on. By default, those of a new figure.
            suggested: New arcs to mark, as for `plot_network`.

        Returns:
            The two axes.

        Raises:
            InputError: If `axes` are not two, or `suggested` names an unknown agent.
        """
        from emulator.plots.analysis import two_axes

        left, right = two_axes(axes)
        return self.plot_network(left, suggested=suggested), self.plot_eigenvalues(right)

    def plot_network(
        self, ax: "Axes | None" = None, *, suggested: Iterable[Arc] | None = None
    ) -> "Axes":
        """The agents coloured by weight, with the weak arcs, the weak agents and the bottleneck.

        Agents stand at their `pos` if they all have one. Of over 30 agents, only the ends of the
        suggested arcs are named.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
            suggested: New arcs to mark, as from `suggest_arcs`. By default, `connecting_arcs`.

        Returns:
            The axes.

        Raises:
            InputError: If `suggested` names an unknown agent.
        """
        from emulator.plots.analysis import network

        with refusing("suggested"):
            new = arcs_in(self, self.connecting_arcs if suggested is None else suggested)
        return network(self, new, ax)

    def plot_eigenvalues(self, ax: "Axes | None" = None) -> "Axes":
        """The eigenvalues against the stable region, at θ = 1/2 and at the advised θ.

        Args:
            ax: The axes to draw on. By default, those of a new figure.

        Returns:
            The axes.
        """
        from emulator.plots.analysis import eigenvalues

        return eigenvalues(self, ax)


def analyze(topology: Topology, weights: Weights | None = None) -> Analysis:
    """Report on a network: its shape, how it mixes, where it is weak, and what settings suit it.

    A network that is not strongly connected is not refused. The verdict says who is cut off, and
    the figures are those of its components, with the arcs between them idle.

    Args:
        topology: A networkx graph, or a list of graphs used in turn, whose mean weights are
            analysed.
        weights: A rule or a matrix, as for a `Scenario`. By default the graph's own, if it was read
            from a mixing matrix, and else "out-degree".

    Returns:
        The analysis, which prints as a report.

    Raises:
        InputError: If `topology` is no graph or has no agents, or `weights` do not fit it.

    Example:
        >>> import emulator as em
        >>> analysis = em.analyze(em.topologies.cliques(12, groups=3))
        >>> round(analysis.radius, 2)
        1.04
        >>> analysis.weak_arcs
        [(3, 4), (7, 8), (11, 0)]
    """
    graphs = graphs_of(topology)
    network = Network.from_topology(graphs, Links(), Timing())
    digraph, labels = network.digraph, list(network.roster)
    turns = 1 if network.arcs.turns.all() else len(graphs)
    if weights is None and len(graphs) == 1:
        weights = weights_of(graphs[0])
    rule = check_weights("out-degree" if weights is None else weights, digraph, labels)
    active, notes = network.active, rule.notes if isinstance(rule, Mixing) else ()
    if isinstance(rule, Mixing):
        if turns > 1:
            raise InputError(
                "A sequence of graphs takes a rule for its weights, not a matrix.", key="weights"
            )
        active, rule = network.weighted(rule).active, "matrix"

    assumed = bool(graphs[0].graph.get("direction_assumed"))
    fault = disconnection(digraph, labels, direction_assumed=assumed)
    analysed = Weighting.of(active, rule)
    advised = advised_weighting(analysed, network.active)
    theta = advised_theta(advised.modes, analysed.modes)
    expected = advised if weights is None else analysed
    can_run = not fault and turns == 1 and expected.rounds < 1e18
    keeps_published = weights is not None and rule == "out-degree"
    places = {
        node: pos for graph in graphs for node, pos in graph.nodes(data="pos") if pos is not None
    }
    return Analysis(
        agents=labels,
        arcs=len(digraph.source),
        components=_components(digraph, labels),
        in_degrees=digraph.in_degrees,
        out_degrees=digraph.out_degrees,
        diameter_bounds=diameter_bounds(digraph.among(largest(digraph))),
        weights=rule,
        stationary=analysed.chain.settled[0] / len(labels),
        eigenvalues=analysed.modes.eigenvalues,
        exact=analysed.modes.exact and advised.modes.exact,
        mixing_rate=analysed.modes.mixing_rate,
        assumption4=None if fault else definiteness(analysed.chain) > _ROUND_OFF,
        radius=analysed.modes.radius(),
        theta=theta,
        advised_weights=advised.rule,
        advised_radius=advised.modes.radius(theta),
        forecast=round(float(f"{expected.rounds:.2g}")) if can_run else None,
        _details=Details(
            digraph=digraph,
            positions=[places.get(label) for label in labels],
            turns=turns,
            disconnection=fault,
            notes=notes,
            settled=analysed.chain.settled[1],
            advised_weight=advised.least_weight,
            advised_eigenvalues=advised.modes.eigenvalues,
            forecast_weights=expected.rule,
            trial_weights="out-degree" if keeps_published else "balanced",
        ),
    )


def arcs_in(analysis: Measurements, given: nx.Graph | Iterable[Arc]) -> Digraph:
    """A user's pairs of agents, or the arcs of their graph."""
    if isinstance(given, nx.Graph):
        given = given.to_directed(as_view=True).edges()
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise InputError(f"Give arcs as pairs (sender, receiver) or a graph, not {given!r:.60}.")
    index, keys = {agent: place for place, agent in enumerate(analysis.agents)}, []
    for pair in given:
        try:
            sender, receiver = [pair] if isinstance(pair, str) else pair
            keys.append(index[sender] * len(index) + index[receiver])
        except (TypeError, ValueError):
            raise InputError(f"An arc is a pair (sender, receiver), not {pair!r:.60}.") from None
        except KeyError as error:
            raise InputError(
                f"There is no agent {error.args[0]!r:.60}. Agents are {name_some(index)}."
            ) from None
    return from_keys(len(index), np.array(keys, dtype=np.int64))


def _components(digraph: Digraph, labels: list[Hashable]) -> list[list[Hashable]]:
    groups: dict[int, list[Hashable]] = {}
    for label, component in zip(labels, digraph.components().tolist(), strict=True):
        groups.setdefault(component, []).append(label)
    return sorted(groups.values(), key=len, reverse=True)
