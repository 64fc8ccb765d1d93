"""Errors and other metrics against rounds, time, traffic or each other."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from emulator.arrays import Floats, Integers
from emulator.plots import style
from emulator.plots.marks import event_places, mark_events
from emulator.plots.naming import Traces, named, remarks_on, with_remarks
from emulator.plots.quantities import TITLES, ceiling_of, curve, cut, is_logarithmic, title_of
from emulator.plots.view import Arrowhead, goes_on, limit_view
from emulator.trace.trace import Trace

_MARKERS_PER_CURVE = 7
_LONGEST_NAME = 90
_GID = "curve"


def convergence(
    traces: Traces, *, x: str = "round", y: str | None = None, ax: Axes | None = None
) -> Axes:
    """One metric against another, with a curve per trace.

    Errors get a log axis, as does a metric of your own that is never negative and spans over two
    decades. Events are vertical lines, and those too close together share a label. A diverged run
    is cut off at a cross, so that it does not flatten the others. The legend always says if a run
    was preconditioned.

    A slow run does not squeeze the others into a corner. The view holds every run that is up to
    four times as long as the typical one, which is the median of those that converged, or else of
    those that finished. A longer curve leaves the view at an arrowhead, and the legend says how
    far it goes on. `ax.autoscale()` shows all of it.

    Further calls on the same axes add curves in new styles, and show every curve whole.

    Args:
        traces: One trace, a list, or a mapping from labels to traces. Those in a list are named by
            their method, sampling and compression, and the settings in which they differ.
        x: "round" or any column of `trace.metrics`, such as "time", "bytes" or "epochs". Time
            passes only in a run with a latency or a compute time, or on real sockets.
        y: Any column, such as "gap", "test_accuracy" or your own. By default, that to which each
            trace's tolerance applies.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If a trace has no such metric, or did not measure it.

    Example:
        >>> import emulator as em
        >>> trace = em.run(em.load_scenario("median"), engine="batched", progress=False)
        >>> em.plots.convergence({"median": trace}, x="bytes", y="gap").get_ylabel()
        'objective gap'
    """
    pairs = named(traces)
    listed = [trace for _, trace in pairs]
    metrics = [trace.settings["criterion"] if y is None else y for trace in listed]
    curves = [curve(*pair, x, metric) for pair, metric in zip(pairs, metrics, strict=True)]
    heights = [ys for _, ys in curves]
    logarithmic = is_logarithmic(metrics[0], heights)
    ax = style.axes_for(ax)
    if is_logarithmic(x, [xs for xs, _ in curves]):
        ax.set_xscale("log", nonpositive="mask")
    ax.set_yscale("log" if logarithmic else "linear")
    ceiling = ceiling_of(listed, heights, logarithmic)
    drawn = sum(line.get_gid() == _GID for line in ax.lines)
    end = limit_view(ax, [[trace] for trace in listed], x)
    colours = []
    for index, ((name, trace), (xs, ys)) in enumerate(zip(pairs, curves, strict=True)):
        remarks = [title_of(metrics[index])] if len(set(metrics)) > 1 else []
        remarks += remarks_on(name, [trace])
        remarks += [goes_on(x, xs[-1])] if xs[-1] > end and trace.status != "diverged" else []
        colours.append(_draw(ax, drawn + index, name, remarks, trace.status, xs, ys, ceiling))
    label_axes(ax, x, metrics, listed, drawn > 0)
    places = [event_places(trace, x) for trace in listed]
    if all(own == places[0] for own in places):
        mark_events(ax, places[0])
    else:
        for own, colour in zip(places, colours, strict=True):
            mark_events(ax, own, colour)
    style.legend(ax)
    return ax


def _draw(
    ax: Axes,
    index: int,
    name: object,
    remarks: list[str],
    status: str,
    xs: Floats,
    ys: Floats,
    ceiling: float,
) -> str:
    """Draw one curve, and give its colour."""
    logarithmic, end = ax.get_yscale() == "log", None
    if status == "diverged":
        xs, ys = cut(xs, ys, ceiling, logarithmic)
        remarks, end = [*remarks, status], "X"
    elif logarithmic and ys[-1] <= 0:
        remarks, end = [*remarks, "ends below 0" if ys[-1] else "ends at exactly 0"], "v"
    if status == "interrupted":
        remarks = [*remarks, status]
    visible = np.isfinite(xs) & np.isfinite(ys) & ((ys > 0) | (not logarithmic))
    shown = np.flatnonzero(visible)
    markers = 2 if status == "diverged" else _MARKERS_PER_CURVE  # such a curve is short
    marked = marker_places(ax, xs, shown, markers, index)
    text = with_remarks(style.label(name, _LONGEST_NAME), remarks)
    look = style.line_style(index)
    ys = np.where(visible, ys, np.nan)
    (line,) = ax.plot(xs, ys, label=text, markevery=marked, gid=_GID, **look)
    ax.add_artist(Arrowhead(line))
    if end and len(shown):
        ax.plot(xs[shown[-1]], ys[shown[-1]], marker=end, markersize=8, color=look["color"])
    return look["color"]


def marker_places(ax: Axes, xs: Floats, shown: Integers, markers: int, index: int) -> list[int]:
    """Each curve's markers begin elsewhere, so that curves which coincide can all be seen."""
    if not ax.get_autoscalex_on():
        shown = shown[xs[shown] <= max(ax.get_xlim())]
    if not len(shown):
        return []
    along = xs[shown] if (np.diff(xs[shown]) >= 0).all() else shown
    shares = (np.arange(markers) + (0.3 + 0.37 * index) % 1) / markers
    places = np.searchsorted(along, along[0] + shares * (along[-1] - along[0]))
    return list(np.unique(shown[np.minimum(places, len(shown) - 1)]).tolist())


def label_axes(ax: Axes, x: str, metrics: list[str], traces: list[Trace], has_curves: bool) -> None:
    earlier = ax.get_ylabel().split(" or ") if has_curves else []
    titles = [title for title in earlier if title in TITLES.values()]
    titles += [style.label(title_of(metric, traces)) for metric in metrics]
    ax.set(xlabel=style.label(title_of(x, traces)), ylabel=" or ".join(dict.fromkeys(titles)))
    if x in ("round", "bytes", "messages", "lost"):
        # Labels with units are wide, and need fewer ticks.
        locator = MaxNLocator("auto" if x == "round" else 6, steps=[1, 2, 5, 10], integer=True)
        ax.xaxis.set_major_locator(locator)
    if x in ("bytes", "messages", "lost"):
        ax.xaxis.set_major_formatter(EngFormatter(unit="B" if x == "bytes" else ""))
    style.add_grid(ax)
