"""The network of each of the page's runs, frame by frame, as far as there is room."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emulator.arrays import Floats, Integers
from emulator.network.digraph import Digraph
from emulator.plots import style
from emulator.plots.frames import agent_errors, ever_closed_arcs, open_arcs
from emulator.plots.page.answers import decisions_of, track_of
from emulator.plots.page.packing import BYTES_PER_NUMBER, as_json, name_of, packed
from emulator.plots.positions import given_points, points_of
from emulator.trace.trace import Trace, contents_of

MOST_AGENTS = 20_000
_MOST_ARCS = 20_000
_FRAMES = 8, 200
_LEAST_ROOM = 10_000

Positions = Mapping[Hashable, ArrayLike]


def networks_of(
    traces: Sequence[Trace], order: Sequence[int], positions: Positions | None, room: int
) -> list[dict[str, Any] | None]:
    """A view for each trace, or None. Those early in `order` get the `room`, in bytes, first."""
    views: list[dict[str, Any] | None] = [None] * len(traces)
    layouts: dict[tuple[int, bytes], Floats] = {}
    for done, at in enumerate(order):
        contents = contents_of(traces[at])
        agents, ends = len(contents.labels), contents.head.link_ends
        if agents > MOST_AGENTS or room < _LEAST_ROOM:
            continue
        if positions is not None:
            points = given_points(contents.labels, positions)
        elif (key := (agents, ends.tobytes())) in layouts:
            points = layouts[key]
        else:
            points = layouts[key] = points_of(Digraph(agents, *ends.T))
        share = room / 2 / (len(order) - done)  # the other half is for names and arcs
        view = _view(traces[at], points, int(np.clip(share / BYTES_PER_NUMBER / agents, *_FRAMES)))
        if (size := len(as_json(view))) <= room:
            views[at], room = view, room - size
        elif done:
            break
    return views


def _view(trace: Trace, points: Floats, frames: int) -> dict[str, Any]:
    head, rows = contents_of(trace).head, _rows(trace, frames)
    rounds, remarks = trace.x["round"].to_numpy()[rows], []
    errors, quantity = agent_errors(trace, rows)
    if (is_open := open_arcs(trace, rounds)) is None:
        remarks.append("This trace is of an older format, and does not say when arcs were closed.")
        is_open = np.ones((len(rounds), len(head.link_ends)), dtype=bool)
    messages, lost = head.link_counts.T[:2]
    if lost[head.first_losses == 0].any():
        remarks.append("This trace is of an older format, and does not say when losses began.")
    arcs = np.arange(len(messages))
    if len(arcs) > _MOST_ARCS:
        remarks.append(f"Of {len(arcs):,} arcs, {_MOST_ARCS:,} are drawn, closed and lossy first.")
        shuffled = np.random.default_rng(0).permutation(len(arcs))
        arcs = np.sort(np.lexsort((shuffled, lost == 0, is_open.all(axis=0)))[:_MOST_ARCS])
    lying = head.lying(rounds)
    # Three bits an arc. Frames that are alike in them share a pattern.
    flags = is_open, ever_closed_arcs(trace, rounds), lying[:, head.link_ends[:, 0]]
    bits_by_frame = np.packbits(np.hstack([flag[:, arcs] for flag in flags]), axis=1)
    patterns, pattern = np.unique(bits_by_frame, axis=0, return_inverse=True)
    ends = head.link_ends.ravel()
    linked = [np.bincount(ends, row.repeat(2), len(points)) > 0 for row in is_open]
    with np.errstate(divide="ignore"):
        digits = np.log10(errors)  # single precision could not hold all errors themselves
    in_unit_square = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1)
    so_far = trace.metrics.reindex(rounds)  # NaN for a round whose metrics were not kept
    return {
        "names": [name_of(label) for label in contents_of(trace).labels],
        "points": packed(in_unit_square, "Float32"),
        "rounds": rounds.tolist(),
        "times": packed(so_far["time"]),
        "lostSoFar": packed(so_far["lost"]),
        "quantity": quantity,
        "digits": packed(digits, "Float32"),
        "range": _range(digits, trace.status),
        "weights": packed(trace.w[rows], "Float32"),
        "linked": packed(np.packbits(linked), "Uint8"),
        "lying": packed(np.packbits(lying), "Uint8"),
        "ends": packed(head.link_ends[arcs], "Int32"),
        "messages": messages[arcs].tolist(),
        "lost": lost[arcs].tolist(),
        "firstLosses": head.first_losses[arcs].tolist(),
        "patterns": [packed(bits, "Uint8") for bits in patterns],
        "patternInFrame": pattern.ravel().tolist(),
        "remarks": remarks,
        "track": track_of(trace, 3 * frames),
        "decisions": decisions_of(trace),
    }


def _rows(trace: Trace, frames: int) -> Integers:
    """An even spread of the kept rounds, the early ones, and those around the events."""
    kept = trace.x["round"].to_numpy()
    events = np.unique([event["round"] for event in trace.events])
    after = np.searchsorted(kept, events[style.evenly(events, frames // 4)], "right")
    around = np.clip(np.append(after - 1, after), 0, len(kept) - 1)
    # The view of a slow run may end after a small part of it.
    chosen = np.union1d(around, style.early(len(kept), frames // 4))
    return np.union1d(style.evenly(kept, max(frames - len(chosen), 2)), chosen)


def _range(digits: Floats, status: str) -> list[int]:
    """The whole powers of ten that the colours span."""
    seen = digits[np.isfinite(digits)]
    if not len(seen):
        return [-16, 0]
    low, high = int(np.floor(seen.min())), int(np.floor(seen.max())) + 1
    return [low, min(high, low + 16)] if status == "diverged" else [max(low, high - 16), high]
