"""Choosing the weights, by how fast they mix and by their least w. No problem is run for it."""

from collections.abc import Sequence

from emulator.analysis.forecast import rounds_needed
from emulator.network.active import ActiveNetwork
from emulator.network.design import advised_horizon, design_microseconds
from emulator.network.weights import advised_sweeps
from emulator.progress import Reporter

_EVEN = 0.9  # a least w that balancing could raise by only a tenth
_CONDITION = 4.0  # that of a well scaled or preconditioned problem
_LEAST_GAIN = 1.05  # to prefer a rule to a plainer one
_MOST_COMPARED_AGENTS = 10_000  # beyond, each spectrum takes many seconds, and a design minutes
# A design takes up to 20 s on a large network, and is made again after each event. So one that
# takes over a second needs a slow network to repay it, and those after events have a limit.
_FREE_DESIGN = 0.2e6  # µs, which nobody minds twice
_QUICK_DESIGN, _SLOW_ROUNDS, _MOST_FOR_REDESIGNS = 1e6, 200, 60e6


def best_rule(networks: Sequence[ActiveNetwork], main: ActiveNetwork, reporter: Reporter) -> str:
    """For a run through `networks`, which must be quick on `main`."""
    # One graph of a sequence may have no cycle, and balancing would then close its arcs.
    if any("sequence" in active.hazards for active in networks):
        return "out-degree"
    best = "out-degree"
    if any(active.settled(best).min() < _EVEN for active in networks):
        sweeps = max(advised_sweeps(active.digraph) for active in networks)
        best = f"balanced:{sweeps}" if sweeps else best
    if len(main.ids) > _MOST_COMPARED_AGENTS or not _has_a_choice_of_paths(main):
        return best
    own, *others = (
        design_microseconds(active.digraph, advised_horizon(active.digraph))
        for active in [main, *(active for active in networks if active is not main)]
    )
    rounds = network_rounds(main, best, _CONDITION)
    if (own > _QUICK_DESIGN and rounds < _SLOW_ROUNDS) or sum(others) > _MOST_FOR_REDESIGNS:
        return best
    if own > _QUICK_DESIGN:
        reporter.show("choosing settings", 0, 100, "designing weights")
    # On real networks half the advised horizon is often better. It is fixed, so not for events.
    designs = [f"optimized:{advised_horizon(main.digraph) // 2}"] * (len(networks) == 1)
    for rule in [*designs, "optimized"]:
        if _LEAST_GAIN * (its := network_rounds(main, rule, _CONDITION)) < rounds:
            best, rounds = rule, its
            if own > _FREE_DESIGN:
                break
    return best


def network_rounds(active: ActiveNetwork, rule: str, condition: float) -> float:
    """The rounds for a problem of that condition number, at its best step and θ."""
    return rounds_needed(active.spectrum(rule).eigenvalues, active.settled(rule).min(), condition)


def _has_a_choice_of_paths(active: ActiveNetwork) -> bool:
    """On a directed ring and on a complete graph, out-degree weights are already the best."""
    degrees = active.digraph.out_degrees
    return bool(degrees.max() > 1 and degrees.min() < len(degrees) - 1)
