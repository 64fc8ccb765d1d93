"""A trace's metrics as curves: their titles, their scales, and where a diverged one is cut."""

from collections.abc import Sequence

import numpy as np

from emulator.arrays import Floats
from emulator.errors import InputError, check_choice
from emulator.trace.records import time_name
from emulator.trace.trace import Trace

Curve = tuple[Floats, Floats]

COSTS = {
    "round": "round",
    "time": "time (s)",
    "bytes": "bytes sent",
    "messages": "messages sent",
    "lost": "messages lost",
    "epochs": "epochs",
}
_ERRORS = {"relative_error": "relative error", "error": "error", "consensus": "consensus error"}
_ERRORS |= {"residual": "residual", "gap": "objective gap", "violation": "violation"}
_VALUES = {"objective": "objective", "test_loss": "test loss", "test_accuracy": "test accuracy"}
TITLES = COSTS | _ERRORS | _VALUES

# A diverged curve is followed until it is this many times higher than its start and the others.
_HEADROOM = 100.0


def title_of(metric: str, traces: Sequence[Trace] = ()) -> str:
    """Time is called virtual or real if it is the same in all of `traces`."""
    if metric == "time" and len(names := {time_name(trace.settings) for trace in traces}) == 1:
        return f"{names.pop()} (s)"
    return TITLES.get(metric, metric)


def is_logarithmic(metric: str, columns: Sequence[Floats]) -> bool:
    """Errors are. A user's own metric is where it is never negative and spans over two decades."""
    if metric in TITLES:
        return metric in _ERRORS
    values = np.concatenate(columns)
    positive = values[np.isfinite(values) & (values > 0)]
    return bool(len(positive) and not (values < 0).any() and positive.max() / 100 > positive.min())


def curve(name: object, trace: Trace, x: str, y: str) -> Curve:
    return _column(name, trace, x, "x"), _column(name, trace, y, "y")


def _column(name: object, trace: Trace, metric: str, axis: str) -> Floats:
    table, run = trace.metrics.reset_index(), f"The run {str(name)!r}"
    if metric in ("test_loss", "test_accuracy") and metric not in table:
        needs = "held-out rows" if metric == "test_loss" else "classes and held-out rows"
        raise InputError(f"{run} has no {metric}. That needs {needs}, as with test=0.2.", key=axis)
    values = table[check_choice(axis, metric, list(table))].to_numpy(float)
    if metric == "time" and trace.rounds and not values.any():
        raise InputError(
            f"{run} took no virtual time. Give its scenario Links(latency=...) or "
            'Timing(compute=...), or plot against "round", "bytes" or "messages".',
            key=axis,
        )
    criterion = trace.settings["criterion"]
    if metric in _ERRORS and metric != criterion and np.isnan(values).all():
        cause = ""
        if (metric == "residual") != (criterion == "residual"):
            cause = f" has {'no' if criterion == 'residual' else 'a'} reference optimum, so it"
        raise InputError(
            f'{run}{cause} did not measure its {title_of(metric)}. Plot {axis}="{criterion}".',
            key=axis,
        )
    return values


def ceiling_of(traces: Sequence[Trace], curves: Sequence[Floats], logarithmic: bool) -> float:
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


def cut(xs: Floats, ys: Floats, ceiling: float, logarithmic: bool) -> Curve:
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
