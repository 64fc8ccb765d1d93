"""Where the view ends if some runs go on far longer than the rest, and how that is shown."""

from collections.abc import Sequence
from statistics import median_high, median_low
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from emulator.arrays import Floats
from emulator.plots.marks import event_places
from emulator.plots.quantities import is_logarithmic
from emulator.trace.trace import Trace

# In lengths of the typical run: the longest that is shown whole, and the least that is shown.
_LONGEST, _LEAST = 4, 2.5
_MARGIN = 1.1
_WORTHWHILE = 1.5  # a smaller gain in width does not pay for hiding how a run ends

# The limits that were set here, to tell them from a user's own.
_chosen: WeakKeyDictionary[Axes, tuple[float, float]] = WeakKeyDictionary()


def view_end(methods: Sequence[Sequence[Trace]], x: str) -> float | None:
    """For the trials of some methods, on the axis `x`. None if all can be shown whole."""
    traces = [trace for trials in methods for trace in trials]
    columns = [_column(trace, x) for trace in traces]
    rises = all(xs[0] >= 0 and (np.diff(xs) >= 0).all() for xs in columns)
    if not rises or is_logarithmic(x, columns):
        return None
    ends = {trace: float(xs[-1]) for trace, xs in zip(traces, columns, strict=True)}

    def lengths(status: str) -> list[float]:
        found = ([ends[one] for one in trials if one.status == status] for trials in methods)
        return [median_high(own) for own in found if any(own)]

    # Runs that met their tolerance set the scale, however many others ran out of rounds.
    if not (typical := median_low(lengths("converged") or lengths("finished") or [0])):
        return None
    whole = max(end for end in ends.values() if end <= _LONGEST * typical)
    # An event is often what a figure is about, so one run at least shows all of its own.
    last_events = [places[-1][0] for trace in traces if (places := event_places(trace, x))]
    end = max(_LEAST * typical, _MARGIN * max(whole, min(last_events, default=0)))
    return end if _WORTHWHILE * end < max(ends.values()) else None


def limit_view(ax: Axes, methods: Sequence[Sequence[Trace]], x: str) -> float:
    """Give the end of the view, or infinity. Limits that the user has set stay as they are."""
    if ax in _chosen and _chosen.pop(ax) == ax.get_xlim():  # or new curves might be out of sight
        ax.autoscale(axis="x")
    if ax.lines or not ax.get_autoscalex_on() or (end := view_end(methods, x)) is None:
        return np.inf
    start = min(_column(trace, x)[0] for trials in methods for trace in trials)
    _chosen[ax] = ax.set_xlim(start - 0.03 * (end - start), end)
    return end


def goes_on(x: str, last: float) -> str:
    """The legend's remark on a curve that leaves the view."""
    amount = f"{last:,.0f}" if last >= 100 else f"{last:.3g}"
    size = EngFormatter("B")(float(f"{last:.3g}"))
    words = {"round": f"round {amount}", "time": f"{amount} s", "bytes": size}
    return f"goes on to {words.get(x, amount)}"


class Arrowhead(Artist):
    """Marks where a curve leaves on the right. It is placed when drawn, to follow `set_xlim`."""

    zorder = 3

    def __init__(self, curve: Line2D) -> None:
        super().__init__()
        self._curve = curve
        self.set_in_layout(False)

    def place(self) -> tuple[float, float] | None:
        points, ax = np.asarray(self._curve.get_xydata()), self._curve.axes
        xs, ys = points[np.isfinite(points).all(axis=1)].T
        if ax is None or not len(xs) or (np.diff(xs) < 0).any():
            return None
        right, (low, high) = ax.get_xlim()[1], ax.get_ylim()
        height = float(np.interp(right, xs, ys))
        return (right, height) if xs[0] < right < xs[-1] and low <= height <= high else None

    def draw(self, renderer: RendererBase) -> None:
        if self._curve.get_visible() and (place := self.place()):
            head = Line2D(place[:1], place[1:], marker=">", ms=8, color=self._curve.get_color())
            head.set_transform(self._curve.get_transform())
            head.draw(renderer)


def _column(trace: Trace, x: str) -> Floats:
    return np.asarray(trace.metrics.reset_index().get(x, [np.nan]), dtype=float)
