"""The agents and arcs of a trace in chosen rounds, for pictures that move."""

import numpy as np

from emulator.arrays import Floats, Integers, Mask
from emulator.trace.trace import Trace, contents_of


def agent_errors(trace: Trace, rows: Integers) -> tuple[Floats, str]:
    """By kept row and agent, with NaN for the absent; and what they measure."""
    head, diverged = contents_of(trace).head, trace.status == "diverged"
    rounds = trace.x["round"].to_numpy()[rows]
    centres = head.optima[np.searchsorted(head.optima_from, rounds, "right") - 1]
    quantity = "distance from the optimum"
    if trace.optimum is None:
        quantity = "distance from zero" if diverged else "distance from the final mean"
        centres[:] = 0 if diverged else trace.solution
    # Where only some phase has no optimum, its agents are measured against the last one.
    centres[np.isnan(centres).any(axis=1)] = head.optima[-1]
    with np.errstate(all="ignore"):
        pairs = zip(rows, centres, strict=True)
        errors = np.array([np.linalg.norm(trace.x[row].values - at, axis=1) for row, at in pairs])
    if diverged:  # an agent that has overflowed is not an absent one
        errors[-1, head.present[np.isnan(errors[-1, head.present])]] = np.inf
    return errors, quantity


def ever_closed_arcs(trace: Trace, rounds: Integers) -> Mask:
    """By round and row of `trace.links`, whether the arc had been open and then closed by then."""
    head = contents_of(trace).head
    closed = np.logical_or.accumulate(head.open_arcs) & ~head.open_arcs
    # No phase has begun in the first row.
    so_far = np.vstack([np.zeros(len(head.link_ends), bool), *np.logical_or.accumulate(closed)])
    return so_far[np.searchsorted(head.open_from, rounds, "right")]


def open_arcs(trace: Trace, rounds: Integers) -> Mask | None:
    """By round and row of `trace.links`, whether the arc was open. None if the trace cannot say."""
    head = contents_of(trace).head
    if not len(head.open_from) or head.open_from[0] > 1:  # begun in format 1
        return None if head.events else np.ones((len(rounds), len(head.link_ends)), dtype=bool)
    return head.open_arcs[np.maximum(np.searchsorted(head.open_from, rounds, "right") - 1, 0)]
