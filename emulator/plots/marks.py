"""Events, as labelled vertical lines."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from emulator.plots.quantities import COSTS
from emulator.plots.style import GREY, label
from emulator.trace.trace import Trace

_GID = "event"
# Labels need this share of the axis between them.
_ROOM = 0.035


def event_places(trace: Trace, x: str) -> list[tuple[float, str]]:
    """Where each event lies on the axis `x`, and its text. Only an axis of costs has events."""
    events: Sequence[Mapping[str, Any]] = trace.events
    table = trace.metrics
    if x in ("round", "time", "bytes"):
        return [(event[x], event["text"]) for event in events]
    if x not in COSTS or x not in table or table[x].isna().any():
        return []
    places = np.interp([event["round"] for event in events], table.index, table[x]).tolist()
    return [(place, event["text"]) for place, event in zip(places, events, strict=True)]


def mark_events(ax: Axes, places: Sequence[tuple[float, str]], colour: str = GREY) -> None:
    """Every event gets a line. Those that follow closely share a label, beside the last line."""
    left, right = ax.get_xlim()
    room = _ROOM * abs(right - left)
    groups: list[tuple[float, list[str]]] = []
    for place, text in places:
        texts = groups.pop()[1] if groups and place - groups[-1][0] < room else []
        texts.append(text)
        groups.append((place, texts))
    for place in dict.fromkeys(place for place, _ in places):
        ax.axvline(place, color=colour, linewidth=0.7, alpha=0.6, zorder=1, gid=_GID)
    beside = ax.get_xaxis_transform() + ScaledTranslation(0.03, 0, ax.figure.dpi_scale_trans)
    taken = [text.get_position()[0] for text in ax.texts if text.get_gid() == _GID]
    for place, texts in groups:
        if all(abs(place - other) >= room for other in taken):
            more = f" and {len(texts) - 1} more" if len(texts) > 1 else ""
            # Errors stall or rise after an event, which leaves the foot of that side free.
            mark = ax.text(place, 0.015, label(texts[0], 24) + more, transform=beside, gid=_GID)
            mark.set(rotation=90, ha="left", va="bottom", size="small", color=colour, clip_on=True)
