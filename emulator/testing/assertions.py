"""Assertions on a live network or a trace, whose failures say what went wrong."""

import numpy as np

from emulator.arrays import Floats
from emulator.running.live import LiveNetwork, likely_fault
from emulator.trace.trace import Trace, contents_of

_STRIDE = 25


def assert_consensus(run: LiveNetwork | Trace, tolerance: float = 1e-8) -> None:
    """The agents agree, on whatever point: ‖x − 1x̄ᵀ‖ is at most `tolerance` times ‖x‖.

    Args:
        run: A live network, or a trace.
        tolerance: Relative to the size of the iterates.

    Raises:
        AssertionError: If they do not. It names the furthest agents.
    """
    __tracebackhide__ = True
    trace = _trace(run)
    liars = set(trace.liars)
    with np.errstate(all="ignore"):
        honest = trace.final[[agent not in liars for agent in trace.agents]]
        disagreement = trace.last["consensus"] / (np.linalg.norm(honest) or 1)
    if not disagreement <= tolerance:
        summary = f"No consensus: the agents differ by {disagreement:.3g}, above {tolerance:g}"
        raise AssertionError(_report(run, summary, trace.solution, "their mean"))


def assert_optimal(run: LiveNetwork | Trace, tolerance: float = 1e-8) -> None:
    """The relative error, or the residual where there is no optimum, is at most `tolerance`.

    Args:
        run: A live network, or a trace.
        tolerance: The most that is accepted.

    Raises:
        AssertionError: If it is not. It names the furthest agents, the rate and recent events.
    """
    __tracebackhide__ = True
    trace = _trace(run)
    criterion = trace.settings["criterion"]
    if not trace.last[criterion] <= tolerance:
        name, optimum = criterion.replace("_", " "), trace.optimum
        summary = f"Not optimal: the {name} is {trace.last[criterion]:.3g}, above {tolerance:g}"
        if optimum is None:
            raise AssertionError(_report(run, summary, trace.solution, "their mean"))
        raise AssertionError(_report(run, summary, optimum, "the optimum"))


def assert_mass_conserved(network: LiveNetwork, tolerance: float = 1e-9) -> None:
    """The push-sum weights, in agents and on links, still sum to the number of agents.

    Args:
        network: A live network.
        tolerance: Relative to that number.

    Raises:
        AssertionError: If they do not.
    """
    __tracebackhide__ = True
    trace, mass = network.trace, network.mass
    if not abs(mass / len(trace.agents) - 1) <= tolerance:
        raise AssertionError(
            f"The mass is {mass:.12g} at round {trace.rounds:,}, not {len(trace.agents)}. "
            f"{trace.last['lost']:,.0f} messages were lost, with on_loss = "
            f"{trace.settings['links']['on_loss']!r}."
        )


def assert_same_run(first: LiveNetwork | Trace, second: LiveNetwork | Trace) -> None:
    """The two runs kept the same rounds, with the very same iterates, weights and metrics.

    Args:
        first: A live network, or a trace.
        second: Another.

    Raises:
        AssertionError: If they differ. It names the first round in which they do.
    """
    __tracebackhide__ = True
    one, other = contents_of(_trace(first)), contents_of(_trace(second))
    for name, index in (("x", "round"), ("w", "round"), ("metrics", "sample")):
        ours, theirs = one.whole(name), other.whole(name)
        if ours.shape != theirs.shape or not np.array_equal(one.whole(index), other.whole(index)):
            raise AssertionError(
                f"The runs kept different rounds or agents: {name} has shape {ours.shape} up to "
                f"round {one.head.rounds:,}, against {theirs.shape} up to round "
                f"{other.head.rounds:,}."
            )
        differing = np.argwhere((ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs)))
        if len(differing):
            place = tuple(differing[0])
            raise AssertionError(
                f"The runs part at round {one.whole(index)[place[0]]:,}, in {name}"
                f"{[int(i) for i in place[1:]]}: {ours[place]:.17g} against {theirs[place]:.17g}."
            )


async def advance_until_optimal(
    network: LiveNetwork, tolerance: float = 1e-8, *, within: int = 10_000
) -> None:
    """Advance, at least once, until `assert_optimal` holds. Fail after `within` more rounds.

    Args:
        network: A live network.
        tolerance: As for `assert_optimal`.
        within: The most rounds to run.

    Raises:
        AssertionError: If the tolerance is not met by then, or the run diverges.
    """
    __tracebackhide__ = True
    deadline = network.round + within
    while network.round < deadline:
        await network.advance(min(_STRIDE, deadline - network.round))
        trace = network.trace
        if trace.status == "diverged" or trace.last[trace.settings["criterion"]] <= tolerance:
            break
    assert_optimal(network, tolerance)


def _trace(run: LiveNetwork | Trace) -> Trace:
    return run.trace if isinstance(run, LiveNetwork) else run


def _report(run: LiveNetwork | Trace, summary: str, centre: Floats, name: str) -> str:
    trace = _trace(run)
    with np.errstate(all="ignore"):
        distances = np.linalg.norm(trace.final - centre, axis=1)
    agents, liars = trace.agents, set(trace.liars)
    order = np.argsort(-np.nan_to_num(distances, nan=np.inf), kind="stable")
    worst = [i for i in order if agents[i] not in liars][:3]
    furthest = ", ".join(f"agent {agents[i]!r} by {distances[i]:.3g}" for i in worst)
    lines = [f"{summary}, at round {trace.rounds:,}.", f"Furthest from {name}: {furthest}."]
    if np.isfinite(rate := trace.rate):
        lines.append(f"The error changes by a factor of {rate:.6g} per round.")
    lines += [f"After round {event['round']:,}: {event['text']}." for event in trace.events[-5:]]
    if isinstance(run, LiveNetwork) and trace.status != "diverged":
        cause = likely_fault(run)
        lines += [f"Note that {cause}"] if cause else []
    return "\n".join([*lines, *trace.notes])
