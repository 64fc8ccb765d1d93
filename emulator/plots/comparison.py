"""A comparison's figure: one median curve and band per method."""

from collections.abc import Sequence
from statistics import median_high
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.plots import style
from emulator.plots.curves import label_axes, marker_places
from emulator.plots.marks import event_places, mark_events
from emulator.plots.naming import remarks_on_trials, with_remarks
from emulator.plots.quantities import Curve, ceiling_of, curve, cut, is_logarithmic
from emulator.plots.view import Arrowhead, goes_on, limit_view
from emulator.studies.standings import Entrant

_MOST_POINTS = 1000
_MARKERS = 6


class Band(NamedTuple):
    x: Floats
    low: Floats
    median: Floats
    high: Floats


def band(trials: Sequence[Curve], diverged: Sequence[bool], logarithmic: bool) -> Band:
    """The median of the trials, and the range of those that did not diverge.

    A trial that has stopped counts with its last value, or on a log axis as infinite if it
    diverged, so that neither the quick nor the unlucky drop out. The median is NaN once most trials
    have stopped.
    """
    ends = np.array([xs[-1] for xs, _ in trials])
    x = np.unique(np.concatenate([xs for xs, _ in trials]))
    # The view may show only the start of a slow method, so that is sampled more closely.
    early = style.early(len(x), _MOST_POINTS // 2)
    x = np.union1d(x[np.union1d(style.evenly(x, _MOST_POINTS), early)], ends)
    values = np.array([_along(x, *trial, logarithmic) for trial in trials])
    lost = np.array(diverged)
    if logarithmic:  # on a linear axis, such as that of an accuracy, more may be better
        values[lost[:, None] & (x > ends[:, None])] = np.inf
    median = np.median(values, axis=0)
    median[x > np.sort(np.where(lost, np.inf, ends))[len(ends) // 2]] = np.nan
    calm = np.where(x <= ends[~lost].max(initial=-1), values, np.nan)
    calm = calm if lost.all() else calm[~lost]
    return Band(x, calm.min(axis=0), median, calm.max(axis=0))


def _along(x: Floats, xs: Floats, ys: Floats, logarithmic: bool) -> Floats:
    """The curve as it is drawn, read off at `x`. Where it has no value it is infinite."""
    with np.errstate(all="ignore"):
        if logarithmic:
            # Round-off can take a gap to zero or below, where a log axis has no place for it.
            heights = np.log(np.maximum(ys, ys[ys > 0].min(initial=1.0)))
            values = np.exp(np.interp(x, xs, heights))
        else:
            values = np.interp(x, xs, ys)
    return np.where(np.isnan(values), np.inf, values)


def draw_comparison(entrants: Sequence[Entrant], x: str, y: str | None, ax: Axes | None) -> Axes:
    if not (every := [trace for one in entrants for trace in one.traces]):
        raise InputError("No method ran, so there is nothing to plot. The notes say why.")
    y = y or every[0].settings["criterion"]
    trials = [[curve(one.name, trace, x, y) for trace in one.traces] for one in entrants]
    if any((np.diff(xs) < 0).any() for own in trials for xs, _ in own):
        raise InputError(
            f'Trials cannot be lined up by {x!r}, which can fall. Give a cost, such as "bytes".',
            key="x",
        )
    heights = [ys for own in trials for _, ys in own]
    logarithmic = is_logarithmic(y, heights)
    ceiling = ceiling_of(every, heights, logarithmic)
    ax = style.axes_for(ax)
    ax.set_yscale("log" if logarithmic else "linear")
    end = limit_view(ax, [one.traces for one in entrants], x)
    for index, (entrant, own) in enumerate(zip(entrants, trials, strict=True)):
        remarks = remarks_on_trials(entrant)
        diverged = [trace.status == "diverged" for trace in entrant.traces]
        ends = [xs[-1] for (xs, _), lost in zip(own, diverged, strict=True) if not lost]
        if ends and (last := median_high(ends)) > end:
            remarks.append(goes_on(x, last))
        _draw(ax, index, with_remarks(style.label(entrant.name), remarks), own, diverged, ceiling)
    label_axes(ax, x, [y], every, False)
    places = [event_places(trace, x) for trace in every]
    if all(own == places[0] for own in places):
        mark_events(ax, places[0])
    style.legend(ax)
    return ax


def _draw(
    ax: Axes, index: int, text: str, trials: list[Curve], diverged: list[bool], ceiling: float
) -> None:
    look, logarithmic = style.line_style(index), ax.get_yscale() == "log"
    colour = look["color"]
    if not trials:
        ax.plot([], [], label=text, linestyle="")
        return
    xs, low, median, high = band(trials, diverged, logarithmic)
    marked = marker_places(ax, xs, np.flatnonzero(median <= ceiling), _MARKERS, index)
    median = np.where(median <= ceiling, median, np.nan)
    ax.add_artist(Arrowhead(*ax.plot(xs, median, label=text, markevery=marked, **look)))
    # The edge keeps a band of one trial visible.
    face, edge = (colour, 0.16), (colour, 0.4)
    ax.fill_between(xs, low, high, np.isfinite(high), facecolor=face, edgecolor=edge, linewidth=0.5)
    for trial, has_diverged in zip(trials, diverged, strict=True):
        if has_diverged:
            xs, ys = cut(*trial, ceiling, logarithmic)
            ends = np.flatnonzero(np.isfinite(ys))[-1:].tolist()
            ax.plot(xs, ys, color=colour, linewidth=0.6, marker="X", markersize=7, markevery=ends)
