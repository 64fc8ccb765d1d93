"""One line per agent: its path, or its push-sum weight."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from emulator.arrays import Floats, Integers, Mask
from emulator.errors import InputError, check_integer, name_some
from emulator.plots import style
from emulator.plots.marks import event_places, mark_events
from emulator.trace.trace import Trace, contents_of

_NAMED_AGENTS = 10
_CROSSES = 12
# The points that all lines together may have. Long runs of many agents are sampled to fit.
_POINTS = 300_000
# A diverged run is followed until it is this many times further out than its start and optimum.
_REACH = 10.0


def paths(
    trace: Trace, *, coordinates: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """Each agent's path from a hollow start to a filled end, and the optimum as a star.

    An optimum that moves leaves a grey track. Red crosses mark an agent while it is corrupt. Up to
    10 agents are named in the legend.

    Args:
        trace: The run.
        coordinates: Two for a plane, or one to draw against the round. By default, the two in which
            the agents move furthest.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If `coordinates` are not one or two of the problem's.
    """
    style.check_trace(trace)
    chosen = _coordinates(trace, coordinates)
    rounds, labels = trace.x["round"].to_numpy(), trace.x["agent"].to_numpy()
    rows = _rows(len(rounds), len(labels))
    points = np.stack([trace.x[rows, :, column].to_numpy() for column in chosen], axis=-1)
    points[~np.isfinite(points).all(axis=-1)] = np.nan
    optimum = None if trace.optimum is None else trace.optimum[chosen]
    if trace.status == "diverged":
        points = points[: _rows_in_reach(points, optimum)]
    rounds = rounds[rows][: len(points)]
    ax = style.axes_for(ax)
    names = [f"coordinate {column}" for column in chosen]
    if len(chosen) == 1:
        points, names = _against(rounds, points[..., 0]), ["round", *names]
    colours = _draw_lines(ax, points, labels)
    _mark_lies(ax, points, contents_of(trace).head.lying(rounds), labels)
    _draw_ends(ax, points, colours)
    track = trace.optima.to_numpy()[rows][: len(rounds), chosen]
    if (np.diff(track, axis=0) != 0).any(where=np.isfinite(track[1:])):
        look: Any = {"color": "black", "linewidth": 3, "alpha": 0.3, "zorder": 1.5}
        ax.plot(*np.column_stack([rounds, track]).T[-2:], label="optimum's track", **look)
    if optimum is not None:
        place = [rounds[-1], *optimum][-2:]
        ax.plot(*place, "*", ms=14, color="#F0E442", mec="black", label="optimum", zorder=4)
    ax.set(xlabel=names[0], ylabel=names[1])
    ax.locator_params(axis="x", nbins=6)  # or long decimals would touch
    if len(chosen) == 1:
        mark_events(ax, [at for at in event_places(trace, "round") if at[0] <= rounds[-1]])
    if trace.status == "diverged":
        ax.set_title(f"Diverged; shown up to round {rounds[-1]:,}", fontsize="medium")
    style.add_grid(ax)
    style.legend(ax)
    return ax


def weights(trace: Trace, *, ax: Axes | None = None) -> Axes:
    """Each agent's push-sum weight w by round, on a log axis.

    The view ends soon after the weights have settled; `ax.set_xlim` shows the rest. With over 10
    agents, only the heaviest and the lightest are named. Red crosses mark an agent while it is
    corrupt.

    Args:
        trace: The run.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the run's method pushes no weight, such as Push-Pull.
    """
    style.check_trace(trace)
    rounds, labels = trace.w["round"].to_numpy(), trace.w["agent"].to_numpy()
    rows = _rows(len(rounds), len(labels))
    rounds, w = rounds[rows], trace.w[rows].to_numpy()
    if np.isnan(w).all():
        raise InputError(
            f"{trace.settings['algorithm']} pushes no weight w. Plot a run of a push-sum method, "
            "such as pg-extrapush."
        )
    w = np.where(np.isfinite(w) & (w > 0), w, np.nan)
    ax = style.axes_for(ax)
    ax.set(xlabel="round", ylabel="weight w", yscale="log")
    _draw_lines(ax, _against(rounds, w), labels)
    _mark_lies(ax, _against(rounds, w), contents_of(trace).head.lying(rounds), labels)
    if len(labels) > _NAMED_AGENTS and not np.isnan(w[-1]).all():
        ends = {"heaviest": np.nanargmax(w[-1]), "lightest": np.nanargmin(w[-1])}
        for index, (word, agent) in enumerate(ends.items(), 1):
            name = f"{word}: agent {style.label(labels[agent])}, {w[-1, agent]:.2g}"
            ax.plot(rounds, w[:, agent], label=name, **style.line_style(index, marked=False))
    if np.nanmax(w) < 2 * np.nanmin(w):  # or round-off would fill the axis
        ax.set_ylim(np.nanmin(w) / 1.5, np.nanmax(w) * 1.5)
    style.plain_ticks(ax.yaxis)
    moving = ~np.isclose(w, w[-1], rtol=0.005, atol=0, equal_nan=True).all(axis=1)
    busy = max([0, *rounds[moving], *(event["round"] for event in trace.events)])
    ax.set_xlim(0, max(1, min(rounds[-1], 1.3 * busy + 10)))
    mark_events(ax, event_places(trace, "round"))
    style.add_grid(ax)
    style.legend(ax)
    return ax


def _coordinates(trace: Trace, given: Any) -> list[int]:
    dim = trace.final.shape[1]
    if given is not None:
        if np.ndim(given) > 1 or np.size(given) not in (1, 2):
            raise InputError(f"coordinates must be one or two numbers, like (0, 1), not {given!r}.")
        return [check_integer("A coordinate", c, 0, dim - 1) for c in np.ravel(given).tolist()]
    goal = trace.solution if trace.optimum is None else trace.optimum
    with np.errstate(all="ignore"):
        travel = np.nansum(np.abs(trace.x[0].to_numpy() - goal), axis=0)
    return sorted(np.argsort(-travel, kind="stable")[:2].tolist())


def _rows(kept: int, agents: int) -> Integers:
    """Which of the kept rounds to draw: all, or else the early ones and an even spread."""
    most = max(20, _POINTS // agents)
    early = style.early(kept, most // 2)
    return np.union1d(early, style.evenly(np.arange(kept), most if kept <= most else most // 2))


def _rows_in_reach(points: Floats, optimum: Floats | None) -> int:
    sizes = np.nan_to_num(np.abs(points)).max(axis=(1, 2))
    scale = max(sizes[0], 0 if optimum is None else np.abs(optimum).max()) or 1.0
    beyond = np.flatnonzero(sizes > _REACH * scale)
    return int(beyond[0]) + (beyond[0] == 1 and sizes[1] < 1e100) if len(beyond) else len(points)


def _against(rounds: Integers, values: Floats) -> Floats:
    return np.stack([np.where(np.isnan(values), np.nan, rounds[:, None]), values], axis=-1)


def _draw_lines(ax: Axes, points: Floats, labels: Any) -> list[str]:
    """Draw `points`, by round, agent and axis. Give each agent's colour."""
    if len(labels) <= _NAMED_AGENTS:
        for agent, name in enumerate(labels):
            look = style.line_style(agent, marked=False)
            ax.plot(*points[:, agent].T, label=f"agent {style.label(name)}", **look)
        return [style.line_style(agent)["color"] for agent in range(len(labels))]
    lines = LineCollection(list(points.swapaxes(0, 1)), colors=style.COLOURS[0], linewidths=0.7)
    alpha = float(np.clip(3 / np.sqrt(len(labels)), 0.1, 0.6))
    lines.set(alpha=alpha, rasterized=points.size > 100_000)
    ax.add_collection(lines, autolim=False)
    ax.update_datalim(points.reshape(-1, 2))
    ax.plot([], [], color=style.COLOURS[0], linewidth=0.7, label=f"{len(labels):,} agents")
    ax.autoscale_view()
    return [style.COLOURS[0]] * len(labels)


def _mark_lies(ax: Axes, points: Floats, lying: Mask, labels: Any) -> None:
    """Crosses along an agent's line, for as long as it lies."""
    liars = np.flatnonzero(lying.any(axis=0)).tolist()
    names = name_some(labels[liars], 3, style.label)
    name = f"corrupt: agent{'s' * (len(liars) > 1)} {names}"
    for agent in liars:
        label = name if agent == liars[0] else None
        look: Any = {"color": style.LIAR, "linewidth": 0.8, "ms": 6, "zorder": 3.5}
        shown = np.where(lying[:, agent, None], points[:, agent], np.nan)
        marked = np.flatnonzero(lying[:, agent])
        crosses = marked[style.evenly(marked, _CROSSES)].tolist()
        ax.plot(*shown.T, "x-", markevery=crosses, label=label, **look)


def _draw_ends(ax: Axes, points: Floats, colours: list[str]) -> None:
    present, agents = ~np.isnan(points[..., 0]), np.arange(points.shape[1])
    first = points[present.argmax(axis=0), agents]
    last = points[len(points) - 1 - present[::-1].argmax(axis=0), agents]
    size = 25 if len(agents) <= 100 else 5
    ax.scatter(first[:, 0], first[:, 1], s=size, facecolors="white", edgecolors=colours, zorder=3)
    ax.scatter(last[:, 0], last[:, 1], s=size, color=colours, zorder=3)
