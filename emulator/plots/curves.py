"""Errors against rounds, virtual time or traffic."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from emulator.arrays import Floats
from emulator.errors import InputError, check_choice
from emulator.plots import style
from emulator.plots.marks import event_places, mark_events
from emulator.trace.trace import Trace

_X_LABELS = {
    "round": "round",
    "time": "virtual time (s)",
    "bytes": "bytes sent",
    "messages": "messages sent",
}
_Y_LABELS = {
    "relative_error": "relative error",
    "error": "error",
    "consensus": "consensus error",
    "residual": "residual",
    "objective": "objective",
}
# The settings that may tell unnamed traces apart.
_TELLING = ("step", "theta", "weights", "agents", "arcs", "seed")
# A diverged curve is followed until it is this many times higher than its start and the others.
_HEADROOM = 100.0
_MARKERS_A_CURVE = 7
_GID = "curve"


def convergence(
    traces: Trace | Iterable[Trace] | Mapping[Any, Trace],
    *,
    x: str = "round",
    y: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The error of one trace, of a list, or of a mapping from labels to traces, on a log axis.

    x: "round", "time", "bytes" or "messages".
    y: "relative_error", "error", "consensus", "residual", or "objective" (on a linear axis). By
        default, what each trace's tolerance applies to.

    Events are vertical lines. A diverged run ends in a cross, where it leaves the scale.
    """
    check_choice("x", x, tuple(_X_LABELS))
    if y is not None:
        check_choice("y", y, tuple(_Y_LABELS))
    named = _named(traces)
    metrics = [y or trace.settings["criterion"] for _, trace in named]
    curves = [_curve(*pair, x, metric) for pair, metric in zip(named, metrics, strict=True)]
    ax = style.axes_for(ax)
    ax.set_yscale("linear" if y == "objective" else "log")
    ceiling = _ceiling([trace for _, trace in named], [ys for _, ys in curves], y != "objective")
    drawn = sum(line.get_gid() == _GID for line in ax.lines)
    quantities = [_Y_LABELS[metric] for metric in metrics]
    colours = []
    for index, ((name, trace), (xs, ys)) in enumerate(zip(named, curves, strict=True)):
        remarks = [quantities[index]] if len(set(metrics)) > 1 else []
        colours.append(_draw(ax, drawn + index, name, remarks, trace.status, xs, ys, ceiling))
    _label_axes(ax, x, quantities, drawn > 0)
    places = [event_places(trace, x) for _, trace in named]
    if all(own == places[0] for own in places):
        mark_events(ax, places[0])
    else:
        for own, colour in zip(places, colours, strict=True):
            mark_events(ax, own, colour)
    style.legend(ax)
    return ax


def _named(traces: Any) -> list[tuple[object, Trace]]:
    if isinstance(traces, Mapping):
        names, listed = list(traces), list(traces.values())
    else:
        several = isinstance(traces, Iterable) and not isinstance(traces, str)
        names, listed = [], list(traces) if several else [traces]
    if not listed:
        raise InputError("There is nothing to plot. Give at least one trace.")
    for trace in listed:
        style.check_trace(trace)
    return list(zip(names or _default_names(listed), listed, strict=True))


def _default_names(traces: Sequence[Trace]) -> list[str]:
    """The method, and those settings in which its runs differ."""
    all_settings = [trace.settings for trace in traces]
    names = []
    for own in all_settings:
        peers = [other for other in all_settings if other["algorithm"] == own["algorithm"]]
        parts = [own["algorithm"]]
        for key in _TELLING:
            value = own.get(key)
            if any(other.get(key) != value for other in peers):
                parts.append(f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}")
        names.append(", ".join(parts))
    counts = Counter(names)
    return [f"{name}, run {i}" if counts[name] > 1 else name for i, name in enumerate(names, 1)]


def _curve(name: object, trace: Trace, x: str, y: str) -> tuple[Floats, Floats]:
    table = trace.metrics.reset_index()
    if x == "time" and trace.rounds and not table["time"].any():
        raise InputError(
            f"The run {str(name)!r} took no virtual time. Give its scenario Links(latency=...) or "
            'Timing(compute=...), or plot against "round", "bytes" or "messages".'
        )
    criterion = trace.settings["criterion"]
    if y in ("error", "relative_error", "residual") and y != criterion and table[y].isna().all():
        cause = "no" if criterion == "residual" else "a"
        raise InputError(
            f"The run {str(name)!r} has {cause} reference optimum, so its {_Y_LABELS[y]} was not "
            f'measured. Plot y="{criterion}".'
        )
    return table[x].to_numpy(float), table[y].to_numpy(float)


def _ceiling(traces: Sequence[Trace], curves: Sequence[Floats], logarithmic: bool) -> float:
    """The height at which diverged curves are cut."""
    worth_seeing = []
    for trace, ys in zip(traces, curves, strict=True):
        # The first value of a diverged run may be zero, and its second already out of sight.
        values = ys[:1] if trace.status == "diverged" else ys
        worth_seeing.append(values[np.isfinite(values)])
    values = np.concatenate(worth_seeing)
    top = float(values.max()) if len(values) else 0.0
    if logarithmic:
        return _HEADROOM * (top or 1.0)
    return top + ((float(np.ptp(values)) if len(values) else 0.0) or abs(top) or 1.0)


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
        xs, ys = _cut(xs, ys, ceiling, logarithmic)
        remarks, end = [*remarks, status], "X"
    elif logarithmic and ys[-1] == 0:
        remarks, end = [*remarks, "ends at exactly 0"], "v"
    if status == "interrupted":
        remarks = [*remarks, status]
    visible = np.isfinite(ys) & ((ys > 0) | (not logarithmic))
    shown = np.flatnonzero(visible)
    # Each curve's markers begin elsewhere, so that curves which coincide can all be seen.
    markers = 2 if status == "diverged" else _MARKERS_A_CURVE  # such a curve is short
    shares = (np.arange(markers) + (0.3 + 0.37 * index) % 1) / markers
    marked = shown[np.searchsorted(xs[shown], shares * xs[shown[-1]])] if len(shown) else shown
    text = style.label(name) + (f" ({', '.join(remarks)})" if remarks else "")
    look = style.line_style(index)
    ys = np.where(visible, ys, np.nan)
    ax.plot(xs, ys, label=text, markevery=np.unique(marked).tolist(), gid=_GID, **look)
    if end and len(shown):
        ax.plot(xs[shown[-1]], ys[shown[-1]], marker=end, markersize=8, color=look["color"])
    return look["color"]


def _cut(xs: Floats, ys: Floats, ceiling: float, logarithmic: bool) -> tuple[Floats, Floats]:
    """The curve up to the point at which it first passes `ceiling`."""
    beyond = np.flatnonzero(ys > ceiling)
    beyond = beyond[np.isfinite(ys[beyond]) | (beyond == len(ys) - 1)]  # not a broken constraint
    if not len(beyond):
        return xs, ys
    first = beyond[0]
    xs, ys = xs[: first + 1].copy(), ys[: first + 1].copy()
    with np.errstate(all="ignore"):
        heights = np.append(ys[-2:], ceiling)
        heights = np.log(heights) if logarithmic else heights
    if first and np.isfinite(heights).all():
        xs[-1] = np.interp(heights[2], heights[:2], xs[-2:])
    ys[-1] = ceiling
    return xs, ys


def _label_axes(ax: Axes, x: str, quantities: list[str], has_curves: bool) -> None:
    earlier = ax.get_ylabel().split(" or ") if has_curves else []
    known = [quantity for quantity in earlier if quantity in _Y_LABELS.values()]
    ax.set(xlabel=_X_LABELS[x], ylabel=" or ".join(dict.fromkeys(known + quantities)))
    if x != "time":
        # Labels with units are wide, and need fewer ticks.
        locator = MaxNLocator("auto" if x == "round" else 6, steps=[1, 2, 5, 10], integer=True)
        ax.xaxis.set_major_locator(locator)
    if x in ("bytes", "messages"):
        ax.xaxis.set_major_formatter(EngFormatter(unit="B" if x == "bytes" else ""))
    style.add_grid(ax)
