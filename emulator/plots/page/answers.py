"""What only some runs have to show: an optimum that moves, or the agents' own decisions."""

from typing import Any

import numpy as np

from emulator.plots import style
from emulator.plots.page.packing import name_of, packed
from emulator.trace.trace import Trace, contents_of

_COORDINATES = 3
_MOST_DECISIONS = 2000
# Optima that differ by less than this share of their size differ only by the solver's error.
_STILL = 1e-6


def track_of(trace: Trace, points: int) -> dict[str, Any] | None:
    """The optimum and the honest agents' mean, in the coordinates where the optimum moves most."""
    head = contents_of(trace).head
    known = head.optima[np.isfinite(head.optima).all(axis=1)]
    travel = np.ptp(known, axis=0) if len(known) else np.zeros(0)
    if not (moving := np.count_nonzero(travel > _STILL * abs(known).max(initial=0))):
        return None
    coordinates = np.sort(np.argsort(-travel, kind="stable")[: min(moving, _COORDINATES)])
    kept = trace.x["round"].to_numpy()
    rows = style.evenly(kept, points)
    means = []
    with np.errstate(all="ignore"):
        for row, lying in zip(rows, head.lying(kept[rows]), strict=True):
            x = trace.x[row].to_numpy()[~lying][:, coordinates]
            means.append(np.nansum(x, axis=0) / (~np.isnan(x)).sum(axis=0))
    optima = trace.optima.to_numpy()[np.ix_(rows, coordinates)]
    return {
        "rounds": kept[rows].tolist(),
        "dim": len(travel),
        "coordinates": coordinates.tolist(),
        "optima": [packed(column) for column in optima.T],
        "means": [packed(column) for column in np.transpose(means)],
    }


def decisions_of(trace: Trace) -> dict[str, Any] | None:
    """Those of the last round, which are all that a trace keeps. Of many, the largest."""
    decisions = trace.decisions
    owners = [(agent, at, len(own)) for agent, own in decisions.items() for at in range(len(own))]
    if not owners:
        return None
    values = np.hstack(list(decisions.values()))
    shown = np.sort(np.argsort(-abs(values), kind="stable")[:_MOST_DECISIONS])
    names = [
        name_of(agent) + f" [{at}]" * (size > 1) for agent, at, size in (owners[i] for i in shown)
    ]
    return {"names": names, "values": packed(values[shown]), "count": len(values)}
